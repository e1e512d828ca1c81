// The variables that the optimiser moves, each within a box, and how branch lengths follow from them.
#pragma once

#include "passes.hpp"
#include "quadratic.hpp"

namespace KERNEL {

struct Bounds {
  double shortest, longest;
  double offset;  // about one substitution in the whole alignment
};

// A length t moves as x = sqrt(t + offset). A Poisson count has constant information on that scale, so
// Newton steps hold over a wide range, and the offset keeps the slope from vanishing at t = 0.
class RootScale {
 public:
  explicit RootScale(const Bounds& bounds)
      : bounds_(bounds),
        least_(std::sqrt(bounds.shortest + bounds.offset)),
        most_(std::sqrt(bounds.longest + bounds.offset)) {}

  double to_variable(double length) const {
    return std::sqrt(std::clamp(length, bounds_.shortest, bounds_.longest) + bounds_.offset);
  }
  double to_length(double x) const {
    return x <= least_ * (1 + 1e-12) ? bounds_.shortest : std::min(x * x - bounds_.offset, bounds_.longest);
  }
  // A count of substitutions has this slope when its best length is at least 1 + `shortness` times the
  // present one.
  double shortness(double slope) const { return std::max(slope * bounds_.offset, 0.0); }
  // How far one step may go.
  double low(double x) const { return snapped(std::max(least_ - x, -std::max(0.5 * x, 0.15))); }
  double high(double x) const { return snapped(std::min(most_ - x, std::max(0.7 * x, 0.15))); }

 private:
  static double snapped(double room) { return std::abs(room) < 1e-14 ? 0 : room; }
  Bounds bounds_;
  double least_, most_;
};

// Keeps a branch that the data say nothing about, such as an all-gap taxon's, from drifting.
constexpr double kRidge = 1e-4;
// Products of scores are singular if there are few patterns, so their correlations are shrunk.
constexpr double kShrinkage = 0.98;

// The true curvature where it is safely positive, else a share of the squared scores.
inline double safe_curvature(const Derivatives& at, size_t i) {
  return std::max(at.curvature[i], 0.2 * at.squares[i]);
}

// Fills in the off-diagonal information: the scores' correlations, times sqrt(sizes[i] * sizes[j]).
inline void add_correlations(const Derivatives& at, Vector& sizes, Vector& matrix) {
  const size_t n = sizes.size();
  for (size_t i = 0; i < n; ++i) sizes[i] = std::sqrt(kShrinkage * sizes[i] / (at.squares[i] + 1e-30));
  for (size_t i = 0, pair = 0; i < n; ++i)
    for (size_t j = 0; j < i; ++j)
      matrix[i * n + j] = matrix[j * n + i] = at.products[pair++] * sizes[i] * sizes[j];
}

// One variable for each branch.
class FreeLengths {
 public:
  FreeLengths(const Plan& plan, const Bounds& bounds) : plan_(plan), scale_(bounds) {}

  // The branch above `held`, unless that is negative, keeps its length, which may be zero.
  void start(const int32_t* parents, const double* lengths, int held, Vector& x) {
    parents_ = parents, held_ = held;
    x.clear();
    for (const int node : plan_.branches) x.push_back(scale_.to_variable(lengths[node]));
  }

  void to_lengths(const Vector& x, double* lengths) const {
    for (size_t i = 0; i < x.size(); ++i)
      if (plan_.branches[i] != held_) lengths[plan_.branches[i]] = scale_.to_length(x[i]);
  }

  // How far one step may go.
  void limits(const Vector& x, Vector& low, Vector& high) const {
    for (size_t i = 0; i < x.size(); ++i) {
      const bool held = plan_.branches[i] == held_;
      low[i] = held ? 0 : scale_.low(x[i]), high[i] = held ? 0 : scale_.high(x[i]);
    }
  }

  void slope(const Vector& x, const Derivatives& at, Vector& out) const {
    for (size_t i = 0; i < x.size(); ++i) out[i] = 2 * x[i] * at.slope[i];
  }

