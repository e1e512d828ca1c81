// Scores a detached subtree on many branches of a tree at once, moving only the three lengths where it is
// attached.
#pragma once

#include <optional>

#include "rivals.hpp"
#include "variables.hpp"

namespace KERNEL {

struct PlaceSettings {
  int max_passes;
  double tolerance;
  Cutoff cutoff;
  double behind_best;  // a placement that clearly trails the best by more is given up
};

class Placer {
 public:
  Placer(Plan& plan, const Engine& engine)
      : plan_(plan), engine_(engine), scale_(engine.bounds), single_(engine.single()) {}

  // For each target, writes an estimate of the best log-likelihood with its rival's lead, and the three
  // lengths that should give it. A negative target is skipped. The subtree's branch starts at
  // lengths[subtree].
  void place(const int32_t* parents, const double* lengths, int subtree, const int32_t* targets, size_t count,
             const PlaceSettings& settings, double* results, double* attached) {
    plan_.build(parents, subtree);
    if (settings.cutoff.rivals) sites_.resize(count * engine_.size);
    begin(parents, lengths, targets, count);
    if (!climb(single_, lengths, settings)) {
      if (!precise_) precise_ = engine_.precise();
      begin(parents, lengths, targets, count);
      climb(*precise_, lengths, settings);
    }
    for (size_t i = 0; i < count; ++i) {
      const Climb& state = climbs_[i];
      results[3 * i] = state.lnl + state.gain, results[3 * i + 1] = state.lead.delta,
                  results[3 * i + 2] = state.lead.se;
      std::copy(placements_[i].lengths.begin(), placements_[i].lengths.end(), attached + 3 * i);
    }
  }

 private:
  struct Climb {
    double lnl = -kInfinity, gain = 0;
    Lead lead;
    std::array<double, 3> x{}, step{};
  };

  void begin(const int32_t* parents, const double* lengths, const int32_t* targets, size_t count) {
    placements_.assign(count, Placement{});
    climbs_.assign(count, Climb{});
    active_.clear();
    // Starting at zero would cost several steps, since the slope there is that of a logarithm.
    const double pendant = lengths[plan_.subtree], least = pendant / 20;
    for (size_t i = 0; i < count; ++i) {
      const int target = placements_[i].target = targets[i];
      if (target < 0) continue;
      require(target < plan_.width && on_base(parents, target), "a target is not in the tree");
      if (!sites_.empty()) placements_[i].sites = &sites_[i * engine_.size];
      const double half = std::max(lengths[target] / 2, least);
      climbs_[i].x = {scale_.to_variable(half), scale_.to_variable(half), scale_.to_variable(pendant)};
      aim(i);
      active_.push_back(&placements_[i]);
    }
  }

  bool on_base(const int32_t* parents, int target) const {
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
      for (Placement* one : active_) {
        const size_t i = one - placements_.data();
        advance(*one, climbs_[i]);
        aim(i);
        finite &= climbs_[i].lnl > -kInfinity;
      }
      const auto by_lnl = [](const Climb& a, const Climb& b) { return a.lnl < b.lnl; };
      const size_t best = std::max_element(climbs_.begin(), climbs_.end(), by_lnl) - climbs_.begin();
      std::erase_if(active_,
                    [&](Placement* one) { return settled(one - placements_.data(), best, settings); });
    }
    return finite;
  }

  bool settled(size_t i, size_t best, const PlaceSettings& settings) {
    Climb& state = climbs_[i];
    const Cutoff& cutoff = settings.cutoff;
    const double score = state.lnl + state.gain, doubt = 2 * state.gain;
    state.lead = cutoff.lead(score, doubt, placements_[i].sites);
    return state.gain < settings.tolerance || score + doubt < climbs_[best].lnl - settings.behind_best ||
           cutoff.excludes(score, doubt, state.lead);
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
  const Engine& engine_;
  RootScale scale_;
  Passes single_;
  std::optional<Passes> precise_;
  Buffer<float> sites_;
  Quadratic model_;
  std::vector<Placement> placements_;
  std::vector<Climb> climbs_;
  std::vector<Placement*> active_;
};

}  // namespace KERNEL
