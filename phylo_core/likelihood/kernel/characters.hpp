// The data and the models as Python describes them.
#pragma once

#include <memory>
#include <stdexcept>

#include "simd.hpp"

namespace KERNEL {

constexpr int kMaxStates = 64;
// Patterns are padded to a multiple of this, and a range of them starts at one.
constexpr size_t kPatternStep = 128;

inline void require(bool sound, const char* otherwise) {
  if (!sound) throw std::invalid_argument(otherwise);
}

// One partition's patterns. They never change, so all engines share them.
//
// States are padded to a multiple of four with some that never occur. A row of `codes` holds the observed
// patterns, and from `hidden_first` the constant ones that were left out of the data. Padding repeats a real
// pattern with no weight, so that it is finite whenever the data are.
struct Characters {
  // `allowed[code][state]` lists the plain states first, and then the code of missing data.
  Characters(const uint8_t* given, int taxa, const std::vector<double>& counts,
             const std::vector<double>& allowed, int real_states, const std::vector<uint8_t>& constant_states)
      : taxa(taxa),
        real_states(real_states),
        states(int(round_up(real_states, 4))),
        code_count(int(allowed.size()) / std::max(real_states, 1)),
        count(counts.size()),
        hidden(constant_states.size()),
        hidden_first(round_up(count, kPatternStep)),
        stride(hidden_first + round_up(hidden, kPatternStep)),
        codes(taxa * stride),
        indicators(code_count * states),
        weights(counts.begin(), counts.end()) {
    require(real_states >= 2 && states <= kMaxStates && code_count > real_states && count && taxa,
            "the patterns are empty, or have too few or too many states");
    for (int taxon = 0; taxon < taxa; ++taxon) {
      const uint8_t* from = given + taxon * count;
      uint8_t* row = &codes[taxon * stride];
      std::fill(std::copy(from, from + count, row), row + stride, from[0]);
      std::copy(constant_states.begin(), constant_states.end(), row + hidden_first);
    }
    require(*std::max_element(codes.begin(), codes.end()) < code_count, "a code has no states");
    for (int code = 0; code < code_count; ++code)
      std::copy_n(&allowed[code * real_states], real_states, &indicators[code * states]);
    weights.resize(hidden_first);
    single_weights.assign(weights.begin(), weights.end());
  }

  template <class T>
  const T* weights_as() const {
    if constexpr (std::is_same_v<T, float>) {
      return single_weights.data();
    } else {
      return weights.data();
    }
  }
  uint8_t missing() const { return uint8_t(real_states); }

  int taxa, real_states, states, code_count;
  size_t count, hidden, hidden_first, stride;
  Buffer<uint8_t> codes;           // [taxon][pattern]
  std::vector<double> indicators;  // [code][state]
  Buffer<double> weights;
  Buffer<float> single_weights;
};

// One rate matrix of a model, and the classes of sites that evolve under it.
//
// P(t) = I + sum_k c_k(t) basis_k, where c_k(t) is expm1(exponent_k t) if power_k is 0, and otherwise
// exp(exponent_k t) t^power_k / power_k!. That is an eigendecomposition or a Jordan form, so a model need not
// be reversible or even diagonalisable.
struct Component {
  std::vector<double> q, root, exponents, powers, basis;
  std::vector<double> rates, shares;  // the shares are of all the partition's sites

  bool suits(size_t n) const {
    return q.size() == n * n && root.size() == n && !exponents.empty() && powers.size() == exponents.size() &&
           basis.size() == exponents.size() * n * n && !rates.empty() && rates.size() == shares.size();
  }
};

// A reversible rate matrix for each pattern: Q = D^-1 V diag(exponents) V' D, with D =
// diag(sqrt(frequencies)). Each is also R diag(frequencies) / mean_rate off its diagonal, with one matrix R
// for all.
class SiteMatrices {
 public:
  // The rows of one pattern's values.
  static constexpr int kStates = 20;
  enum {
    kFrequencies = 0,
    kRoots = 20,
    kInverseRoots = 40,
    kExponents = 60,
    kDiagonal = 80,
    kScale = 100,
    kVectors = 101
  };
  static constexpr int kRows = kVectors + kStates * kStates;

  SiteMatrices(const double* exchangeabilities, size_t count)
      : exchangeabilities(exchangeabilities, exchangeabilities + kStates * kStates),
        count(count),
        single_(round_up(count, kPatternStep) * kRows),
        precise_(single_.size()) {}

  // Patterns come in a few at a time, so that Python never holds all their eigenvectors. The last is repeated
  // as padding.
  void set(size_t pattern, const double* frequencies, const double* exponents, const double* vectors) {
    double rows[kRows], mean_rate = 0;
    for (int i = 0; i < kStates; ++i) {
      rows[kFrequencies + i] = frequencies[i], rows[kExponents + i] = exponents[i];
      rows[kRoots + i] = std::sqrt(frequencies[i]), rows[kInverseRoots + i] = 1 / rows[kRoots + i];
      rows[kDiagonal + i] = 0;
      for (int j = 0; j < kStates; ++j)
        rows[kDiagonal + i] += exchangeabilities[i * kStates + j] * frequencies[j];
      mean_rate += frequencies[i] * rows[kDiagonal + i];
    }
    rows[kScale] = 1 / mean_rate;
    std::copy_n(vectors, kStates * kStates, rows + kVectors);
    for (size_t at = pattern; at < (pattern + 1 < count ? pattern + 1 : round_up(count, kPatternStep)); ++at)
      scatter(rows, at, single_), scatter(rows, at, precise_);
  }

  // The rows of the vector of patterns that starts at `at`.
  template <class T>
  const T* rows(size_t at) const {
    if constexpr (std::is_same_v<T, float>) {
      return &single_[at * kRows];
    } else {
      return &precise_[at * kRows];
    }
  }

  const std::vector<double> exchangeabilities;
  const size_t count;

 private:
  template <class T>
  static void scatter(const double* rows, size_t pattern, Buffer<T>& to) {
    constexpr size_t kLanes = Simd<T>::kLanes;
    for (int row = 0; row < kRows; ++row)
      to[(pattern / kLanes * kRows + row) * kLanes + pattern % kLanes] = T(rows[row]);
  }

  Buffer<float> single_;
  Buffer<double> precise_;
};

// A range of one partition's patterns under its model.
struct Partition {
  std::shared_ptr<const Characters> characters;
  std::vector<Component> components;
  std::shared_ptr<const SiteMatrices> site_matrices;  // if set, they replace the one component's matrix
  size_t first = 0, count = 0;
  size_t offset = 0;  // where its patterns stand in the engine's arrays of site values
};

// A tip of the trees that an engine scores: one taxon, or a clade whose inner branch lengths are fixed.
struct Lineage {
  int taxon = -1;
  std::vector<int32_t> parents;  // the clade as a tree on the taxa, with all else detached
  std::vector<double> lengths;
};

}  // namespace KERNEL
