// What a branch does to the values of a block of patterns. There are two ways, with one interface: a rate
// matrix that all patterns share, and a matrix for each pattern.
//
// Each branch has a table, which `fill` makes from its length, with a row for each rate class.
#pragma once

#include "characters.hpp"

namespace KERNEL {

// out = matrix x in, or the transpose's, `Rows` rows at a time. `out` must not overlap `in`.
template <bool Transposed, int Rows, class Entry, class V>
HOT void multiply_in_tiles(const Entry* matrix, int n, const V* __restrict in, V* __restrict out) {
  const int row = Transposed ? 1 : n, column = Transposed ? n : 1;
  for (int first = 0; first < n; first += Rows) {
    V sums[Rows];
    UNROLLED for (int i = 0; i < Rows; ++i) sums[i] = matrix[(first + i) * row] * in[0];
    _Pragma("GCC unroll 4") for (int j = 1; j < n; ++j) {
      const V x = in[j];
      UNROLLED for (int i = 0; i < Rows; ++i) sums[i] += matrix[(first + i) * row + j * column] * x;
    }
    UNROLLED for (int i = 0; i < Rows; ++i) out[first + i] = sums[i];
  }
}

// With more than four states a call costs nothing beside the work. Ten sums at once hide the latency of two
// fused multipliers, and still fit AVX2's sixteen registers.
template <bool Transposed, class Entry, class V>
[[gnu::noinline]] void multiply_large(const Entry* matrix, int n, const V* in, V* out) {
  if (n == 20) return multiply_in_tiles<Transposed, 10 / V::kWidth>(matrix, 20, in, out);
  multiply_in_tiles<Transposed, 4>(matrix, n, in, out);
}

// out[state][lane] = table[codes[lane]][state].
template <class T, class V>
HOT void gather_rows(const T* table, const uint32_t* rows, int n, V* __restrict out) {
  using S = Simd<T>;
  for (int first = 0; first < n; first += S::kGroup) {
    UNROLLED for (int k = 0; k < V::kWidth; ++k) {
      typename S::V columns[S::kGroup];
      S::transpose(table + first, rows + k * S::kLanes, columns);
      UNROLLED for (int i = 0; i < S::kGroup; ++i) out[first + i].part[k] = columns[i];
    }
  }
}

template <class T, class V>
[[gnu::noinline]] void gather_large(const T* table, const uint32_t* rows, int n, V* out) {
  gather_rows(table, rows, n, out);
}

// One taxon's characters in a block, as the places of their rows in a table.
template <class V>
struct CodeRows {
  CodeRows() = default;
  HOT CodeRows(const uint8_t* codes, int states) {
    for (int lane = 0; lane < V::kLanes; ++lane) rows[lane] = codes[lane] * states;
  }
  uint32_t rows[V::kLanes];
};

// The same, as the indices of a permutation.
template <class V>
struct CodeLanes {
  CodeLanes() = default;
  HOT CodeLanes(const uint8_t* codes, int) {
    UNROLLED for (int k = 0; k < V::kWidth; ++k) part[k] = V::S::widen(codes + k * V::S::kLanes);
  }
  typename V::S::IV part[V::kWidth];
};

// `States` is 0 if known only at run time. With `Permuted`, a register holds one value for every code.
template <class Real, int States, bool Permuted, int Width>
class SharedMatrix {
 public:
  using T = Real;
  using S = Simd<T>;
  using V = Pack<T, Width>;
  using Codes = std::conditional_t<Permuted, CodeLanes<V>, CodeRows<V>>;
  static constexpr int kStates = States;
  // A taxon's table holds the message for each of its codes, and that message's derivatives by length.
  static constexpr bool kTaxonTables = true;

