// Exact distance transforms, one axis after another.
//
// Along the rows, distances follow from the runs. Along the other axes, a few columns at a time look further and
// further up and down, in vectors, until nothing nearer can come. Where that would take long, each column takes the
// lower envelope of its pixels' costs instead, after Meijster, Roerdink and Hesselink. Taxicab distances need only a
// sweep down and one up. Among equals, all choose the first. Chessboard distances on a square grid are swept too, by
// Rosenfeld and Pfaltz's rule, unless the nearest pixels are wanted.
//
// A label map takes the same passes. What a pixel finds beyond its own label in a column is no nearer than where that
// label ends, so it is enough to lower each cost to that of the way there.
#include <numeric>

#include "core/parallel.h"
#include "masks/kernels.h"
#include "masks/runs.h"

namespace tmorph {
namespace {

using Id = std::int32_t;
using V = Vec<float>;

constexpr i64 kColumns = 32, kFurthestLook = 64, kLeastTask = 1 << 14;
constexpr float kFar = kTop<float>;

// A Euclidean cost is the square of the distance, until the last pass.
template <class T>
TM_INLINE T cost_of(T length, Metric metric) {
  return metric == Metric::Euclidean ? length * length : length;
}

void along_row(const std::uint8_t* row, i64 width, const float* costs, Id first, float* to, Id* nearest) {
  const auto next = [=](i64 x, int value) {
    const void* found = std::memchr(row + x, value, width - x);
    return found ? static_cast<const std::uint8_t*>(found) - row : width;
  };
  std::fill_n(to, width, 0.0f);
  if (nearest) std::iota(nearest, nearest + width, first);
  for (i64 begin = next(0, 1), end; begin < width; begin = next(end, 1)) {
    end = next(begin, 0);
    const i64 middle = end == width ? end : begin == 0 ? 0 : (begin + end + 1) / 2;
    for (i64 x = begin; x < middle; ++x) to[x] = begin ? costs[x - begin + 1] : kFar;
    for (i64 x = middle; x < end; ++x) to[x] = costs[end - x];
    if (!nearest) continue;
    std::fill(nearest + begin, nearest + middle, begin ? Id(first + begin - 1) : -1);
    std::fill(nearest + middle, nearest + end, Id(first + end));
  }
}

void along_labels(std::span<const LabelRun> runs, i64 width, const float* costs, float* to) {
  std::fill_n(to, width, 0.0f);
  for (const auto [begin, end, label] : runs) {
    if (!label) continue;
    const i64 middle = end == width ? end : begin == 0 ? 0 : (begin + end + 1) / 2;
    for (i64 x = begin; x < middle; ++x) to[x] = begin ? costs[x - begin + 1] : kFar;
    for (i64 x = middle; x < end; ++x) to[x] = costs[end - x];
  }
}

// Lowers the costs in some columns to those of the way to the next other label above, and then below.
template <class K>
void stop_at_other_labels(const K* labels, float* costs, i64 n, i64 stride, i64 count, float spacing, bool is_squared) {
  for (const i64 step : {stride, -stride}) {
    alignas(64) Id lengths[kColumns] = {};  // 0 until there is another label
    for (i64 i = 1, at = step > 0 ? step : (n - 2) * stride; i < n; ++i, at += step) {
      TM_VECTORIZE
      for (i64 x = 0; x < count; ++x) {
        lengths[x] = labels[at + x] != labels[at + x - step] ? 1 : lengths[x] + (lengths[x] > 0);
        const float way = lengths[x] ? float(lengths[x]) * spacing : kFar;
        costs[at + x] = vmin(costs[at + x], is_squared ? way * way : way);
      }
    }
  }
}

// `kColumns` columns of costs and positions, with room above and below.
class Columns {
 public:
  Columns(i64 n, double spacing, Metric metric, bool tracks)
      : n_(n),
        spacing_(spacing),
        metric_(metric),
        costs_((n + 2 * kFurthestLook) * kColumns),
        ids_(tracks * n * kColumns) {
    std::fill_n(costs_.get(), (n + 2 * kFurthestLook) * kColumns, kFar);
    for (i64 k = 0; k <= kFurthestLook + 1; ++k) steps_[k] = float(cost_of(double(k) * spacing, metric));
  }

