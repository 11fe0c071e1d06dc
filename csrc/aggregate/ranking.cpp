// The reducers that go by the order of the values.
#include <cmath>

#include "aggregate/reducer.h"
#include "mrl/impulse.h"
#include "rank/small_median.h"

namespace tmorph {
namespace {

// Sorts the windows of a block as far as some ranks need. Absent cells come last.
template <class T>
class Sorter {
 public:
  static constexpr i64 kLength = kSlotLength<T>;

  explicit Sorter(i64 n) : n_(n), slots_((n + 2) * kLength) {}

  void sort(Windows<T> windows, i64 first, i64 count) {
    T* const slots = slots_.get();
    if constexpr (std::is_same_v<T, float>)
      if (n_ == 9) return sort_nine(windows, slots);
    for (i64 c = 0; c < windows.n; ++c)
      for (i64 x = 0; x < kLength; x += kLanes<T>)
        store(slots + c * kLength + x, vmin(windows.value(c, x), splat(kTop<T>)));
    if (n_ > kMostNetworkCells) return sort_each_lane();
    Choice& choice = count == n_ ? all_ : some_;
    if (!choice.network || choice.first != first)
      choice = {first, selection_network({{1, 1, n_}, {}, {}, {}, {}}, first, 1, count)};
    run_network(*(latest_ = &choice)->network, slots_.get());
  }

  bool is_in_order() const { return !latest_; }  // whether the ranks follow one another

  const T* operator[](i64 rank) const {
    return &slots_[(latest_ ? latest_->network->outputs[rank - latest_->first] : rank) * kLength];
  }

 private:
  struct Choice {
    i64 first = 0;
    std::shared_ptr<const Network> network;
  };

  // The commonest window stays in registers.
  static void sort_nine(Windows<T> windows, T* slots) {
    using namespace small_median;
#pragma GCC unroll 1
    for (i64 x = 0; x < kLength; x += kLanes<T>) {
      const auto cell = [&](int c) { return Run<Vec<T>, 1>{{vmin(windows.value(c, x), splat(kTop<T>))}}; };
      const auto row = [&](int c)
                           __attribute__((always_inline)) { return merge(merge(cell(c), cell(c + 1)), cell(c + 2)); };
      const auto sorted = merge(merge(row(0), row(3)), row(6));
      each_of<9>([&](int rank) { store(slots + rank * kLength + x, sorted.at[rank]); });
    }
  }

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
TM_INLINE void add_to_first(Windows<T> windows, Slopes<T> slopes, i64 x, Vec<T> value, Vec<T> slope) {
  for (i64 c = 0; c < windows.n; ++c) {
    const Mask<T> holds = windows.value(c, x) == value;
    store(slopes.at(c, x), load(slopes.at(c, x)) + only<T>(holds, slope));
    slope = only<T>(~holds, slope);
  }
}

template <class T>
class Max : public Reducer<T> {
 public:
  void choose(const T*) override {}
  T of_nothing() const override { return kBottom<T>; }

  void forward(Windows<T> windows, T* values) override {
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) store(values + x, largest(windows, x));
  }

  void backward(Windows<T> windows, Slopes<T> slopes) override {
    std::fill_n(slopes.cells, windows.n * kSlotLength<T>, T(0));
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>)
      add_to_first(windows, slopes, x, largest(windows, x), load(slopes.grad + x));
  }

 private:
  static Vec<T> largest(Windows<T> windows, i64 x) {
    Vec<T> best = splat(kBottom<T>);
    for (i64 c = 0; c < windows.n; ++c) best = vmax(windows.value(c, x), best);
    return best;
  }
};

// Interpolates between S(k) and S(k + 1), where S(k) is the mean under the weights exp(-|t - t_(k)| / temperature).
template <class T>
class SoftRank : public Reducer<T> {
 public:
  explicit SoftRank(i64 n) : sorter_(n), weights_(n * 2 * kLength) {}

  void choose(const T* parameters) override {
    quantile_ = parameters[0];
    is_hard_ = !(parameters[1] >= std::numeric_limits<T>::min());
    rate_ = is_hard_ ? 0 : 1 / parameters[1];
    poison_ = 0 * parameters[0] + (parameters[1] != parameters[1] ? parameters[1] : 0);
  }

  T of_nothing() const override { return quantile_ > T(0.5) ? kBottom<T> : kTop<T>; }

  void forward(Windows<T> windows, T* values) override {
    const bool is_between = locate(windows);
    const Means lows = means(windows, 0), highs = is_between ? means(windows, 1) : lows;
    for (int b = 0; b < kBlock; ++b) {
      const Vec<T> f = load(fraction_ + b * kLanes<T>), low = lows.value[b], high = highs.value[b];
      const Vec<T> between = ((f == 0) | (low == high)) ? low : f == 1 ? high : (1 - f) * low + f * high;
      store(values + b * kLanes<T>, between + poison_);
    }
  }

