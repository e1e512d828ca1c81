// Felsenstein's pruning for one block of patterns, which lie in the lanes of a few vectors.
//
// The block goes down the whole tree and back up while its messages are in the cache. On the way up, each
// node's message is replaced by the likelihood of everything outside its subtree, divided by the site's
// likelihood. A branch's score is then a dot product, and nothing needs the model to be reversible.
#pragma once

#include "plan.hpp"
#include "transitions.hpp"

namespace KERNEL {

// What the way up is for. A model's fit needs the curvature too.
enum class Goal { kSlope, kCurvature, kModel, kPlacement };

// One component of a partition's model, and what each tip shows under it.
template <class Matrix>
struct Process {
  using V = typename Matrix::V;
  struct Tip {
    const uint8_t* codes = nullptr;  // a clade's only say where it has no data
    Buffer<V> partials;              // a clade's: [block][class][state]
    Buffer<V> log_scales;            // [block], by which those were divided
  };
  Matrix matrix;
  std::vector<Tip> tips;
  uint8_t missing;
};

// Where the way up adds a block's results. Each is a column of `stride` blocks.
template <class V>
struct Scores {
  V* first;    // by node: L'/L for the length of its branch
  V* second;   // L''/L
  V* classes;  // by class: its posterior probability, and then L'/L for the logarithm of its rate
  // Sums over patterns, with these weights, of the derivatives by each entry of P[branch][class] and then by
  // the root's frequencies. Null unless they are wanted.
  typename V::Native* transitions;
  V weights;
};

template <class Matrix, int Stride>
class Block {
 public:
  using T = typename Matrix::T;
  using V = typename Matrix::V;
  using Codes = typename Matrix::Codes;
  static constexpr int kRoom = Matrix::kStates ? Matrix::kStates : kMaxStates;
  // With four states, finding the subtrees that have no data would cost as much as pruning them.
  static constexpr bool kSkipsEmpty = Matrix::kStates != 4;

  // Builds the tables of every branch, with `orders` - 1 derivatives for the taxa.
  void prepare(const Process<Matrix>& process, Plan& plan, const double* lengths, int orders, bool keeping) {
    process_ = &process, matrix = &process.matrix, plan_ = &plan, lengths_ = lengths,
    classes = matrix->classes;
    // A tip can cost a factor of 1e-9 or so at worst, but seldom does. Single precision takes the risk,
    // since its caller falls back on double if the result is not finite.
    scaled_ = plan.choose_scaling(Simd<T>::kSingle ? (Matrix::kStates == 4 ? 8 : 4) : 12);
    const size_t size = size_t(plan.nodes()) * classes * states();
    grow(messages_, size);
    grow(below_, keeping || !Matrix::kTaxonTables ? size : 0);
    grow(above_, keeping ? size : 0);
    grow(factors_, scaled_ ? plan.nodes() * classes : 0);
    grow(exponents_, classes), grow(shares_, classes), grow(likelihoods_, classes);
    empty_.assign(plan.nodes(), false);
    tables_.clear();
    for (const int node : plan.branches) tables_.add(lengths[node], by_table(node));
    tables_.fill(*matrix, orders);
    table_of_.assign(plan.nodes(), nullptr), branch_of_.resize(plan.nodes());
    for (size_t k = 0; k < plan.branches.size(); ++k)
      table_of_[plan.branches[k]] = tables_[k], branch_of_[plan.branches[k]] = k;
    other_tips_.clear();
    for (const int tip : plan.used_tips)
      if (!by_table(tip)) other_tips_.push_back(tip);
  }

  // Prunes the block that starts at pattern `at`, and returns its log-likelihoods. With `Keeping`, it keeps
  // what lies below each branch.
  template <bool Keeping>
  [[gnu::noinline]] V down(size_t at) {
    this->at = at;
    if (scaled_) std::fill_n(exponents_.begin(), classes, V{});
    if constexpr (kSkipsEmpty) find_empty_tips();
    log_scale_ = V{};
    for (const int tip : other_tips_) send_from_tip(tip);
    for (const Join& join : plan_->joins) {
      if (kSkipsEmpty && empty_[join.left] && empty_[join.right]) {
        skip<Keeping>(join);
      } else if (!Matrix::kTaxonTables || join.taxa == 0) {
        join_down<false, false, Keeping>(join);
      } else if (join.taxa == 1) {
        join_down<false, Matrix::kTaxonTables, Keeping>(join);
      } else {
        join_down<Matrix::kTaxonTables, Matrix::kTaxonTables, Keeping>(join);
      }
    }
    return sum_classes() + log_scale_;
  }

