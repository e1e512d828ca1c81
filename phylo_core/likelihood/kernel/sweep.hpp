// Takes a range of patterns through a tree under each component of a mixture, a few blocks at a time.
#pragma once

#include "block.hpp"

namespace KERNEL {

// One partition, laid out for one precision and one kind of matrix.
template <class Matrix>
struct Part {
  const Partition* partition;
  std::vector<Process<Matrix>> processes;
  std::vector<Buffer<uint8_t>> clade_codes;
};

// Results are gathered as columns of a tile, which is eight registers long, so that sums of their products
// can be kept in registers.
template <class Matrix>
class Sweep {
 public:
  using T = typename Matrix::T;
  using V = typename Matrix::V;
  static constexpr int kBlocks = 8 / V::kWidth;
  static constexpr size_t kTile = kBlocks * V::kLanes;

  // Calls `prepare(process)` before a component's blocks, and `visit(component, posterior, pattern, columns)`
  // after a block has gone down, unless there are no columns. Then calls `finish(pattern, site values,
  // columns)` for each tile.
  //
  // A mixture's components are taken one at a time over a chunk of patterns, so memory does not grow with
  // their number. A first round finds each one's posterior probability. The second leaves a component out of
  // a block where that is below `negligible`, as it is for most profiles at most sites.
  template <bool Keeping, class Prepare, class Visit, class Finish>
  HOT void run(const Part<Matrix>& part, size_t first, size_t count, size_t columns, T negligible,
               Prepare prepare, Visit visit, Finish finish) {
    const size_t components = part.processes.size(), chunk = components > 1 ? kMixtureChunk : kTile;
    const size_t room = chunk / V::kLanes;
    sites_.resize(room), own_sites_.resize(components * room);
    columns_.resize(room * columns);
    for (size_t start = first; start < first + count; start += chunk) {
      const size_t blocks = (std::min(chunk, first + count - start) + V::kLanes - 1) / V::kLanes;
      const size_t tiled = round_up(blocks, kBlocks);
      std::fill_n(columns_.begin(), tiled * columns, V{});
      std::fill_n(sites_.begin(), tiled, V{});
      for (size_t turn = 0; turn < (components > 1 && columns ? 2 : 1) * components; ++turn) {
        const size_t k = turn % components;
        const bool visiting = columns && (components == 1 || turn >= components);
        if (components > 1 || start == first) prepare(part.processes[k], visiting);
        for (size_t b = 0; b < blocks; ++b) {
          const V posterior = turn < components ? V::all(1) : exp(own_sites_[k * room + b] - sites_[b]);
          if (turn >= components && !posterior.any_above(negligible)) continue;
          own_sites_[k * room + b] = block.template down<Keeping>(start + b * V::kLanes);
          if (visiting)
            visit(k, posterior, start + b * V::kLanes,
                  &columns_[b / kBlocks * kBlocks * columns + b % kBlocks]);
        }
        if (turn + 1 == components) add_components(components, room, blocks);
      }
      for (size_t b = 0; b < blocks; b += kBlocks)
        finish(start + b * V::kLanes, &sites_[b], columns_.data() + b * columns,
               int(std::min<size_t>(blocks - b, kBlocks)));
    }
  }

  Block<Matrix, kBlocks> block;

 private:
  static constexpr size_t kMixtureChunk = 2048;

  void add_components(size_t components, size_t room, size_t blocks) {
    for (size_t b = 0; b < blocks; ++b) {
      V top = own_sites_[b], sum{};
      for (size_t k = 1; k < components; ++k) top = max(top, own_sites_[k * room + b]);
      if (components > 1) {
        for (size_t k = 0; k < components; ++k) sum += exp(own_sites_[k * room + b] - top);
        top += log(sum);
      }
      sites_[b] = top;
    }
  }

  Buffer<V> sites_, own_sites_, columns_;
};

}  // namespace KERNEL
