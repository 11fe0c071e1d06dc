// The smooth maxima. All weigh a value by exp(alpha * key), where the key is the value or its logarithm.
// Keys are taken from the one with the largest weight, so no power overflows.
#include "aggregate/reducer.h"

namespace tmorph {
namespace {

template <class T>
class SmoothMax : public Reducer<T> {
 public:
  SmoothMax(Aggregate kind, i64 n) : kind_(kind), keys_(n * kLength), weights_(n * kLength) {}

  void choose(const T* parameters) override {
    alpha_ = std::clamp(parameters[0], std::numeric_limits<T>::lowest(), std::numeric_limits<T>::max());
    log_weights_ = kind_ == Aggregate::PConv ? parameters + 1 : nullptr;
  }

  T of_nothing() const override { return alpha_ < 0 ? kTop<T> : kBottom<T>; }

  void forward(Windows<T> windows, T* values) override {
    const T alpha = alpha_;
    const Sums sums = weigh(windows);
    for (int b = 0; b < kBlock; ++b) {
      const Vec<T> pivot = sums.pivot[b], mean = sums.mean[b];
      const Vec<T> shift = kind_ == Aggregate::LogSumExp ? log_positive<T>(sums.total[b]) / alpha : mean;
      store(values + b * kLanes<T>, (is_power()                      ? mean
                                     : magnitude<T>(pivot) < kTop<T> ? pivot + shift
                                                                     : pivot) +
                                        0 * alpha);
    }
  }

  void backward(Windows<T> windows, Slopes<T> slopes) override {
    const Sums sums = weigh(windows);
    const T alpha = alpha_, *const keys = keys_.get(), *const weights = weights_.get();
    const bool has_weights = log_weights_;
    for (int b = 0; b < kBlock; ++b) {
      const i64 x = b * kLanes<T>;
      const Vec<T> grad = load(slopes.grad + x), share = grad / sums.total[b], mean = sums.mean[b];
      const auto at = [x](const T* cells, i64 c) { return load(cells + c * kLength + x); };
      Vec<T> to_alpha{};
      if (kind_ == Aggregate::LogSumExp) {
        for (i64 c = 0; c < windows.n; ++c) store(slopes.at(c, x), at(weights, c) * share);
        to_alpha = grad * (mean - log_positive<T>(sums.total[b]) / alpha) / alpha;
      } else if (kind_ == Aggregate::SMorph) {
        for (i64 c = 0; c < windows.n; ++c) {
          const Vec<T> e = at(weights, c), w = e * share, d = at(keys, c);
          const Vec<T> lever = only<T>(e != 0, w * difference<T>(d, mean));
          store(slopes.at(c, x), w + lever * alpha), to_alpha += lever * d;
        }
      } else {
        for (i64 c = 0; c < windows.n; ++c) {
          const Vec<T> e = at(weights, c), w = e * share, t = windows.value(c, x), u = vmax(t, splat(kFloor));
          const Vec<T> lever = only<T>(e != 0, w * difference<T>(u, mean));
          store(slopes.at(c, x), only<T>(t >= kFloor, w + lever / u * alpha)), to_alpha += lever * at(keys, c);
          if (has_weights) slopes.add(1 + c, lever);
        }
      }
      slopes.add(0, to_alpha);
    }
  }

 private:
  static constexpr int kBlock = kNetworkBlock;
  static constexpr i64 kLength = kSlotLength<T>;
  static constexpr T kFloor = T(1e-12);  // what smaller values count as, in a power

  struct Sums {
    Vec<T> pivot[kBlock], total[kBlock], mean[kBlock];  // of the values in a power, and otherwise of key - pivot
  };

  bool is_power() const { return kind_ >= Aggregate::LMorph; }

  // Leaves the weight of each cell, and key - pivot where that is not 0.
  Sums weigh(Windows<T> windows) const {
    return windows.is_tame && !is_power() && std::abs(alpha_) < kTame<T> ? weigh_tame(windows) : weigh_any(windows);
  }