  // Adds to the scores, or finds what lies above each branch. `posterior` is the component's in a mixture.
  template <Goal G>
  HOT void up(const V& posterior, const Scores<V>& out) {
    const V inverse = if_positive(likelihood_, posterior / likelihood_, V{});
    for (int c = 0; c < classes; ++c) {
      const V share = shares_[c] * inverse;
      V* root = message(plan_->root, c);
      if constexpr (G == Goal::kModel) add_root_scores(c, share, out);
      for (int i = 0; i < states(); ++i) root[i] = matrix->root(at, i) * share;
    }
    for (size_t k = plan_->joins.size(); k-- > plan_->base_joins;) {
      const Join& join = plan_->joins[k];
      if (G == Goal::kPlacement ? !plan_->on_the_way[join.self] : kSkipsEmpty && empty_[join.self]) continue;
      if (!Matrix::kTaxonTables || join.taxa == 0) {
        join_up<false, false, G>(join, out);
      } else if (join.taxa == 1) {
        join_up<false, Matrix::kTaxonTables, G>(join, out);
      } else {
        join_up<Matrix::kTaxonTables, Matrix::kTaxonTables, G>(join, out);
      }
    }
  }

  // After `down`: writes the root's partial likelihoods with their largest near 1, and returns the logarithm
  // of what they were divided by.
  [[gnu::noinline]] V take_root(V* partials) {
    V top = V::all(kNever);
    for (int c = 0; c < classes; ++c) {
      V largest{};
      for (int i = 0; i < states(); ++i) largest = max(largest, message(plan_->root, c)[i]);
      if (!scaled_) exponents_[c] = V{};
      top = max(top, if_positive(largest, exponent(largest) + exponents_[c], top));
    }
    for (int c = 0; c < classes; ++c) {
      const V shift = max(exponents_[c] - top, V::all(-Simd<T>::kBias));
      const V factor = if_positive(V::all(Simd<T>::kBias) - shift, power_of_two(shift), V{});
      for (int i = 0; i < states(); ++i) partials[c * states() + i] = factor * message(plan_->root, c)[i];
    }
    return T(M_LN2) * top;
  }

  HOT int states() const { return matrix->states(); }
  HOT bool by_table(int node) const { return Matrix::kTaxonTables && plan_->is_taxon(node); }
  HOT Codes codes(int tip) const { return Codes(process_->tips[tip].codes + at, states()); }
  // For a node that is not looked up by table.
  HOT const V* below(int node, int c) const {
    if (!plan_->is_tip(node)) return &below_[slot(node, c)];
    if (plan_->is_taxon(node)) return &below_[slot(node, 0)];
    return &process_->tips[node].partials[(at / V::kLanes * classes + c) * states()];
  }
  HOT V* above(int node, int c) { return &above_[slot(node, c)]; }

  HOT V dot(const V* a, const V* b) const {
    V even = a[0] * b[0], odd = a[1] * b[1];
    for (int i = 2; i < states(); i += 2) even += a[i] * b[i], odd += a[i + 1] * b[i + 1];
    return even + odd;
  }
  HOT void product(const V* a, const V* b, V* out) const {
    for (int i = 0; i < states(); ++i) out[i] = a[i] * b[i];
  }

  const Matrix* matrix = nullptr;
  int classes = 0;
  size_t at = 0;

 private:
  static constexpr T kNever = -1e6;  // the exponent of a class that has no likelihood

  static void grow(Buffer<V>& buffer, size_t size) {
    if (buffer.size() < size) buffer.resize(size);
  }
  HOT void copy(const V* from, V* to) const {
    for (int i = 0; i < states(); ++i) to[i] = from[i];
  }
  HOT size_t slot(int node, int c) const { return (size_t(node) * classes + c) * states(); }
  HOT V* message(int node, int c) { return &messages_[slot(node, c)]; }
  void fill_with_ones(Buffer<V>& values, int node) {
    std::fill_n(&values[slot(node, 0)], classes * states(), V::all(1));
  }

