// The pass over all patterns that scores a detached subtree on many branches of a base tree.
#pragma once

#include "passes.hpp"
#include "sweep.hpp"

namespace KERNEL {

template <class Matrix>
class Attachment {
  using T = typename Matrix::T;
  using V = typename Matrix::V;
  using S = Simd<T>;
  using Codes = typename Matrix::Codes;
  using Lanes = decltype(Sweep<Matrix>::block);
  static constexpr int kBlocks = Sweep<Matrix>::kBlocks;
  // Each placement has four columns: its likelihood relative to the base tree's, and that ratio's three
  // slopes.
  static constexpr int kColumns = 4;

 public:
  void add(const std::vector<Part<Matrix>>& parts, Plan& plan, const double* lengths,
           const std::vector<Placement*>& placements) {
    Lanes& block = sweep_.block;
    const size_t count = placements.size();
    sums_.assign(count, Sums{});
    double base_lnl = 0;
    const auto prepare = [&](const Process<Matrix>& process, bool visiting) {
      block.prepare(process, plan, lengths, 1, true);
      if (!visiting) return;
      tables_.clear();
      for (const Placement* one : placements) {
        tables_.add(one->lengths[Placement::kLower], block.by_table(one->target));
        tables_.add(one->lengths[Placement::kUpper], false);
        tables_.add(one->lengths[Placement::kPendant], block.by_table(plan.subtree));
      }
      tables_.fill(process.matrix, 2);
      sent_.resize(2 * block.classes * block.states());
    };
    const auto visit = [&](size_t, const V& posterior, size_t, V* own) {
      block.template up<Goal::kPlacement>(posterior, {});
      for (size_t i = 0; i < count; ++i) {
        // On the first pass all have one pendant length, and share the subtree's message.
        if (!i ||
            placements[i]->lengths[Placement::kPendant] != placements[i - 1]->lengths[Placement::kPendant])
          send_from_subtree(plan.subtree, tables_[3 * i + Placement::kPendant]);
        if (block.by_table(placements[i]->target)) {
          attach<Matrix::kTaxonTables>(i, placements[i]->target, own + i * kColumns * kBlocks);
        } else {
          attach<false>(i, placements[i]->target, own + i * kColumns * kBlocks);
        }
      }
    };
    for (const Part<Matrix>& part : parts) {
      const Partition& own = *part.partition;
      const auto finish = [&](size_t at, const V* values, const V* tile, int blocks) {
        const T* weights = own.characters->template weights_as<T>() + at;
        V sum{};
        for (int b = 0; b < blocks; ++b) sum += V::load(weights + b * V::kLanes) * values[b];
        base_lnl += S::sum(sum.folded());
        for (size_t i = 0; i < count; ++i) {
          float* sites =
              placements[i]->sites ? placements[i]->sites + own.offset + (at - own.first) : nullptr;
          add_tile(weights, values, tile + i * kColumns * kBlocks, blocks, sites, sums_[i]);
        }
      };
      sweep_.template run<true>(part, own.first, own.count, count * kColumns, -1, prepare, visit, finish);
    }
    for (size_t i = 0; i < count; ++i) {
      Placement& out = *placements[i];
      out.lnl += base_lnl + sums_[i].lnl;
      for (int a = 0, at = 0; a < 3; ++a) {
        out.slope[a] += S::sum(sums_[i].slope[a]);
        for (int b = 0; b <= a; ++b)
          out.products[3 * b + a] = out.products[3 * a + b] += S::sum(sums_[i].products[at++]);
      }
    }
  }

 private:
  struct Sums {
    typename S::V slope[3], products[6];
    double lnl;
  };

  // The message that `node` sends up a new branch, and its derivative by that branch's length.
  template <bool ByTable>
  HOT void send(int node, const Codes& codes, const T* table, int c, V* sent, V* slope) const {
    const Lanes& block = sweep_.block;
    const Matrix& matrix = *block.matrix;
    if constexpr (ByTable) {
      matrix.look_up(table, c, codes, sent);
      matrix.look_up(table, block.classes + c, codes, slope);
    } else {
      matrix.template transition<false>(block.at, table, c, block.below(node, c), sent);
      matrix.generator(block.at, sent, slope);
      for (int i = 0; i < block.states(); ++i) slope[i] = matrix.rates[c] * slope[i];
    }
  }

  void send_from_subtree(int subtree, const T* table) {
    const Lanes& block = sweep_.block;
    const int n = block.states();
    V* out = sent_.data();
    if (block.by_table(subtree)) {
      const Codes codes = block.codes(subtree);
      for (int c = 0; c < block.classes; ++c)
        send<Matrix::kTaxonTables>(subtree, codes, table, c, out + 2 * c * n, out + (2 * c + 1) * n);
    } else {
      for (int c = 0; c < block.classes; ++c)
        send<false>(subtree, {}, table, c, out + 2 * c * n, out + (2 * c + 1) * n);
    }
  }

  template <bool TargetTable>
  HOT void attach(size_t index, int target, V* columns) {
    Lanes& block = sweep_.block;
    const Matrix& matrix = *block.matrix;
    const Codes codes = TargetTable ? block.codes(target) : Codes{};
    const T *lower = tables_[3 * index + Placement::kLower], *upper = tables_[3 * index + Placement::kUpper];
    const int n = block.states();
    const V* sent = sent_.data();
    V ratio{}, score[3]{};
    for (int c = 0, classes = block.classes; c < classes; ++c) {
      constexpr int kRoom = Lanes::kRoom;
      V x[kRoom], dx[kRoom], y[kRoom], pair[kRoom];
      const V *z = sent + 2 * c * n, *dz = z + n;
      send<TargetTable>(target, codes, lower, c, x, dx);
      matrix.template transition<true>(block.at, upper, c, block.above(target, c), y);
      block.product(y, z, pair);
      ratio += block.dot(pair, x);
      score[Placement::kLower] += block.dot(pair, dx);
      block.product(x, y, pair);
      score[Placement::kPendant] += block.dot(pair, dz);
      block.product(x, z, pair);
      matrix.generator(block.at, pair, dx);
      score[Placement::kUpper] += matrix.rates[c] * block.dot(y, dx);
    }
    columns[0] += ratio;
    UNROLLED for (int a = 0; a < 3; ++a) columns[(a + 1) * kBlocks] += score[a];
  }

  static void add_tile(const T* weights, const V* base, const V* columns, int blocks, float* sites,
                       Sums& sums) {
    V lnl{};
    for (int k = 0; k < blocks; ++k) {
      const V weight = V::load(weights + k * V::kLanes), gain = log(columns[k]),
              inverse = V::all(1) / columns[k];
      lnl += weight * gain;
      if (sites) (base[k] + gain).store(sites + k * V::kLanes);
      V score[3];
      UNROLLED for (int a = 0; a < 3; ++a) {
        score[a] = columns[(a + 1) * kBlocks + k] * inverse;
        const V weighted = weight * score[a];
        sums.slope[a] += weighted.folded();
        UNROLLED for (int b = 0; b < 3; ++b) if (b <= a) sums.products[a * (a + 1) / 2 + b] +=
            (weighted * score[b]).folded();
      }
    }
    sums.lnl += S::sum(lnl.folded());
  }

  Sweep<Matrix> sweep_;
  Tables<Matrix> tables_;
  Buffer<Sums> sums_;
  Buffer<V> sent_;
};

}  // namespace KERNEL
