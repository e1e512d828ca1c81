// A tree as the list of operations that prunes it.
#pragma once

#include <stdexcept>
#include <vector>

namespace KERNEL {

constexpr int kRoot = -1;

// Joins two nodes' messages into `self`. If only one of them is a tip, it is `right`.
struct Join {
  int self, left, right;
  int tips;      // how many of the two are tips
  int unscaled;  // tips multiplied in since the last rescaling, 0 if this join rescales
};

// Tips are nodes 0 to taxa - 1. A node with more than two children becomes a chain of joins, through
// extra nodes that have no branch, so the passes know binary nodes only.
class Plan {
 public:
  Plan(int taxa, int width) : taxa(taxa), width(width), has_branch(nodes()), first_(width), next_(width) {}

  int nodes() const { return width + taxa; }
  bool is_tip(int node) const { return node < taxa; }

  // `guest`, unless negative, is the top of a detached subtree that is to be placed on the tree.
  void build(const int32_t* parents, int guest_node = -1) {
    joins.clear();
    branches.clear();
    std::fill(first_.begin(), first_.end(), -1);
    root = -1, guest = guest_node, extra_ = width, tips = 0;
    for (int node = width - 1; node >= 0; --node) {
      const int parent = parents[node];
      if (parent == kRoot) root = node;
      if (parent < 0) continue;
      if (parent < taxa || parent >= width) throw std::invalid_argument("a parent is not an interior node");
      next_[node] = first_[parent];
      first_[parent] = node;
    }
    if (root < taxa) throw std::invalid_argument("the tree has no interior root");
    if (guest >= width || guest == root || (guest >= 0 && parents[guest] >= 0))
      throw std::invalid_argument("the guest is not detached");
    if (guest >= 0) add_subtree(guest);
    host_joins = joins.size();
    add_subtree(root);
  }

  // Marks the joins that rescale, so that no product spans `span` tips or more on both sides.
  bool choose_scaling(int span) {
    const bool needed = tips > span + span / 2;
    unscaled_.assign(nodes(), 1);
    for (Join& join : joins) {
      const int count = unscaled_[join.left] + unscaled_[join.right];
      const bool top = join.self == root || join.self == guest;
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

  const int taxa, width;
  int root = -1, guest = -1, tips = 0;
  std::vector<Join> joins;  // children first; the guest's come before `host_joins`
  size_t host_joins = 0;
  std::vector<int> branches;  // the nodes that have a branch above them, parents first
  std::vector<char> has_branch, on_the_way;

 private:
  void add_subtree(int top) {
    order_.assign(1, top);
    for (size_t at = 0; at < order_.size(); ++at) {
      const int node = order_[at];
      tips += is_tip(node);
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
    if (left < 0 || next_[left] < 0) throw std::invalid_argument("an interior node needs two children");
    for (int right = next_[left]; right >= 0; right = next_[right]) {
      const int self = next_[right] < 0 ? node : extra_++;
      if (self != node) has_branch[self] = false;
      const bool swap = is_tip(left) && !is_tip(right);
      joins.push_back({self, swap ? right : left, swap ? left : right, is_tip(left) + is_tip(right), 0});
      left = self;
    }
  }

  std::vector<int> first_, next_, order_, unscaled_;
  std::vector<char> wanted_;
  int extra_ = 0;
};

}  // namespace KERNEL
