// A tree as the list of operations that prunes it.
#pragma once

#include "characters.hpp"

namespace KERNEL {

constexpr int kRoot = -1;

// Joins two nodes' messages into `self`. If only one of them is a taxon, it is `right`.
struct Join {
  int self, left, right;
  int taxa;      // how many of the two are single taxa
  int unscaled;  // tips multiplied in since the last rescaling, 0 if this join rescales
};

// Tips are the first nodes. Each is a taxon or a fixed clade. A node with more than two children becomes a
// chain of joins, through extra nodes that have no branch, so the passes know binary nodes only.
class Plan {
 public:
  Plan(std::vector<char> tip_is_taxon, int width)
      : tips(int(tip_is_taxon.size())),
        width(width),
        has_branch(nodes()),
        is_taxon_(std::move(tip_is_taxon)),
        first_(width),
        next_(width) {
    is_taxon_.resize(nodes());
  }

  int nodes() const { return width + tips; }
  bool is_tip(int node) const { return node < tips; }
  bool is_taxon(int node) const { return is_taxon_[node]; }

  // `detached`, unless negative, is the top of a subtree that is to be placed on the tree.
  void build(const int32_t* parents, int detached = -1) {
    joins.clear(), branches.clear(), used_tips.clear();
    std::fill(first_.begin(), first_.end(), -1);
    root = -1, subtree = detached, extra_ = width;
    for (int node = width - 1; node >= 0; --node) {
      const int parent = parents[node];
      if (parent == kRoot) root = node;
      if (parent < 0) continue;
      require(parent >= tips && parent < width, "a parent is not an interior node");
      next_[node] = first_[parent];
      first_[parent] = node;
    }
    require(root >= tips, "the tree has no interior root");
    require(subtree < width && subtree != root && (subtree < 0 || parents[subtree] < 0),
            "the subtree is not detached");
    if (subtree >= 0) add_subtree(subtree);
    base_joins = joins.size();
    add_subtree(root);
  }

  // Marks the joins that rescale, so that no product spans `span` tips or more on both sides.
  bool choose_scaling(int span) {
    const bool needed = int(used_tips.size()) > span + span / 2;
    unscaled_.assign(nodes(), 1);
    for (Join& join : joins) {
      const int count = unscaled_[join.left] + unscaled_[join.right];
      const bool top = join.self == root || join.self == subtree;
      unscaled_[join.self] = join.unscaled = needed && (count >= span || top) ? 0 : count;
    }
    return needed;
  }

  // Marks the joins that the way up must pass to reach the branches above these nodes.
  void lead_to(const std::vector<int>& targets) {
    on_the_way.assign(nodes(), false);
    wanted_.assign(nodes(), false);
    for (const int node : targets) wanted_[node] = true;
    for (const Join& join : joins) {
      on_the_way[join.self] = wanted_[join.left] || wanted_[join.right];
      wanted_[join.self] |= on_the_way[join.self];
    }
  }

  const int tips, width;
  int root = -1, subtree = -1;
  std::vector<Join> joins;  // children first; the subtree's come before `base_joins`
  size_t base_joins = 0;
  std::vector<int> branches;  // the nodes that have a branch above them, parents first
  std::vector<int> used_tips;
  std::vector<char> has_branch, on_the_way;

 private:
  void add_subtree(int top) {
    order_.assign(1, top);
    for (size_t at = 0; at < order_.size(); ++at) {
      const int node = order_[at];
      if (is_tip(node)) used_tips.push_back(node);
      has_branch[node] = node != top;
      if (node != top) branches.push_back(node);
      for (int child = first_[node]; child >= 0; child = next_[child]) order_.push_back(child);
    }
    for (auto node = order_.rbegin(); node != order_.rend(); ++node) {
      if (!is_tip(*node)) add_joins(*node);
    }
  }

  void add_joins(int node) {
    int left = first_[node];
    require(left >= 0 && next_[left] >= 0, "an interior node needs two children");
    for (int right = next_[left]; right >= 0; right = next_[right]) {
      const int self = next_[right] < 0 ? node : extra_++;
      if (self != node) has_branch[self] = false;
      const bool swap = is_taxon(left) && !is_taxon(right);
      joins.push_back({self, swap ? right : left, swap ? left : right, is_taxon(left) + is_taxon(right), 0});
      left = self;
    }
  }

  std::vector<char> is_taxon_, wanted_;
  std::vector<int> first_, next_, order_, unscaled_;
  int extra_ = 0;
};

}  // namespace KERNEL
