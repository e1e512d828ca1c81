// Felsenstein's pruning for one block of patterns, which lie in the lanes of a vector.
//
// The block goes down the whole tree and back up while its messages are in the L1 cache. On the way up,
// each node's message is replaced by the likelihood of everything outside its subtree, divided by the
// site's likelihood. A branch's score is then a dot product, and nothing needs the model to be reversible.
#pragma once

#include "part.hpp"
#include "plan.hpp"

namespace KERNEL {

constexpr int kMaxStates = 64;

// What the way up is for.
enum class Goal { kSlope, kCurvature, kPlacement };

template <class T, int States, int Width>
class Block {
 public:
  using S = Simd<T>;
  using V = typename S::V;
  using IV = typename S::IV;
  using Codes = typename S::Codes;
  using Model = Part<T, States, Width>;
  static constexpr int kRoom = States ? States : kMaxStates;

  // Builds the tables of every branch, with `orders` - 1 derivatives for the tips.
  void prepare(const Model& model, Plan& plan, const double* lengths, int orders, bool placing) {
    part = &model, plan_ = &plan, classes = model.classes;
    // A tip can cost a factor of 1e-9 or so at worst, but seldom does. Single precision takes the risk,
    // since its caller falls back on double if the result is not finite.
    scaled_ = plan.choose_scaling(S::kSingle ? (States == 4 ? 8 : 4) : 12);
    const size_t interior = plan.nodes() - plan.taxa;
    matrices_.resize(interior * classes * model.matrix_size());
    tip_stride_ = orders * classes * model.tip_size();
    tips_.resize(plan.taxa * tip_stride_);
    messages_.resize(interior * classes * states());
    factors_.resize(scaled_ ? interior * classes : 0);
    exponents_.resize(classes);
    shares_.resize(classes);
    score.resize(plan.nodes());
    second.resize(plan.nodes());
    if (placing) {
      below_.resize(messages_.size());
      above_.resize(plan.nodes() * classes * states());
    }
    lengths_.clear();
    for (const int node : plan.branches) lengths_.push_back(lengths[node]);
    model.coefficients(lengths_, coefficients_);
    const T* own = coefficients_.data();
    for (const int node : plan.branches) {
      if (plan.is_tip(node)) {
        model.fill_tip(own, orders, tip_table(node));
      } else {
        model.fill_matrices(own, matrix(node, 0));
      }
      own += classes * model.terms;
    }
  }

  // Prunes the block that starts at pattern `at`, and returns its log-likelihoods.
  template <bool Placing>
  HOT V down(size_t at) {
    at_ = at;
    if (scaled_) std::fill(exponents_.begin(), exponents_.end(), IV{});
    for (const Join& join : plan_->joins) {
      if (join.tips == 2) {
        join_down<true, true, Placing>(join);
      } else if (join.tips == 1) {
        join_down<false, true, Placing>(join);
      } else {
        join_down<false, false, Placing>(join);
      }
    }
    return sum_classes();
  }

  // Fills `score` and `second`, or what lies above each branch.
  template <Goal G>
  HOT void up() {
    const V inverse = 1 / likelihood_;
    for (int c = 0; c < classes; ++c)
      for (int i = 0; i < states(); ++i) message(plan_->root, c)[i] = shares_[c] * inverse * part->root[i];
    for (size_t at = plan_->joins.size(); at-- > plan_->host_joins;) {
      const Join& join = plan_->joins[at];
      if (G == Goal::kPlacement && !plan_->on_the_way[join.self]) continue;
      if (join.tips == 2) {
        join_up<true, true, G>(join);
      } else if (join.tips == 1) {
        join_up<false, true, G>(join);
      } else {
        join_up<false, false, G>(join);
      }
    }
  }

  HOT int states() const { return part->states(); }
  HOT Codes codes(int tip) const { return Codes(&part->codes[tip * part->stride + at_]); }
  HOT V* below(int node, int c) { return &below_[slot(node, c) * states()]; }
  HOT V* above(int node, int c) { return &above_[(node * classes + c) * states()]; }

  // With more than four states a call costs nothing beside the work, and inlining would take minutes to
  // compile.
  HOT void look_up(const T* table, const Codes& codes, V* out) const {
    States == 4 ? look_up_inline(table, codes, out) : look_up_called(table, codes, out);
  }

