// The pass over all patterns that gives the likelihood and its derivatives.
#pragma once

#include <variant>

#include "passes.hpp"
#include "repeat_pruning.hpp"
#include "sweep.hpp"

namespace KERNEL {

template <class Matrix>
class Pruning {
  using T = typename Matrix::T;
  using V = typename Matrix::V;
  using S = Simd<T>;
  using Native = typename S::V;
  static constexpr int kBlocks = Sweep<Matrix>::kBlocks;
  // With four states, looking a row up would cost as much as computing it.
  static constexpr bool kUsesRepeats = Matrix::kTaxonTables && Matrix::kStates != 4;

 public:
  void add(const std::vector<Part<Matrix>>& parts, Plan& plan, const double* lengths, Order order,
           Derivatives& out, SiteValues sites) {
    plan_ = &plan, lengths_ = lengths, out_ = &out;
    const bool curved = order >= Order::kCurvature;
    const size_t n = order == Order::kValue ? 0 : out.slope.size();
    // The columns of a tile: a slope for each node, then a second derivative for each, then the classes'.
    columns_.assign(plan.branches.begin(), plan.branches.end());
    while (columns_.size() < n)
      columns_.push_back(int(2 * plan.nodes() + columns_.size() - plan.branches.size()));
    slopes_.assign(n, Native{});
    seconds_.assign(curved ? plan.branches.size() : 0, Native{});
    squares_.assign(curved ? n : 0, Native{});
    products_.assign(curved ? out.products.size() : 0, Native{});
    for (const Part<Matrix>& part : parts) {
      const Partition& own = *part.partition;
      const SiteValues from_first{sites.single ? sites.single + own.offset : nullptr,
                                  sites.precise ? sites.precise + own.offset : nullptr};
      if constexpr (kUsesRepeats)
        if (by_repeats_.add(part, plan, lengths, order, out, from_first)) continue;
      const T* weights = own.characters->template weights_as<T>() + own.first;
      out.lnl += sweep(part, order, own.first, own.count, weights, from_first, curved);
      if (own.characters->hidden) out.lnl += condition_on_variation(part, order, from_first);
    }
    add_to(out.slope, slopes_), add_to(out.squares, squares_), add_to(out.products, products_);
    for (size_t i = 0; i < seconds_.size(); ++i)
      out.curvature[i] += S::sum(squares_[i]) - S::sum(seconds_[i]);
  }

 private:
  static void add_to(std::vector<double>& totals, const Buffer<Native>& lanes) {
    for (size_t i = 0; i < lanes.size(); ++i) totals[i] += S::sum(lanes[i]);
  }

  double sweep(const Part<Matrix>& part, Order order, size_t first, size_t count, const T* weights,
               SiteValues sites, bool curved) {
    if constexpr (!S::kSingle)
      if (order == Order::kModel) return sweep<true>(part, order, first, count, weights, sites, curved);
    return sweep<false>(part, order, first, count, weights, sites, curved);
  }

  // `weights` and `sites` start at the pattern `first`.
  template <bool Model>
  [[gnu::noinline]] double sweep(const Part<Matrix>& part, Order order, size_t first, size_t count,
                                 const T* weights, SiteValues sites, bool curved) {
    const size_t nodes = plan_->nodes(), branches = plan_->branches.size();
    const size_t columns = Model ? 2 * nodes + slopes_.size() - branches : size_t(order) * nodes;
    auto& block = sweep_.block;
    size_t classes_before = 0;
    double lnl = 0;
    const auto prepare = [&](const Process<Matrix>& process, bool visiting) {
      block.prepare(process, *plan_, lengths_, visiting ? std::min(int(order), 2) + 1 : 1, Model);
      if constexpr (Model) {
        const size_t component = &process - part.processes.data(), n = block.states();
        classes_before = 0;
        for (size_t k = 0; k < component; ++k) classes_before += part.processes[k].matrix.classes;
        if (visiting && !out_->transitions.empty()) {
          hand_in_transitions();
          transitions_first_ = classes_before * branches * n * n + component * n;
          transitions_.assign((block.classes * branches * n + 1) * n, Native{});
        }
      }
    };
    const auto visit = [&](size_t, const V& posterior, size_t at, V* own) {
      Scores<V> scores{own, own + nodes * kBlocks, nullptr, nullptr, {}};
      if constexpr (Model) {
        scores.classes = own + 2 * (nodes + classes_before) * kBlocks;
        scores.transitions = transitions_.empty() ? nullptr : transitions_.data();
        scores.weights = V::load(weights + (at - first));
        block.template up<Goal::kModel>(posterior, scores);
      } else if (order == Order::kSlope) {
        block.template up<Goal::kSlope>(posterior, scores);
      } else {
        block.template up<Goal::kCurvature>(posterior, scores);
      }
    };
    const auto finish = [&](size_t at, const V* values, const V* tile, int blocks) {
      V own[kBlocks], sum{};
      for (int b = 0; b < kBlocks; ++b) {
        own[b] = V::load(weights + (at - first) + b * V::kLanes);
        sum += own[b] * values[b];
      }
      lnl += S::sum(sum.folded());
      for (int b = 0; b < blocks; ++b) {
        if (sites.single) values[b].store(sites.single + (at - first) + b * V::kLanes);
        if (sites.precise) values[b].store(sites.precise + (at - first) + b * V::kLanes);
      }
      if (order != Order::kValue) add_scores(own, tile, curved);
    };
    sweep_.template run<Model>(part, first, count, columns, S::kSingle ? 1e-6 : 1e-13, prepare, visit,
                               finish);
    hand_in_transitions();
    return lnl;
  }

