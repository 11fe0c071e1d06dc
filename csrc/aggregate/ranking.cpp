// The reducers that go by the order of the values.
#include <cmath>

#include "aggregate/reducer.h"
#include "mrl/impulse.h"

namespace tmorph {
namespace {

// Sorts the windows of a block as far as some ranks need. Absent cells come last.
template <class T>
class Sorter {
 public:
  static constexpr i64 kLength = kSlotLength<T>;

  explicit Sorter(i64 n) : n_(n), slots_((n + 2) * kLength) {}

  void sort(const Windows<T>& windows, i64 first, i64 count) {
    for (i64 c = 0; c < n_; ++c)
      for (i64 x = 0; x < kLength; x += kLanes<T>)
        store(&slots_[c * kLength + x], windows.has(c, x) ? windows.value(c, x) : splat(kTop<T>));
    if (n_ > kMostNetworkCells) return sort_each_lane();
    Choice& choice = count == n_ ? all_ : some_;
    if (!choice.network || choice.first != first)
      choice = {first, selection_network({{1, 1, n_}, {}, {}, {}, {}}, first, 1, count)};
    run_network(*(latest_ = &choice)->network, slots_.get());
  }

  const T* operator[](i64 rank) const {
    return &slots_[(latest_ ? latest_->network->outputs[rank - latest_->first] : rank) * kLength];
  }

 private:
  struct Choice {
    i64 first = 0;
    std::shared_ptr<const Network> network;
  };

  void sort_each_lane() {
    std::vector<T> lane(n_);
    for (i64 x = 0; x < kLength; ++x) {
      for (i64 c = 0; c < n_; ++c) lane[c] = slots_[c * kLength + x];
      std::ranges::sort(lane);
      for (i64 c = 0; c < n_; ++c) slots_[c * kLength + x] = lane[c];
    }
  }

  const i64 n_;
  const Buffer<T> slots_;
  Choice all_, some_;  // a reducer always asks for the same number of ranks, if not for all
  const Choice* latest_ = nullptr;
};

// Adds `slope` to the first cell that holds `value`.
template <class T>
TM_INLINE void add_to_first(const Windows<T>& windows, const Slopes<T>& slopes, i64 x, Vec<T> value, Vec<T> slope) {
  for (i64 c = 0; c < windows.n; ++c) {
    const Mask<T> holds = (windows.value(c, x) == value) & windows.has(c, x);
    store(slopes.at(c, x), load(slopes.at(c, x)) + only<T>(holds, slope));
    slope = only<T>(~holds, slope);
  }
}

template <class T>
class Max : public Reducer<T> {
 public:
  void choose(const T*) override {}
  T of_nothing() const override { return kBottom<T>; }

  void forward(const Windows<T>& windows, T* values) override {
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) store(values + x, largest(windows, x));
  }

  void backward(const Windows<T>& windows, const Slopes<T>& slopes) override {
    std::fill_n(slopes.cells, windows.n * kSlotLength<T>, T(0));
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>)
      add_to_first(windows, slopes, x, largest(windows, x), load(slopes.grad + x));
  }

 private:
  static Vec<T> largest(const Windows<T>& windows, i64 x) {
    Vec<T> best = splat(kBottom<T>);
    for (i64 c = 0; c < windows.n; ++c) best = windows.has(c, x) ? vmax(best, windows.value(c, x)) : best;
    return best;
  }
};

// Interpolates between S(k) and S(k + 1), where S(k) is the mean under the weights exp(-|t - t_(k)| / temperature).
template <class T>
class SoftRank : public Reducer<T> {
 public:
  explicit SoftRank(i64 n) : sorter_(n), weights_(n * 2 * kLanes<T>) {}

  void choose(const T* parameters) override {
    quantile_ = parameters[0];
    is_hard_ = !(parameters[1] >= std::numeric_limits<T>::min());
    rate_ = is_hard_ ? 0 : 1 / parameters[1];
    poison_ = 0 * parameters[0] + (parameters[1] != parameters[1] ? parameters[1] : 0);
  }

  T of_nothing() const override { return quantile_ > T(0.5) ? kBottom<T> : kTop<T>; }

  void forward(const Windows<T>& windows, T* values) override {
    locate(windows);
    for (i64 x = 0; x < kLength; x += kLanes<T>) {
      const Vec<T> f = load(fraction_ + x), low = mean(windows, 0, x).value;
      const Vec<T> high = any_lane<Bits<T>>(f != 0) ? mean(windows, 1, x).value : low;
      const Vec<T> between = ((f == 0) | (low == high)) ? low : f == 1 ? high : (1 - f) * low + f * high;
      store(values + x, between + poison_);
    }
  }

