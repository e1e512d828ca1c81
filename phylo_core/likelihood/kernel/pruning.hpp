// The passes over all patterns: the likelihood with its derivatives, and the placements of a subtree.
#pragma once

#include "block.hpp"
#include "passes.hpp"

namespace KERNEL {

template <class T, int States, int Width>
class Pruning final : public Passes {
  using Lanes = Block<T, States, Width>;
  using S = Simd<T>;
  using V = typename S::V;
  using Model = typename Lanes::Model;

 public:
  explicit Pruning(const std::vector<Model>& parts) : parts_(parts) {}

  void evaluate(Plan& plan, const double* lengths, Order order, Derivatives& out,
                double* pattern_lnl) override {
    const size_t n = plan.branches.size();
    const bool curved = order == Order::kCurvature;
    slopes_.assign(n, V{});
    if (curved) {
      seconds_.assign(n, V{});
      squares_.assign(n, V{});
      products_.assign(n <= kDenseLimit ? n * (n - 1) / 2 : 0, V{});
      scores_.resize(n);
    }
    out.lnl = 0;
    for (const Model& part : parts_) {
      block_.prepare(part, plan, lengths, int(order) + 1, false);
      double* own = pattern_lnl ? pattern_lnl + part.first : nullptr;
      out.lnl += sweep(plan, order, 0, part.count, part.weights.data(), own);
      if (part.hidden) out.lnl += condition_on_variation(plan, part, order, own);
    }
    if (!std::isfinite(out.lnl)) out.lnl = -kInfinity;
    if (order != Order::kValue) total(slopes_, out.slope);
    if (!curved) return;
    total(squares_, out.squares);
    total(products_, out.products);
    total(seconds_, out.curvature);
    for (size_t i = 0; i < n; ++i) out.curvature[i] = out.squares[i] - out.curvature[i];
  }

  void place(Plan& plan, const double* lengths, const std::vector<Placement*>& placements) override {
    sums_.assign(placements.size(), PlacementSums{});
    targets_.clear();
    for (const Placement* one : placements) targets_.push_back(one->target);
    plan.lead_to(targets_);
    typename S::Wide host{};
    for (const Model& part : parts_) {
      block_.prepare(part, plan, lengths, 1, true);
      fill_placement_tables(plan, part, placements);
      for (size_t at = 0; at < part.count; at += S::kLanes) {
        const V weight = S::load(&part.weights[at]);
        host += __builtin_convertvector(weight * block_.template down<true>(at), typename S::Wide);
        block_.template up<Goal::kPlacement>();
        for (size_t i = 0; i < placements.size(); ++i) {
          const int target = placements[i]->target;
          if (plan.is_tip(plan.guest)) {
            plan.is_tip(target) ? attach<true, true>(i, target, plan.guest, weight)
                                : attach<false, true>(i, target, plan.guest, weight);
          } else {
            plan.is_tip(target) ? attach<true, false>(i, target, plan.guest, weight)
                                : attach<false, false>(i, target, plan.guest, weight);
          }
        }
      }
    }
    const double host_lnl = S::sum(host);
    for (size_t i = 0; i < placements.size(); ++i) {
      Placement& out = *placements[i];
      out.lnl = host_lnl + S::sum(sums_[i].lnl);
      for (int a = 0, at = 0; a < 3; ++a) {
        out.slope[a] = S::sum(sums_[i].slope[a]);
        for (int b = 0; b <= a; ++b)
          out.products[3 * a + b] = out.products[3 * b + a] = S::sum(sums_[i].products[at++]);
      }
    }
  }

 private:
  struct PlacementSums {
    V lnl, slope[3], products[6];
  };

  static void total(const Buffer<V>& lanes, std::vector<double>& out) {
    out.resize(lanes.size());
    for (size_t i = 0; i < lanes.size(); ++i) out[i] = S::sum(lanes[i]);
  }

  double sweep(const Plan& plan, Order order, size_t first, size_t count, const T* weights, double* each) {
    typename S::Wide lnl{};
    for (size_t at = 0; at < count; at += S::kLanes) {
      const V weight = S::load(weights + at), site = block_.template down<false>(first + at);
      lnl += __builtin_convertvector(weight * site, typename S::Wide);
      if (each)
        for (size_t lane = 0; lane < std::min<size_t>(S::kLanes, count - at); ++lane)
          each[at + lane] = site[lane];
      if (order == Order::kSlope) {
        block_.template up<Goal::kSlope>();
        for (size_t i = 0; i < slopes_.size(); ++i) slopes_[i] += weight * block_.score[plan.branches[i]];
      } else if (order == Order::kCurvature) {
        block_.template up<Goal::kCurvature>();
        add_curvature(plan, weight);
      }
    }
    return S::sum(lnl);
  }

  void add_curvature(const Plan& plan, V weight) {
    V *product = products_.data(), *scores = scores_.data();
    const bool dense = !products_.empty();
    for (size_t i = 0; i < slopes_.size(); ++i) {
      const V score = scores[i] = block_.score[plan.branches[i]], weighted = weight * score;
      slopes_[i] += weighted;
      squares_[i] += weighted * score;
      seconds_[i] += weight * block_.second[plan.branches[i]];
      if (dense)
        for (size_t j = 0; j < i; ++j) *product++ += weighted * scores[j];
    }
  }

