// How far a tree trails some good trees, allowing for the standard error of each difference.
#pragma once

#include "engine.hpp"

namespace KERNEL {

// A rival's log-likelihood less a tree's, and the standard error of that over sites.
struct Lead {
  double delta = 0, se = 0;
};

class Rivals {
  using V = Pack<float, 4>;

 public:
  explicit Rivals(const Engine& engine) : size(engine.size), weights_(size) {
    for (const Partition& partition : engine.partitions)
      std::copy_n(&partition.characters->single_weights[partition.first], partition.count,
                  &weights_[partition.offset]);
    for (const float weight : weights_) sites_ += weight;
  }

  void add(double lnl, Buffer<float> values) { lnl_.push_back(lnl), values_.push_back(std::move(values)); }

  // Returns the lead for which delta - z x se is largest, or the first for which that exceeds `enough`.
  Lead largest(double lnl, const float* values, double z, double enough) const {
    Lead best{-kInfinity, 0};
    for (size_t k = 0; k < lnl_.size() && !(best.delta - z * best.se > enough); ++k) {
      if (k && lnl_[k] - lnl <= best.delta - z * best.se) continue;
      const Lead own{lnl_[k] - lnl, standard_error(values, values_[k].data())};
      if (!k || own.delta - z * own.se > best.delta - z * best.se) best = own;
    }
    return best;
  }

  double standard_error(const float* one, const float* other) const {
    V sum{}, squares{};
    for (size_t at = 0; at < size; at += V::kLanes) {
      // Padding has no weight, and may hold anything that an earlier pass left there.
      const V weight = V::load(&weights_[at]);
      const V difference = if_positive(weight, V::load(one + at) - V::load(other + at), V{});
      const V weighted = weight * difference;
      sum += weighted, squares += weighted * difference;
    }
    const double total = Simd<float>::sum(sum.folded());
    return std::sqrt(std::max(Simd<float>::sum(squares.folded()) - total * total / sites_, 0.0));
  }

  const size_t size;

 private:
  Buffer<float> weights_;
  double sites_ = 0;
  std::vector<double> lnl_;
  std::vector<Buffer<float>> values_;
};

// A fit gives up on a tree that clearly cannot reach the floor and, if there are rivals, that also trails one
// of them by more than z standard errors and the margin.
struct Cutoff {
  double floor = -kInfinity;
  const Rivals* rivals = nullptr;
  double z = 0, margin = 0;

  // `doubt` is how much higher than the score that the lead was measured at the tree might still rise.
  bool excludes(double score, double doubt, const Lead& lead) const {
    return score + doubt < floor && (!rivals || lead.delta - doubt - z * lead.se > margin);
  }
  Lead lead(double score, double doubt, const float* sites) const {
    return rivals ? rivals->largest(score, sites, z, margin + doubt) : Lead{};
  }
};

}  // namespace KERNEL
