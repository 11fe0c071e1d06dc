// Rank filters: the choice of algorithm, and the spreading of NaN.
#include "rank/algorithms.h"
#include "rank/network.h"

namespace tmorph {
namespace {

// How many outputs below one another share a network. For 15 x 15, 16 take a third of the time of 2.
i64 shared_rows(const Window& window, i64 height) {
  return std::min<i64>(window.size[1] == 1 ? 1 : window.size[1] <= 4 ? 8 : 16, height);
}

// The costs below are fitted to times with AVX2. A network's grows with the window's area, that of a sliding set with
// its outline, that of pivots hardly, and that of histograms not at all.
constexpr double kUnsuited = kTop<double>;

double network_cost(const RankJob& job, i64 rows) {
  if (job.window.count() > kMostNetworkCells) return kUnsuited;
  const double cells = double(job.window.count()), depth = std::log2(cells + 1);
  const double sharing = rows == 1 ? 0.7 : job.window.is_box() ? 5 : 3;
  // Wider vectors gain no more here than in the other algorithms, since a large network then outgrows the first cache.
  const double lanes = double(std::min<i64>(kVectorBytes, 32) / bytes_of(job.image.dtype));
  return 0.5 * cells * depth * depth / sharing / lanes;
}

double pivot_cost(const RankJob& job) {
  if (!suits_pivots(job)) return kUnsuited;
  constexpr double kWithoutShuffles = kVectorBytes < 32 ? 3 : 1;
  const double area = double(volume(job.window.size)), sparsity = std::pow(area / double(job.window.count()), 0.3);
  const double longest = double(std::max(job.window.size[1], job.window.size[2]));
  return (50 * kWithoutShuffles * sparsity + 12 * bytes_of(job.image.dtype)) * (1 + longest / 100);
}

struct Algorithm {
  double cost;
  bool (*run)(const RankJob&, const Region&);
};

// The best of those that take any border.
Algorithm without_network(const RankJob& job) {
  const double outline = double(job.window.chords().size());
  return std::min(
      {Algorithm{50 + 12 * bytes_of(job.image.dtype) + 11 * outline, sliding_rank},
       Algorithm{pivot_cost(job), pivot_rank}, Algorithm{suits_histograms(job) ? 90 : kUnsuited, histogram_rank}},
      [](const Algorithm& a, const Algorithm& b) { return a.cost < b.cost; });
}

// The pixels whose windows lie wholly inside the image.
Region interior_of(const Point& size, const Window& window) {
  Region region;
  for (int axis = 0; axis < 3; ++axis) {
    region.start[axis] = std::clamp<i64>(window.origin[axis], 0, size[axis]);
    const i64 end = std::min(size[axis], size[axis] + window.origin[axis] - (window.size[axis] - 1));
    region.size[axis] = std::max<i64>(end - region.start[axis], 0);
  }
  return region;
}

bool flat_rank(const RankJob& job) {
  if (suits_median_3x3(job)) return median_3x3(job);
  Region rest{{0, 0, 0}, job.image.size};
  const Region whole_windows = job.window.border == Border::Ignore ? interior_of(rest.size, job.window) : rest;
  const i64 rows = shared_rows(job.window, whole_windows.size[1]);
  const bool compiled = suits_small_median(job);
  if (compiled && whole_windows.size == rest.size) return small_median_rank(job, rest);
  const Algorithm other = without_network(job);
  if (volume(whole_windows.size) == 0 || !(compiled || network_cost(job, rows) < other.cost))
    return other.run(job, rest);

  bool nan = compiled ? small_median_rank(job, whole_windows) : network_rank(job, whole_windows, rows);
  for (int axis = 0; axis < 3; ++axis) {
    Region before = rest, after = rest;
    before.size[axis] = whole_windows.start[axis];
    after.start[axis] = whole_windows.start[axis] + whole_windows.size[axis];
    after.size[axis] -= after.start[axis];
    for (const Region& rim : {before, after})
      if (volume(rim.size) > 0) nan |= other.run(job, rim);
    rest.start[axis] = whole_windows.start[axis], rest.size[axis] = whole_windows.size[axis];
  }
  return nan;
}

// The maximum is NaN exactly where a window holds one, and its winner is the first of them.
void spread_nan(const RankJob& job) {
  const i64 pixels = job.image.planes * volume(job.image.size);
  visit_keys(job.image.dtype, false, {}, [&]<class Keys>(Keys keys) {
    using K = typename Keys::Key;
    const Buffer<K> top(pixels);
    const Buffer<std::int32_t> first(job.winners.present ? pixels : 0);
    Array values = job.values, winners = job.winners;
    values.data = top.get(), winners.data = first.get(), winners.dtype = Dtype::I32;
    extremum(job.image, {}, job.window, true, values, winners);
    for (i64 i = 0; i < pixels; ++i) {
      if (!Keys::is_nan(keys.encode(top[i]))) continue;
      static_cast<K*>(job.values.data)[i] = top[i];
      if (winners.present)
        visit_winners(job.winners.dtype, [&]<class I>(I) { static_cast<I*>(job.winners.data)[i] = I(first[i]); });
    }
  });
}

}  // namespace

void rank(const Array& image, const Array& heights, const Window& window, Order order, const Array& values,
          const Array& winners) {
  const RankJob job{image, window, order, values, winners};
  if (heights.present) return nonflat_rank(job, heights);
  if (order.quantile < 0 ? order.rank == 0 || order.rank == -1 : order.quantile == 0 || order.quantile == 1)
    return extremum(image, heights, window, order.from_top(), values, winners);
  if (flat_rank(job)) spread_nan(job);
}

}  // namespace tmorph
