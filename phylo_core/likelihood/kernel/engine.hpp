// The data under their models. An engine never changes, so threads share it; each makes its own passes.
#pragma once

#include <mutex>

#include "attachment.hpp"
#include "pruning.hpp"
#include "variables.hpp"

namespace KERNEL {

// The partitions that need one kind of matrix, in one precision.
class Layout {
 public:
  virtual ~Layout() = default;
  virtual void add(const Partition& partition, const std::vector<Lineage>& lineages) = 0;
  virtual std::unique_ptr<PartialPasses> passes() const = 0;
};

template <class Matrix>
class LayoutOf final : public Layout {
  using V = typename Matrix::V;
  using Tip = typename Process<Matrix>::Tip;

 public:
  void add(const Partition& partition, const std::vector<Lineage>& lineages) override {
    const Characters& data = *partition.characters;
    Part<Matrix>& part = parts_.emplace_back(Part<Matrix>{&partition, {}, {}});
    for (const Lineage& lineage : lineages) part.clade_codes.push_back(codes_of_clade(data, lineage));
    for (const Component& component : partition.components) {
      Process<Matrix> process{Matrix(partition, component), std::vector<Tip>(data.taxa), data.missing()};
      for (int taxon = 0; taxon < data.taxa; ++taxon)
        process.tips[taxon].codes = &data.codes[taxon * data.stride];
      std::vector<Tip> tips;
      for (size_t k = 0; k < lineages.size(); ++k) {
        const Lineage& lineage = lineages[k];
        tips.push_back(lineage.taxon >= 0 ? process.tips[lineage.taxon]
                                          : prune_clade(data, process, lineage));
        if (lineage.taxon < 0) tips.back().codes = part.clade_codes[k].data();
      }
      process.tips = std::move(tips);
      part.processes.push_back(std::move(process));
    }
  }

  std::unique_ptr<PartialPasses> passes() const override { return std::make_unique<OwnPasses>(parts_); }

 private:
  struct OwnPasses final : PartialPasses {
    explicit OwnPasses(const std::vector<Part<Matrix>>& parts) : parts(parts) {}
    void add_derivatives(Plan& plan, const double* lengths, Order order, Derivatives& out,
                         SiteValues sites) override {
      pruning.add(parts, plan, lengths, order, out, sites);
    }
    void add_placements(Plan& plan, const double* lengths,
                        const std::vector<Placement*>& placements) override {
      attachment.add(parts, plan, lengths, placements);
    }
    const std::vector<Part<Matrix>>& parts;
    Pruning<Matrix> pruning;
    Attachment<Matrix> attachment;
  };

  // The code of missing data where all of the clade's taxa have it, and elsewhere another.
  static Buffer<uint8_t> codes_of_clade(const Characters& data, const Lineage& lineage) {
    Buffer<uint8_t> codes(lineage.taxon < 0 ? data.stride : 0, data.missing());
    for (int taxon = 0; taxon < data.taxa && !codes.empty(); ++taxon)
      for (size_t at = 0; at < data.stride && lineage.parents[taxon] >= 0; ++at)
        if (data.codes[taxon * data.stride + at] != data.missing()) codes[at] = 0;
    return codes;
  }

  static Tip prune_clade(const Characters& data, const Process<Matrix>& process, const Lineage& clade) {
    Plan plan(std::vector<char>(data.taxa, true), int(clade.parents.size()));
    plan.build(clade.parents.data());
    Sweep<Matrix> sweep;
    auto& block = sweep.block;
    block.prepare(process, plan, clade.lengths.data(), 1, false);
    const size_t blocks = data.stride / V::kLanes, size = block.classes * block.states();
    Tip tip{nullptr, Buffer<V>(blocks * size), Buffer<V>(blocks)};
    for (size_t b = 0; b < blocks; ++b) {
      block.template down<false>(b * V::kLanes);
      tip.log_scales[b] = block.take_root(&tip.partials[b * size]);
    }
    return tip;
  }