  SharedMatrix(const Partition& partition, const Component& component)
      : classes(int(component.rates.size())),
        rates(component.rates.begin(), component.rates.end()),
        shares(component.shares.begin(), component.shares.end()),
        states_(partition.characters->states),
        codes_(partition.characters->code_count),
        terms_(int(component.exponents.size())),
        root_(component.root.begin(), component.root.end()),
        exponents_(component.exponents.begin(), component.exponents.end()),
        powers_(component.powers.begin(), component.powers.end()) {
    root_.resize(states());
    build_bases(*partition.characters, component);
  }

  HOT int states() const {
    if (!States && states_ < 4) __builtin_unreachable();
    return States ? States : states_;
  }
  size_t table_size(bool taxon, int orders) const {
    return classes * (taxon ? orders * taxon_size() : matrix_size());
  }

  // Writes c_k(rate x length) as out[length][class][term].
  void coefficients(const std::vector<double>& lengths, Buffer<T>& out) const {
    out.resize(padded(lengths.size() * classes * terms_));
    T* to = out.data();
    for (const double length : lengths)
      for (int c = 0; c < classes; ++c)
        for (int k = 0; k < terms_; ++k) *to++ = T(length) * rates[c] * exponents_[k];
    std::fill(to, out.data() + out.size(), T(0));
    for (size_t at = 0; at < out.size(); at += S::kLanes)
      S::store(&out[at], S::template exp<true>(S::load(&out[at])));
    for (int k = 0; k < terms_; ++k) {
      if (powers_[k] == 0) continue;
      double factorial = 1;
      for (int n = 2; n <= powers_[k]; ++n) factorial *= n;
      for (size_t at = 0; at < lengths.size() * classes; ++at) {
        const double t = lengths[at / classes] * rates[at % classes];
        out[at * terms_ + k] = T(std::exp(exponents_[k] * t) * std::pow(t, powers_[k]) / factorial);
      }
    }
  }

  // Fills the table of the branch whose length is the `index`-th of those given to `coefficients`.
  void fill(const Buffer<T>& all, size_t index, bool taxon, int orders, T* table) const {
    const size_t size = taxon_size(), basis = (terms_ + 1) * size;
    for (int c = 0; c < classes; ++c) {
      const T* own = &all[(index * classes + c) * terms_];
      if (!taxon) {
        combine<true>(matrix_basis_.data(), matrix_size(), own, 1, table + c * matrix_size());
        continue;
      }
      combine<true>(&taxon_basis_[0], size, own, 1, table + c * size);
      if (orders > 1) combine<false>(&taxon_basis_[basis], size, own, rates[c], table + (classes + c) * size);
      if (orders > 2)
        combine<false>(&taxon_basis_[2 * basis], size, own, rates[c] * rates[c],
                       table + (2 * classes + c) * size);
    }
  }

  // out = P in, or P' in.
  template <bool Transposed>
  HOT void transition(size_t, const T* table, int c, const V* in, V* out) const {
    multiply<Transposed>(table + c * matrix_size(), in, out);
  }
  // out = Q in.
  HOT void generator(size_t, const V* in, V* out) const { multiply<false>(q_.data(), in, out); }
  HOT T root(size_t, int state) const { return root_[state]; }
  const T* q() const { return q_.data(); }
  const T* frequencies() const { return root_.data(); }

  // `row` is order x classes + class.
  HOT void look_up(const T* table, int row, const Codes& codes, V* out) const {
    table += row * taxon_size();
    if constexpr (Permuted) {
      UNROLLED for (int i = 0; i < States; ++i) UNROLLED for (int k = 0; k < Width; ++k) out[i].part[k] =
          S::permute(table + i * S::kLanes, codes.part[k]);
    } else if constexpr (States == 4) {
      gather_rows(table, codes.rows, 4, out);
    } else {
      gather_large(table, codes.rows, states(), out);
    }
  }
  // Gives 1 for each state that the codes allow.
  HOT void indicators(const Codes& codes, V* out) const { look_up(taxon_basis_.data(), 0, codes, out); }

