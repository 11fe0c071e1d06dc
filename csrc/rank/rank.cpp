// Rank filters and modes: the choice of algorithm, and the spreading of NaN.
#include "rank/algorithms.h"
#include "rank/network.h"

namespace tmorph {
namespace {

// The costs below are cycles for a pixel, fitted to times with AVX2. A network's grows with the window's area, that of
// a sliding set with its outline, that of pivots hardly, and that of histograms not at all.
constexpr double kUnsuited = kTop<double>;

double network_cost(const RankJob& job) {
  const Window& window = job.window;
  if (window.count() > (job.is_mode ? kTop<std::int8_t> : kMostNetworkCells)) return kUnsuited;
  const double cells = double(window.count()), depth = std::log2(cells + 1);
  // Wider vectors gain no more here than in the other algorithms, since a large network then outgrows the first cache.
  const double lanes = double(std::min<i64>(kVectorBytes, 32) / bytes_of(job.image.dtype));
  if (job.is_mode) return 0.5 * cells * cells / lanes;
  const double rows = double(shared_outputs(job)), spread = job.present.present ? 1.5 : 1;
  const double sharing = rows == 1 ? 0.7 : !window.is_box() ? 3 : is_line(window) ? std::min(cells / 6, rows) + 1 : 5;
  return spread * 0.5 * cells * depth * depth / sharing / lanes;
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
  bool (*run)(const RankJob&);
};

bool flat_rank(const RankJob& job) {
  if (suits_median_3x3(job)) return median_3x3(job);
  if (suits_small_median(job)) return network_rank(job);
  const double outline = double(job.window.chords().size());
  return std::min({Algorithm{50 + 12 * bytes_of(job.image.dtype) + 11 * outline, sliding_rank},
                   Algorithm{network_cost(job), network_rank}, Algorithm{pivot_cost(job), pivot_rank},
                   Algorithm{suits_histograms(job) ? 55 : kUnsuited, histogram_rank}},
                  [](const Algorithm& a, const Algorithm& b) { return a.cost < b.cost; })
      .run(job);
}

// The maximum of the pixels that are present is NaN exactly where a window holds one, and its winner is the first.
void spread_nan(const RankJob& job) {
  const i64 pixels = job.image.planes * volume(job.image.size);
  visit_keys(job.image.dtype, false, {}, [&]<class Keys>(Keys keys) {
    if constexpr (requires { Keys::kNan; }) {
      using K = typename Keys::Key;
      const Buffer<K> top(pixels), known(job.present.present ? pixels : 0);
      const Buffer<std::int32_t> first(job.winners.present ? pixels : 0);
      Array image = job.image, values = job.values, winners = job.winners;
      values.data = top.get(), winners.data = first.get(), winners.dtype = Dtype::I32;
      if (job.present.present) {
        for (i64 i = 0; i < pixels; ++i)
          known[i] = static_cast<const bool*>(job.present.data)[i] ? static_cast<const K*>(image.data)[i] : 0;
        image.data = known.get();
      }
      extremum(image, {}, job.window, true, values, winners);
      for (i64 i = 0; i < pixels; ++i) {
        if (!Keys::is_nan(keys.encode(top[i]))) continue;
        static_cast<K*>(job.values.data)[i] = top[i];
        if (winners.present)
          visit_winners(job.winners.dtype, [&]<class I>(I) { static_cast<I*>(job.winners.data)[i] = I(first[i]); });
      }
    }
  });
}

// The algorithms share work from row to row, so a window of one row takes the slices for rows. No cell's number
// changes.
void run_flat(const RankJob& given) {
  RankJob job = given;
  if (job.window.size[1] == 1 && job.window.size[0] > 1) {
    for (Array* array : {&job.image, &job.present, &job.values, &job.winners})
      std::swap(array->size[0], array->size[1]), std::swap(array->stride[0], array->stride[1]);
    std::swap(job.window.size[0], job.window.size[1]), std::swap(job.window.origin[0], job.window.origin[1]);
  }
  if (flat_rank(job)) spread_nan(given);
}

}  // namespace

void RankJob::read_presence(i64 plane, const Span& span, std::int8_t* to) const {
  if (!present.present) return tmorph::read_presence(image.size, window, span, to);
  read_span(present.plane<std::int8_t>(plane), window, span, to, std::int8_t(-(window.border != Border::Ignore)),
            [](std::int8_t is_present) { return std::int8_t(-is_present); });
}

void rank(const Array& image, const Array& heights, const Window& window, Order order, const Array& values,
          const Array& winners) {
  const RankJob job{image, {}, window, order, false, values, winners};
  if (heights.present) return nonflat_rank(job, heights);
  if (order.quantile < 0 ? order.rank == 0 || order.rank == -1 : order.quantile == 0 || order.quantile == 1)
    return extremum(image, heights, window, order.from_top(), values, winners);
  run_flat(job);
}

void rank_or_mode(const Array& image, const Array& present, const Window& window, const Order* order, const Array& values,
           const Array& winners) {
  run_flat({image, present, window, order ? *order : Order{0, -1}, !order, values, winners});
}

}  // namespace tmorph