  Sums weigh_tame(Windows<T> windows) const {
    constexpr int lanes = kLanes<T>;
    const T sign = alpha_ < 0 ? -1 : 1, rate = alpha_ * std::numbers::log2e_v<T>;
    T *const keys = keys_.get(), *const weights = weights_.get();
    Sums sums;
    Vec<T> top[kBlock];
    each_of<kBlock>([&](int b) { top[b] = splat(kBottom<T>); });
    for (i64 c = 0; c < windows.n; ++c)
      each_of<kBlock>([&](int b) { top[b] = vmax(windows.value(c, b * lanes) * sign, top[b]); });
    each_of<kBlock>([&](int b) { sums.pivot[b] = top[b] * sign; });
    for (i64 c = 0; c < windows.n; ++c) {
      Vec<T> e[kBlock];
      each_of<kBlock>([&](int b) { e[b] = (windows.value(c, b * lanes) - sums.pivot[b]) * rate; });
      exp2_negative<T>(e);
      each_of<kBlock>([&](int b) { store(weights + c * kLength + b * lanes, e[b]); });
    }
    Vec<T> total[kBlock] = {}, moment[kBlock] = {};
    for (i64 c = 0; c < windows.n; ++c) {
      each_of<kBlock>([&](int b) {
        const i64 at = c * kLength + b * lanes;
        const Vec<T> e = load(weights + at), d = only<T>(e != 0, windows.value(c, b * lanes) - sums.pivot[b]);
        store(keys + at, d), total[b] += e, moment[b] += e * d;
      });
    }
    each_of<kBlock>([&](int b) { sums.total[b] = total[b], sums.mean[b] = moment[b] / total[b]; });
    return sums;
  }

  Sums weigh_any(Windows<T> windows) const {
    const T alpha = alpha_, sign = alpha < 0 ? -1 : 1, *const log_weights = log_weights_;
    const bool is_power = this->is_power();
    Sums sums;
    for (int b = 0; b < kBlock; ++b) {
      const i64 x = b * kLanes<T>;
      const auto key = [keys = keys_.get() + x](i64 c) { return keys + c * kLength; };
      const auto weight = [weights = weights_.get() + x](i64 c) { return weights + c * kLength; };
      Vec<T> pivot = splat(kBottom<T>), top = pivot, total{}, mean{};
      for (i64 c = 0; c < windows.n; ++c) {
        const Vec<T> t = windows.value(c, x), k = is_power ? log_positive<T>(vmax(splat(kFloor), t)) : t;
        store(key(c), k), pivot = vmax(k * sign, pivot);
      }
      pivot *= sign;
      for (i64 c = 0; c < windows.n; ++c) {
        const Vec<T> d = difference<T>(load(key(c)), pivot);
        const Vec<T> exponent = (alpha == 0 ? only<T>(d != d, d) : d * alpha) + (log_weights ? log_weights[c] : 0);
        store(key(c), d), store(weight(c), exponent), top = vmax(exponent, top);
      }
      for (i64 c = 0; c < windows.n; ++c) {
        const Vec<T> e = exp_negative<T>(difference<T>(load(weight(c)), top));
        store(weight(c), e), store(key(c), only<T>(e != 0, load(key(c)))), total += e;
      }
      const Vec<T> inverse = 1 / total;
      for (i64 c = 0; c < windows.n; ++c) {
        const Vec<T> e = load(weight(c));
        mean += only<T>(e != 0, e * inverse * (is_power ? vmax(windows.value(c, x), splat(kFloor)) : load(key(c))));
      }
      sums.pivot[b] = pivot, sums.total[b] = total, sums.mean[b] = mean;
    }
    return sums;
  }

  const Aggregate kind_;
  const Buffer<T> keys_, weights_;
  T alpha_ = 0;
  const T* log_weights_ = nullptr;
};

}  // namespace

template <class T>
std::unique_ptr<Reducer<T>> smooth_reducer(Aggregate kind, i64 n) {
  return std::make_unique<SmoothMax<T>>(kind, n);
}

template std::unique_ptr<Reducer<float>> smooth_reducer(Aggregate, i64);
template std::unique_ptr<Reducer<double>> smooth_reducer(Aggregate, i64);

}  // namespace tmorph