  void backward(const Windows<T>& windows, const Slopes<T>& slopes) override {
    locate(windows);
    std::fill_n(slopes.cells, windows.n * kLength, T(0));
    for (i64 x = 0; x < kLength; x += kLanes<T>) {
      const Vec<T> grad = load(slopes.grad + x), f = load(fraction_ + x);
      const Mean low = mean(windows, 0, x), high = mean(windows, 1, x);
      const Vec<T> rise = high.value - low.value;
      slopes.add(0, grad * load(gaps_ + x) * only<T>(magnitude<T>(rise) < kTop<T>, rise));
      spread(windows, slopes, 0, x, low, grad * (1 - f));
      if (any_lane<Bits<T>>(f != 0)) spread(windows, slopes, 1, x, high, grad * f);
    }
  }

 private:
  static constexpr i64 kLength = kSlotLength<T>;

  struct Mean {
    Vec<T> total, shift, value;  // the sum of the weights, S(k) - t_(k), and S(k)
  };

  // The lower of the two ranks among `count` values, and the share of the upper one.
  std::pair<i64, T> position(i64 count) const {
    const T p = quantile_ > 0 ? std::min<T>(quantile_, 1) * T(count - 1) : 0;
    const i64 k = std::clamp<i64>(i64(p), 0, std::max<i64>(count - 2, 0));
    return {k, p - T(k)};
  }

  void locate(const Windows<T>& windows) {
    if (windows.partial) {
      sorter_.sort(windows, 0, windows.n);
      for (i64 x = 0; x < kLength; ++x) {
        const i64 count = windows.count(x);
        const auto [k, f] = position(count);
        centres_[0][x] = sorter_[k][x], centres_[1][x] = sorter_[k + (count > 1)][x];
        fraction_[x] = f, gaps_[x] = T(count - 1);
      }
      return;
    }
    const auto [k, f] = position(windows.n);
    const i64 next = windows.n > 1;
    sorter_.sort(windows, k, 1 + next);
    std::copy_n(sorter_[k], kLength, centres_[0]);
    std::copy_n(sorter_[k + next], kLength, centres_[1]);
    std::fill_n(fraction_, kLength, f);
    std::fill_n(gaps_, kLength, T(windows.n - 1));
  }

  T* weight(int side, i64 cell) const { return &weights_[(2 * cell + side) * kLanes<T>]; }

  Mean mean(const Windows<T>& windows, int side, i64 x) const {
    const Vec<T> centre = load(centres_[side] + x);
    if (is_hard_) return {Vec<T>{}, Vec<T>{}, centre};
    const T rate = -rate_ * std::numbers::log2e_v<T>;
    Vec<T> total{}, moment{};
    for (i64 c = 0; c < windows.n; ++c) {
      const Vec<T> d = difference<T>(windows.value(c, x), centre);
      const Vec<T> e = only<T>(windows.has(c, x), exp2_negative<T>(magnitude<T>(d) * rate));
      store(weight(side, c), e);
      total += e, moment += only<T>(e != 0, e * d);
    }
    return {total, moment / total, centre + moment / total};
  }

  void spread(const Windows<T>& windows, const Slopes<T>& slopes, int side, i64 x, const Mean& mean, Vec<T> grad) {
    const Vec<T> centre = load(centres_[side] + x);
    if (is_hard_) return add_to_first(windows, slopes, x, centre, grad);
    const Vec<T> share = grad / mean.total;
    Vec<T> to_centre{}, to_temperature{};
    for (i64 c = 0; c < windows.n; ++c) {
      const Vec<T> e = load(weight(side, c)), d = only<T>(e != 0, difference<T>(windows.value(c, x), centre));
      const Vec<T> w = e * share, lever = w * ((d - mean.shift) * rate_);
      const Vec<T> pull = only<T>(d > 0, lever) - only<T>(d < 0, lever);
      store(slopes.at(c, x), load(slopes.at(c, x)) + w - pull);
      to_centre += pull, to_temperature += pull * (d * rate_);
    }
    slopes.add(1, to_temperature);
    add_to_first(windows, slopes, x, centre, to_centre);
  }

