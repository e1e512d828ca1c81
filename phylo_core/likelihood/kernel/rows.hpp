// Felsenstein's pruning over the rows of `Repeats`, for one class of sites. Here the states lie in the lanes.
//
// On the way up, a row gets the sum, over all the sites that show it, of the likelihood of everything outside
// its subtree. That gives each branch's slope, but no single site's share of it.
#pragma once

#include "repeats.hpp"

namespace KERNEL {

// One class of sites on one tree.
template <class T>
struct RateClass {
  const T* q;
  const T* root;
  T rate;
  std::vector<const T*> transitions;  // by node: P[from][to], or null if it has no branch
};

// What the way down leaves for the way up.
template <class T>
struct Messages {
  Buffer<T> values, factors;
};

// `States` is 0 if known only at run time.
template <class T, int States>
class RowPruning {
 public:
  // Wider vectors would mostly hold padding.
  static constexpr int kBytes = std::min(kVectorBytes, 32), kLanes = kBytes / sizeof(T);
  typedef T V __attribute__((vector_size(kBytes), aligned(sizeof(T)), may_alias));

  // The plan's scaling must have been chosen.
  void prepare(const Plan& plan, const Characters& data) {
    states_ = data.states, top_ = plan.root;
    join_of_.assign(plan.nodes(), nullptr);
    for (const Join& join : plan.joins) join_of_[join.self] = &join;
    indicators_.assign(round_up(data.code_count, kTile) * stride(), 0);
    for (int code = 0; code < data.code_count; ++code)
      std::copy_n(&data.indicators[code * states()], states(), &indicators_[code * stride()]);
    work_.assign(kBatch * work_stride(), 0);
  }

  // Writes each pattern's likelihood, and the power of two by which that must be multiplied.
  void down(const Repeats& repeats, const RateClass<T>& own, Messages<T>& messages, T* likelihoods,
            T* exponents) {
    repeats_ = &repeats, class_ = &own, messages_ = &messages, likelihoods_ = likelihoods;
    const size_t rows = repeats.pairs.size() + kTile;
    grow(messages.values, rows * stride()), grow(messages.factors, rows), grow(exponents_, rows);
    descend(top_);
    std::copy_n(&exponents_[repeats.nodes[top_].first], repeats.nodes[top_].count, exponents);
  }

  // Adds to `slopes[node]` the slopes of the likelihoods that `down` wrote, summed with these weights.
  void up(const Repeats& repeats, const RateClass<T>& own, Messages<T>& messages, const T* weights,
          double* slopes) {
    repeats_ = &repeats, class_ = &own, messages_ = &messages, weights_ = weights, slopes_ = slopes;
    grow(outsides_, (repeats.pairs.size() + kTile) * stride());
    ascend(top_, nullptr, outsides_.data());
  }

 private:
  static constexpr int kTile = 4;    // rows that are multiplied together
  static constexpr int kBatch = 32;  // rows that go through each step together, within the L1 cache

  static void grow(Buffer<T>& buffer, size_t size) {
    if (buffer.size() < size) buffer.assign(size + size / 8, 0);
  }
  HOT int states() const { return States ? States : states_; }
  // Rows are padded with zeros to whole vectors.
  HOT int stride() const { return int(round_up(states(), kLanes)); }
  HOT int work_stride() const { return 2 * stride(); }
  HOT T* message(int node) const { return &messages_->values[repeats_->nodes[node].first * stride()]; }
  HOT static V& at(T* values, int first) { return *reinterpret_cast<V*>(values + first); }
  HOT static const V& at(const T* values, int first) { return *reinterpret_cast<const V*>(values + first); }
  HOT static T sum(V v) {
    T total = 0;
    UNROLLED for (int lane = 0; lane < kLanes; ++lane) total += v[lane];
    return total;
  }
  HOT void prefetch(const T* row) const {
    for (int i = 0; i < stride(); i += 64 / sizeof(T)) __builtin_prefetch(row + i);
  }

  template <int Vectors>
  HOT static void multiply_tile(const T* in, int in_stride, const T* matrix, int n, int width, T* out,
                                int out_stride) {
    V sums[kTile][Vectors]{};
    _Pragma("GCC unroll 4") for (int j = 0; j < n; ++j) {
      UNROLLED for (int row = 0; row < kTile; ++row) UNROLLED for (int k = 0; k < Vectors; ++k)
          sums[row][k] += in[row * in_stride + j] * at(matrix, j * width + k * kLanes);
    }
    UNROLLED for (int row = 0; row < kTile; ++row) UNROLLED for (int k = 0; k < Vectors; ++k)
        at(out, row * out_stride + k * kLanes) = sums[row][k];
  }

