// What the optimisers ask of the likelihood, free of precision and of the number of states.
#pragma once

#include <array>

#include "plan.hpp"

namespace KERNEL {

// With kModel, each class of sites has two more columns after the branches': its posterior probability, and
// the slope by the logarithm of its rate. It is for one partition at a time, in double precision.
enum class Order { kValue, kSlope, kCurvature, kModel };

// Columns are indexed like Plan::branches.
struct Derivatives {
  double lnl = 0;
  std::vector<double> slope;
  std::vector<double> curvature;  // minus the second derivative, for the branches
  std::vector<double> squares;    // the sum over sites of the squared slope
  std::vector<double> products;   // likewise for each pair, as a lower triangle, if `dense`
  // With kModel, if it is not empty: for each component, the slopes by P[branch][class][from][to] and then by
  // the root's frequencies.
  std::vector<double> transitions;
  bool dense = true;
};

// Where a pass writes each pattern's log-likelihood, if anywhere.
struct SiteValues {
  float* single = nullptr;
  double* precise = nullptr;
};

// The subtree, attached to the branch above `target`.
struct Placement {
  enum { kLower, kUpper, kPendant };
  int target = 0;
  std::array<double, 3> lengths{};
  float* sites = nullptr;
  double lnl = 0;
  std::array<double, 3> slope{};
  std::array<double, 9> products{};
};

// The passes over the partitions of one kind. Each adds its share to its output.
class PartialPasses {
 public:
  virtual ~PartialPasses() = default;
  virtual void add_derivatives(Plan& plan, const double* lengths, Order order, Derivatives& out,
                               SiteValues sites) = 0;
  virtual void add_placements(Plan& plan, const double* lengths,
                              const std::vector<Placement*>& placements) = 0;
};

class Passes {
 public:
  // `lengths` is indexed by node.
  void evaluate(Plan& plan, const double* lengths, Order order, Derivatives& out, SiteValues sites = {}) {
    const size_t n = plan.branches.size() + (order == Order::kModel ? 2 * classes : 0);
    out.lnl = 0;
    if (order != Order::kValue) out.slope.assign(n, 0);
    if (order >= Order::kCurvature) {
      // Beyond this, products of the scores, and solving with them, cost more than they save.
      out.dense =
          n <= 100 || n * n <= 4 * patterns || (order == Order::kModel && plan.branches.size() <= 600);
      out.curvature.assign(n, 0), out.squares.assign(n, 0);
      out.products.assign(out.dense ? n * (n - 1) / 2 : 0, 0);
    }
    for (const auto& kind : kinds) kind->add_derivatives(plan, lengths, order, out, sites);
    if (!std::isfinite(out.lnl)) out.lnl = -kInfinity;
  }

  // Scores all the placements for about the price of one pass and a fraction for each.
  void place(Plan& plan, const double* lengths, const std::vector<Placement*>& placements) {
    targets_.clear();
    for (Placement* one : placements) {
      targets_.push_back(one->target);
      one->lnl = 0, one->slope = {}, one->products = {};
    }
    plan.lead_to(targets_);
    for (const auto& kind : kinds) kind->add_placements(plan, lengths, placements);
  }

  std::vector<std::unique_ptr<PartialPasses>> kinds;
  size_t patterns = 0, classes = 0;

 private:
  std::vector<int> targets_;
};

}  // namespace KERNEL
