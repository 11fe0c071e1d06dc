// The averaged LMS algorithm for MRL and L-filters (Maragos, "Morphological Filtering for Image Enhancement
// and Feature Detection", equation 65). Each update depends on the one before, so the lanes of a
// vector hold the cells of one window, and only the channels run in parallel.
#include <numeric>

#include "core/parallel.h"
#include "mrl/impulse.h"

namespace tmorph {
namespace {

// The samples of one channel in the order of training: even rows left to right and odd rows back,
// image after image, with every second pass retracing the one before.
template <class T>
class Scan {
 public:
  Scan(const Array& noisy, const Array& clean, const Window& window, i64 channel, i64 channels)
      : noisy_(noisy),
        clean_(clean),
        window_(window),
        cells_(window.cells()),
        channel_(channel),
        channels_(channels),
        rows_(noisy.size[0] * noisy.size[1]),
        length_(noisy.planes / channels * volume(noisy.size)) {}

  // Copies the windows of the samples [begin, end), `stride` apart, and their targets.
  void gather(i64 begin, i64 end, i64 stride, T* windows, T* targets) const {
    const i64 width = noisy_.size[2];
    for (i64 sample = begin; sample < end;) {
      const bool retracing = sample / length_ % 2;
      const i64 position = retracing ? length_ - 1 - sample % length_ : sample % length_;
      const i64 line = position / width, row = line % rows_, along = position % width;
      const i64 count = std::min(end - sample, retracing ? along + 1 : width - along);
      const i64 x = row % 2 ? width - 1 - along : along, direction = (row % 2 == 1) == retracing ? 1 : -1;
      const i64 z = row / noisy_.size[1], y = row % noisy_.size[1], plane = line / rows_ * channels_ + channel_;
      const Plane<T> from = noisy_.plane<T>(plane), wanted = clean_.plane<T>(plane);
      for (i64 i = 0; i < count; ++i) targets[i] = wanted.at({z, y, x + i * direction});
      for (const Cell& cell : cells_) {
        const i64 sz = window_.source(0, z + cell.at[0], from.size[0]),
                  sy = window_.source(1, y + cell.at[1], from.size[1]);
        for (i64 i = 0; i < count; ++i) {
          const i64 sx = window_.source(2, x + i * direction + cell.at[2], width);
          windows[i * stride + cell.number] = (sz | sy | sx) < 0 ? T(window_.fill.real) : from.at({sz, sy, sx});
        }
      }
      sample += count, windows += count * stride, targets += count;
    }
  }

 private:
  const Array &noisy_, &clean_;
  const Window& window_;
  const std::vector<Cell> cells_;
  const i64 channel_, channels_, rows_, length_;
};

// The rank, counted from the smallest, that rho stands for. It is worked out again only when rho has
// moved far enough to change it.
class RankOfRho {
 public:
  explicit RankOfRho(i64 count) : count_(double(count)) {}

  TM_INLINE i64 operator()(double rho) {
    if (!(std::abs(rho - centre_) <= radius_)) refresh(rho);
    return rank_;
  }

 private:
  void refresh(double rho) {
    const double position = count_ - (count_ - 1) / (1 + std::exp(-rho)) + 0.5, from_top = std::floor(position);
    rank_ = i64(count_ - from_top);
    // The slope of the sigmoid is at most 1/4.
    centre_ = rho, radius_ = 3.9 * std::min(position - from_top, from_top + 1 - position) / count_;
  }