  // out = in x matrix, which has `width` columns. It may touch up to kTile - 1 rows beyond `rows`.
  [[gnu::noinline]] void multiply(const T* in, int rows, const T* matrix, int width, T* out,
                                  int out_stride) const {
    const int n = states(), in_stride = stride();
    for (int row = 0; row < rows; row += kTile, in += kTile * in_stride, out += kTile * out_stride) {
      for (int first = 0, vectors; first < width; first += vectors * kLanes) {
        const int left = (width - first) / kLanes;
        vectors = left == 4 ? 2 : std::min(left, 3);
        if (vectors == 3) multiply_tile<3>(in, in_stride, matrix + first, n, width, out + first, out_stride);
        if (vectors == 2) multiply_tile<2>(in, in_stride, matrix + first, n, width, out + first, out_stride);
        if (vectors == 1) multiply_tile<1>(in, in_stride, matrix + first, n, width, out + first, out_stride);
      }
    }
  }

  void descend(int node) {
    const Join* join = join_of_[node];
    if (join) descend(join->left), descend(join->right);
    const auto [first, count] = repeats_->nodes[node];
    const T* transition = class_->transitions[node];
    const int n = states(), size = stride();
    matrix_.assign(n * size, 0);
    for (int i = 0; i < n && transition; ++i)
      for (int j = 0; j < n; ++j) matrix_[j * size + i] = transition[i * n + j];
    if (node == top_) std::copy_n(class_->root, n, matrix_.data());
    if (!join) std::fill_n(&exponents_[first], count, T(0));
    for (size_t row = 0; row < count; row += kBatch) {
      const int rows = int(std::min<size_t>(kBatch, count - row));
      T* out = message(node) + row * size;
      if (join) join_rows(*join, row, rows, transition || node == top_ ? work_.data() : out);
      if (node == top_) {
        sum_states(rows, likelihoods_ + row);
      } else if (transition) {
        send(join ? work_.data() : &indicators_[row * size], rows, out);
      }
    }
  }

  // The last, partial tile goes by way of spare room, since the next node's rows follow at once.
  HOT void send(const T* partials, int rows, T* out) {
    const int whole = rows / kTile * kTile, size = stride();
    multiply(partials, whole, matrix_.data(), size, out, size);
    if (whole == rows) return;
    T* spare = &work_[kBatch * size];
    multiply(partials + whole * size, kTile, matrix_.data(), size, spare, size);
    std::copy_n(spare, (rows - whole) * size, out + whole * size);
  }

  HOT void sum_states(int rows, T* out) const {
    for (int row = 0; row < rows; ++row) {
      V total{};
      for (int i = 0; i < stride(); i += kLanes)
        total += at(matrix_.data(), i) * at(work_.data(), row * stride() + i);
      out[row] = sum(total);
    }
  }

  [[gnu::noinline]] void join_rows(const Join& join, size_t row, int rows, T* out) {
    const std::vector<Repeats::Node>& nodes = repeats_->nodes;
    const size_t first = nodes[join.self].first + row;
    const Repeats::Pair* pairs = &repeats_->pairs[first];
    const T *lefts = message(join.left), *rights = message(join.right);
    const T *left_exponents = &exponents_[nodes[join.left].first],
            *right_exponents = &exponents_[nodes[join.right].first];
    T *exponents = &exponents_[first], *factors = &messages_->factors[first];
    const int size = stride(), last = int(nodes[join.self].count - row) - 1;
    const bool rescales = !join.unscaled;
    for (int k = 0; k < rows; ++k, out += size) {
      const Repeats::Pair pair = pairs[k], next = pairs[std::min(k + kBatch, last)];
      prefetch(lefts + next.left * size), prefetch(rights + next.right * size);
      const T *left = lefts + pair.left * size, *right = rights + pair.right * size;
      T exponent = left_exponents[pair.left] + right_exponents[pair.right];
      V total{};
      for (int i = 0; i < size; i += kLanes) total += at(out, i) = at(left, i) * at(right, i);
      if (rescales) {
        using S = Simd<T>;
        // The exponent's bits give a power of two that brings the sum between 1 and 2.
        const T all = sum(total);
        const auto bits = std::bit_cast<typename S::Int>(all > 0 ? all : T(1)) >> S::kMantissa;
        const T factor = factors[k] = std::bit_cast<T>((2 * S::kBias - bits) << S::kMantissa);
        exponent += T(int(bits) - S::kBias);
        for (int i = 0; i < size; i += kLanes) at(out, i) *= factor;
      }
      exponents[k] = exponent;
    }
  }