  // One side of a join. Its addresses are worked out once, because a store through a vector could alias
  // any member and would make the compiler load them all again.
  template <bool ByTable>
  struct Side {
    HOT Side(Block& block, int node)
        : node(node),
          empty(kSkipsEmpty && block.empty_[node]),
          interior(!block.plan_->is_tip(node)),
          table(block.table_of_[node]),
          messages(block.message(node, 0)) {
      if constexpr (ByTable) codes = block.codes(node);
    }
    // Returns the message, for which `room` may be used. A taxon of many states is looked up only once.
    template <bool Again>
    HOT const V* fetch(const Block& block, int c, V* room) const {
      if constexpr (ByTable && Matrix::kStates == 4) {
        block.matrix->look_up(table, c, codes, room);
        return room;
      }
      V* own = messages + c * block.states();
      if constexpr (ByTable && !Again) {
        if (!empty) block.matrix->look_up(table, c, codes, own);
      }
      return own;
    }
    int node;
    bool empty, interior;
    const T* table;  // null if it has no branch
    V* messages;
    Codes codes;
    V score{}, second{};
  };

  // A subtree that has no data in the whole block sends ones, and its branches have no slope.
  void find_empty_tips() {
    for (const int tip : plan_->used_tips) {
      const uint8_t* own = process_->tips[tip].codes + at;
      uint8_t differs = 0;
      for (int lane = 0; lane < V::kLanes; ++lane) differs |= own[lane] ^ process_->missing;
      if (!differs && !empty_[tip]) fill_with_ones(messages_, tip);
      empty_[tip] = !differs;
    }
  }

  template <bool Keeping>
  void skip(const Join& join) {
    empty_[join.self] = true;
    fill_with_ones(messages_, join.self);
    if (Keeping) fill_with_ones(below_, join.self);
    if (!join.unscaled) std::fill_n(&factors_[join.self * classes], classes, V::all(1));
  }

  HOT void send_from_tip(int tip) {
    if (plan_->is_taxon(tip)) {
      matrix->indicators(codes(tip), &below_[slot(tip, 0)]);
    } else {
      log_scale_ += process_->tips[tip].log_scales[at / V::kLanes];
    }
    const T* table = table_of_[tip];
    if (!table || (kSkipsEmpty && empty_[tip])) return;
    for (int c = 0, count = classes; c < count; ++c)
      matrix->template transition<false>(at, table, c, below(tip, c), message(tip, c));
  }

  template <bool LeftTable, bool RightTable, bool Keeping>
  HOT void join_down(const Join& join) {
    const Side<LeftTable> left(*this, join.left);
    const Side<RightTable> right(*this, join.right);
    const T* table = table_of_[join.self];
    V *messages = message(join.self, 0), *kept = Keeping ? &below_[slot(join.self, 0)] : nullptr;
    const bool rescales = !join.unscaled;
    if constexpr (kSkipsEmpty) empty_[join.self] = false;
    for (int c = 0, count = classes; c < count; ++c) {
      V a[4], b[4], partial[kRoom];
      product(left.template fetch<false>(*this, c, a), right.template fetch<false>(*this, c, b), partial);
      if (rescales) rescale(join.self, c, partial);
      if constexpr (Keeping) copy(partial, kept + c * states());
      if (table) {
        matrix->template transition<false>(at, table, c, partial, messages + c * states());
      } else {
        copy(partial, messages + c * states());
      }
    }
  }

  // Each rate class has its own exponent: one that is negligible in half of a large tree can still
  // dominate the whole. Powers of two scale without rounding.
  HOT void rescale(int node, int c, V* partial) {
    V even = partial[0], odd = partial[1];
    for (int i = 2; i < states(); i += 2) even = max(even, partial[i]), odd = max(odd, partial[i + 1]);
    const V own = exponent(max(even, odd)), factor = power_of_two(V{} - own);
    factors_[node * classes + c] = factor;
    exponents_[c] += own;
    for (int i = 0; i < states(); ++i) partial[i] *= factor;
  }

  HOT V sum_classes() {
    V top = V::all(scaled_ ? kNever : 0), total{};
    for (int c = 0; c < classes; ++c) {
      V sum{};
      for (int i = 0; i < states(); ++i) sum += matrix->root(at, i) * message(plan_->root, c)[i];
      likelihoods_[c] = sum;
      if (scaled_) top = max(top, exponents_[c] = if_positive(sum, exponents_[c], V::all(kNever)));
    }
    for (int c = 0; c < classes; ++c) {
      V share = V::all(matrix->shares[c]);
      if (scaled_) share *= power_of_two(max(exponents_[c] - top, V::all(-Simd<T>::kBias)));
      shares_[c] = share;
      total += share * likelihoods_[c];
    }
    likelihood_ = total;
    return log(total) + T(M_LN2) * top;
  }