  // Whether a branch has under half its best length, so that its curvature will not hold after a step.
  bool far_too_short(const Derivatives& at) const {
    for (size_t i = 0; i < at.slope.size(); ++i)
      if (plan_.branches[i] != held_ && scale_.shortness(at.slope[i]) > 1) return true;
    return false;
  }

  void information(const Vector& x, const Derivatives& at, Quadratic& model) {
    model.reset(x.size(), at.dense);
    sizes_.resize(x.size());
    for (size_t i = 0; i < x.size(); ++i) {
      const double plain = 4 * x[i] * x[i] * safe_curvature(at, i);
      // Far below its best length a branch climbs a logarithm, where Newton's step would only double it.
      const double stretch = 1 + std::log1p(scale_.shortness(at.slope[i]));
      model.diagonal(i) = std::max(plain - 2 * at.slope[i], plain / 2) / stretch + kRidge;
      sizes_[i] = std::min(plain, model.diagonal(i));
    }
    if (!model.dense) return;
    add_correlations(at, sizes_, model.information);
    fade_with_distance(model.information);
  }

 private:
  // Two scores can be correlated only because a few sites changed on both branches. That says nothing of the
  // curvature unless the branches are close, so each node between them takes a share off. The matrix stays
  // positive definite, since such factors are themselves the correlations of a process on the tree.
  void fade_with_distance(Vector& information) {
    const std::vector<int>& branches = plan_.branches;
    const size_t n = branches.size();
    factors_.resize(n * n), place_.assign(plan_.width, 0);
    for (size_t i = 0; i < n; ++i) {
      const int parent = parents_[branches[i]];
      place_[branches[i]] = i;
      for (size_t j = 0; j < i; ++j) {
        const bool adjacent = branches[j] == parent || parents_[branches[j]] == parent;
        const double factor = kFading * (adjacent ? 1 : factors_[place_[parent] * n + j]);
        factors_[i * n + j] = factors_[j * n + i] = factor;
        information[j * n + i] = information[i * n + j] *= factor;
      }
    }
  }

  static constexpr double kFading = 0.85;

  const Plan& plan_;
  RootScale scale_;
  const int32_t* parents_ = nullptr;
  int held_ = -1;
  Vector sizes_, factors_;
  std::vector<size_t> place_;  // of each node's branch
};

// Under a clock: the root's height, and each other interior node's as a share of its parent's. That turns
// "no node is above its parent" into a box.
class Heights {
 public:
  Heights(const Plan& plan, const Bounds& bounds)
      : plan_(plan), bounds_(bounds), height_(plan.width), variable_(plan.width) {}

  void start(const int32_t* parents, const double* lengths, int held, Vector& x) {
    parents_ = parents, held_ = held, held_length_ = held < 0 ? 0 : lengths[held];
    // A node starts at the mean height that its children imply, and no lower than any of them. A negative
    // length implies nothing.
    Vector &sum = work_, &count = sizes_;
    sum.assign(plan_.width, 0), count.assign(plan_.width, 0);
    std::fill(height_.begin(), height_.end(), 0.0);
    const auto settle = [&](int node) {
      if (!plan_.is_tip(node))
        height_[node] = std::max({height_[node], sum[node] / std::max(count[node], 1.0), kLeast});
    };
    for (auto node = plan_.branches.rbegin(); node != plan_.branches.rend(); ++node) {
      settle(*node);
      const int parent = parents[*node];
      const bool known = lengths[*node] >= 0;
      sum[parent] += known * (height_[*node] + lengths[*node] - (plan_.is_tip(*node) ? bounds_.shortest : 0));
      count[parent] += known;
      height_[parent] = std::max(height_[parent], height_[*node]);
    }
    settle(plan_.root);
    x.assign(1, std::min(height_[plan_.root], bounds_.longest));
    variable_[plan_.root] = 0;
    for (const int node : plan_.branches) {
      if (plan_.is_tip(node)) continue;
      variable_[node] = x.size();
      x.push_back(std::max(height_[node] / height_[parents[node]], kLeast));
    }
  }

  // Every tip's branch is longer by the shortest length, which keeps the likelihood finite.
  void to_lengths(const Vector& x, double* lengths) {
    find_heights(x);
    for (const int node : plan_.branches)
      lengths[node] = std::max(height_[parents_[node]] - height_[node], 0.0) +
                      (plan_.is_tip(node) ? bounds_.shortest : 0);
  }

