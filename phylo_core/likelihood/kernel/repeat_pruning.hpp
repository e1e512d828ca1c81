// The pass that gives the likelihood and its slopes from site repeats, where that is less work than blocks.
#pragma once

#include <map>

#include "passes.hpp"
#include "rows.hpp"
#include "sweep.hpp"

namespace KERNEL {

template <class Matrix>
class RepeatPruning {
  using T = typename Matrix::T;
  using V = Pack<T, 1>;

 public:
  // Returns false, having done nothing, if blocks would serve better.
  bool add(const Part<Matrix>& part, Plan& plan, const double* lengths, Order order, Derivatives& out,
           SiteValues sites) {
    const Partition& own = *part.partition;
    if (order > Order::kSlope || own.count < kFewestPatterns || own.characters->hidden) return false;
    const std::vector<Repeats>& chunks = repeats(part, plan);
    if (chunks.empty()) return false;
    plan.choose_scaling(Simd<T>::kSingle ? 4 : 12);
    if (own.characters->states == 20) {
      add_chunks(proteins_, part, plan, chunks, lengths, order, out, sites);
    } else {
      add_chunks(others_, part, plan, chunks, lengths, order, out, sites);
    }
    return true;
  }

 private:
  static constexpr size_t kFewestPatterns = 256;
  // Longer chunks of patterns repeat more, but leave the cache. The bound on patterns x joins x states keeps
  // a large tree's messages to some tens of megabytes.
  static constexpr size_t kLongestChunk = 4096, kChunkValues = 5'000'000;
  static_assert(kLongestChunk < std::numeric_limits<Repeats::Row>::max());
  // A row costs more than a pattern of a block, so there must be no more than this share as many.
  static constexpr double kMostRows = 0.6;
  // A mixture of more classes is pruned a second time for the way up, so that memory does not grow with them.
  static constexpr size_t kMostKept = 8;

  // Returns the repeats of each chunk of the patterns, or none. They are kept while the topology stays.
  const std::vector<Repeats>& repeats(const Part<Matrix>& part, const Plan& plan) {
    const auto same = [](const Join& a, const Join& b) {
      return a.self == b.self && a.left == b.left && a.right == b.right;
    };
    if (!std::ranges::equal(joins_, plan.joins, same)) known_.clear(), joins_ = plan.joins;
    const auto [found, is_new] = known_.try_emplace(&part);
    if (is_new) found->second = find_repeats(part, plan);
    return found->second;
  }

  static std::vector<Repeats> find_repeats(const Part<Matrix>& part, const Plan& plan) {
    const Partition& own = *part.partition;
    const size_t fitting = kChunkValues / (plan.joins.size() * own.characters->states);
    const size_t chunk = std::min(round_up(fitting + 1, kPatternStep), kLongestChunk);
    std::vector<Repeats> chunks;
    std::vector<const uint8_t*> codes(plan.tips);
    size_t rows = 0;
    for (size_t start = 0; start < own.count; start += chunk) {
      for (const int tip : plan.used_tips) {
        if (!plan.is_taxon(tip)) return {};
        codes[tip] = part.processes[0].tips[tip].codes + own.first + start;
      }
      chunks.emplace_back(plan, codes, std::min(chunk, own.count - start), own.characters->code_count);
      rows += chunks.back().pairs.size();
    }
    if (double(rows) > kMostRows * double(own.count * plan.joins.size())) return {};
    return chunks;
  }

