// Fits all the branch lengths of a tree together, by a projected quasi-Newton method.
#pragma once

#include <optional>

#include "rivals.hpp"
#include "variables.hpp"

namespace KERNEL {

struct FitSettings {
  double tolerance;  // stop when a step is expected to gain less than this
  bool exact;        // end in double precision
  int max_passes;    // with 0 the tree is only scored
  Cutoff cutoff;
};

struct FitResult {
  double lnl;
  double gain;  // what one more step is expected to add
  int passes;
  Lead lead;
};

template <class Variables>
class Fitter {
 public:
  Fitter(Plan& plan, const Engine& engine) : plan_(plan), engine_(engine), variables_(plan, engine.bounds) {
    if (!engine.conditioned) single_ = engine.single();
  }

  FitResult fit(const int32_t* parents, double* lengths, int held, const FitSettings& settings) {
    plan_.build(parents);
    lengths_ = lengths, settings_ = settings, passes_ = 0, gain_ = 0;
    if (settings.cutoff.rivals) sites_.resize(engine_.size), trial_sites_.resize(engine_.size);
    if (settings.max_passes == 0) return score_only();
    variables_.start(parents, lengths, held, x_);
    for (Vector* vector : {&slope_, &trial_, &trial_slope_, &low_, &high_, &step_}) vector->resize(x_.size());
    const bool rough = single_ && settle(*single_, Order::kCurvature);
    if (rough) climb(*single_, noise(), settings.exact);
    if (!rough || (settings.exact && !hopeless())) finish(rough);
    // A rough fit takes its last, small step on trust, and `gain` is what that should add to `lnl`.
    if (rough && !settings.exact && gain_ < settings.tolerance) take_step();
    variables_.to_lengths(x_, lengths);
    return {lnl_, gain_, passes_, settings.cutoff.lead(lnl_ + gain_, kInfinity, sites_.data())};
  }

 private:
  // How far single precision may misjudge the log-likelihood. Its slopes are good to the end.
  double noise() const { return 4e-7 * std::abs(lnl_) + 1e-5; }
  // The quadratic model is good to a factor of two or so near a maximum, and this allows four.
  double doubt() const { return 3 * gain_ + noise(); }
  bool hopeless() const {
    const Cutoff& cutoff = settings_.cutoff;
    const double score = lnl_ + gain_;
    return score + doubt() < cutoff.floor &&
           cutoff.excludes(score, doubt(), cutoff.lead(score, doubt(), sites_.data()));
  }

  // The lengths stay as they are, even beyond the bounds or off the clock.
  FitResult score_only() {
    const SiteValues sites{settings_.cutoff.rivals ? sites_.data() : nullptr, nullptr};
    const bool rough = single_ && !settings_.exact;
    if (rough) single_->evaluate(plan_, lengths_, Order::kValue, at_, sites);
    if (!rough || !std::isfinite(at_.lnl)) precise().evaluate(plan_, lengths_, Order::kValue, at_, sites);
    return {at_.lnl, 0, 1, settings_.cutoff.lead(at_.lnl, kInfinity, sites_.data())};
  }

  Passes& precise() {
    if (!precise_) precise_ = engine_.precise();
    return *precise_;
  }

  void finish(bool rough) {
    if (settle(precise(), rough ? Order::kSlope : Order::kCurvature)) {
      climb(precise(), 0, false);
    } else {
      lnl_ = -kInfinity;
    }
  }

  bool evaluate(Passes& passes, const Vector& x, Order order) {
    variables_.to_lengths(x, lengths_);
    passes.evaluate(plan_, lengths_, order, at_,
                    {settings_.cutoff.rivals ? trial_sites_.data() : nullptr, nullptr});
    ++passes_;
    double check = at_.lnl + dot(at_.slope.data(), at_.slope.data(), at_.slope.size());
    if (order == Order::kCurvature)
      check += dot(at_.curvature.data(), at_.squares.data(), at_.squares.size());
    return std::isfinite(check);
  }

  // Takes the value, the slope and perhaps the curvature at the current point.
  bool settle(Passes& passes, Order order) {
    if (!evaluate(passes, x_, order)) return false;
    lnl_ = at_.lnl, sites_.swap(trial_sites_);
    variables_.slope(x_, at_, slope_);
    if (order == Order::kCurvature) variables_.information(x_, at_, model_);
    return true;
  }

  // With `hands_over`, double precision goes on from here. So the step that should end the climb is taken,
  // and left for that to check.
  void climb(Passes& passes, double slack, bool hands_over) {
    double last_gain = 0;
    for (int stale = 0;; last_gain = gain_) {
      variables_.limits(x_, low_, high_);
      gain_ = model_.solve(slope_.data(), low_.data(), high_.data(), step_.data());
      if (gain_ < settings_.tolerance || passes_ >= settings_.max_passes || hopeless()) return;
      if (hands_over && is_last_step(last_gain)) return take_step();
      // A long step outdates the curvature. BFGS learns what products of scores miss.
      const bool steep = variables_.far_too_short(at_);
      const bool refresh = steep || gain_ > 0.2 * double(x_.size()) || stale >= 15;
      if (!search_line(passes, refresh ? Order::kCurvature : Order::kSlope, slack)) {
        if (stale == 0 || !settle(passes, Order::kCurvature)) return;
        stale = 0;
        continue;
      }
      if (refresh) variables_.information(trial_, at_, model_);
      if (!refresh || !(steep || variables_.far_too_short(at_))) {
        for (size_t i = 0; i < x_.size(); ++i) slope_[i] -= trial_slope_[i];
        model_.learn(step_.data(), slope_.data());
      }
      stale = refresh ? 0 : stale + 1;
      x_.swap(trial_), slope_.swap(trial_slope_), sites_.swap(trial_sites_), lnl_ = at_.lnl;
    }
  }

  // Near the top, each step's gain is about the same share of the one before.
  bool is_last_step(double last_gain) const {
    return gain_ < 100 * settings_.tolerance && 2 * gain_ * gain_ < settings_.tolerance * last_gain;
  }

  void take_step() {
    for (size_t i = 0; i < x_.size(); ++i) x_[i] += step_[i];
  }

  // Shortens the step, by fitting a parabola, until it does not lose. Where the change in the value is within
  // the `slack` of single precision, the slopes at both ends tell it better.
  bool search_line(Passes& passes, Order order, double slack) {
    for (int attempt = 0; attempt < 8; ++attempt) {
      for (size_t i = 0; i < x_.size(); ++i) trial_[i] = x_[i] + step_[i];
      const double rise = dot(slope_.data(), step_.data(), x_.size());
      double share = 0.2;
      if (evaluate(passes, trial_, order)) {
        variables_.slope(trial_, at_, trial_slope_);
        double change = at_.lnl - lnl_;
        if (std::abs(change) < slack) change = (rise + dot(trial_slope_.data(), step_.data(), x_.size())) / 2;
        if (change > 0) return true;
        share = std::clamp(rise / (2 * (rise - change)), 0.2, 0.5);
      }
      if (!(rise * share > settings_.tolerance / 100)) break;
      for (double& move : step_) move *= share;
    }
    return false;
  }

  Plan& plan_;
  const Engine& engine_;
  Variables variables_;
  std::optional<Passes> single_, precise_;
  Derivatives at_;
  Quadratic model_;
  FitSettings settings_{};
  double* lengths_ = nullptr;
  double lnl_ = 0, gain_ = 0;
  int passes_ = 0;
  Vector x_, slope_, trial_, trial_slope_, low_, high_, step_;
  Buffer<float> sites_, trial_sites_;
};

}  // namespace KERNEL