  void pass(float* costs, Id* nearest, i64 stride, i64 count, bool takes_root) {
    for (i64 y = 0; y < n_; ++y) {
      if (count == kColumns) {
        std::memcpy(row(y), costs + y * stride, sizeof(float) * kColumns);
      } else {
        std::fill(std::copy_n(costs + y * stride, count, row(y)), row(y) + kColumns, 0.0f);
      }
      if (nearest) std::fill_n(std::copy_n(nearest + y * stride, count, &ids_[y * kColumns]), kColumns - count, 0);
    }
    if (metric_ == Metric::Taxicab) return sweep(costs, nearest, stride, count);
    const bool is_largest = metric_ == Metric::Chessboard;
    const auto near = nearest ? (is_largest ? &Columns::look<true, true> : &Columns::look<true, false>)
                              : (is_largest ? &Columns::look<false, true> : &Columns::look<false, false>);
    if (!(this->*near)(costs, nearest, stride, count, takes_root))
      for (i64 x = 0; x < count; ++x) envelope(x, costs + x, nearest ? nearest + x : nullptr, stride, takes_root);
  }

 private:
  float* row(i64 y) const { return &costs_[(y + kFurthestLook) * kColumns]; }

  // Each way, a column carries its best source along. The way up replaces only what it beats.
  void sweep(float* costs, Id* nearest, i64 stride, i64 count) const {
    for (const bool is_up : {false, true}) {
      alignas(64) float source[kColumns];
      alignas(64) Id length[kColumns] = {}, id[kColumns] = {};
      std::fill_n(source, kColumns, kFar);
      const float spacing = float(spacing_);
      for (i64 i = 0; i < n_; ++i) {
        const i64 y = is_up ? n_ - 1 - i : i;
        const float* own = row(y);
        alignas(64) float found[kColumns];
        for (i64 x = 0; x < kColumns; x += kLanes<float>) {
          const Vec<Id> further = load(length + x) + 1;
          const V here = load(own + x), carried = load(source + x) + __builtin_convertvector(further, V) * spacing;
          const Vec<Id> is_new = is_up ? here <= carried : here < carried;
          store(source + x, is_new ? here : load(source + x)), store(length + x, is_new ? Vec<Id>{} : further);
          store(found + x, vmin(here, carried));
          if (nearest) store(id + x, is_new ? load(&ids_[y * kColumns + x]) : load(id + x));
        }
        for (i64 x = 0; x < count; x += kLanes<float>) {
          const i64 at = y * stride + x, lanes = std::min<i64>(kLanes<float>, count - x);
          const V ours = load(found + x), before = is_up ? load_first(costs + at, lanes) : splat(kFar);
          store_first(costs + at, vmin(ours, before), lanes);
          if (!nearest) continue;
          const Vec<Id> earlier = is_up ? load_first(nearest + at, lanes) : splat(Id(-1));
          store_first(nearest + at, ours < before ? load(id + x) : earlier, lanes);
        }
      }
    }
  }