  // `out` must not overlap `in`.
  template <bool Transposed = false>
  HOT void multiply(const T* matrix, const V* in, V* out) const {
    States == 4 ? multiply_inline<Transposed>(matrix, in, out) : multiply_called<Transposed>(matrix, in, out);
  }

  HOT V dot(const V* a, const V* b) const {
    V sum = a[0] * b[0];
    for (int i = 1; i < states(); ++i) sum += a[i] * b[i];
    return sum;
  }

  HOT void product(const V* a, const V* b, V* out) const {
    for (int i = 0; i < states(); ++i) out[i] = a[i] * b[i];
  }

  HOT void copy(const V* from, V* to) const {
    for (int i = 0; i < states(); ++i) to[i] = from[i];
  }

  const Model* part = nullptr;
  int classes = 0;
  Buffer<V> score, second;  // by node: L'/L and L''/L for the length of its branch

 private:
  HOT void look_up_inline(const T* table, const Codes& codes, V* out) const {
    for (int i = 0; i < states(); ++i) out[i] = S::template lookup<Width>(table + i * part->width(), codes);
  }
  [[gnu::noinline]] void look_up_called(const T* table, const Codes& codes, V* __restrict out) const {
    look_up_inline(table, codes, out);
  }

  template <bool Transposed>
  HOT void multiply_inline(const T* matrix, const V* __restrict in, V* __restrict out) const {
    const int n = states(), row = Transposed ? 1 : n, column = Transposed ? n : 1;
    // Several rows at once keep the multipliers busy.
    constexpr int kRows = States == 20 ? 10 : States ? States : 1;
    for (int first = 0; first < n; first += kRows) {
      V sums[kRows];
      for (int i = 0; i < kRows; ++i) sums[i] = matrix[(first + i) * row] * in[0];
      for (int j = 1; j < n; ++j)
        for (int i = 0; i < kRows; ++i) sums[i] += matrix[(first + i) * row + j * column] * in[j];
      for (int i = 0; i < kRows; ++i) out[first + i] = sums[i];
    }
  }
  template <bool Transposed>
  [[gnu::noinline]] void multiply_called(const T* matrix, const V* in, V* out) const {
    multiply_inline<Transposed>(matrix, in, out);
  }

  HOT size_t slot(int node, int c) const { return size_t(node - plan_->taxa) * classes + c; }
  HOT V* message(int node, int c) { return &messages_[slot(node, c) * states()]; }
  HOT T* matrix(int node, int c) { return &matrices_[slot(node, c) * part->matrix_size()]; }
  HOT T* tip_table(int tip) { return &tips_[tip * tip_stride_]; }

  // One side of a join. Its addresses are worked out once, because a store through a vector could alias
  // any member and would make the compiler load them all again.
  template <bool Tip>
  struct Side {
    HOT Side(Block& block, int node) : node(node), has_branch(block.plan_->has_branch[node]) {
      if constexpr (Tip) {
        codes = block.codes(node), table = block.tip_table(node);
      } else {
        messages = block.message(node, 0), table = block.matrix(node, 0);
      }
    }
    HOT void fetch(const Block& block, int c, V* out) const {
      if constexpr (Tip) {
        block.look_up(table + c * block.part->tip_size(), codes, out);
      } else {
        block.copy(messages + c * block.states(), out);
      }
    }
    int node;
    bool has_branch;
    Codes codes;
    const T* table = nullptr;
    V* messages = nullptr;
    V score{}, second{};
  };

  template <bool LeftTip, bool RightTip, bool Placing>
  HOT void join_down(const Join& join) {
    const Side<LeftTip> left(*this, join.left);
    const Side<RightTip> right(*this, join.right);
    const Side<false> self(*this, join.self);
    const bool rescales = !join.unscaled;
    for (int c = 0, count = classes; c < count; ++c) {
      V a[kRoom], b[kRoom];
      left.fetch(*this, c, a);
      right.fetch(*this, c, b);
      product(a, b, a);
      if (rescales) rescale(join.self, c, a);
      if constexpr (Placing) copy(a, below(join.self, c));
      if (self.has_branch) {
        multiply(self.table + c * part->matrix_size(), a, self.messages + c * states());
      } else {
        copy(a, self.messages + c * states());
      }
    }
  }

