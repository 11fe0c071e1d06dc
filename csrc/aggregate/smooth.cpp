// The smooth maxima. All weigh a value by exp(alpha * key), where the key is the value or its logarithm.
// Keys are taken from the one with the largest weight, so no power overflows.
#include "aggregate/reducer.h"

namespace tmorph {
namespace {

template <class T>
class SmoothMax : public Reducer<T> {
 public:
  SmoothMax(Aggregate kind, i64 n)
      : kind_(kind), is_power_(kind >= Aggregate::LMorph), keys_(n * kLanes<T>), weights_(n * kLanes<T>) {}

  void choose(const T* parameters) override {
    alpha_ = std::clamp(parameters[0], std::numeric_limits<T>::lowest(), std::numeric_limits<T>::max());
    log_weights_ = kind_ == Aggregate::PConv ? parameters + 1 : nullptr;
  }

  T of_nothing() const override { return alpha_ < 0 ? kTop<T> : kBottom<T>; }

  void forward(const Windows<T>& windows, T* values) override {
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) {
      const Sums sums = weigh(windows, x);
      const Vec<T> shift = kind_ == Aggregate::LogSumExp ? log_positive<T>(sums.total) / alpha_ : sums.mean;
      const Vec<T> value = is_power_ ? sums.mean : magnitude<T>(sums.pivot) < kTop<T> ? sums.pivot + shift : sums.pivot;
      store(values + x, value + 0 * alpha_);
    }
  }

  void backward(const Windows<T>& windows, const Slopes<T>& slopes) override {
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) {
      const Sums sums = weigh(windows, x);
      const Vec<T> grad = load(slopes.grad + x), share = grad / sums.total;
      Vec<T> to_alpha{};
      for (i64 c = 0; c < windows.n; ++c) {
        const Vec<T> e = load(weight(c)), w = e * share, d = only<T>(e != 0, load(key(c)));
        if (kind_ == Aggregate::LogSumExp) {
          store(slopes.at(c, x), w);
          continue;
        }
        const Vec<T> t = windows.value(c, x), u = vmax(t, splat(kFloor));
        const Vec<T> lever = only<T>(e != 0, w * difference<T>(is_power_ ? u : d, sums.mean));
        store(slopes.at(c, x), is_power_ ? only<T>(t >= kFloor, w + lever / u * alpha_) : w + lever * alpha_);
        to_alpha += lever * d;
        if (log_weights_) slopes.add(1 + c, lever);
      }
      if (kind_ == Aggregate::LogSumExp) to_alpha = grad * (sums.mean - log_positive<T>(sums.total) / alpha_) / alpha_;
      slopes.add(0, to_alpha);
    }
  }

 private:
  static constexpr T kFloor = T(1e-12);  // what smaller values count as, in a power

  struct Sums {
    Vec<T> pivot, total, mean;  // the mean is that of the values in a power, and otherwise that of key - pivot
  };

  T* key(i64 cell) const { return &keys_[cell * kLanes<T>]; }
  T* weight(i64 cell) const { return &weights_[cell * kLanes<T>]; }

  // Leaves key - pivot and the weight of each cell.
  Sums weigh(const Windows<T>& windows, i64 x) const {
    const T alpha = alpha_, sign = alpha < 0 ? -1 : 1;
    Vec<T> pivot = splat(kBottom<T>), top = pivot, total{}, mean{};
    for (i64 c = 0; c < windows.n; ++c) {
      const Vec<T> t = windows.value(c, x), k = is_power_ ? log_positive<T>(vmax(t, splat(kFloor))) : t;
      store(key(c), k);
      pivot = windows.has(c, x) ? vmax(pivot, k * sign) : pivot;
    }
    pivot *= sign;
    for (i64 c = 0; c < windows.n; ++c) {
      const Vec<T> d = difference<T>(load(key(c)), pivot);
      const Vec<T> exponent = (alpha == 0 ? Vec<T>{} : d * alpha) + (log_weights_ ? log_weights_[c] : 0);
      store(key(c), d);
      store(weight(c), exponent);
      top = windows.has(c, x) ? vmax(top, exponent) : top;
    }
    for (i64 c = 0; c < windows.n; ++c) {
      const Vec<T> e = only<T>(windows.has(c, x), exp_negative<T>(difference<T>(load(weight(c)), top)));
      store(weight(c), e);
      total += e;
    }
    const Vec<T> inverse = 1 / total;
    for (i64 c = 0; c < windows.n; ++c) {
      const Vec<T> e = load(weight(c));
      mean += only<T>(e != 0, e * inverse * (is_power_ ? vmax(windows.value(c, x), splat(kFloor)) : load(key(c))));
    }
    return {pivot, total, mean};
  }

  const Aggregate kind_;
  const bool is_power_;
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