  template <int States>
  void add_chunks(RowPruning<T, States>& rows, const Part<Matrix>& part, const Plan& plan,
                  const std::vector<Repeats>& chunks, const double* lengths, Order order, Derivatives& out,
                  SiteValues sites) {
    const Partition& own = *part.partition;
    list_classes(part);
    rows.prepare(plan, *own.characters);
    const size_t classes = classes_.size();
    const bool keeping = order == Order::kSlope && classes <= kMostKept;
    if (messages_.size() < (keeping ? classes : 1)) messages_.resize(keeping ? classes : 1);
    slopes_.assign(plan.nodes(), 0);
    size_t start = 0;
    for (const Repeats& chunk : chunks) {
      const size_t count = chunk.nodes[plan.root].count, room = padded(count);
      const T* weights = own.characters->template weights_as<T>() + own.first + start;
      likelihoods_.assign(classes * room, 1), logarithms_.assign(classes * room, 0), sites_.resize(room);
      const auto down = [&](size_t c, T* exponents) {
        rows.down(chunk, rate_class(c, plan, lengths), messages_[keeping ? c : 0], &likelihoods_[c * room],
                  exponents);
      };
      for (size_t c = 0; c < classes; ++c) down(c, &logarithms_[c * room]);
      add_classes(room);
      for (size_t at = 0; at < count; ++at) out.lnl += double(weights[at]) * sites_[at];
      if (sites.single) std::copy_n(sites_.data(), count, sites.single + start);
      if (sites.precise) std::copy_n(sites_.data(), count, sites.precise + start);
      weights_.resize(room);
      for (size_t c = classes; order == Order::kSlope && c-- > 0;) {
        if (!keeping && c + 1 < classes) down(c, weights_.data());
        weigh_class(c, room, weights);
        rows.up(chunk, rate_class(c, plan, lengths), messages_[keeping ? c : 0], weights_.data(),
                slopes_.data());
      }
      start += count;
    }
    for (size_t i = 0; order == Order::kSlope && i < plan.branches.size(); ++i)
      out.slope[i] += slopes_[plan.branches[i]];
  }

  // Numbers the classes of all the components.
  void list_classes(const Part<Matrix>& part) {
    classes_.clear(), shares_.clear(), tabled_ = nullptr;
    for (const Process<Matrix>& process : part.processes) {
      for (int c = 0; c < process.matrix.classes; ++c) {
        classes_.emplace_back(&process.matrix, c);
        shares_.push_back(process.matrix.shares[c]);
      }
    }
  }

  // Only one component at a time has its transition probabilities, so the result holds until the next call.
  RateClass<T> rate_class(size_t number, const Plan& plan, const double* lengths) {
    const auto [matrix, c] = classes_[number];
    if (matrix != tabled_) {
      tables_.clear(), tabled_ = matrix;
      for (const int node : plan.branches) tables_.add(lengths[node], false);
      tables_.fill(*matrix, 1);
    }
    std::vector<const T*> transitions(plan.nodes());
    for (size_t i = 0; i < plan.branches.size(); ++i)
      transitions[plan.branches[i]] = tables_[i] + c * matrix->states() * matrix->states();
    return {matrix->q(), matrix->frequencies(), matrix->rates[c], std::move(transitions)};
  }

  // Turns each class's exponents into the logarithm of its part of the likelihood, and adds those up.
  void add_classes(size_t room) {
    for (size_t at = 0; at < room; at += V::kLanes) {
      V top = V::all(-T(kInfinity)), sum{};
      for (size_t c = 0; c < shares_.size(); ++c) {
        T* own = &logarithms_[c * room + at];
        const V logarithm = log(shares_[c] * V::load(&likelihoods_[c * room + at])) + T(M_LN2) * V::load(own);
        logarithm.store(own), top = max(top, logarithm);
      }
      for (size_t c = 0; c < shares_.size(); ++c) sum += exp(V::load(&logarithms_[c * room + at]) - top);
      (top + log(sum)).store(&sites_[at]);
    }
  }

  // A site's slope is the mean of its classes' L'/L, under their posterior probabilities.
  void weigh_class(size_t c, size_t room, const T* weights) {
    for (size_t at = 0; at < room; at += V::kLanes) {
      const V posterior = exp(V::load(&logarithms_[c * room + at]) - V::load(&sites_[at]));
      const V weight = V::load(weights + at) * posterior / V::load(&likelihoods_[c * room + at]);
      if_positive(posterior, weight, V{}).store(&weights_[at]);
    }
  }

  std::vector<Join> joins_;
  std::map<const Part<Matrix>*, std::vector<Repeats>> known_;
  RowPruning<T, 20> proteins_;
  RowPruning<T, 0> others_;
  std::vector<Messages<T>> messages_;
  std::vector<std::pair<const Matrix*, int>> classes_;
  Tables<Matrix> tables_;
  const Matrix* tabled_ = nullptr;
  std::vector<double> slopes_;
  Buffer<T> shares_, likelihoods_, logarithms_, sites_, weights_;
};

}  // namespace KERNEL