  // Each rate class has its own exponent: one that is negligible in half of a large tree can still
  // dominate the whole. Powers of two scale without rounding.
  HOT void rescale(int node, int c, V* partial) {
    V largest = partial[0];
    for (int i = 1; i < states(); ++i) largest = S::max(largest, partial[i]);
    const IV exponent = S::exponent(largest);
    const V factor = factors_[slot(node, c)] = S::power_of_two(-exponent);
    exponents_[c] += exponent;
    for (int i = 0; i < states(); ++i) partial[i] *= factor;
  }

  HOT V at_root(int c) {
    V sum{};
    for (int i = 0; i < states(); ++i) sum += part->root[i] * message(plan_->root, c)[i];
    return sum;
  }

  HOT V sum_classes() {
    IV top{};
    if (scaled_) {
      const IV never = IV{} - (1 << 30);
      top = never;
      for (int c = 0; c < classes; ++c) {
        exponents_[c] = at_root(c) > 0 ? exponents_[c] : never;
        top = S::max(top, exponents_[c]);
      }
    }
    V total{};
    for (int c = 0; c < classes; ++c) {
      V share = V{} + part->shares[c];
      if (scaled_) share *= S::power_of_two(S::max(exponents_[c] - top, IV{} - S::kBias));
      shares_[c] = share;
      total += share * at_root(c);
    }
    likelihood_ = total;
    return scaled_ ? S::log(total) + __builtin_convertvector(top, V) * T(M_LN2) : S::log(total);
  }

  template <bool LeftTip, bool RightTip, Goal G>
  HOT void join_up(const Join& join) {
    Side<LeftTip> left(*this, join.left);
    Side<RightTip> right(*this, join.right);
    const V* outsides = message(join.self, 0);
    const bool rescales = !join.unscaled;
    for (int c = 0, count = classes; c < count; ++c) {
      V outside[kRoom], a[kRoom], b[kRoom], beyond[kRoom];
      copy(outsides + c * states(), outside);
      if (rescales)
        for (int i = 0; i < states(); ++i) outside[i] *= factors_[slot(join.self, c)];
      left.fetch(*this, c, a);
      right.fetch(*this, c, b);
      product(outside, b, beyond);
      pass_on<LeftTip, G>(left, c, count, beyond, a);
      product(outside, a, beyond);
      pass_on<RightTip, G>(right, c, count, beyond, b);
    }
    if constexpr (G != Goal::kPlacement) score[left.node] = left.score, score[right.node] = right.score;
    if constexpr (G == Goal::kCurvature) second[left.node] = left.second, second[right.node] = right.second;
  }

  // `beyond` is the likelihood of all but the side's subtree, at the top of its branch.
  template <bool Tip, Goal G>
  HOT void pass_on(Side<Tip>& side, int c, int count, const V* beyond, const V* sent) {
    V once[kRoom], twice[kRoom];
    if constexpr (G == Goal::kPlacement) {
      copy(beyond, above(side.node, c));
    } else if constexpr (Tip) {
      look_up(side.table + (count + c) * part->tip_size(), side.codes, once);
      side.score += dot(beyond, once);
      if constexpr (G == Goal::kCurvature) {
        look_up(side.table + (2 * count + c) * part->tip_size(), side.codes, twice);
        side.second += dot(beyond, twice);
      }
    } else if (side.has_branch) {
      const T rate = part->rates[c];
      multiply(part->q.data(), sent, once);
      side.score += rate * dot(beyond, once);
      if constexpr (G == Goal::kCurvature) {
        multiply(part->q.data(), once, twice);
        side.second += rate * rate * dot(beyond, twice);
      }
    }
    if constexpr (!Tip) {
      if (side.has_branch) {
        multiply<true>(side.table + c * part->matrix_size(), beyond, side.messages + c * states());
      } else {
        copy(beyond, side.messages + c * states());
      }
    }
  }

  const Plan* plan_ = nullptr;
  size_t at_ = 0, tip_stride_ = 0;
  bool scaled_ = false;
  V likelihood_{};
  std::vector<double> lengths_;
  Buffer<T> coefficients_, matrices_, tips_;
  Buffer<V> messages_, below_, above_, factors_, shares_;
  Buffer<IV> exponents_;
};

}  // namespace KERNEL
