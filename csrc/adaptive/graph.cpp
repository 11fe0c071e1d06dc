// Reductions, ranks and extensions over the sets of a Graph.
#include <cmath>
#include <numeric>

#include "adaptive/kernels.h"
#include "core/parallel.h"

namespace tmorph {
namespace {

using Id = std::int32_t;

// Lists the items of each owner together: items[starts[o]] up to items[starts[o + 1]].
struct Grouped {
  std::vector<Id> starts, items;

  template <class Owner>
  Grouped(i64 owners, i64 count, Owner owner) : starts(owners + 2), items(count) {
    for (i64 i = 0; i < count; ++i) ++starts[owner(i) + 2];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (i64 i = 0; i < count; ++i) items[starts[owner(i) + 1]++] = Id(i);
  }
};

// Visits every set with its pixels held in a `Holder`, which has add(pixel), undo(count) and answer().
// A set is reached from the larger of its two parts, by adding the pixels of the smaller.
template <class Answer, class MakeHolder>
void answer_for_each_set(const Graph& graph, Answer* result, Monitor monitor, MakeHolder make_holder) {
  const i64 pixels = graph.pixels, nodes = pixels + graph.unions;
  std::vector<Id> sizes(nodes, 1);
  const auto child = [&](i64 i, bool larger) {
    const Id a = graph.children[2 * i], b = graph.children[2 * i + 1];
    return (sizes[a] >= sizes[b]) == larger ? a : b;
  };
  for (i64 i = 0; i < graph.unions; ++i)
    sizes[pixels + i] = sizes[graph.children[2 * i]] + sizes[graph.children[2 * i + 1]];
  const Grouped above(nodes, graph.unions, [&](i64 i) { return child(i, true); });
  const Grouped seeds(nodes, pixels, [&](i64 pixel) { return graph.roots[pixel]; });

  constexpr i64 kRun = 1024;
  in_parallel(ceil_div(pixels, kRun), [&](Tasks& tasks) {
    auto holder = make_holder();
    std::vector<Id> todo, parts;  // in `todo`, a negative number undoes that many additions
    for (i64 task; tasks.next(task);) {
      for (i64 pixel = task * kRun; pixel < std::min(pixels, (task + 1) * kRun); ++pixel) todo.push_back(Id(pixel));
      while (!todo.empty()) {
        const Id node = todo.back();
        if (node < 0) {
          holder.undo(-node), todo.pop_back();
          continue;
        }
        monitor.check();
        parts.assign(1, node < pixels ? node : child(node - pixels, false));
        todo.back() = -sizes[parts[0]];
        while (!parts.empty()) {
          const Id part = parts.back();
          parts.pop_back();
          if (part < pixels) {
            holder.add(part);
          } else {
            parts.push_back(graph.children[2 * (part - pixels)]),
                parts.push_back(graph.children[2 * (part - pixels) + 1]);
          }
        }
        if (const Id first = seeds.starts[node], end = seeds.starts[node + 1]; first < end) {
          const Answer answer = holder.answer();
          for (Id i = first; i < end; ++i) result[seeds.items[i]] = answer;
          monitor.advance(end - first);
        }
        for (Id i = above.starts[node]; i < above.starts[node + 1]; ++i) todo.push_back(Id(pixels + above.items[i]));
      }
    }
  });
}

// The pixels in rising order of value, and in row-major order among equals.
struct Ordinals {
  std::vector<i64> keys;        // by ordinal
  std::vector<Id> first_equal;  // by ordinal
  std::vector<Id> of_pixel;

  Ordinals(const i64* pixel_keys, i64 pixels) : keys(pixels), first_equal(pixels), of_pixel(pixels) {
    for (i64 p = 0; p < pixels; ++p) keys[p] = i64(value_of(pixel_keys[p])) * (i64(1) << 32) + p;
    std::sort(keys.begin(), keys.end());
    for (Id i = 0; i < pixels; ++i) {
      first_equal[i] = i > 0 && keys[i] >> 32 == value_of(keys[i - 1]) ? first_equal[i - 1] : i;
      of_pixel[Id(keys[i])] = i;
      keys[i] = pixel_keys[Id(keys[i])];
    }
  }
};

// Counts ordinals in a tree with sixteen branches: counts_[level][i] is the number with ordinal >> 4 * level == i.
class RankHolder {
 public:
  RankHolder(const Ordinals& ordinals, Order order) : ordinals_(ordinals), order_(order) {
    for (i64 n = std::ssize(ordinals.keys); counts_.empty() || n > 1; n = ceil_div(n, 16)) counts_.emplace_back(n);
  }

  void add(Id pixel) { held_.push_back(ordinals_.of_pixel[pixel]), count(held_.back(), 1); }
  void undo(i64 additions) {
    for (; additions > 0; --additions) count(held_.back(), -1), held_.pop_back();
  }

