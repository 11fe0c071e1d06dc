// The MRL filter over lists of members. The outputs of a plane of (pixels, lanes) are taken in their order in memory,
// so with whole vectors of lanes one member's number brings a vector. Otherwise the numbers come one by one.
#include <numeric>

#include "adaptive/kernels.h"
#include "adaptive/lists.h"
#include "mrl/impulse.h"
#include "rank/network.h"

namespace tmorph {
namespace {

constexpr i64 kChunk = 256;  // pixels whose members are decoded at a time

// One thread's view of a filter: the parameters of a plane, and the members of a chunk of its pixels.
template <class T>
class View {
 public:
  static constexpr i64 kVector = kLanes<T>;

  View(const MemberFilter& filter, const Lists& lists)
      : n(lists.width()),
        lanes(filter.image.size[2]),
        period(std::lcm(lanes, kVector)),
        filter_(filter),
        lists_(lists),
        is_whole_(lanes % kVector == 0),
        chunk_(round_up(ceil_div(kChunk * 32, std::max<i64>(n, lanes)), kVector)),
        parameters_((2 * n + 1) * period),
        sources_(n * (chunk_ + 1)) {}

  const i64 n, lanes, period;

  // A vector of outputs: its first number in the strip and within the period, and how many of them exist.
  struct Place {
    i64 at, phase, count;
    i64 pixel, lane;  // the pixel is counted within the chunk
  };

  TM_INLINE Vec<T> height(i64 c, const Place& p) const { return load(&parameters_[c * period + p.phase]); }
  TM_INLINE Vec<T> weight(i64 c, const Place& p) const { return height(n + c, p); }
  TM_INLINE Vec<T> mix(const Place& p) const { return height(2 * n, p); }

  // Calls `f(place)` for each vector of a stretch, and `done()` after each chunk.
  template <class F, class Done>
  TM_INLINE void for_each_vector(const Stretch& stretch, F f, Done done) {
    choose(stretch.plane);
    for (i64 first = stretch.first; first < stretch.end; first += chunk_) {
      const i64 end = std::min(first + chunk_, stretch.end), stop = (end - filter_.begin) * lanes;
      decode({stretch.plane, first, end});
      const i64 pixels = kVector / lanes, rest = kVector % lanes;
      for (Place p{(first - filter_.begin) * lanes, 0, 0, 0, 0}; p.at < stop; p.at += kVector) {
        p.count = std::min(kVector, stop - p.at);
        f(p);
        if ((p.phase += kVector) == period) p.phase = 0;
        p.pixel += pixels;
        if ((p.lane += rest) >= lanes) p.lane -= lanes, ++p.pixel;
      }
      done();
    }
  }

  // Calls `f(c, v)` with the values of each member. Outputs that do not exist get zeros.
  template <class F>
  TM_INLINE void gather(const Place& p, F f) const {
    const T* const pixels = pixels_;
    if (is_whole_) {
      const i64* sources = &sources_[p.pixel * n];
      for (i64 c = 0; c < n; ++c) f(c, load(pixels + sources[c] + p.lane));
      return;
    }
    const Owners owners(*this, p);
    for (i64 c = 0; c < n; ++c) {
      const auto one = [&](int i) { return pixels[owners.sources[i][c] + owners.lane[i]]; };
      const Vec<T> v = [&]<int... I>(std::integer_sequence<int, I...>) { return Vec<T>{one(I)...}; }
      (std::make_integer_sequence<int, kVector>{});
      f(c, only<T>(lane_numbers<T>() < Bits<T>(p.count), v));
    }
  }

  // The transpose of `gather`: adds `slope(c)` to each member.
  template <class F>
  TM_INLINE void scatter(const Place& p, T* to, F slope) const {
    if (is_whole_) {
      const i64* sources = &sources_[p.pixel * n];
      for (i64 c = 0; c < n; ++c) store(to + sources[c] + p.lane, slope(c) + load(to + sources[c] + p.lane));
      return;
    }
    const Owners owners(*this, p);
    for (i64 c = 0; c < n; ++c) {
      const Vec<T> v = slope(c);
      for (i64 i = 0; i < p.count; ++i) to[owners.sources[i][c] + owners.lane[i]] += v[i];
    }
  }

 private:
  // The list and the lane of each output of a vector. Those that do not exist repeat the last that does.
  struct Owners {
    const i64* sources[kVector];
    i64 lane[kVector];

    TM_INLINE Owners(const View& view, Place p) {
      for (i64 i = 0; i < kVector; ++i) {
        sources[i] = &view.sources_[p.pixel * view.n], lane[i] = p.lane;
        if (i + 1 < p.count && ++p.lane == view.lanes) p.lane = 0, ++p.pixel;
      }
    }
  };