  // Gives up if a pixel would have to look too far.
  template <bool Tracks, bool IsLargest>
  bool look(float* costs, Id* nearest, i64 stride, i64 count, bool takes_root) const {
    constexpr int kVectors = 16 / kLanes<float>;
    const auto joined = [](V cost, float step) { return IsLargest ? vmax(cost, splat(step)) : cost + step; };
    for (i64 y = 0; y < n_; ++y) {
      alignas(64) float found[kColumns];
      alignas(64) Id moves[kColumns];
      const i64 last = std::max(y, n_ - 1 - y);
      for (i64 x = 0; x < count; x += 16) {
        V best[kVectors];
        Vec<Id> move[kVectors] = {};
        for (int v = 0; v < kVectors; ++v) best[v] = load(row(y) + x + v * kLanes<float>);
        for (i64 k = 1; k <= last; k += 2) {
          V worst = best[0];
          for (int v = 1; v < kVectors; ++v) worst = vmax(worst, best[v]);
          if (!any_lane<Id>(Tracks ? worst >= steps_[k] : worst > steps_[k])) break;
          if (k > (Tracks && IsLargest ? kFurthestLook / 2 : kFurthestLook)) return false;
          for (const i64 j : {k, k + 1}) {
            for (int v = 0; v < kVectors; ++v) {
              const V above = load(row(y - j) + x + v * kLanes<float>),
                      below = load(row(y + j) + x + v * kLanes<float>);
              const V cost = joined(vmin(above, below), steps_[j]);
              if (Tracks) {
                const V first = joined(above, steps_[j]);
                move[v] = cost < first && cost < best[v] ? splat(Id(j)) : first <= best[v] ? splat(Id(-j)) : move[v];
              }
              best[v] = vmin(best[v], cost);
            }
          }
        }
        for (int v = 0; v < kVectors; ++v)
          store(found + x + v * kLanes<float>, best[v]), store(moves + x + v * kLanes<float>, move[v]);
      }
      for (i64 x = 0; Tracks && x < count; ++x)
        nearest[y * stride + x] = found[x] < kFar ? ids_[(y + moves[x]) * kColumns + x] : -1;
      for_each_lane<float>(
          count, [&, to = costs + y * stride](i64 x) { to[x] = takes_root ? std::sqrt(found[x]) : found[x]; });
    }
    return true;
  }

  void envelope(i64 x, float* costs, Id* nearest, i64 stride, bool takes_root) {
    const auto cost = [&](i64 from, i64 y) {
      const double own = row(from)[x], step = cost_of(double(std::abs(y - from)) * spacing_, metric_);
      return metric_ == Metric::Chessboard ? std::max(own, step) : own + step;
    };
    pieces_.clear();
    for (i64 y = 0; y < n_; ++y) {
      if (row(y)[x] == kFar) continue;
      while (!pieces_.empty() && cost(y, pieces_.back().start) < cost(pieces_.back().from, pieces_.back().start))
        pieces_.pop_back();
      i64 start = 0;  // the first pixel for which this one is nearer than the last piece
      if (!pieces_.empty()) {
        const auto [from, after] = pieces_.back();
        if (metric_ == Metric::Euclidean) {
          const double rise = (double(row(y)[x]) - row(from)[x]) / (spacing_ * spacing_);
          const double equal = (rise + double(y - from) * double(y + from)) / double(2 * (y - from));
          start = i64(std::clamp(equal, double(after), double(n_))) + 1;
        } else {
          const double ours = row(y)[x], theirs = row(from)[x], middle = double(from + y) / 2;
          const double equal = ours < theirs ? std::min(double(y) - theirs / spacing_, middle)
                                             : std::max(double(from) + ours / spacing_, middle);
          start = std::max(i64(std::clamp(equal, double(after), double(n_))), after + 1);  // rounding may be either way
          while (start < n_ && !(cost(y, start) < cost(from, start))) ++start;
        }
      }
      if (start < n_) pieces_.push_back({y, start});
    }
    for (i64 y = n_ - 1; y >= 0; --y) {
      const float found = pieces_.empty() ? kFar : float(cost(pieces_.back().from, y));
      costs[y * stride] = takes_root ? std::sqrt(found) : found;
      if (nearest) nearest[y * stride] = pieces_.empty() ? -1 : ids_[pieces_.back().from * kColumns + x];
      if (!pieces_.empty() && y == pieces_.back().start) pieces_.pop_back();
    }
  }

  struct Piece {
    i64 from, start;
  };

