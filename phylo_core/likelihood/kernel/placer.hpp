// Scores a detached subtree on many branches of a tree at once, moving only the three lengths at the joint.
#pragma once

#include "simd.hpp"
#include "variables.hpp"

namespace KERNEL {

struct PlaceSettings {
  int max_passes;
  double tolerance;
  double floor;  // stop early on a placement that clearly cannot reach this
};

class Placer {
 public:
  Placer(Plan& plan, const Bounds& bounds, Passes& single, Passes& precise)
      : plan_(plan), scale_(bounds), single_(single), precise_(precise) {}

  // For each target, writes an estimate of the best log-likelihood, and the three lengths that should give
  // it. A negative target is skipped. The guest's branch starts at lengths[guest].
  void place(const int32_t* parents, const double* lengths, int guest, const int32_t* targets, size_t count,
             const PlaceSettings& settings, double* scores, double* joints) {
    plan_.build(parents, guest);
    for (Passes* passes : {&single_, &precise_}) {
      begin(parents, lengths, targets, count);
      if (climb(*passes, lengths, settings)) break;
    }
    for (size_t i = 0; i < count; ++i) {
      scores[i] = climbs_[i].lnl + climbs_[i].gain;
      std::copy(placements_[i].lengths.begin(), placements_[i].lengths.end(), joints + 3 * i);
    }
  }

 private:
  struct Climb {
    double lnl = -kInfinity, gain = 0;
    std::array<double, 3> x{}, step{};
  };

  void begin(const int32_t* parents, const double* lengths, const int32_t* targets, size_t count) {
    placements_.assign(count, Placement{});
    climbs_.assign(count, Climb{});
    active_.clear();
    // Starting at zero would cost several steps, since the slope there is that of a logarithm.
    const double pendant = lengths[plan_.guest], least = pendant / 20;
    for (size_t i = 0; i < count; ++i) {
      const int target = placements_[i].target = targets[i];
      if (target < 0) continue;
      if (target >= plan_.width || !on_host(parents, target))
        throw std::invalid_argument("a target is not in the tree");
      const double half = std::max(lengths[target] / 2, least);
      climbs_[i].x = {scale_.to_variable(half), scale_.to_variable(half), scale_.to_variable(pendant)};
      aim(i);
      active_.push_back(&placements_[i]);
    }
  }

  bool on_host(const int32_t* parents, int target) const {
    int node = target;
    for (int steps = 0; parents[node] >= 0 && steps < plan_.width; ++steps) node = parents[node];
    return node == plan_.root && node != target;
  }

  void aim(size_t i) {
    for (int a = 0; a < 3; ++a)
      placements_[i].lengths[a] = scale_.to_length(climbs_[i].x[a] + climbs_[i].step[a]);
  }

  // Returns whether every placement got a finite score.
  bool climb(Passes& passes, const double* lengths, const PlaceSettings& settings) {
    bool finite = true;
    for (int pass = 0; pass < settings.max_passes && !active_.empty(); ++pass) {
      passes.place(plan_, lengths, active_);
      std::erase_if(active_, [&](Placement* one) {
        const size_t i = one - placements_.data();
        Climb& state = climbs_[i];
        advance(*one, state);
        aim(i);
        finite &= state.lnl > -kInfinity;
        return state.gain < settings.tolerance || state.lnl + 3 * state.gain < settings.floor;
      });
    }
    return finite;
  }

  void advance(const Placement& at, Climb& state) {
    if (!(at.lnl > state.lnl) || !std::isfinite(at.products[0] + at.products[4] + at.products[8])) {
      for (double& move : state.step) move *= 0.4;
      state.gain *= 0.6;
      return;
    }
    double slope[3], low[3], high[3];
    model_.reset(3, true);
    for (int a = 0; a < 3; ++a) state.x[a] += state.step[a];
    for (int a = 0; a < 3; ++a) {
      const double x = state.x[a];
      slope[a] = 2 * x * at.slope[a], low[a] = scale_.low(x), high[a] = scale_.high(x);
      for (int b = 0; b < 3; ++b) model_.information[3 * a + b] = 4 * x * state.x[b] * at.products[3 * a + b];
      model_.diagonal(a) = model_.diagonal(a) / kShrinkage + std::max(-2 * at.slope[a], 0.0) + kRidge;
    }
    state.lnl = at.lnl;
    state.gain = model_.solve(slope, low, high, state.step.data());
  }

  Plan& plan_;
  RootScale scale_;
  Passes &single_, &precise_;
  Quadratic model_;
  std::vector<Placement> placements_;
  std::vector<Climb> climbs_;
  std::vector<Placement*> active_;
};

}  // namespace KERNEL