  int classes;
  Buffer<T> rates, shares;

 private:
  HOT size_t matrix_size() const { return states() * states(); }
  HOT size_t taxon_size() const { return Permuted ? States * S::kLanes : padded(codes_ * states()); }

  template <bool Transposed>
  HOT void multiply(const T* matrix, const V* in, V* out) const {
    if constexpr (States == 4) {
      multiply_in_tiles<Transposed, 4 / Width>(matrix, 4, in, out);
    } else {
      multiply_large<Transposed>(matrix, states(), in, out);
    }
  }

  template <bool Probability>
  HOT void combine(const T* basis, size_t size, const T* coefficients, T factor, T* out) const {
    if (States == 4 && terms_ == 3) return combine<Probability>(basis, size, coefficients, 3, factor, out);
    combine<Probability>(basis, size, coefficients, terms_, factor, out);
  }

  template <bool Probability>
  HOT static void combine(const T* basis, size_t size, const T* coefficients, int terms, T factor, T* out) {
    for (size_t at = 0; at < size; at += S::kLanes) {
      typename S::V sum = S::load(basis + at);
      for (int k = 0; k < terms; ++k) sum += coefficients[k] * S::load(basis + (k + 1) * size + at);
      S::store(out + at, Probability ? S::max(sum, typename S::V{}) : sum * factor);
    }
  }

  // Every table is linear in the c_k, so each has a basis: term 0 is the identity's. d/dt multiplies by Q.
  void build_bases(const Characters& data, const Component& component) {
    const int n = states(), real = data.real_states;
    q_.resize(matrix_size());
    matrix_basis_.resize((terms_ + 1) * matrix_size());
    taxon_basis_.resize(3 * (terms_ + 1) * taxon_size());
    std::vector<double> matrix(real * real), messages(real * codes_), next(real * codes_);
    for (int k = 0; k <= terms_; ++k) {
      for (int i = 0; i < real; ++i) {
        for (int j = 0; j < real; ++j) {
          matrix[i * real + j] = k ? component.basis[((k - 1) * real + i) * real + j] : i == j;
          matrix_basis_[k * matrix_size() + i * n + j] = T(matrix[i * real + j]);
          q_[i * n + j] = T(component.q[i * real + j]);
        }
        for (int code = 0; code < codes_; ++code) messages[i * codes_ + code] = data.indicators[code * n + i];
      }
      for (int order = 0; order < 3; ++order) {
        const std::vector<double>& factor = order ? component.q : matrix;
        std::fill(next.begin(), next.end(), 0.0);
        for (int i = 0; i < real; ++i)
          for (int j = 0; j < real; ++j)
            for (int code = 0; code < codes_; ++code)
              next[i * codes_ + code] += factor[i * real + j] * messages[j * codes_ + code];
        messages.swap(next);
        T* table = &taxon_basis_[(order * (terms_ + 1) + k) * taxon_size()];
        for (int i = 0; i < real; ++i)
          for (int code = 0; code < codes_; ++code)
            table[Permuted ? i * S::kLanes + code : code * n + i] = T(messages[i * codes_ + code]);
      }
    }
  }

  int states_, codes_, terms_;
  Buffer<T> q_, root_, exponents_, matrix_basis_, taxon_basis_;
  std::vector<int> powers_;
};

// P would be too large to store for each pattern and branch, so it is applied through the eigenvectors. A
// table holds only rate x length.
template <class Real>
class MatrixPerPattern {
 public:
  using T = Real;
  using V = Pack<T, 1>;  // so that a block's eigenvectors stay in the L1 cache
  using Codes = CodeRows<V>;
  using M = SiteMatrices;
  static constexpr int kStates = M::kStates;
  static constexpr bool kTaxonTables = false;