  double count_, centre_ = 0, radius_ = -1;
  i64 rank_ = 0;
};

// A vector for each lane-full of cells: in registers where their number is known, otherwise in memory.
template <class T, int Vectors>
struct PerCell {
  explicit PerCell(i64) {}
  Vec<T> at[Vectors] = {};
};
template <class T>
struct PerCell<T, 0> {
  explicit PerCell(i64 vectors) : at(vectors) {}
  std::vector<Vec<T>> at;
};

// Trains one channel. `N` is the number of cells, or 0 where it is known only at run time.
template <class T, int N>
double train(const Scan<T>& scan, i64 cells, const LmsSettings& settings, i64 begin, i64 end, T* parameters) {
  using V = Vec<T>;
  constexpr int lanes = kLanes<T>, kVectors = (N + lanes - 1) / lanes;
  constexpr i64 kMostCounted = 128;  // cells; beyond that, partitioning finds a rank sooner than counting
  const i64 n = N ? N : cells, vectors = ceil_div(n, lanes), stride = vectors * lanes;
  const i64 memory = std::min(settings.memory, end), block = std::max<i64>(256, memory);
  const SmoothedImpulse<T> impulse(settings.sigma, settings.impulse);
  const Buffer<T> windows((block + memory) * stride), targets(block + memory), sums(stride);
  RankOfRho rank_of(n);

  // The lanes past the last cell have infinite heights, so they are never below a real one.
  PerCell<T, kVectors> heights(vectors), weights(vectors), t(vectors), q(vectors), new_heights(vectors),
      new_weights(vectors);
  const auto each = [&](auto f) __attribute__((always_inline)) {
    for (i64 v = 0; v < vectors; ++v) f(v);
  };
  std::fill_n(sums.get(), stride, kTop<T>);
  std::copy_n(parameters, n, sums.get());
  each([&](i64 v) { heights.at[v] = load(&sums[v * lanes]); });
  std::fill_n(sums.get(), stride, T(0));
  std::copy_n(parameters + n, n, sums.get());
  each([&](i64 v) { weights.at[v] = load(&sums[v * lanes]); });
  T rho = parameters[2 * n], mix = parameters[2 * n + 1];

  // alpha is the largest value that has at most `rank` values below it.
  const auto select = [&](i64 rank) __attribute__((always_inline)) {
    each([&](i64 v) { store(&sums[v * lanes], t.at[v]); });
    if (n > kMostCounted) {
      std::nth_element(sums.get(), sums.get() + rank, sums.get() + n);
      return splat(sums[rank]);
    }
    V best = splat(kBottom<T>);
    each([&](i64 v) {
      Vec<Bits<T>> room = splat(Bits<T>(rank));
      for (i64 c = 0; c < n; ++c) room += splat(sums[c]) < t.at[v];
      best = vmax(best, room >= 0 ? t.at[v] : splat(kBottom<T>));
    });
    return across_lanes<T>(best, vmax<V>);
  };

  double squared_errors = 0;
  for (i64 first = begin; first < end && !std::isnan(squared_errors); first += block) {
    const i64 oldest = std::max<i64>(first - (memory - 1), 0), last = std::min(first + block, end);
    scan.gather(oldest, last, stride, windows.get(), targets.get());
    for (i64 update = first; update < last; ++update) {
      const i64 rank = rank_of(rho), samples = std::min(memory, update + 1);
      const T scale = memory == 1 ? 1 : T(1) / T(samples);
      const T rates[4] = {T(settings.steps[0]) * scale * mix, T(settings.steps[1]) * scale * (1 - mix),
                          T(settings.steps[2]) * scale * mix, T(settings.steps[3]) * scale};
      T new_rho = rho, new_mix = mix, error = 0;
      each([&](i64 v) { new_heights.at[v] = heights.at[v], new_weights.at[v] = weights.at[v]; });
      for (i64 sample = update + 1 - samples - oldest; sample <= update - oldest; ++sample) {
        const T* x = &windows[sample * stride];
        V products{}, total{};
        each([&](i64 v) {
          t.at[v] = load(x + v * lanes) + heights.at[v];
          products += load(x + v * lanes) * weights.at[v];
        });
        const V alpha = select(rank), beta = lane_sum<T>(products);
        each([&](i64 v) { total += q.at[v] = impulse(alpha, t.at[v]); });
        total = lane_sum<T>(total);
        const V errors = targets[sample] - (mix * alpha + (1 - mix) * beta), share = rates[0] * errors / total;
        each([&](i64 v) {
          new_heights.at[v] += share * q.at[v];
          new_weights.at[v] += rates[1] * errors * load(x + v * lanes);
        });
        error = errors[0];
        new_rho += rates[2] * error * (1 - total[0] * (T(1) / T(n)));
        new_mix += rates[3] * error * (alpha[0] - beta[0]);
      }
      // Times 0, a finite number gives 0 and anything else NaN.
      V poison = splat(new_rho * 0 + new_mix * 0);
      each([&](i64 v) {
        const auto is_cell = lane_numbers<T>() < Bits<T>(n - v * lanes);
        poison += (is_cell ? new_heights.at[v] : V{}) * 0 + new_weights.at[v] * 0;
      });
      if (any_lane<Bits<T>>(poison != poison)) {
        squared_errors = std::numeric_limits<double>::quiet_NaN();
        break;
      }
      each([&](i64 v) { heights.at[v] = new_heights.at[v], weights.at[v] = new_weights.at[v]; });
      rho = new_rho, mix = new_mix;
      squared_errors += double(error) * error;
    }
  }

  each([&](i64 v) { store(&sums[v * lanes], heights.at[v]); });
  std::copy_n(sums.get(), n, parameters);
  each([&](i64 v) { store(&sums[v * lanes], weights.at[v]); });
  std::copy_n(sums.get(), n, parameters + n);
  parameters[2 * n] = rho, parameters[2 * n + 1] = mix;
  return squared_errors;
}

// An L-filter is linear in its sorted window.
template <class T>
double train_sorted(const Scan<T>& scan, i64 n, T step, i64 memory, i64 begin, i64 end, T* weights) {
  const i64 first = std::max<i64>(begin + 1 - memory, 0);
  std::vector<T> windows((end - first) * n), targets(end - first), updated(n);
  scan.gather(first, end, n, windows.data(), targets.data());
  for (auto window = windows.begin(); window != windows.end(); window += n) std::sort(window, window + n);
  double squared_errors = 0;
  for (i64 update = begin; update < end; ++update) {
    const i64 count = std::min(memory, update + 1);
    T error = 0;
    std::copy_n(weights, n, updated.begin());
    for (i64 sample = update + 1 - count - first; sample <= update - first; ++sample) {
      error = targets[sample] - std::inner_product(weights, weights + n, &windows[sample * n], T(0));
      for (i64 i = 0; i < n; ++i) updated[i] += step / T(count) * error * windows[sample * n + i];
    }
    if (!std::ranges::all_of(updated, [](T x) { return std::isfinite(x); })) return NAN;
    std::ranges::copy(updated, weights), squared_errors += double(error) * error;
  }
  return squared_errors;
}

// The sum of `train(scan, the channel's parameters)` over the channels.
template <class Train>
double over_channels(const Array& noisy, const Array& clean, const Window& window, const Array& parameters,
                     Train train) {
  std::vector<double> squared_errors(parameters.planes);
  visit_real(noisy.dtype, [&]<class T>(T) {
    in_parallel(parameters.planes, [&](Tasks& tasks) {
      for (i64 channel; tasks.next(channel);)
        squared_errors[channel] =
            train(Scan<T>(noisy, clean, window, channel, parameters.planes), parameters.plane<T>(channel).data);
    });
  });
  return std::accumulate(squared_errors.begin(), squared_errors.end(), 0.0);
}

}  // namespace

double lms(const Array& noisy, const Array& clean, const Window& window, const LmsSettings& settings, i64 begin,
           i64 end, const Array& parameters) {
  const i64 n = volume(window.size);
  return over_channels(noisy, clean, window, parameters, [&]<class T>(const Scan<T>& scan, T* row) {
    return (n == 9 ? train<T, 9> : n == 25 ? train<T, 25> : train<T, 0>)(scan, n, settings, begin, end, row);
  });
}

double sorted_lms(const Array& noisy, const Array& clean, const Window& window, double step, i64 memory, i64 begin,
                  i64 end, const Array& weights) {
  return over_channels(noisy, clean, window, weights, [&]<class T>(const Scan<T>& scan, T* row) {
    return train_sorted(scan, volume(window.size), T(step), memory, begin, end, row);
  });
}

}  // namespace tmorph