  Sorter<T> sorter_;
  const Buffer<T> weights_;
  T centres_[2][kLength], fraction_[kLength], gaps_[kLength];
  T quantile_ = 0, rate_ = 0, poison_ = 0;  // the last is NaN if a parameter is, and otherwise 0
  bool is_hard_ = true;
};

// The L-filter. Where cells are absent, the largest value stands in for the ranks that do not exist.
template <class T>
class SortedSum : public Reducer<T> {
 public:
  explicit SortedSum(i64 n) : sorter_(n) {}

  void choose(const T* parameters) override { weights_ = parameters; }
  T of_nothing() const override { return kTop<T>; }

  void forward(const Windows<T>& windows, T* values) override {
    sorter_.sort(windows, 0, windows.n);
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) {
      Vec<T> sum{};
      ascend(windows, x, [&](i64 rank, Vec<T> value) { sum += value * weights_[rank]; });
      store(values + x, sum);
    }
  }

  void backward(const Windows<T>& windows, const Slopes<T>& slopes) override {
    sorter_.sort(windows, 0, windows.n);
    std::fill_n(slopes.cells, windows.n * kSlotLength<T>, T(0));
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) {
      const Vec<T> grad = load(slopes.grad + x);
      ascend(windows, x, [&](i64 rank, Vec<T> value) {
        slopes.add(rank, grad * value);
        add_to_first(windows, slopes, x, value, grad * weights_[rank]);
      });
    }
  }

 private:
  template <class F>
  TM_INLINE void ascend(const Windows<T>& windows, i64 x, F f) const {
    const Mask<T> counts = windows.partial ? load(&windows.counts[x]) : splat(Bits<T>(windows.n));
    Vec<T> value{};
    for (i64 rank = 0; rank < windows.n; ++rank)
      f(rank, value = counts > Bits<T>(rank) ? load(sorter_[rank] + x) : value);
  }

  Sorter<T> sorter_;
  const T* weights_ = nullptr;
};

// The rank part of an MRL filter, whose gradient follows the rank indicator. Every cell must be present.
template <class T>
class IndicatedRank : public Reducer<T> {
 public:
  IndicatedRank(i64 n, Impulse shape) : sorter_(n), n_(n), shape_(shape) {}

  void choose(const T* parameters) override {
    const double n = double(n_), rho = parameters[0];
    poison_ = rho != rho ? parameters[0] : 0;
    rank_ = rho != rho ? 0 : i64(n - std::floor(n - (n - 1) / (1 + std::exp(-rho)) + 0.5));
    sigma_ = parameters[1];
  }

  T of_nothing() const override { return kTop<T>; }

  void forward(const Windows<T>& windows, T* values) override {
    sorter_.sort(windows, rank_, 1);
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) store(values + x, load(sorter_[rank_] + x) + poison_);
  }

  void backward(const Windows<T>& windows, const Slopes<T>& slopes) override {
    sorter_.sort(windows, rank_, 1);
    const SmoothedImpulse<T> impulse(sigma_, shape_);
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) {
      const Vec<T> alpha = load(sorter_[rank_] + x), grad = load(slopes.grad + x);
      Vec<T> total{};
      for (i64 c = 0; c < n_; ++c) {
        const Vec<T> q = impulse(alpha, windows.value(c, x));
        store(slopes.at(c, x), q);
        total += q;
      }
      for (i64 c = 0; c < n_; ++c) store(slopes.at(c, x), load(slopes.at(c, x)) * (grad / total));
      slopes.add(0, grad * (1 - total / T(n_)));
    }
  }

 private:
  Sorter<T> sorter_;
  const i64 n_;
  const Impulse shape_;
  i64 rank_ = 0;
  T sigma_ = 0, poison_ = 0;
};

}  // namespace

template <class T>
std::unique_ptr<Reducer<T>> ranking_reducer(Aggregate kind, i64 n) {
  if (kind == Aggregate::Max) return std::make_unique<Max<T>>();
  if (kind == Aggregate::SoftRank) return std::make_unique<SoftRank<T>>(n);
  if (kind == Aggregate::SortedSum) return std::make_unique<SortedSum<T>>(n);
  return std::make_unique<IndicatedRank<T>>(n, kind == Aggregate::GaussianRank ? Impulse::Gaussian : Impulse::Sech2);
}

template std::unique_ptr<Reducer<float>> ranking_reducer(Aggregate, i64);
template std::unique_ptr<Reducer<double>> ranking_reducer(Aggregate, i64);

}  // namespace tmorph