  MatrixPerPattern(const Partition& partition, const Component& component)
      : classes(int(component.rates.size())),
        rates(component.rates.begin(), component.rates.end()),
        shares(component.shares.begin(), component.shares.end()),
        matrices_(partition.site_matrices.get()),
        exchangeabilities_(matrices_->exchangeabilities.begin(), matrices_->exchangeabilities.end()),
        indicators_(partition.characters->indicators.begin(), partition.characters->indicators.end()) {}

  HOT int states() const { return kStates; }
  size_t table_size(bool, int) const { return classes; }
  void coefficients(const std::vector<double>& lengths, Buffer<T>& out) const {
    out.assign(lengths.begin(), lengths.end());
  }
  void fill(const Buffer<T>& lengths, size_t index, bool, int, T* table) const {
    for (int c = 0; c < classes; ++c) table[c] = lengths[index] * rates[c];
  }

  // P = I + D^-1 V expm1(exponents t) V' D, in which the identity keeps short branches accurate.
  template <bool Transposed>
  [[gnu::noinline]] void transition(size_t at, const T* table, int c, const V* in, V* __restrict out) const {
    const V *own = rows(at), *before = own + (Transposed ? M::kInverseRoots : M::kRoots);
    const V* after = own + (Transposed ? M::kRoots : M::kInverseRoots);
    V x[kStates], y[kStates];
    for (int i = 0; i < kStates; ++i) x[i] = before[i] * in[i];
    multiply_in_tiles<true, 10>(own + M::kVectors, kStates, x, y);
    for (int k = 0; k < kStates; ++k) y[k] *= expm1(table[c] * own[M::kExponents + k]);
    multiply_in_tiles<false, 10>(own + M::kVectors, kStates, y, x);
    for (int i = 0; i < kStates; ++i) out[i] = max(in[i] + after[i] * x[i], V{});
  }

  [[gnu::noinline]] void generator(size_t at, const V* in, V* __restrict out) const {
    const V* own = rows(at);
    V x[kStates];
    for (int i = 0; i < kStates; ++i) x[i] = own[M::kFrequencies + i] * in[i];
    multiply_in_tiles<false, 10>(exchangeabilities_.data(), kStates, x, out);
    for (int i = 0; i < kStates; ++i) out[i] = (out[i] - own[M::kDiagonal + i] * in[i]) * own[M::kScale];
  }

  HOT V root(size_t at, int state) const { return rows(at)[M::kFrequencies + state]; }
  HOT void indicators(const Codes& codes, V* out) const {
    gather_large(indicators_.data(), codes.rows, kStates, out);
  }

  int classes;
  Buffer<T> rates, shares;

 private:
  HOT const V* rows(size_t at) const { return reinterpret_cast<const V*>(matrices_->rows<T>(at)); }

  const SiteMatrices* matrices_;
  Buffer<T> exchangeabilities_, indicators_;
};

// The tables of some branches, one after another.
template <class Matrix>
class Tables {
  using T = typename Matrix::T;

 public:
  void clear() { lengths_.clear(), taxa_.clear(); }
  void add(double length, bool taxon) { lengths_.push_back(length), taxa_.push_back(taxon); }

  // A taxon's table gets `orders` - 1 derivatives.
  void fill(const Matrix& matrix, int orders) {
    offsets_.assign(1, 0);
    for (const char taxon : taxa_) offsets_.push_back(offsets_.back() + matrix.table_size(taxon, orders));
    if (values_.size() < offsets_.back()) values_.resize(offsets_.back());
    matrix.coefficients(lengths_, coefficients_);
    for (size_t k = 0; k < taxa_.size(); ++k)
      matrix.fill(coefficients_, k, taxa_[k], orders, &values_[offsets_[k]]);
  }

  const T* operator[](size_t index) const { return &values_[offsets_[index]]; }

 private:
  std::vector<double> lengths_;
  std::vector<char> taxa_;
  std::vector<size_t> offsets_;
  Buffer<T> coefficients_, values_;
};

}  // namespace KERNEL
