// Builds the graph of the sets V(z): the connected part, around z, of the pixels within a tolerance of z.
//
// The seeds are split by value, again and again. A pixel within the tolerance of every seed of a group
// joins a union-find there, once for all of them, and leaves it when the group is done. For grey values
// the groups form a segment tree over the levels, and for colours a k-d tree.
#include <deque>
#include <span>

#include "adaptive/patch.h"

namespace tmorph {
namespace {

using Id = std::int32_t;

// A pixel, by its offset in the patch, with its first channel at hand.
struct Item {
  double value;
  Id at;
};

// A union-find that can be rolled back. A union becomes a node of the graph only once a seed needs it.
class Components {
 public:
  Components(const Patch& patch, const std::vector<Id>& pixel_at, i64 pixels)
      : pixel_at_(pixel_at), pixels_(pixels), parent_(patch.length(), kAbsent), top_(patch.length()) {
    for (const Frame::Step& step : patch.steps()) steps_.push_back(Id(step.offset));
  }

  std::vector<Id> children;

  void insert(Id at) {
    parent_[at] = -1, top_[at] = ~at;
    log_.push_back({at, kAbsent, 0, 0, 0});
    Id root = at;
    for (const Id step : steps_) {
      const Id parent = parent_[at + step];
      if (parent == kAbsent || parent == root) continue;
      Id other = find(at + step);
      if (other == root) continue;
      if (parent_[other] < parent_[root]) std::swap(root, other);
      log_.push_back({other, parent_[other], top_[root], top_[other], kAbsent});
      parent_[root] += parent_[other];
      parent_[other] = root;
      top_[root] = Id(log_.size() - 1);
    }
  }

  std::size_t mark() const { return log_.size(); }

  void roll_back(std::size_t mark) {
    for (; log_.size() > mark; log_.pop_back()) {
      const Entry& entry = log_.back();
      if (entry.held != kAbsent) parent_[parent_[entry.at]] -= entry.held, top_[parent_[entry.at]] = entry.first;
      parent_[entry.at] = entry.held;
    }
  }

  Id node_of(Id at) {
    const Id top = top_[find(at)];
    if (node(top) == kAbsent) pending_.push_back(top);
    while (!pending_.empty()) {
      Entry& entry = log_[pending_.back()];
      const Id first = node(entry.first), second = node(entry.second);
      if (first == kAbsent) pending_.push_back(entry.first);
      if (second == kAbsent) pending_.push_back(entry.second);
      if (first == kAbsent || second == kAbsent) continue;
      entry.node = Id(pixels_ + std::ssize(children) / 2);
      if (entry.node == kTop<Id>) throw std::bad_alloc();
      children.push_back(first), children.push_back(second);
      pending_.pop_back();
    }
    return node(top);
  }

 private:
  static constexpr Id kAbsent = kBottom<Id>;

  // A pixel was inserted, or a root was hung under another. A set is an entry's number, or ~at for one pixel.
  struct Entry {
    Id at, held;       // parent_[at] was `held`
    Id first, second;  // the two sets that were joined
    Id node;
  };

  Id find(Id at) const {
    while (parent_[at] >= 0) at = parent_[at];
    return at;
  }
  Id node(Id set) const { return set < 0 ? pixel_at_[~set] : log_[set].node; }

  const std::vector<Id>& pixel_at_;
  const i64 pixels_;
  std::vector<Id> parent_;  // minus the size at a root
  std::vector<Id> top_;     // at a root, its set
  std::vector<Id> steps_, pending_;
  std::vector<Entry> log_;
};

// The smallest box around the values of a group of seeds.
class Bounds {
 public:
  Bounds(const Patch& patch, std::span<Item> seeds) : patch_(patch), others_(patch.channels() - 1) {
    for (i64 c = 0; c < patch.channels(); ++c) {
      Range range;
      for (const Item& seed : seeds) range = {vmin(range.low, value(seed, c)), vmax(range.high, value(seed, c))};
      (c == 0 ? first_ : others_[c - 1]) = range;
    }
  }

  // The least and the greatest distance from a pixel to the box, squared for colours.
  TM_INLINE std::pair<double, double> distances(const Item& item) const {
    auto [near, far] = first_.distances(item.value);
    if (others_.empty()) return {near, far};
    near *= near, far *= far;
    for (i64 c = 1; c < patch_.channels(); ++c) {
      const auto [to_near, to_far] = others_[c - 1].distances(value(item, c));
      near += to_near * to_near, far += to_far * to_far;
    }
    return {near, far};
  }

  // Halves the longest side. The second part is empty only if all seeds have one value.
  std::array<std::span<Item>, 2> split(std::span<Item> seeds) const {
    i64 longest = 0;
    Range range = first_;
    for (i64 c = 1; c < patch_.channels(); ++c)
      if (const Range& r = others_[c - 1]; gap(r.low, r.high) > gap(range.low, range.high)) longest = c, range = r;
    if (range.low == range.high) return {seeds, {}};
    double middle = range.low / 2 + range.high / 2;
    if (!(range.low <= middle && middle < range.high)) middle = std::nextafter(range.high, range.low);
    std::size_t count = 0;
    for (Item& seed : seeds) {
      const bool is_low = value(seed, longest) <= middle;
      std::swap(seed, seeds[count]);
      count += is_low;
    }
    return {seeds.first(count), seeds.subspan(count)};
  }