  i64 answer() const {
    const Id largest = nth(std::ssize(held_) - 1);
    const Id ordinal = value_of(ordinals_.keys[largest]) == kNanValue ? largest : nth(order_.among(std::ssize(held_)));
    return ordinals_.keys[nth(below(ordinals_.first_equal[ordinal]))];
  }

 private:
  void count(Id ordinal, int change) {
    for (std::vector<Id>& level : counts_) level[ordinal] += change, ordinal >>= 4;
  }

  Id nth(i64 n) const {
    Id at = 0;
    for (auto level = counts_.rbegin(); level != counts_.rend(); ++level)
      for (at *= 16; (*level)[at] <= n; ++at) n -= (*level)[at];
    return at;
  }

  i64 below(Id ordinal) const {
    i64 total = 0;
    for (const std::vector<Id>& level : counts_) {
      for (Id i = ordinal & ~15; i < ordinal; ++i) total += level[i];
      ordinal >>= 4;
    }
    return total;
  }

  const Ordinals& ordinals_;
  const Order order_;
  std::vector<std::vector<Id>> counts_;
  std::vector<Id> held_;
};

// The pixel farthest from the barycentre is the first or the last of its row.
class ExtensionHolder {
 public:
  explicit ExtensionHolder(const Point& size) : size_(size), ends_(size[0] * size[1], kEmpty) {}

  void add(Id pixel) {
    const Id row = Id(pixel / size_[2]), x = Id(pixel % size_[2]);
    log_.push_back({row, x, ends_[row]});
    if (ends_[row].second < 0) rows_.push_back(row);
    ends_[row] = {std::min(ends_[row].first, x), std::max(ends_[row].second, x)};
    weigh(row, x, 1);
  }

  void undo(i64 additions) {
    for (; additions > 0; --additions, log_.pop_back()) {
      const Entry& entry = log_.back();
      ends_[entry.row] = entry.ends;
      if (entry.ends.second < 0) rows_.pop_back();
      weigh(entry.row, entry.x, -1);
    }
  }

  double answer() const {
    const auto squared = [this](int axis, i64 position) {
      const double away = double(position) - double(sums_[axis]) / double(log_.size());
      return away * away;
    };
    double farthest = 0;
    for (const Id row : rows_) {
      const double along = std::max(squared(2, ends_[row].first), squared(2, ends_[row].second));
      farthest = std::max(farthest, squared(0, row / size_[1]) + squared(1, row % size_[1]) + along);
    }
    return std::sqrt(farthest);
  }

 private:
  static constexpr std::pair<Id, Id> kEmpty{kTop<Id>, -1};
  struct Entry {
    Id row, x;
    std::pair<Id, Id> ends;
  };

  void weigh(i64 row, i64 x, i64 sign) {
    sums_[0] += sign * (row / size_[1]), sums_[1] += sign * (row % size_[1]), sums_[2] += sign * x;
  }

  Point size_, sums_{};
  std::vector<std::pair<Id, Id>> ends_;
  std::vector<Id> rows_;
  std::vector<Entry> log_;
};

}  // namespace

void graph_reduce(const Array& values, const Graph& graph, bool transposed, const Array& result) {
  const i64 pixels = graph.pixels, unions = graph.unions;
  const Id *children = graph.children, *roots = graph.roots;
  visit_reduction(values.dtype, [&]<class Op>(Op) {
    using T = double;
    in_parallel(values.planes, [&](Tasks& tasks) {
      const std::unique_ptr<T[]> buffer(new T[pixels + unions]);
      T* const nodes = buffer.get();
      for (i64 plane; tasks.next(plane);) {
        const T* from = values.plane<T>(plane).data;
        T* to = result.plane<T>(plane).data;
        if (transposed) {
          std::fill_n(nodes, pixels + unions, 0);
          for (i64 p = 0; p < pixels; ++p) nodes[roots[p]] = Op::combine(nodes[roots[p]], from[p]);
          for (i64 i = 2 * unions - 1; i >= 0; --i)
            nodes[children[i]] = Op::combine(nodes[children[i]], nodes[pixels + i / 2]);
          std::copy_n(nodes, pixels, to);
        } else {
          std::copy_n(from, pixels, nodes);
          for (i64 i = 0; i < unions; ++i)
            nodes[pixels + i] = Op::combine(nodes[children[2 * i]], nodes[children[2 * i + 1]]);
          for (i64 p = 0; p < pixels; ++p) to[p] = nodes[roots[p]];
        }
      }
    });
  });
}

void graph_select(const i64* keys, const Graph& graph, Order order, i64* result, Monitor monitor) {
  const Ordinals ordinals(keys, graph.pixels);
  answer_for_each_set(graph, result, monitor, [&] { return RankHolder(ordinals, order); });
}

void graph_extension(const Graph& graph, const Point& size, double* result, Monitor monitor) {
  answer_for_each_set(graph, result, monitor, [&] { return ExtensionHolder(size); });
}

}  // namespace tmorph