  void choose(i64 plane) {
    pixels_ = filter_.image.plane<T>(plane).data;
    if (std::exchange(plane_, plane) == plane) return;
    const Plane<T> heights = filter_.heights.plane<T>(plane), weights = filter_.weights.plane<T>(plane);
    const Plane<T> mixes = filter_.mix.plane<T>(plane);
    for (i64 i = 0; i < period; ++i) {
      for (i64 c = 0; c < n; ++c) {
        parameters_[c * period + i] = heights.at({0, i % lanes, c});
        parameters_[(n + c) * period + i] = weights.at({0, i % lanes, c});
      }
      parameters_[2 * n * period + i] = mixes.at({0, 0, i % lanes});
    }
  }

  void decode(const Stretch& chunk) {
    i64* to = sources_.get();
    lists_.for_each_pixel(chunk, [&](i64, auto each) { each([&](i64 member) { *to++ = member * lanes; }); });
    require(to == &sources_[(chunk.end - chunk.first) * n], "an MRL filter needs all its members");
  }

  const MemberFilter& filter_;
  const Lists& lists_;
  const bool is_whole_;
  const i64 chunk_;
  const Buffer<T> parameters_;  // a period of each height, of each weight, and of mix
  const Buffer<i64> sources_;
  const T* pixels_ = nullptr;
  i64 plane_ = -1;
};

// Collects a block of vectors, and finds each lane's own rank among its sums.
template <class T>
class Ranker {
 public:
  static constexpr i64 kLength = kSlotLength<T>;

  Ranker(i64 n, i64 period) : n_(n), period_(period), slots_((n + 2) * kLength), ranks_(period), lane_(n) {}

  void choose(const Plane<i64>& ranks) {
    i64 low = n_, high = 0;
    for (i64 i = 0; i < period_; ++i) {
      ranks_[i] = Bits<T>(std::clamp<i64>(ranks.at({0, 0, i % ranks.size[2]}), 0, n_ - 1));
      low = std::min<i64>(low, ranks_[i]), high = std::max<i64>(high, ranks_[i]);
    }
    const bool is_new = std::pair(low, high) != std::pair(std::exchange(low_, low), std::exchange(high_, high));
    if (is_new && n_ <= kMostNetworkCells)
      network_ = selection_network({{1, 1, n_}, {}, {}, {}, {}}, low, 1, high + 1 - low);
  }

  T* slot(i64 c, int b) const { return &slots_[c * kLength + b * kLanes<T>]; }
  void sort() const { network_ ? run_network(*network_, slots_.get()) : void(); }

  TM_INLINE Vec<T> chosen(int b, i64 phase) {
    const Mask<T> ranks = load(&ranks_[phase]);
    Vec<T> value{};
    if (!network_) {
      for (int i = 0; i < kLanes<T>; ++i) value[i] = one_by_one(slot(0, b) + i, ranks[i]);
      return value;
    }
    for (i64 rank = low_; rank <= high_; ++rank)
      value = ranks == Bits<T>(rank) ? load(slot(network_->outputs[rank - low_], b)) : value;
    return value;
  }

 private:
  T one_by_one(const T* first, i64 rank) {
    for (i64 c = 0; c < n_; ++c) lane_[c] = first[c * kLength] == first[c * kLength] ? first[c * kLength] : 0;
    std::nth_element(lane_.begin(), lane_.begin() + rank, lane_.end());
    return lane_[rank];
  }