  // `outsides` are the node's, at the top of its branch. Its descendants' go into `room`, as on a stack.
  void ascend(int node, const T* outsides, T* room) {
    const Join* join = join_of_[node];
    const std::vector<Repeats::Node>& nodes = repeats_->nodes;
    const int size = stride(), width = int(round_up(2 * states(), kLanes));
    T *lefts = room, *rights = join ? lefts + nodes[join->left].count * size : room;
    T* beyond = join ? rights + nodes[join->right].count * size : room;
    std::fill(room, beyond, T(0));
    const T* transition = class_->transitions[node];
    if (transition) set_matrix_and_slope(transition, width);
    double slope = 0;
    for (size_t row = 0; row < nodes[node].count; row += kBatch) {
      const int rows = int(std::min<size_t>(kBatch, nodes[node].count - row));
      if (transition) {
        multiply(outsides + row * size, rows, matrix_.data(), width, work_.data(), work_stride());
      } else {
        without_branch(outsides, row, rows);
      }
      slope += join ? pass_on(*join, row, rows, lefts, rights) : slope_of_taxon(row, rows);
    }
    if (transition) slopes_[node] += class_->rate * slope;
    if (join) ascend(join->right, rights, beyond), ascend(join->left, lefts, rights);
  }

  // With P and QP side by side, one product takes an outside down the branch and gives its slope as well.
  void set_matrix_and_slope(const T* transition, int width) {
    const int n = states();
    matrix_.assign(n * width + kLanes, 0);
    for (int i = 0; i < n; ++i) {
      T* __restrict row = &matrix_[i * width];
      std::copy_n(transition + i * n, n, row);
      for (int k = 0; k < n; ++k)
        for (int j = 0; j < n; ++j) row[n + j] += class_->q[i * n + k] * transition[k * n + j];
    }
  }

  // The root's outsides are its frequencies, times each pattern's weight.
  HOT void without_branch(const T* outsides, size_t row, int rows) {
    for (int k = 0; k < rows; ++k) {
      const T* __restrict from = outsides ? outsides + (row + k) * stride() : class_->root;
      T* __restrict to = &work_[k * work_stride()];
      const T weight = outsides ? 1 : weights_[row + k];
      for (int i = 0; i < states(); ++i) to[i] = weight * from[i];
    }
  }

  HOT double slope_of_taxon(size_t row, int rows) const {
    double slope = 0;
    for (int k = 0; k < rows; ++k)
      for (int i = 0; i < states(); ++i)
        slope += work_[k * work_stride() + states() + i] * indicators_[(row + k) * stride() + i];
    return slope;
  }

  // Adds to the children's outsides, and returns these rows' share of the slope.
  [[gnu::noinline]] double pass_on(const Join& join, size_t row, int rows, T* to_lefts, T* to_rights) const {
    const Repeats::Node& node = repeats_->nodes[join.self];
    const Repeats::Pair* pairs = &repeats_->pairs[node.first + row];
    const T *lefts = message(join.left), *rights = message(join.right), *own = work_.data();
    const T* factors = join.unscaled ? nullptr : &messages_->factors[node.first + row];
    const int n = states(), size = stride(), step = work_stride(), last = int(node.count - row) - 1;
    V slope{};
    for (int k = 0; k < rows; ++k, own += step) {
      const Repeats::Pair pair = pairs[k], next = pairs[std::min(k + kBatch, last)];
      prefetch(lefts + next.left * size), prefetch(rights + next.right * size);
      prefetch(to_lefts + next.left * size), prefetch(to_rights + next.right * size);
      const T factor = factors ? factors[k] : 1;
      V score{};
      for (int i = 0; i < size; i += kLanes) {
        const V left = factor * at(lefts, pair.left * size + i), right = at(rights, pair.right * size + i);
        const V outside = at(own, i);
        score += at(own, n + i) * (left * right);
        at(to_lefts, pair.left * size + i) += outside * (factor * right);
        at(to_rights, pair.right * size + i) += outside * left;
      }
      slope += score;
    }
    return sum(slope);
  }

  int states_ = 0, top_ = 0;
  std::vector<const Join*> join_of_;
  const Repeats* repeats_ = nullptr;
  const RateClass<T>* class_ = nullptr;
  Messages<T>* messages_ = nullptr;
  T* likelihoods_ = nullptr;
  const T* weights_ = nullptr;
  double* slopes_ = nullptr;
  Buffer<T> indicators_, matrix_, work_, exponents_, outsides_;
};

}  // namespace KERNEL