 private:
  struct Range {
    double low = kTop<double>, high = kBottom<double>;

    // Equal infinities give NaN, which these maxima drop.
    TM_INLINE std::pair<double, double> distances(double v) const {
      return {vmax(low - v, vmax(v - high, 0.0)), vmax(v - low, vmax(high - v, 0.0))};
    }
  };

  TM_INLINE double value(const Item& item, i64 c) const { return c == 0 ? item.value : patch_.channel(c)[item.at]; }

  const Patch& patch_;
  Range first_;
  std::vector<Range> others_;
};

struct Walk {
  const Patch& patch;
  const std::vector<Id>& pixel_at;
  double limit;
  Id* roots;
  Monitor monitor;
  std::atomic<i64>& nodes_left;
  Components components;
  std::deque<std::vector<Item>> lists{};  // by depth: the pixels near some of the group's seeds but not all
  std::vector<Id> sure{};
  i64 unreported = 0;

  void visit(std::span<Item> seeds, std::span<const Item> candidates, std::size_t depth) {
    monitor.check();
    const Bounds bounds(patch, seeds);
    if (lists.size() == depth) lists.emplace_back();
    std::vector<Item>& undecided = lists[depth];
    if (undecided.size() < candidates.size()) undecided.resize(candidates.size());
    if (sure.size() < candidates.size()) sure.resize(candidates.size());
    std::size_t undecided_count = 0, sure_count = 0;
    for (const Item& item : candidates) {
      const auto [near, far] = bounds.distances(item);
      undecided[undecided_count] = item, sure[sure_count] = item.at;
      undecided_count += (near <= limit) & (far > limit), sure_count += far <= limit;
    }
    const std::size_t mark = components.mark();
    for (std::size_t i = 0; i < sure_count; ++i) components.insert(sure[i]);
    if (undecided_count == 0) {
      finish(seeds);
    } else {
      for (const std::span<Item> part : bounds.split(seeds))
        visit(part, {undecided.data(), undecided_count}, depth + 1);
    }
    components.roll_back(mark);
  }

  void finish(std::span<Item> seeds) {
    for (const Item& seed : seeds) roots[pixel_at[seed.at]] = components.node_of(seed.at);
    if ((unreported += std::ssize(seeds)) < 256) return;
    monitor.advance(std::exchange(unreported, 0));
    if (std::ssize(components.children) / 2 > nodes_left) throw std::bad_alloc();
  }
};

}  // namespace

std::vector<Id> ganse_graph(const Pilot& pilot, double tolerance, i64 most_nodes, Id* roots, Monitor monitor) {
  const Point& size = pilot.array.size;
  const Tile whole{{{0, 0, 0}, size}, 0};
  const i64 pixels = volume(size);
  Patch patch(pilot, size, 0);
  require(patch.length() < kTop<Id> / 2, "the pilot is too large");
  patch.move(whole);
  patch.load();
  std::vector<Item> items;
  std::vector<Id> pixel_at(patch.length());
  items.reserve(pixels);
  for (Id at = 0; at < patch.length(); ++at)
    if (patch.inside(at)) pixel_at[at] = Id(items.size()), items.push_back({patch.channel(0)[at], at});

  // The first splits give the tasks. Their number is fixed, so that the graph does not depend on the threads.
  constexpr std::size_t kGroups = 8;
  std::vector<Item> seeds = items;
  std::vector<std::span<Item>> groups{seeds};
  for (std::size_t round = 1; round < kGroups; ++round) {
    const auto largest = std::ranges::max_element(groups, {}, &std::span<Item>::size);
    const auto [first, second] = Bounds(patch, *largest).split(*largest);
    if (second.empty()) break;
    *largest = first;
    groups.push_back(second);
  }

  std::vector<std::vector<Id>> parts(groups.size());
  std::atomic<i64> nodes_left = std::min<i64>(most_nodes, kTop<Id> - pixels);
  in_parallel(std::ssize(groups), [&](Tasks& tasks) {
    const double limit = pilot.channels == 1 ? tolerance : tolerance * tolerance;
    Walk walk{patch, pixel_at, limit, roots, monitor, nodes_left, Components(patch, pixel_at, pixels)};
    for (i64 task; tasks.next(task);) {
      walk.visit(groups[task], items, 0);
      parts[task] = std::exchange(walk.components.children, {});
      if ((nodes_left -= std::ssize(parts[task]) / 2) < 0) throw std::bad_alloc();
    }
  });

  std::size_t total = 0;
  for (const std::vector<Id>& part : parts) total += part.size();
  std::vector<Id> children;
  children.reserve(total);
  for (std::size_t group = 0; group < groups.size(); ++group) {
    const auto renumbered = [pixels, shift = Id(children.size() / 2)](Id node) {
      return node < pixels ? node : node + shift;
    };
    for (const Id node : std::exchange(parts[group], {})) children.push_back(renumbered(node));
    for (const Item& seed : groups[group]) roots[pixel_at[seed.at]] = renumbered(roots[pixel_at[seed.at]]);
  }
  return children;
}

}  // namespace tmorph