  const i64 n_, period_;
  const Buffer<T> slots_;
  const Buffer<Bits<T>> ranks_;
  std::vector<T> lane_;
  i64 low_ = -1, high_ = -1;
  std::shared_ptr<const Network> network_;
};

template <class T>
void forward(const MemberFilter& filter, const Array& ranks, const Array& values, const Array& alphas) {
  using Place = typename View<T>::Place;
  const Lists lists(filter.members, filter.begin, filter.image, false);
  lists.run([&](auto& next) {
    View<T> view(filter, lists);
    Ranker<T> ranker(view.n, view.period);
    for (i64 index; next(index);) {
      const Stretch stretch = lists[index];
      T* const to = values.plane<T>(stretch.plane).data;
      T* const to_alpha = alphas.plane<T>(stretch.plane).data;
      ranker.choose(ranks.plane<i64>(stretch.plane));
      Place places[kNetworkBlock];
      Vec<T> betas[kNetworkBlock];
      Mask<T> nans[kNetworkBlock];
      int held = 0;
      const auto finish = [&] {
        ranker.sort();
        for (int b = 0; b < held; ++b) {
          const Vec<T> nan = splat(std::numeric_limits<T>::quiet_NaN()), mix = view.mix(places[b]);
          const Vec<T> alpha = nans[b] ? nan : ranker.chosen(b, places[b].phase);
          store_first(to + places[b].at, mix * alpha + (1 - mix) * betas[b], places[b].count);
          store_first(to_alpha + places[b].at, alpha, places[b].count);
        }
        held = 0;
      };
      const auto collect = [&](const Place& p) __attribute__((always_inline)) {
        Vec<T> beta{};
        Mask<T> nan{};
        view.gather(p, [&](i64 c, Vec<T> v) {
          const Vec<T> t = v + view.height(c, p);
          store(ranker.slot(c, held), t);
          beta += v * view.weight(c, p), nan |= t != t;
        });
        places[held] = p, betas[held] = beta, nans[held] = nan;
        if (++held == kNetworkBlock) finish();
      };
      view.for_each_vector(stretch, collect, finish);
    }
  });
}

template <class T>
void backward(const Array& grads, const Array& alphas, const MemberFilter& filter, const SmoothedImpulse<T> impulse,
              const MrlGradients& gradients) {
  const Lists lists(filter.members, filter.begin, filter.image, true);
  const i64 n = lists.width(), lanes = filter.image.size[2], columns = 2 * n + 2;
  std::vector<double> partial(lists.count() * columns * lanes);
  lists.run([&](auto& next) {
    View<T> view(filter, lists);
    const i64 period = view.period;
    const Buffer<T> sums(columns * period), seen(n * kLanes<T>), indicator(n * kLanes<T>);
    for (i64 index; next(index);) {
      const Stretch stretch = lists[index];
      const T *all_grads = grads.plane<T>(stretch.plane).data, *all_alphas = alphas.plane<T>(stretch.plane).data;
      T* const to_image = gradients.image.plane<T>(stretch.plane).data;
      const auto step = [&](const typename View<T>::Place& p) __attribute__((always_inline)) {
        const Mask<T> exists = lane_numbers<T>() < Bits<T>(p.count);
        const auto add = [&, first = &sums[p.phase]](i64 column, Vec<T> v) {
          store(first + column * period, load(first + column * period) + only<T>(exists, v));
        };
        const Vec<T> grad = load_first(all_grads + p.at, p.count), alpha = load_first(all_alphas + p.at, p.count);
        const Vec<T> mix = view.mix(p);
        Vec<T> total{}, beta{};
        view.gather(p, [&](i64 c, Vec<T> v) {
          store(&seen[c * kLanes<T>], v), store(&indicator[c * kLanes<T>], v + view.height(c, p));
          beta += v * view.weight(c, p);
        });
        const auto indicate = [&]<int N>(i64 & c, const Vec<T>(&alphas)[N]) __attribute__((always_inline)) {
          for (Vec<T> t[N]; c + N <= n; c += N) {
            each_of<N>([&](int i) { t[i] = load(&indicator[(c + i) * kLanes<T>]); });
            impulse.apply(alphas, t);
            each_of<N>([&](int i) { store(&indicator[(c + i) * kLanes<T>], t[i]), total += t[i]; });
          }
        };
        i64 done = 0;
        indicate(done, {alpha, alpha, alpha, alpha}), indicate(done, {alpha});
        const Mask<T> is_number = alpha == alpha;
        const Vec<T> share = only<T>(is_number, grad * mix / total), linear = grad * (1 - mix);
        add(2 * n, only<T>(is_number, grad * mix * (1 - total / T(n)))), add(2 * n + 1, grad * (alpha - beta));
        view.scatter(p, to_image, [&](i64 c) {
          const Vec<T> by_rank = share * load(&indicator[c * kLanes<T>]);
          add(c, by_rank), add(n + c, linear * load(&seen[c * kLanes<T>]));
          return by_rank + linear * view.weight(c, p);
        });
      };
      view.for_each_vector(stretch, step, [&] {
        for (i64 column = 0; column < columns; ++column)
          for (i64 first = 0; first < period; first += lanes)
            for (i64 lane = 0; lane < lanes; ++lane)
              partial[(index * columns + column) * lanes + lane] += sums[column * period + first + lane];
        std::fill_n(sums.get(), columns * period, T(0));
      });
    }
  });
  for (i64 index = 0; index < lists.count(); ++index) {
    const auto to = [plane = lists[index].plane](const Array& array) { return array.plane<double>(plane).data; };
    double *heights = to(gradients.heights), *weights = to(gradients.weights);
    for (i64 lane = 0; lane < lanes; ++lane) {
      const auto sum = [&](i64 column) { return partial[(index * columns + column) * lanes + lane]; };
      for (i64 c = 0; c < n; ++c) heights[lane * n + c] += sum(c), weights[lane * n + c] += sum(n + c);
      to(gradients.rho)[lane] += sum(2 * n), to(gradients.mix)[lane] += sum(2 * n + 1);
    }
  }
}

}  // namespace

void member_mrl(const MemberFilter& filter, const Array& ranks, const Array& values, const Array& alpha) {
  visit_real(values.dtype, [&]<class T>(T) { forward<T>(filter, ranks, values, alpha); });
}

void member_mrl_backward(const Array& grad, const Array& alpha, const MemberFilter& filter, double sigma,
                         Impulse impulse, const MrlGradients& gradients) {
  visit_real(grad.dtype,
             [&]<class T>(T) { backward<T>(grad, alpha, filter, SmoothedImpulse<T>(sigma, impulse), gradients); });
}

}  // namespace tmorph
