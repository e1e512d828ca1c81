// What the optimisers ask of the likelihood, free of precision and of the number of states.
#pragma once

#include <array>
#include <vector>

#include "plan.hpp"

namespace KERNEL {

enum class Order { kValue, kSlope, kCurvature };

// Above this many branches, products of their scores cost more than they save.
constexpr size_t kDenseLimit = 100;

// Indexed like Plan::branches.
struct Derivatives {
  double lnl = 0;
  std::vector<double> slope;
  std::vector<double> curvature;  // minus the second derivative
  std::vector<double> squares;    // the sum over sites of the squared slope
  std::vector<double> products;   // likewise for each pair, as a lower triangle; empty above kDenseLimit
};

// The guest, joined to the branch above `target`.
struct Placement {
  enum { kLower, kUpper, kPendant };
  int target = 0;
  std::array<double, 3> lengths{};
  double lnl = 0;
  std::array<double, 3> slope{};
  std::array<double, 9> products{};
};

class Passes {
 public:
  virtual ~Passes() = default;
  // `lengths` is indexed by node. `pattern_lnl` may be null.
  virtual void evaluate(Plan& plan, const double* lengths, Order order, Derivatives& out,
                        double* pattern_lnl) = 0;
  // Scores all the placements for about the price of one pass and a fraction for each.
  virtual void place(Plan& plan, const double* lengths, const std::vector<Placement*>& placements) = 0;
};

}  // namespace KERNEL