  void backward(Windows<T> windows, Slopes<T> slopes) override {
    const bool is_between = locate(windows);
    const Means lows = means(windows, 0), highs = means(windows, 1);
    std::fill_n(slopes.cells, windows.n * kLength, T(0));
    for (int b = 0; b < kBlock; ++b) {
      const i64 x = b * kLanes<T>;
      const Vec<T> grad = load(slopes.grad + x), f = load(fraction_ + x), rise = highs.value[b] - lows.value[b];
      slopes.add(0, grad * load(gaps_ + x) * only<T>(magnitude<T>(rise) < kTop<T>, rise));
      spread(windows, slopes, 0, b, lows, grad * (1 - f));
      if (is_between) spread(windows, slopes, 1, b, highs, grad * f);
    }
  }

 private:
  static constexpr int kBlock = kNetworkBlock;
  static constexpr i64 kLength = kSlotLength<T>;

  struct Means {
    Vec<T> total[kBlock], shift[kBlock], value[kBlock];  // the sum of the weights, S(k) - t_(k), and S(k)
  };

  // The lower of the two ranks among `count` values, and the share of the upper one.
  std::pair<i64, T> position(i64 count) const {
    const T p = quantile_ > 0 ? std::min<T>(quantile_, 1) * T(count - 1) : 0;
    const i64 k = std::clamp<i64>(i64(p), 0, std::max<i64>(count - 2, 0));
    return {k, p - T(k)};
  }

  // Returns whether an upper rank may have a share.
  bool locate(Windows<T> windows) {
    if (windows.counts) {
      sorter_.sort(windows, 0, windows.n);
      for (i64 x = 0; x < kLength; ++x) {
        const i64 count = windows.counts[x];
        const auto [k, f] = position(count);
        centres_[0][x] = sorter_[k][x], centres_[1][x] = sorter_[k + (count > 1)][x];
        fraction_[x] = f, gaps_[x] = T(count - 1);
      }
      return true;
    }
    const auto [k, f] = position(windows.n);
    const i64 next = windows.n > 1;
    sorter_.sort(windows, k, 1 + next);
    std::copy_n(sorter_[k], kLength, centres_[0]);
    std::copy_n(sorter_[k + next], kLength, centres_[1]);
    std::fill_n(fraction_, kLength, f);
    std::fill_n(gaps_, kLength, T(windows.n - 1));
    return f != 0;
  }

  T* weights_of(int side) const { return weights_.get() + side * kLength; }  // those of a cell are 2 * kLength apart

  Means means(Windows<T> windows, int side) const {
    Means found;
    for (int b = 0; is_hard_ && b < kBlock; ++b) found.value[b] = load(centres_[side] + b * kLanes<T>);
    if (!is_hard_)
      windows.is_tame&& rate_ < kTame<T> ? weigh<true>(windows, side, found) : weigh<false>(windows, side, found);
    return found;
  }

  template <bool IsTame>
  void weigh(Windows<T> windows, int side, Means& found) const {
    const T rate = -rate_ * std::numbers::log2e_v<T>;
    T* const weights = weights_of(side);
    Vec<T> total[kBlock] = {}, moment[kBlock] = {};
    const T* const centres = centres_[side];
    const auto offset = [&](i64 c, int b) {
      const Vec<T> t = windows.value(c, b * kLanes<T>), centre = load(centres + b * kLanes<T>);
      return IsTame ? t - centre : difference<T>(t, centre);
    };
    for (i64 c = 0; c < windows.n; ++c) {
      Vec<T> e[kBlock];
      each_of<kBlock>([&](int b) { e[b] = magnitude<T>(offset(c, b)) * rate; });
      exp2_negative<T>(e);
      each_of<kBlock>([&](int b) { store(weights + 2 * c * kLength + b * kLanes<T>, e[b]); });
    }
    for (i64 c = 0; c < windows.n; ++c) {
      each_of<kBlock>([&](int b) {
        const Vec<T> e = load(weights + 2 * c * kLength + b * kLanes<T>);
        total[b] += e, moment[b] += e * only<T>(e != 0, offset(c, b));
      });
    }
    each_of<kBlock>([&](int b) {
      found.total[b] = total[b], found.shift[b] = moment[b] / total[b];
      found.value[b] = load(centres + b * kLanes<T>) + found.shift[b];
    });
  }

