// An alignment under a model. It never changes once built, so threads share it; each makes its own passes.
#pragma once

#include <memory>

#include "pruning.hpp"
#include "variables.hpp"

namespace KERNEL {

class Engine {
 public:
  Engine(Characters data, const std::vector<Process>& processes, const Bounds& bounds)
      : taxa(data.taxa), patterns(data.patterns), bounds(bounds) {
    check(data, processes);
    drop_unused_codes(data);
    for (const Process& process : processes) conditioned |= !process.unseen.empty();
    const int codes = data.code_count();
    if (data.states == 4 && codes <= 8) {
      lay_out<4, 8>(data, processes);
    } else if (data.states == 4 && codes <= 16) {
      lay_out<4, 16>(data, processes);
    } else if (data.states == 20 && codes <= 32) {
      lay_out<20, 32>(data, processes);
    } else {
      lay_out<0, 0>(data, processes);
    }
  }

  std::unique_ptr<Passes> single() const { return single_->passes(); }
  std::unique_ptr<Passes> precise() const { return precise_->passes(); }

  const int taxa;
  const size_t patterns;
  const Bounds bounds;
  bool conditioned = false;  // on variation, where 1 - p needs double precision

 private:
  struct Layout {
    virtual ~Layout() = default;
    virtual std::unique_ptr<Passes> passes() const = 0;
  };

  template <class T, int States, int Width>
  struct Parts final : Layout {
    Parts(const Characters& data, const std::vector<Process>& processes) {
      for (size_t index = 0; index < processes.size(); ++index)
        parts.emplace_back(data, index, processes[index]);
    }
    std::unique_ptr<Passes> passes() const override {
      return std::make_unique<Pruning<T, States, Width>>(parts);
    }
    std::vector<Part<T, States, Width>> parts;
  };

  template <int States, int Width>
  void lay_out(const Characters& data, const std::vector<Process>& processes) {
    single_ = std::make_shared<Parts<float, States, Width>>(data, processes);
    precise_ = std::make_shared<Parts<double, States, Width>>(data, processes);
  }

  static void check(const Characters& data, const std::vector<Process>& processes) {
    const size_t n = data.states;
    bool sound = n >= 2 && n <= kMaxStates && data.code_count() >= data.states && !data.codes.empty() &&
                 data.weights.size() == data.patterns && data.bounds.size() == processes.size() + 1 &&
                 data.bounds.back() == data.patterns &&
                 *std::max_element(data.codes.begin(), data.codes.end()) < data.code_count();
    for (size_t index = 0; sound && index < processes.size(); ++index) {
      const Process& one = processes[index];
      sound = data.bounds[index] < data.bounds[index + 1] && one.q.size() == n * n && one.root.size() == n &&
              !one.exponents.empty() && one.powers.size() == one.exponents.size() &&
              one.basis.size() == one.exponents.size() * n * n && !one.rates.empty() &&
              one.rates.size() == one.shares.size() &&
              std::all_of(one.unseen.begin(), one.unseen.end(), [n](size_t state) { return state < n; });
    }
    if (!sound) throw std::invalid_argument("the patterns and the model do not fit together");
  }

  static void drop_unused_codes(Characters& data) {
    std::array<uint8_t, 256> used{}, renumbered{};
    std::fill_n(used.begin(), data.states, 1);
    for (const uint8_t code : data.codes) used[code] = 1;
    std::vector<double> kept;
    for (int code = 0; code < std::min(data.code_count(), 256); ++code) {
      if (!used[code]) continue;
      renumbered[code] = uint8_t(kept.size() / data.states);
      const auto row = data.indicators.begin() + code * data.states;
      kept.insert(kept.end(), row, row + data.states);
    }
    for (uint8_t& code : data.codes) code = renumbered[code];
    data.indicators = kept;
  }

  std::shared_ptr<const Layout> single_, precise_;
};

}  // namespace KERNEL