  // Lewis's correction divides each site's likelihood by 1 - p, where p is that of a constant character.
  // Its slope is that of the constant patterns, were each seen sites * L / (1 - p) times.
  double condition_on_variation(const Plan& plan, const Model& part, Order order, double* pattern_lnl) {
    hidden_weights_.assign(padded(part.hidden), T(0));
    hidden_lnl_.resize(part.hidden);
    sweep(plan, Order::kValue, part.observed, part.hidden, hidden_weights_.data(), hidden_lnl_.data());
    double variable = 1;
    for (const double lnl : hidden_lnl_) variable -= std::exp(lnl);
    if (order != Order::kValue) {
      for (size_t k = 0; k < part.hidden; ++k)
        hidden_weights_[k] = T(part.sites * std::exp(hidden_lnl_[k]) / variable);
      sweep(plan, Order::kSlope, part.observed, part.hidden, hidden_weights_.data(), nullptr);
    }
    if (pattern_lnl)
      for (size_t at = 0; at < part.count; ++at) pattern_lnl[at] -= std::log(variable);
    return -part.sites * std::log(variable);
  }

  void fill_placement_tables(const Plan& plan, const Model& part, const std::vector<Placement*>& placements) {
    lengths_.clear();
    for (const Placement* one : placements)
      lengths_.insert(lengths_.end(), one->lengths.begin(), one->lengths.end());
    part.coefficients(lengths_, coefficients_);
    offsets_.assign(1, 0);
    for (const Placement* one : placements)
      for (const bool tip : {plan.is_tip(one->target), false, plan.is_tip(plan.guest)})
        offsets_.push_back(offsets_.back() + part.classes * (tip ? 2 * part.tip_size() : part.matrix_size()));
    tables_.resize(offsets_.back());
    size_t at = 0;
    for (const Placement* one : placements) {
      for (const bool tip : {plan.is_tip(one->target), false, plan.is_tip(plan.guest)}) {
        const T* own = &coefficients_[at * part.classes * part.terms];
        tip ? part.fill_tip(own, 2, &tables_[offsets_[at]]) : part.fill_matrices(own, &tables_[offsets_[at]]);
        ++at;
      }
    }
  }

  // The message that `node` sends up a new branch, and its derivative by that branch's length.
  template <bool Tip>
  HOT void send(int node, const typename S::Codes& codes, const T* table, int c, int classes, V* sent,
                V* slope) {
    const Model& part = *block_.part;
    if constexpr (Tip) {
      block_.look_up(table + c * part.tip_size(), codes, sent);
      block_.look_up(table + (classes + c) * part.tip_size(), codes, slope);
    } else {
      block_.multiply(table + c * part.matrix_size(), block_.below(node, c), sent);
      block_.multiply(part.q.data(), sent, slope);
    }
  }

  template <bool TargetTip, bool GuestTip>
  HOT void attach(size_t index, int target, int guest, V weight) {
    using Codes = typename S::Codes;
    const Model& part = *block_.part;
    const Codes target_codes = TargetTip ? block_.codes(target) : Codes();
    const Codes guest_codes = GuestTip ? block_.codes(guest) : Codes();
    const T *lower = &tables_[offsets_[3 * index]], *upper = &tables_[offsets_[3 * index + 1]];
    const T* pendant = &tables_[offsets_[3 * index + 2]];
    V ratio{}, score[3]{};
    for (int c = 0, classes = part.classes; c < classes; ++c) {
      constexpr int kRoom = Lanes::kRoom;
      V x[kRoom], dx[kRoom], y[kRoom], z[kRoom], dz[kRoom], pair[kRoom];
      const T rate = part.rates[c];
      send<TargetTip>(target, target_codes, lower, c, classes, x, dx);
      send<GuestTip>(guest, guest_codes, pendant, c, classes, z, dz);
      block_.template multiply<true>(upper + c * part.matrix_size(), block_.above(target, c), y);
      block_.product(y, z, pair);
      ratio += block_.dot(pair, x);
      score[Placement::kLower] += (TargetTip ? T(1) : rate) * block_.dot(pair, dx);
      block_.product(x, y, pair);
      score[Placement::kPendant] += (GuestTip ? T(1) : rate) * block_.dot(pair, dz);
      block_.product(x, z, pair);
      block_.multiply(part.q.data(), pair, dx);
      score[Placement::kUpper] += rate * block_.dot(y, dx);
    }
    PlacementSums& sums = sums_[index];
    sums.lnl += weight * S::log(ratio);
    const V inverse = 1 / ratio;
    for (int a = 0, at = 0; a < 3; ++a) {
      score[a] *= inverse;
      const V weighted = weight * score[a];
      sums.slope[a] += weighted;
      for (int b = 0; b <= a; ++b) sums.products[at++] += weighted * score[b];
    }
  }

  const std::vector<Model>& parts_;
  Lanes block_;
  Buffer<V> slopes_, seconds_, squares_, products_, scores_;
  Buffer<PlacementSums> sums_;
  Buffer<T> coefficients_, tables_, hidden_weights_;
  std::vector<double> lengths_, hidden_lnl_;
  std::vector<size_t> offsets_;
  std::vector<int> targets_;
};

}  // namespace KERNEL
