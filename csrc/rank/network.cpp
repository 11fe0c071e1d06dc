#include "rank/network.h"

#include <iterator>
#include <list>
#include <map>
#include <mutex>

namespace tmorph {
namespace {

using Wires = std::vector<int>;    // values in ascending order
using Cells = std::vector<Point>;  // in row-major order

// Writes down far more comparisons than the result needs; `compile` drops those that nothing reads.
class Builder {
 public:
  Builder(const Window& window, i64 rank, i64 rows, i64 ranks) : rank_(rank), ranks_(ranks) {
    for (const Cell& cell : window.cells()) footprint_.push_back(cell.at);
    for (i64 row = 0; row < rows; ++row)
      for (const Point& cell : shifted(row)) input_wires_[cell] = 0;
    for (auto& input : input_wires_) input.second = wire_count_++;
    select(0, rows, {}, {}, 0);
  }

  Network compile() const {
    constexpr int kUnread = -1;
    const int count = int(gates_.size());
    std::vector<int> last_reader(wire_count_, kUnread);
    for (const int wire : outputs_) last_reader[wire] = count;
    const auto is_live = [&](const Gate& g) {
      return last_reader[g.low] != kUnread || last_reader[g.low + 1] != kUnread;
    };
    for (int i = count - 1; i >= 0; --i)
      if (is_live(gates_[i]))
        for (const int wire : {gates_[i].a, gates_[i].b}) last_reader[wire] = std::max(last_reader[wire], i);

    Network network{};
    std::vector<i64> slot(wire_count_), free;
    for (const auto& [cell, wire] : input_wires_) network.inputs.push_back(cell), slot[wire] = network.slots++;
    const i64 discard = network.slots++;
    const auto offset = [&](int wire) { return std::uint32_t(slot[wire] * kNetworkBlock * kVectorBytes); };
    for (int i = 0; i < count; ++i) {
      const Gate& gate = gates_[i];
      if (!is_live(gate)) continue;
      for (const int wire : {gate.a, gate.b})
        if (last_reader[wire] == i) free.push_back(slot[wire]);
      for (const int wire : {gate.low, gate.low + 1}) {
        if (last_reader[wire] == kUnread) {
          slot[wire] = discard;
        } else if (free.empty()) {
          slot[wire] = network.slots++;
        } else {
          slot[wire] = free.back(), free.pop_back();
        }
      }
      network.exchanges.push_back({offset(gate.a), offset(gate.b), offset(gate.low), offset(gate.low + 1)});
    }
    for (const int wire : outputs_) network.outputs.push_back(slot[wire]);
    return network;
  }

 private:
  struct Gate {
    int a, b, low;  // the larger value is on wire low + 1
  };

  Cells shifted(i64 row) const {
    Cells cells = footprint_;
    for (Point& cell : cells) cell[1] += row;
    return cells;
  }

  void exchange(int a, int b, Wires& to) {
    gates_.push_back({a, b, wire_count_});
    to.push_back(wire_count_++);
    to.push_back(wire_count_++);
  }

  // Batcher's odd-even merge, for any two lengths.
  Wires merge(const Wires& a, const Wires& b) {
    if (a.empty() || b.empty()) return a.empty() ? b : a;
    Wires merged;
    if (a.size() == 1 && b.size() == 1) return exchange(a[0], b[0], merged), merged;
    const auto every_other = [](const Wires& wires, std::size_t first) {
      Wires half;
      for (std::size_t i = first; i < wires.size(); i += 2) half.push_back(wires[i]);
      return half;
    };
    const Wires even = merge(every_other(a, 0), every_other(b, 0)), odd = merge(every_other(a, 1), every_other(b, 1));
    merged.push_back(even[0]);
    std::size_t i = 0;
    for (; i < odd.size() && i + 1 < even.size(); ++i) exchange(odd[i], even[i + 1], merged);
    merged.insert(merged.end(), odd.begin() + i, odd.end());
    merged.insert(merged.end(), even.begin() + i + 1, even.end());
    return merged;
  }

  // Splits between rows where it can, so that the sorted rows of a box serve every output that has them.
  const Wires& sorted(const Cells& cells) {
    if (const auto known = sorted_.find(cells); known != sorted_.end()) return known->second;
    if (cells.size() <= 1) return sorted_[cells] = cells.empty() ? Wires{} : Wires{input_wires_.at(cells[0])};
    const std::ptrdiff_t size = std::ssize(cells);
    std::ptrdiff_t cut = size / 2, best = size / 2;
    for (std::ptrdiff_t i = 1; i < size; ++i) {
      const bool starts_row = cells[i][0] != cells[i - 1][0] || cells[i][1] != cells[i - 1][1];
      if (starts_row && std::abs(2 * i - size) < best) cut = i, best = std::abs(2 * i - size);
    }
    const Wires& first = sorted({cells.begin(), cells.begin() + cut});
    return sorted_[cells] = merge(first, sorted({cells.begin() + cut, cells.end()}));
  }

  // Finds the results of the rows [first, last). `candidates` are those values of the cells `seen`
  // that can still be a result; `below` others are known to be too small.
  void select(i64 first, i64 last, const Cells& seen, const Wires& candidates, i64 below) {
    Cells common = shifted(first), fresh;
    for (i64 row = first + 1; row < last; ++row) {
      Cells both;
      std::ranges::set_intersection(common, shifted(row), std::back_inserter(both));
      common = std::move(both);
    }
    std::ranges::set_difference(common, seen, std::back_inserter(fresh));
    Wires merged = merge(candidates, sorted(fresh));
    const i64 wanted = rank_ - below, unseen = std::ssize(footprint_) - std::ssize(common);
    const i64 too_small = std::max<i64>(wanted - unseen, 0);
    merged.resize(std::min<i64>(std::ssize(merged), wanted + ranks_));
    merged.erase(merged.begin(), merged.begin() + too_small);
    if (last - first == 1) return void(outputs_.insert(outputs_.end(), merged.begin(), merged.end()));
    const i64 middle = (first + last) / 2;
    select(first, middle, common, merged, below + too_small);
    select(middle, last, common, merged, below + too_small);
  }

  i64 rank_, ranks_;
  Cells footprint_;
  std::map<Point, int> input_wires_;
  std::map<Cells, Wires> sorted_;
  std::vector<Gate> gates_;
  Wires outputs_;
  int wire_count_ = 0;
};

}  // namespace

std::shared_ptr<const Network> selection_network(const Window& window, i64 rank, i64 rows, i64 ranks) {
  constexpr std::size_t kMostCached = 64;
  struct Entry {
    Point size;
    std::vector<std::uint8_t> mask;
    i64 rank, rows, ranks;
    std::shared_ptr<const Network> network;
  };
  static std::list<Entry> cache;  // the most recently used first
  static std::mutex mutex;

  const std::lock_guard lock(mutex);
  const auto found = std::ranges::find_if(cache, [&](const Entry& e) {
    return e.rank == rank && e.rows == rows && e.ranks == ranks && e.size == window.size && e.mask == window.mask;
  });
  if (found != cache.end()) {
    cache.splice(cache.begin(), cache, found);
  } else {
    cache.push_front({window.size, window.mask, rank, rows, ranks,
                      std::make_shared<Network>(Builder(window, rank, rows, ranks).compile())});
    if (cache.size() > kMostCached) cache.pop_back();
  }
  return cache.front().network;
}

}  // namespace tmorph