  void limits(const Vector& x, Vector& low, Vector& high) const {
    for (size_t i = 0; i < x.size(); ++i) {
      low[i] = std::min(std::max(kLeast - x[i], -0.8 * x[i]), 0.0);
      high[i] = i ? 1 - x[i] : std::min(bounds_.longest - x[i], 2 * x[i] + 0.01);
      if (high[i] < 1e-14) high[i] = 0;
    }
  }

  void slope(const Vector& x, const Derivatives& at, Vector& out) {
    find_heights(x);
    Vector& by_height = work_;
    by_height.assign(plan_.width, 0);
    for (size_t i = plan_.branches.size(); i-- > 0;) {
      const int node = plan_.branches[i], parent = parents_[node];
      by_height[parent] += at.slope[i];
      if (plan_.is_tip(node)) continue;
      by_height[node] -= at.slope[i];
      out[variable_[node]] = node == held_ ? 0 : by_height[node] * height_[parent];
      by_height[parent] += by_height[node] * follows(x, node);
    }
    out[0] = by_height[plan_.root];
  }

  // The clock holds branches away from their own best lengths, so their slopes do not tell.
  bool far_too_short(const Derivatives&) const { return false; }

  // The information on lengths, taken through the Jacobian: J' I J.
  void information(const Vector& x, const Derivatives& at, Quadratic& model) {
    const size_t n = x.size(), branches = plan_.branches.size();
    find_jacobian(x);
    sizes_.resize(branches);
    work_.assign(branches * branches, 0);
    for (size_t i = 0; i < branches; ++i) work_[i * (branches + 1)] = sizes_[i] = safe_curvature(at, i);
    if (at.dense) add_correlations(at, sizes_, work_);
    model.reset(n, true);
    for (size_t i = 0; i < branches; ++i) {
      row_.assign(n, 0);
      for (size_t j = 0; j < branches; ++j)
        if (const double cell = work_[i * branches + j])
          for (size_t b = 0; b < n; ++b) row_[b] += cell * jacobian_[j * n + b];
      for (size_t a = 0; a < n; ++a)
        if (const double cell = jacobian_[i * n + a])
          for (size_t b = 0; b < n; ++b) model.information[a * n + b] += cell * row_[b];
    }
    for (size_t a = 0; a < n; ++a) model.diagonal(a) += kRidge;
  }

 private:
  static constexpr double kLeast = 1e-8;

  // How fast the node rises with its parent.
  double follows(const Vector& x, int node) const {
    return node == held_ ? height_[node] > 0 : x[variable_[node]];
  }

  void find_heights(const Vector& x) {
    height_[plan_.root] = x[0];
    for (const int node : plan_.branches) {
      const double above = height_[parents_[node]];
      height_[node] = plan_.is_tip(node) ? 0
                      : node == held_    ? std::max(above - held_length_, 0.0)
                                         : above * x[variable_[node]];
    }
  }

  void find_jacobian(const Vector& x) {
    const size_t n = x.size();
    find_heights(x);
    rises_.assign(plan_.width * n, 0);
    rises_[plan_.root * n] = 1;
    jacobian_.resize(plan_.branches.size() * n);
    for (size_t i = 0; i < plan_.branches.size(); ++i) {
      const int node = plan_.branches[i], parent = parents_[node];
      double *own = &rises_[node * n], *above = &rises_[parent * n];
      if (!plan_.is_tip(node)) {
        for (size_t a = 0; a < n; ++a) own[a] = follows(x, node) * above[a];
        if (node != held_) own[variable_[node]] = height_[parent];
      }
      for (size_t a = 0; a < n; ++a) jacobian_[i * n + a] = above[a] - own[a];
    }
  }

  const Plan& plan_;
  Bounds bounds_;
  const int32_t* parents_ = nullptr;
  int held_ = -1;
  double held_length_ = 0;
  Vector height_, work_, sizes_, row_, rises_, jacobian_;
  std::vector<size_t> variable_;
};

}  // namespace KERNEL