  std::vector<Part<Matrix>> parts_;
};

class Engine {
 public:
  Engine(std::vector<Partition> given, std::vector<Lineage> tips, const Bounds& bounds)
      : bounds(bounds), partitions(std::move(given)), lineages_(std::move(tips)) {
    check();
    for (Partition& partition : partitions) {
      partition.offset = size;
      size += round_up(partition.count, kPatternStep), patterns += partition.count;
      conditioned |= partition.characters->hidden > 0;
    }
    for (const Lineage& lineage : lineages_) tip_is_taxon_.push_back(lineage.taxon >= 0);
  }

  Plan plan(size_t width) const {
    require(width > lineages_.size(), "a tree has too few nodes");
    return Plan(tip_is_taxon_, int(width));
  }
  // The layout for a precision is built when it is first used.
  Passes single() const { return passes<float>(single_); }
  Passes precise() const { return passes<double>(precise_); }

  const Bounds bounds;
  std::vector<Partition> partitions;
  size_t patterns = 0;
  size_t size = 0;           // of an array of site values, with its padding
  bool conditioned = false;  // on variation, where 1 - p needs double precision

 private:
  struct Layouts {
    std::once_flag built;
    std::array<std::unique_ptr<Layout>, 4> kinds;
  };

  template <class T>
  Passes passes(Layouts& layouts) const {
    std::call_once(layouts.built, [&] {
      for (const Partition& partition : partitions)
        layout_for<T>(partition, layouts).add(partition, lineages_);
    });
    Passes passes;
    passes.patterns = patterns;
    for (const Component& component : partitions[0].components) passes.classes += component.rates.size();
    for (const auto& kind : layouts.kinds)
      if (kind) passes.kinds.push_back(kind->passes());
    return passes;
  }

  template <class T>
  static Layout& layout_for(const Partition& partition, Layouts& layouts) {
    const Characters& data = *partition.characters;
    if (partition.site_matrices) return made<MatrixPerPattern<T>>(layouts.kinds[0]);
    if (data.states > 4) return made<SharedMatrix<T, 0, false, 2>>(layouts.kinds[1]);
    if constexpr (Simd<T>::kSingle && kVectorBytes > 16)
      if (data.code_count <= Simd<T>::kLanes) return made<SharedMatrix<T, 4, true, 1>>(layouts.kinds[2]);
    return made<SharedMatrix<T, 4, false, 1>>(layouts.kinds[3]);
  }

  template <class Matrix>
  static Layout& made(std::unique_ptr<Layout>& layout) {
    if (!layout) layout = std::make_unique<LayoutOf<Matrix>>();
    return *layout;
  }

  void check() const {
    require(!partitions.empty(), "there are no partitions");
    const int taxa = partitions[0].characters->taxa;
    for (const Partition& one : partitions) {
      const Characters& data = *one.characters;
      const size_t stop = one.first + one.count;
      bool sound = data.taxa == taxa && !one.components.empty() && one.count &&
                   one.first % kPatternStep == 0 &&
                   (stop == data.count || (stop < data.count && stop % kPatternStep == 0));
      for (const Component& component : one.components) sound &= component.suits(data.real_states);
      if (one.site_matrices)
        sound &= one.site_matrices->count == data.count && data.real_states == SiteMatrices::kStates &&
                 !data.hidden;
      require(sound, "the patterns and the model do not fit together");
    }
    for (const Lineage& one : lineages_)
      require(one.taxon < taxa && (one.taxon >= 0 || (one.parents.size() > size_t(taxa) &&
                                                      one.parents.size() == one.lengths.size())),
              "a lineage is neither a taxon nor a tree");
  }

  std::vector<Lineage> lineages_;
  std::vector<char> tip_is_taxon_;
  mutable Layouts single_, precise_;
};

}  // namespace KERNEL