  i64 n_;
  double spacing_;
  Metric metric_;
  float steps_[kFurthestLook + 2];
  Buffer<float> costs_;
  Buffer<Id> ids_;
  std::vector<Piece> pieces_;
};

// Lowers a row to one step more than the least of the three pixels beside each in `from`.
void step_from(const float* from, float* to, i64 width) {
  to[0] = std::min(to[0], std::min(from[0], from[width > 1]) + 1);
  if (width > 1) to[width - 1] = std::min(to[width - 1], std::min(from[width - 2], from[width - 1]) + 1);
  TM_VECTORIZE
  for (i64 x = 1; x < width - 1; ++x) to[x] = vmin(to[x], vmin(vmin(from[x - 1], from[x + 1]), from[x]) + 1);
}

// Turns the numbers of steps along the rows into those of a king's moves, in `planes` volumes.
void sweep_chessboard(float* steps, i64 planes, const Point& size) {
  const i64 depth = size[0], height = size[1], width = size[2];
  in_parallel(planes * depth, [&](Tasks& tasks) {
    for (i64 slice; tasks.next(slice);) {
      float* const rows = steps + slice * height * width;
      for (i64 y = 1; y < height; ++y) step_from(rows + (y - 1) * width, rows + y * width, width);
      for (i64 y = height - 1; y > 0; --y) step_from(rows + y * width, rows + (y - 1) * width, width);
    }
  });
  in_parallel(depth > 1 ? planes : 0, [&](Tasks& tasks) {
    for (i64 plane; tasks.next(plane);) {
      const auto step = [rows = steps + plane * depth * height * width, height, width](i64 from, i64 to) {
        for (i64 y = 0; y < height; ++y)
          for (i64 beside = std::max<i64>(y - 1, 0); beside <= std::min(y + 1, height - 1); ++beside)
            step_from(rows + (from * height + beside) * width, rows + (to * height + y) * width, width);
      };
      for (i64 z = 1; z < depth; ++z) step(z - 1, z);
      for (i64 z = depth - 1; z > 0; --z) step(z, z - 1);
    }
  });
}

}  // namespace

void distance(const Array& mask, std::array<double, 3> spacing, Metric metric, const Array& distances,
              const Array& nearest) {
  const Point& size = mask.size;
  require(volume(size) <= kTop<Id>, "the image is too large");
  float* costs = static_cast<float*>(distances.data);
  Id* ids = static_cast<Id*>(nearest.data);
  const int last_axis = size[0] > 1 ? 0 : size[1] > 1 ? 1 : 2;
  const bool has_labels = mask.dtype != Dtype::Bool;

  std::vector<float> steps(size[2] + 1);
  for (i64 k = 0; k <= size[2]; ++k)
    steps[k] = float(cost_of(double(k) * spacing[2], last_axis == 2 ? Metric::Taxicab : metric));
  const i64 height = size[0] * size[1], rows = mask.planes * height, together = ceil_div(kLeastTask, size[2]);
  in_parallel(ceil_div(rows, together), [&](Tasks& tasks) {
    RunReader reader(mask);
    for (i64 task; tasks.next(task);) {
      for (i64 row = task * together, at = row * size[2]; row < std::min((task + 1) * together, rows);
           ++row, at += size[2]) {
        if (has_labels) {
          along_labels(reader.read(at, size[2]), size[2], steps.data(), costs + at);
        } else {
          along_row(static_cast<const std::uint8_t*>(mask.data) + at, size[2], steps.data(), Id(row % height * size[2]),
                    costs + at, ids ? ids + at : nullptr);
        }
      }
    }
  });
  constexpr i64 kMostExactSteps = 1 << std::numeric_limits<float>::digits;
  const bool is_unit = spacing == std::array{1.0, 1.0, 1.0} && std::max({size[0], size[1], size[2]}) < kMostExactSteps;
  if (metric == Metric::Chessboard && is_unit && !ids) return sweep_chessboard(costs, mask.planes, size);
  for (int axis = 1; axis >= last_axis; --axis) {
    const i64 n = size[axis], stride = axis ? size[2] : size[1] * size[2], across = ceil_div(stride, kColumns);
    in_parallel(n > 1 ? rows * size[2] / (n * stride) * across : 0, [&](Tasks& tasks) {
      Columns columns(n, spacing[axis], metric, ids);
      for (i64 task; tasks.next(task);) {
        const i64 x = task % across * kColumns, at = task / across * n * stride + x;
        const bool takes_root = metric == Metric::Euclidean && axis == last_axis;
        const i64 count = std::min(kColumns, stride - x);
        columns.pass(costs + at, ids ? ids + at : nullptr, stride, count, takes_root);
        if (!has_labels) continue;
        visit_bits(mask.dtype, [&]<class K>(K) {
          stop_at_other_labels(static_cast<const K*>(mask.data) + at, costs + at, n, stride, count,
                               float(spacing[axis]), !takes_root);
        });
      }
    });
  }
}

}  // namespace tmorph
