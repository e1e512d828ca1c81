// Fits all the branch lengths of a tree together, by a projected quasi-Newton method.
#pragma once

#include "simd.hpp"
#include "variables.hpp"

namespace KERNEL {

struct FitSettings {
  double tolerance;  // stop when a step is expected to gain less than this
  bool exact;        // end in double precision
  int max_passes;
  double floor;  // give up on a tree that clearly cannot reach this
};

struct FitResult {
  double lnl;
  double gain;  // what one more step is expected to add
  int passes;
};

template <class Variables>
class Fitter {
 public:
  // `single` is null where single precision is of no use.
  Fitter(Plan& plan, const Bounds& bounds, Passes* single, Passes& precise)
      : plan_(plan), variables_(plan, bounds), single_(single), precise_(precise) {}

  FitResult fit(const int32_t* parents, double* lengths, int held, const FitSettings& settings) {
    plan_.build(parents);
    lengths_ = lengths, settings_ = settings, passes_ = 0, gain_ = 0;
    variables_.start(parents, lengths, held, x_);
    start_ = x_;
    for (Vector* vector : {&slope_, &trial_, &trial_slope_, &low_, &high_, &step_}) vector->resize(x_.size());
    const bool rough = single_ && settle(*single_, Order::kCurvature);
    const double first = lnl_;
    if (rough) climb(*single_, noise());
    if (!rough || (settings.exact && !hopeless())) finish(rough, first);
    // A rough fit takes its last, small step on trust, and `gain` is what that should add to `lnl`.
    if (rough && !settings.exact && gain_ < settings.tolerance)
      for (size_t i = 0; i < x_.size(); ++i) x_[i] += step_[i];
    variables_.to_lengths(x_, lengths);
    return {lnl_, gain_, passes_};
  }

 private:
  // How far single precision may misjudge the log-likelihood. Its slopes are good to the end.
  double noise() const { return 4e-7 * std::abs(lnl_) + 1e-5; }
  // The quadratic model is good to a factor of two or so near a maximum, and this allows four.
  bool hopeless() const { return lnl_ + 4 * gain_ + noise() < settings_.floor; }

  void finish(bool rough, double first) {
    if (!settle(precise_, rough ? Order::kSlope : Order::kCurvature)) {
      lnl_ = -kInfinity;
      return;
    }
    climb(precise_, 0);
    // Steps that single precision accepted within its noise must not leave the tree below its start.
    if (rough && x_ != start_ && lnl_ < first + noise()) {
      evaluate(precise_, start_, Order::kValue);
      if (at_.lnl > lnl_) x_ = start_, lnl_ = at_.lnl;
    }
  }

  bool evaluate(Passes& passes, const Vector& x, Order order) {
    variables_.to_lengths(x, lengths_);
    passes.evaluate(plan_, lengths_, order, at_, nullptr);
    ++passes_;
    double check = at_.lnl;
    if (order != Order::kValue) check += dot(at_.slope.data(), at_.slope.data(), at_.slope.size());
    if (order == Order::kCurvature)
      check += dot(at_.curvature.data(), at_.squares.data(), at_.squares.size());
    return std::isfinite(check);
  }

  // Takes the value, the slope and perhaps the curvature at the current point.
  bool settle(Passes& passes, Order order) {
    if (!evaluate(passes, x_, order)) return false;
    lnl_ = at_.lnl;
    variables_.slope(x_, at_, slope_);
    if (order == Order::kCurvature) variables_.information(x_, at_, model_);
    return true;
  }

  void climb(Passes& passes, double slack) {
    for (int stale = 0;;) {
      variables_.limits(x_, low_, high_);
      gain_ = model_.solve(slope_.data(), low_.data(), high_.data(), step_.data());
      if (gain_ < settings_.tolerance || passes_ >= settings_.max_passes || hopeless()) return;
      // A long step outdates the curvature. Near the top, BFGS learns what products of scores miss.
      const bool refresh = gain_ > double(x_.size()) || stale >= 15;
      if (!search_line(passes, refresh ? Order::kCurvature : Order::kSlope, slack)) {
        if (stale == 0 || !settle(passes, Order::kCurvature)) return;
        stale = 0;
        continue;
      }
      variables_.slope(trial_, at_, trial_slope_);
      if (refresh) {
        variables_.information(trial_, at_, model_);
      } else {
        for (size_t i = 0; i < x_.size(); ++i) slope_[i] -= trial_slope_[i];
        model_.learn(step_.data(), slope_.data());
      }
      stale = refresh ? 0 : stale + 1;
      x_.swap(trial_), slope_.swap(trial_slope_), lnl_ = at_.lnl;
    }
  }

  // Shortens the step, by fitting a parabola, until it does not lose.
  bool search_line(Passes& passes, Order order, double slack) {
    for (int attempt = 0; attempt < 8; ++attempt) {
      for (size_t i = 0; i < x_.size(); ++i) trial_[i] = x_[i] + step_[i];
      const bool finite = evaluate(passes, trial_, order);
      if (finite && at_.lnl + slack > lnl_) return true;
      const double rise = dot(slope_.data(), step_.data(), x_.size());
      const double share = finite ? std::clamp(rise / (2 * (rise + lnl_ - at_.lnl)), 0.2, 0.5) : 0.2;
      if (!(rise * share > settings_.tolerance / 100)) break;
      for (double& move : step_) move *= share;
    }
    return false;
  }

  Plan& plan_;
  Variables variables_;
  Passes* single_;
  Passes& precise_;
  Derivatives at_;
  Quadratic model_;
  FitSettings settings_{};
  double* lengths_ = nullptr;
  double lnl_ = 0, gain_ = 0;
  int passes_ = 0;
  Vector x_, start_, slope_, trial_, trial_slope_, low_, high_, step_;
};

}  // namespace KERNEL