  // They are summed in lanes for one component at a time.
  void hand_in_transitions() {
    for (size_t i = 0; i < transitions_.size(); ++i)
      out_->transitions[transitions_first_ + i] += S::sum(transitions_[i]);
    transitions_.clear();
  }

  HOT static Native dot(const V* a, const V* b) {
    V sum = a[0] * b[0];
    UNROLLED for (int k = 1; k < kBlocks; ++k) sum += a[k] * b[k];
    return sum.folded();
  }

  void add_scores(const V* weights, const V* tile, bool curved) {
    const int* columns = columns_.data();
    const size_t n = slopes_.size();
    for (size_t i = 0; i < n; ++i) slopes_[i] += dot(weights, tile + columns[i] * kBlocks);
    if (!curved) return;
    for (size_t i = 0; i < seconds_.size(); ++i)
      seconds_[i] += dot(weights, tile + (plan_->nodes() + columns[i]) * kBlocks);
    Native* __restrict product = products_.data();
    const bool dense = !products_.empty();
    for (size_t i = 0; i < n; ++i) {
      V weighted[kBlocks];
      UNROLLED for (int k = 0; k < kBlocks; ++k) weighted[k] = weights[k] * tile[columns[i] * kBlocks + k];
      squares_[i] += dot(weighted, tile + columns[i] * kBlocks);
      if (dense)
        for (size_t j = 0; j < i; ++j) *product++ += dot(weighted, tile + columns[j] * kBlocks);
    }
  }

  // Lewis's correction divides each site's likelihood by 1 - p, where p is that of a constant character.
  // Its slope is that of the constant patterns, were each seen sites * L / (1 - p) times.
  double condition_on_variation(const Part<Matrix>& part, Order order, SiteValues sites) {
    const Partition& own = *part.partition;
    const Characters& data = *own.characters;
    hidden_weights_.assign(data.stride - data.hidden_first, T(0));
    hidden_lnl_.resize(hidden_weights_.size());
    sweep(part, Order::kValue, data.hidden_first, data.hidden, hidden_weights_.data(),
          {nullptr, hidden_lnl_.data()}, false);
    double variable = 1, count = 0;
    for (size_t k = 0; k < data.hidden; ++k) variable -= std::exp(hidden_lnl_[k]);
    for (size_t at = 0; at < own.count; ++at) {
      count += data.weights[own.first + at];
      if (sites.single) sites.single[at] -= float(std::log(variable));
      if (sites.precise) sites.precise[at] -= std::log(variable);
    }
    if (order != Order::kValue) {
      for (size_t k = 0; k < data.hidden; ++k)
        hidden_weights_[k] = T(count * std::exp(hidden_lnl_[k]) / variable);
      const Order slope = order == Order::kModel ? order : Order::kSlope;
      sweep(part, slope, data.hidden_first, data.hidden, hidden_weights_.data(), {}, false);
    }
    return -count * std::log(variable);
  }

  Sweep<Matrix> sweep_;
  std::conditional_t<kUsesRepeats, RepeatPruning<Matrix>, std::monostate> by_repeats_;
  Plan* plan_ = nullptr;
  const double* lengths_ = nullptr;
  Derivatives* out_ = nullptr;
  std::vector<int> columns_;
  Buffer<Native> slopes_, seconds_, squares_, products_, transitions_;
  size_t transitions_first_ = 0;
  Buffer<T> hidden_weights_;
  std::vector<double> hidden_lnl_;
};

}  // namespace KERNEL
