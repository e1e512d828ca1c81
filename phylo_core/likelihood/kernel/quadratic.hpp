// A concave quadratic model of the log-likelihood, and its maximum within a box.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace KERNEL {

using Vector = std::vector<double>;

inline double dot(const double* a, const double* b, size_t n) {
  double sum = 0;
  for (size_t i = 0; i < n; ++i) sum += a[i] * b[i];
  return sum;
}

// The information (minus the Hessian) is a full matrix that BFGS refines, or, for large trees, a diagonal
// with the last few steps beside it (L-BFGS).
class Quadratic {
 public:
  void reset(size_t size, bool is_dense) {
    n = size, dense = is_dense, remembered_ = 0;
    information.assign(dense ? n * n : n, 0.0);
    work_.resize(n);
  }

  double& diagonal(size_t i) { return information[dense ? i * (n + 1) : i]; }

  // Takes in that `step` made the slope fall by `fall`, which it may change.
  void learn(const double* step, double* fall) {
    double bend = dot(step, fall, n);
    if (!dense) return remember(step, fall, bend);
    for (size_t i = 0; i < n; ++i) work_[i] = dot(&information[i * n], step, n);
    const double expected = dot(step, work_.data(), n);
    if (!(expected > 1e-30)) return;
    if (bend < 0.2 * expected) {  // Powell's damping keeps the matrix positive definite
      const double share = 0.8 * expected / (expected - bend);
      for (size_t i = 0; i < n; ++i) fall[i] = share * fall[i] + (1 - share) * work_[i];
      bend = 0.2 * expected;
    }
    for (size_t i = 0; i < n; ++i) {
      const double add = fall[i] / bend, take = work_[i] / expected;
      for (size_t j = 0; j < n; ++j) information[i * n + j] += add * fall[j] - take * work_[j];
    }
  }

  // Finds a step between `low` <= 0 and `high` >= 0, and returns the gain that the model expects of it.
  double solve(const double* slope, const double* low, const double* high, double* step) {
    free_.clear();
    double best_gain = 0, best_move = 0;
    size_t best = 0;
    for (size_t i = 0; i < n; ++i) {
      step[i] = 0;
      if (slope[i] > 0 ? high[i] <= 0 : low[i] >= 0) continue;
      free_.push_back(i);
      const double move = std::clamp(slope[i] / diagonal(i), low[i], high[i]);
      const double gain = move * (slope[i] - move * diagonal(i) / 2);
      if (gain > best_gain) best_gain = gain, best_move = move, best = i;
    }
    const double gain = dense ? solve_dense(slope, low, high, step) : solve_limited(slope, low, high, step);
    if (gain >= best_gain) return gain;
    // Clamping can spoil a joint step. One variable alone never fails, so a small gain means convergence.
    std::fill(step, step + n, 0.0);
    step[best] = best_move;
    remembered_ = 0;
    return best_gain;
  }

  size_t n = 0;
  bool dense = true;
  Vector information;

 private:
  static constexpr size_t kMemory = 8;

  // Variables that leave the box are fixed at its side, and the rest are solved again.
  double solve_dense(const double* slope, const double* low, const double* high, double* step) {
    while (!free_.empty()) {
      for (const size_t i : free_) step[i] = 0;
      for (size_t a = 0; a < free_.size(); ++a)
        work_[a] = slope[free_[a]] - dot(&information[free_[a] * n], step, n);
      solve_free();
      size_t inside = 0;
      for (size_t a = 0; a < free_.size(); ++a) {
        const size_t i = free_[a];
        step[i] = std::clamp(work_[a], low[i], high[i]);
        if (step[i] == work_[a]) free_[inside++] = i;
      }
      if (inside == free_.size()) break;
      free_.resize(inside);
    }
    double gain = 0;
    for (size_t i = 0; i < n; ++i) gain += step[i] * (slope[i] - dot(&information[i * n], step, n) / 2);
    return gain;
  }

  // Gaussian elimination of the free variables' symmetric block, in place on `work_`.
  void solve_free() {
    const size_t m = free_.size();
    factor_.resize(m * m);
    for (size_t a = 0; a < m; ++a)
      for (size_t b = a; b < m; ++b) factor_[a * m + b] = information[free_[a] * n + free_[b]];
    for (size_t a = 0; a < m; ++a) {
      double* __restrict row = &factor_[a * m];
      row[a] = 1 / std::max(row[a], 1e-10 * diagonal(free_[a]));
      for (size_t b = a + 1; b < m; ++b) {
        const double times = row[b] * row[a];
        double* __restrict other = &factor_[b * m];
        for (size_t c = b; c < m; ++c) other[c] -= times * row[c];
        work_[b] -= times * work_[a];
      }
    }
    for (size_t a = m; a-- > 0;) {
      const double* row = &factor_[a * m];
      work_[a] = (work_[a] - dot(row + a + 1, work_.data() + a + 1, m - a - 1)) * row[a];
    }
  }

  void remember(const double* step, const double* fall, double bend) {
    if (!(bend > 0)) return;
    history_.resize(2 * kMemory * n);
    double* slot = &history_[2 * n * (remembered_++ % kMemory)];
    std::copy(fall, fall + n, std::copy(step, step + n, slot));
  }

  double free_dot(const double* a, const double* b) const {
    double sum = 0;
    for (const size_t i : free_) sum += a[i] * b[i];
    return sum;
  }

  double solve_limited(const double* slope, const double* low, const double* high, double* step) {
    const size_t count = std::min(remembered_, kMemory);
    const auto pair = [&](size_t age) { return &history_[2 * n * ((remembered_ - 1 - age) % kMemory)]; };
    double share[kMemory], inverse[kMemory];
    for (const size_t i : free_) step[i] = slope[i];
    for (size_t age = 0; age < count; ++age) {
      const double *moved = pair(age), *fall = moved + n, bend = free_dot(moved, fall);
      inverse[age] = bend > 0 ? 1 / bend : 0;
      share[age] = inverse[age] * free_dot(moved, step);
      for (const size_t i : free_) step[i] -= share[age] * fall[i];
    }
    for (const size_t i : free_) step[i] /= information[i];
    for (size_t age = count; age-- > 0;) {
      const double *moved = pair(age), times = share[age] - inverse[age] * free_dot(moved + n, step);
      for (const size_t i : free_) step[i] += times * moved[i];
    }
    for (const size_t i : free_) step[i] = std::clamp(step[i], low[i], high[i]);
    return free_dot(slope, step) / 2;
  }

  std::vector<size_t> free_;
  Vector work_, factor_, history_;
  size_t remembered_ = 0;
};

}  // namespace KERNEL