  void spread(Windows<T> windows, Slopes<T> slopes, int side, int b, const Means& means, Vec<T> grad) const {
    const i64 x = b * kLanes<T>;
    const Vec<T> centre = load(centres_[side] + x);
    if (is_hard_) return add_to_first(windows, slopes, x, centre, grad);
    const T *const weights = weights_of(side) + x, rate = rate_;
    const Vec<T> share = grad / means.total[b], shift = means.shift[b];
    Vec<T> to_centre{}, to_temperature{};
    for (i64 c = 0; c < windows.n; ++c) {
      const Vec<T> e = load(weights + 2 * c * kLength), t = windows.value(c, x);
      const Mask<T> pulls = (e != 0) & (t != centre);
      const Vec<T> d = only<T>(pulls, t - centre), w = e * share, lever = w * ((d - shift) * rate);
      const Vec<T> pull =
          std::bit_cast<Vec<T>>(pulls & (std::bit_cast<Mask<T>>(lever) ^
                                         (std::bit_cast<Mask<T>>(d) & kBottom<Bits<T>>)));  // by the sign of d
      store(slopes.at(c, x), load(slopes.at(c, x)) + w - pull);
      to_centre += pull, to_temperature += pull * (d * rate);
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
  explicit SortedSum(i64 n) : sorter_(n), sorted_(n * kLength) {}

  void choose(const T* parameters) override { weights_ = parameters; }
  T of_nothing() const override { return kTop<T>; }

  void forward(Windows<T> windows, T* values) override {
    const T *const weights = weights_, *const sorted = sort(windows);
    Vec<T> sum[kBlock] = {};
    for (i64 rank = 0; rank < windows.n; ++rank)
      each_of<kBlock>([&](int b) { sum[b] += load(sorted + rank * kLength + b * kLanes<T>) * weights[rank]; });
    each_of<kBlock>([&](int b) { store(values + b * kLanes<T>, sum[b]); });
  }

  // A value's ranks all go to the first cell that holds it. Where no two are equal, there is no need to look for that.
  void backward(Windows<T> windows, Slopes<T> slopes) override {
    constexpr int lanes = kLanes<T>;
    const T *const weights = weights_, *const sorted = sort(windows);
    const auto at = [sorted](i64 rank, int b) { return load(sorted + rank * kLength + b * lanes); };
    Mask<T> is_tied{};
    for (i64 rank = 0; rank < windows.n; ++rank) {
      Vec<T> sum{};
      each_of<kBlock>([&](int b) { sum += load(slopes.grad + b * lanes) * at(rank, b); });
      slopes.add(rank, sum);
      if (rank) each_of<kBlock>([&](int b) { is_tied |= at(rank, b) == at(rank - 1, b); });
    }
    const bool has_ties = any_lane<Bits<T>>(is_tied);
    for (i64 c = 0; c < windows.n; ++c) {
      Vec<T> t[kBlock], sum[kBlock] = {};
      each_of<kBlock>([&](int b) { t[b] = windows.value(c, b * lanes); });
      for (i64 rank = 0; rank < windows.n; ++rank)
        each_of<kBlock>([&](int b) { sum[b] += only<T>(at(rank, b) == t[b], splat(weights[rank])); });
      for (i64 earlier = 0; has_ties && earlier < c; ++earlier)
        each_of<kBlock>([&](int b) { sum[b] = only<T>(windows.value(earlier, b * lanes) != t[b], sum[b]); });
      each_of<kBlock>(
          [&](int b) { store(slopes.at(c, b * lanes), only<T>(sum[b] != 0, sum[b] * load(slopes.grad + b * lanes))); });
    }
  }

 private:
  static constexpr int kBlock = kNetworkBlock;
  static constexpr i64 kLength = kSlotLength<T>;

  // The values by rank, laid out like the cells.
  const T* sort(Windows<T> windows) {
    sorter_.sort(windows, 0, windows.n);
    if (sorter_.is_in_order() && !windows.counts) return sorter_[0];
    T* const sorted = sorted_.get();
    for (i64 rank = 0; rank < windows.n; ++rank) {
      const T* const from = sorter_[rank];
      for (i64 x = 0; x < kLength; x += kLanes<T>) {
        T* const to = sorted + rank * kLength + x;
        store(to, windows.counts && rank
                      ? (load(windows.counts + x) > Bits<T>(rank) ? load(from + x) : load(to - kLength))
                      : load(from + x));
      }
    }
    return sorted;
  }

  Sorter<T> sorter_;
  const Buffer<T> sorted_;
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

  void forward(Windows<T> windows, T* values) override {
    sorter_.sort(windows, rank_, 1);
    for (i64 x = 0; x < kSlotLength<T>; x += kLanes<T>) store(values + x, load(sorter_[rank_] + x) + poison_);
  }

  void backward(Windows<T> windows, Slopes<T> slopes) override {
    constexpr int kBlock = kNetworkBlock, lanes = kLanes<T>;
    if (!slopes.values) sorter_.sort(windows, rank_, 1);
    const SmoothedImpulse<T> impulse(sigma_, shape_);
    const T* const selected = slopes.values ? slopes.values : sorter_[rank_];
    Vec<T> total[kBlock] = {}, share[kBlock];
    for (i64 c = 0; c < windows.n; ++c) {
      Vec<T> alpha[kBlock], q[kBlock];
      each_of<kBlock>([&](int b) { alpha[b] = load(selected + b * lanes), q[b] = windows.value(c, b * lanes); });
      impulse.apply(alpha, q);
      each_of<kBlock>([&](int b) { store(slopes.at(c, b * lanes), q[b]), total[b] += q[b]; });
    }
    for (int b = 0; b < kBlock; ++b) {
      const Vec<T> grad = load(slopes.grad + b * lanes);
      share[b] = only<T>(total[b] != 0, grad / total[b]), slopes.add(0, grad * (1 - total[b] / T(n_)));
    }
    for (i64 c = 0; c < windows.n; ++c)
      each_of<kBlock>([&](int b) { store(slopes.at(c, b * lanes), load(slopes.at(c, b * lanes)) * share[b]); });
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
