// Site repeats: the few taxa of a subtree show far fewer distinct columns than the whole alignment does
// (Kobert, Stamatakis & Flouri 2017). Those columns are the subtree's *rows*.
#pragma once

#include "plan.hpp"

namespace KERNEL {

// The rows of every node of one tree, for a range of patterns. A taxon has a row for each code, and the root
// one for each pattern.
class Repeats {
 public:
  using Row = uint16_t;

  // A row of an interior node, as the rows of its two children.
  struct Pair {
    Row left, right;
  };
  struct Node {
    size_t first = 0, count = 0;  // its place among the rows of all nodes
  };

  // The plan's tips must be the taxa, and `codes[tip]` must start at the range's first pattern.
  Repeats(const Plan& plan, const std::vector<const uint8_t*>& codes, size_t patterns, size_t code_count)
      : nodes(plan.nodes()) {
    std::vector<std::vector<Row>> row_of(plan.nodes());  // by pattern
    for (const int tip : plan.used_tips) {
      row_of[tip].assign(codes[tip], codes[tip] + patterns);
      nodes[tip] = {pairs.size(), code_count};
      pairs.resize(pairs.size() + code_count);
    }
    std::vector<Slot> slots;
    for (const Join& join : plan.joins) {
      const std::vector<Row> left = std::move(row_of[join.left]), right = std::move(row_of[join.right]);
      const size_t first = pairs.size();
      if (join.self == plan.root) {
        for (size_t at = 0; at < patterns; ++at) pairs.push_back({left[at], right[at]});
      } else {
        row_of[join.self] =
            add_distinct(left, right, nodes[join.left].count * nodes[join.right].count, slots);
      }
      nodes[join.self] = {first, pairs.size() - first};
    }
  }

  std::vector<Node> nodes;
  std::vector<Pair> pairs;

 private:
  static constexpr uint32_t kEmpty = ~uint32_t{0};
  struct Slot {
    uint32_t key = kEmpty;
    Row row = 0;
  };

  // Numbers the distinct pairs as they first occur, in a hash table with open addressing.
  std::vector<Row> add_distinct(const std::vector<Row>& left, const std::vector<Row>& right, size_t possible,
                                std::vector<Slot>& slots) {
    slots.assign(std::bit_ceil(4 * std::min(possible, left.size())), Slot{});
    const size_t first = pairs.size(), mask = slots.size() - 1;
    std::vector<Row> rows(left.size());
    for (size_t at = 0; at < rows.size(); ++at) {
      const uint32_t key = uint32_t{left[at]} << 16 | right[at];
      size_t place = key * uint64_t{0x9E3779B97F4A7C15} >> 40 & mask;
      while (slots[place].key != key && slots[place].key != kEmpty) place = (place + 1) & mask;
      if (slots[place].key == kEmpty) {
        slots[place] = {key, Row(pairs.size() - first)};
        pairs.push_back({left[at], right[at]});
      }
      rows[at] = slots[place].row;
    }
    return rows;
  }
};

}  // namespace KERNEL
