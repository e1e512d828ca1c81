// One partition's patterns and model, laid out for the passes, and the tables that branch lengths give.
#pragma once

#include "simd.hpp"

namespace KERNEL {

// A model as Python describes it. P(t) = I + sum_k c_k(t) basis_k, where c_k(t) is expm1(exponent_k t) if
// power_k is 0, and otherwise exp(exponent_k t) t^power_k / power_k!. That is an eigendecomposition or a
// Jordan form, so a model need not be reversible or even diagonalisable.
struct Process {
  std::vector<double> q, root, exponents, powers, basis, rates, shares;
  std::vector<uint8_t> unseen;  // states whose constant characters were left out of the data
};

// The patterns, with their codes renumbered so that only those in use take room in a table.
struct Characters {
  int taxa = 0, states = 0;
  size_t patterns = 0;
  std::vector<uint8_t> codes;      // [taxon][pattern]
  std::vector<double> weights;     // [pattern]
  std::vector<double> indicators;  // [code][state]; the plain states come first
  std::vector<size_t> bounds;      // of the partitions

  int code_count() const { return int(indicators.size()) / states; }
};

// `States` and `Width`, the room for codes in a row of a tip's table, are 0 if known only at run time.
template <class T, int States, int Width>
class Part {
  using S = Simd<T>;

 public:
  Part(const Characters& data, size_t index, const Process& process)
      : first(data.bounds[index]),
        count(data.bounds[index + 1] - first),
        observed(padded(count)),
        hidden(process.unseen.size()),
        stride(observed + padded(hidden)),
        classes(int(process.rates.size())),
        terms(int(process.exponents.size())),
        q(process.q.begin(), process.q.end()),
        root(process.root.begin(), process.root.end()),
        rates(process.rates.begin(), process.rates.end()),
        shares(process.shares.begin(), process.shares.end()),
        exponents_(process.exponents.begin(), process.exponents.end()),
        powers_(process.powers.begin(), process.powers.end()),
        states_(data.states),
        width_(int(padded(data.code_count()))) {
    copy_patterns(data, process);
    build_bases(data, process);
  }

  HOT int states() const {
    if (!States && states_ < 2) __builtin_unreachable();
    return States ? States : states_;
  }
  HOT int width() const { return Width ? Width : width_; }
  // Room for one rate class: of P, and of the messages that a tip sends for each code.
  HOT size_t matrix_size() const { return padded(states() * states()); }
  HOT size_t tip_size() const { return states() * width(); }

  // Writes c_k(rate * length) as out[length][class][term].
  void coefficients(const std::vector<double>& lengths, Buffer<T>& out) const {
    out.resize(padded(lengths.size() * classes * terms));
    T* to = out.data();
    for (const double length : lengths)
      for (int c = 0; c < classes; ++c)
        for (int k = 0; k < terms; ++k) *to++ = T(length) * rates[c] * exponents_[k];
    std::fill(to, out.data() + out.size(), T(0));
    for (size_t at = 0; at < out.size(); at += S::kLanes) S::store(&out[at], S::expm1(S::load(&out[at])));
    for (int k = 0; k < terms; ++k) {
      if (powers_[k] == 0) continue;
      double factorial = 1;
      for (int n = 2; n <= powers_[k]; ++n) factorial *= n;
      for (size_t at = 0; at < lengths.size() * classes; ++at) {
        const double t = lengths[at / classes] * rates[at % classes];
        out[at * terms + k] = T(std::exp(exponents_[k] * t) * std::pow(t, powers_[k]) / factorial);
      }
    }
  }

  // Writes P as out[class][from][to].
  HOT void fill_matrices(const T* coefficients, T* out) const {
    for (int c = 0; c < classes; ++c)
      combine<true>(matrix_basis_.data(), matrix_size(), coefficients + c * terms, 1,
                    out + c * matrix_size());
  }