  template <bool LeftTable, bool RightTable, Goal G>
  HOT void join_up(const Join& join, const Scores<V>& out) {
    Side<LeftTable> left(*this, join.left);
    Side<RightTable> right(*this, join.right);
    V* outsides = message(join.self, 0);
    const bool rescales = !join.unscaled;
    for (int c = 0, count = classes; c < count; ++c) {
      V a[4], b[4], beyond_left[kRoom], beyond_right[kRoom];
      V* outside = outsides + c * states();
      if (rescales) {
        const V factor = factors_[join.self * count + c];
        for (int i = 0; i < states(); ++i) outside[i] *= factor;
      }
      const V* from_left = left.template fetch<true>(*this, c, a);
      const V* from_right = right.template fetch<true>(*this, c, b);
      product(outside, from_right, beyond_left);
      product(outside, from_left, beyond_right);
      pass_on<LeftTable, G>(left, c, count, beyond_left, out);
      pass_on<RightTable, G>(right, c, count, beyond_right, out);
    }
    if constexpr (G != Goal::kPlacement) {
      out.first[left.node * Stride] += left.score, out.first[right.node * Stride] += right.score;
      if constexpr (G != Goal::kSlope)
        out.second[left.node * Stride] += left.second, out.second[right.node * Stride] += right.second;
    }
  }

  // `beyond` is the likelihood of all but the side's subtree, at the top of its branch.
  template <bool ByTable, Goal G>
  HOT void pass_on(Side<ByTable>& side, int c, int count, const V* beyond, const Scores<V>& out) {
    if constexpr (G == Goal::kPlacement) {
      copy(beyond, above(side.node, c));
    } else if (side.empty) {
      return;
    } else if (ByTable || side.table) {
      V once[kRoom], twice[kRoom], score;
      if constexpr (ByTable) {
        matrix->look_up(side.table, count + c, side.codes, once);
        score = dot(beyond, once);
        if constexpr (G != Goal::kSlope) {
          matrix->look_up(side.table, 2 * count + c, side.codes, twice);
          side.second += dot(beyond, twice);
        }
      } else {
        const T rate = matrix->rates[c];
        matrix->generator(at, side.messages + c * states(), once);
        score = rate * dot(beyond, once);
        if constexpr (G != Goal::kSlope) {
          matrix->generator(at, once, twice);
          side.second += rate * rate * dot(beyond, twice);
        }
      }
      side.score += score;
      if constexpr (G == Goal::kModel) add_model_scores(side.node, c, beyond, score, out);
    }
    if constexpr (!ByTable) {
      if (!side.interior || (G == Goal::kPlacement && !plan_->on_the_way[side.node])) return;
      if (side.table) {
        matrix->template transition<true>(at, side.table, c, beyond, side.messages + c * states());
      } else {
        copy(beyond, side.messages + c * states());
      }
    }
  }

  void add_root_scores(int c, const V& share, const Scores<V>& out) {
    out.classes[2 * c * Stride] += share * likelihoods_[c];
    if (!out.transitions) return;
    auto* own = out.transitions + plan_->branches.size() * classes * states() * states();
    for (int i = 0; i < states(); ++i) own[i] += (out.weights * share * message(plan_->root, c)[i]).folded();
  }

  HOT void add_model_scores(int node, int c, const V* beyond, const V& score, const Scores<V>& out) {
    out.classes[(2 * c + 1) * Stride] += T(lengths_[node]) * score;
    if (out.transitions) add_transition_scores(node, c, beyond, out);
  }

  [[gnu::noinline]] void add_transition_scores(int node, int c, const V* beyond, const Scores<V>& out) {
    V allowed[kRoom];
    if (by_table(node)) matrix->indicators(codes(node), allowed);
    const V* lower = by_table(node) ? allowed : below(node, c);
    auto* __restrict own = out.transitions + (branch_of_[node] * classes + c) * states() * states();
    for (int i = 0; i < states(); ++i) {
      const V weighted = out.weights * beyond[i];
      for (int j = 0; j < states(); ++j) *own++ += (weighted * lower[j]).folded();
    }
  }

  const Process<Matrix>* process_ = nullptr;
  const Plan* plan_ = nullptr;
  const double* lengths_ = nullptr;
  bool scaled_ = false;
  V likelihood_{}, log_scale_{};
  Tables<Matrix> tables_;
  std::vector<const T*> table_of_;
  std::vector<size_t> branch_of_;
  std::vector<int> other_tips_;
  std::vector<char> empty_;
  Buffer<V> messages_, below_, above_, factors_, exponents_, shares_, likelihoods_;
};

}  // namespace KERNEL