  // Writes a tip's message and its derivatives by length as out[order][class][state][code].
  HOT void fill_tip(const T* coefficients, int orders, T* out) const {
    const size_t size = tip_size(), basis = (terms + 1) * size;
    for (int c = 0; c < classes; ++c) {
      const T* own = coefficients + c * terms;
      combine<true>(&tip_basis_[0], size, own, 1, out + c * size);
      if (orders > 1) combine<false>(&tip_basis_[basis], size, own, rates[c], out + (classes + c) * size);
      if (orders > 2)
        combine<false>(&tip_basis_[2 * basis], size, own, rates[c] * rates[c],
                       out + (2 * classes + c) * size);
    }
  }

  // A row of `codes` holds the observed patterns, padded, and then the `hidden` constant ones.
  size_t first, count, observed, hidden, stride;
  int classes, terms;
  double sites = 0;
  Buffer<uint8_t> codes;
  Buffer<T> weights, q, root, rates, shares;

 private:
  template <bool Probability>
  HOT void combine(const T* basis, size_t size, const T* coefficients, T factor, T* out) const {
    if (States == 4 && terms == 3) return combine<Probability>(basis, size, coefficients, 3, factor, out);
    combine<Probability>(basis, size, coefficients, terms, factor, out);
  }

  template <bool Probability>
  HOT static void combine(const T* basis, size_t size, const T* coefficients, int terms, T factor, T* out) {
    for (size_t at = 0; at < size; at += S::kLanes) {
      typename S::V sum = S::load(basis + at);
      for (int k = 0; k < terms; ++k) sum += coefficients[k] * S::load(basis + (k + 1) * size + at);
      S::store(out + at, Probability ? S::max(sum, typename S::V{}) : sum * factor);
    }
  }

  // Padding repeats a real pattern with no weight, so that it is finite whenever the data are.
  void copy_patterns(const Characters& data, const Process& process) {
    codes.resize(data.taxa * stride);
    for (int taxon = 0; taxon < data.taxa; ++taxon) {
      const uint8_t* from = &data.codes[taxon * data.patterns + first];
      uint8_t* row = &codes[taxon * stride];
      std::fill(std::copy(from, from + count, row), row + stride, from[0]);
      std::copy(process.unseen.begin(), process.unseen.end(), row + observed);
    }
    weights.resize(observed);
    for (size_t at = 0; at < count; ++at) {
      weights[at] = T(data.weights[first + at]);
      sites += data.weights[first + at];
    }
  }

  // Every table is linear in the c_k, so each has a basis: term 0 is the identity's. d/dt multiplies by Q.
  void build_bases(const Characters& data, const Process& process) {
    const int n = states();
    matrix_basis_.resize((terms + 1) * matrix_size());
    tip_basis_.resize(3 * (terms + 1) * tip_size());
    std::vector<double> matrix(n * n), table(tip_size()), next(tip_size());
    for (int k = 0; k <= terms; ++k) {
      for (int at = 0; at < n * n; ++at)
        matrix[at] = k ? process.basis[(k - 1) * n * n + at] : at % (n + 1) == 0;
      std::copy(matrix.begin(), matrix.end(), &matrix_basis_[k * matrix_size()]);
      std::fill(table.begin(), table.end(), 0.0);
      for (int code = 0; code < data.code_count(); ++code)
        for (int i = 0; i < n; ++i) table[i * width() + code] = data.indicators[code * n + i];
      for (int order = 0; order < 3; ++order) {
        const std::vector<double>& factor = order ? process.q : matrix;
        std::fill(next.begin(), next.end(), 0.0);
        for (int i = 0; i < n; ++i)
          for (int j = 0; j < n; ++j)
            for (int code = 0; code < width(); ++code)
              next[i * width() + code] += factor[i * n + j] * table[j * width() + code];
        table.swap(next);
        std::copy(table.begin(), table.end(), &tip_basis_[(order * (terms + 1) + k) * tip_size()]);
      }
    }
  }

  Buffer<T> exponents_, matrix_basis_, tip_basis_;
  std::vector<int> powers_;
  int states_, width_;
};

}  // namespace KERNEL
