// One stage of the cascade: where its weights lie, what it keeps, and its forward pass.
#pragma once

#include "cascade/convolution.h"
#include "cascade/kernels.h"

namespace tmorph::cascade {

constexpr int kStageReach = 4;

// The places of a channel's terms, and of the features and outputs that follow them.
enum Term { kNeighbours = 0, kRanks = 8, kNoisy = 16, kBefore = 17, kAfter = 20, kErrors = 23 };
enum Feature { kLogScale, kError, kDoubt, kLevel, kIsExtreme, kMoreFeatures };
enum Output { kPrior, kSlope, kShift, kMoreOutputs };

struct Sizes {
  i64 channels, width, stages;
  i64 terms = channels == 1 ? 17 : 25;
  i64 features = channels * (terms + kMoreFeatures), outputs = channels * (terms + kMoreOutputs);
  // Offsets into a stage's packed weights, of which `merge` comes first.
  i64 near = width * features, near_bias = near + 9 * width * width;
  i64 far = near_bias + width, far_bias = far + 9 * width * width;
  i64 head = far_bias + width, head_bias = head + outputs * width, packed = head_bias + outputs;

  explicit Sizes(const Cascade& c) : channels(c.noisy.size[0]), width(c.biases.size[2]), stages(c.biases.size[1]) {
    require(c.weights.size[2] == stages * packed, "the weights do not fit the channels and the biases");
  }

  i64 before(i64 channel) const { return (channel + channels - 1) % channels; }
};

constexpr int kRing[8][2] = {{0, -1}, {0, 0}, {0, 1}, {1, -1}, {1, 1}, {2, -1}, {2, 0}, {2, 1}};
constexpr int kSwaps = 19;
constexpr int kSortingNetwork[kSwaps][2] = {{0, 2}, {1, 3}, {4, 6}, {5, 7}, {0, 4}, {1, 5}, {2, 6},
                                            {3, 7}, {0, 1}, {2, 3}, {4, 5}, {6, 7}, {2, 4}, {3, 5},
                                            {1, 4}, {3, 6}, {1, 2}, {3, 4}, {5, 6}};

// Calls `seen(swap, a, b)` before each swap.
template <class V, class Seen>
TM_INLINE void sort_eight(V* v, Seen seen) {
#pragma GCC unroll 19
  for (int swap = 0; swap < kSwaps; ++swap) {
    const V a = v[kSortingNetwork[swap][0]], b = v[kSortingNetwork[swap][1]];
    seen(swap, a, b);
    v[kSortingNetwork[swap][0]] = vmin(a, b), v[kSortingNetwork[swap][1]] = vmax(a, b);
  }
}

// Three rows of one plane, with the border replicated.
template <class T>
struct Around {
  T* rows[3];

  Around(const Rows<T>& planes, i64 y, i64 plane)
      : rows{planes.nearest(y - 1, plane), planes.nearest(y, plane), planes.nearest(y + 1, plane)} {}
  TM_INLINE T* at(int neighbour, i64 x) const { return rows[kRing[neighbour][0]] + x + kRing[neighbour][1]; }
};

// What passes from stage to stage.
template <class T>
struct State {
  Rows<T> estimate, proposal, doubt, hidden;

  State(Extent<T> extent, const Sizes& n, i64 kept)
      : estimate(extent, n.channels, kept),
        proposal(extent, n.channels, kept),
        doubt(extent, n.channels, kept),
        hidden(extent, n.width, kept) {}

  void replicate_ends(Extent<T> extent, i64 y, i64 channel) const {
    T* row = estimate.write(y, channel);
    row[-1] = row[0], row[extent.width] = row[extent.width - 1];
  }
};

template <class T>
struct Stage {
  static constexpr int lanes = kLanes<T>;

  const Extent<T> extent;
  const Sizes n;
  const T *weights = nullptr, *bias = nullptr;
  Matrix<T, 1> merge{n.width, n.features}, head{n.outputs, n.width};
  Convolution<T> near{n.width, 1}, far{n.width, 2};
  Rows<T> terms, scale, features, merged, neared, active, chosen;
  State<T> out;

  // A backward pass needs all rows. Otherwise two bands will do, or for some values one row.
  Stage(Extent<T> e, const Sizes& sizes, bool keeps_all)
      : extent(e),
        n(sizes),
        terms(e, n.channels * n.terms, keeps_all ? e.height : 2 * kBand),
        scale(e, n.channels, keeps_all ? e.height : 2 * kBand),
        features(e, n.features, keeps_all ? e.height : 1),
        merged(e, n.width, keeps_all ? e.height : 2 * kBand),
        neared(e, n.width, keeps_all ? e.height : 2 * kBand),
        active(e, n.width, keeps_all ? e.height : 1),
        chosen(e, n.outputs, keeps_all ? e.height : 1),
        out(e, n, keeps_all ? e.height : 2 * kBand) {}

  void set(const T* packed, const T* merge_bias) {
    bias = merge_bias;
    if (std::exchange(weights, packed) == packed) return;
    merge.fill([&](i64 o, i64 i, int) { return packed[o * n.features + i]; });
    head.fill([&](i64 o, i64 i, int) { return packed[n.head + o * n.width + i]; });
    near.set(packed + n.near, false), far.set(packed + n.far, false);
  }

  // Once `in` has the band from row `top` on, this gives `out` the band that lies kStageReach rows higher.
  void advance(i64 top, const Rows<T>& noisy, const State<T>& in, const Rows<T>& scratch) const {
    for_rows(top - 1, [&](i64 y) { find_terms(y, noisy, in), merge_features(y, noisy, in); });
    const T *near_bias = weights + n.near_bias, *far_bias = weights + n.far_bias;
    near.template apply<true>(extent, top - 2, merged, merged, neared, scratch,
                              [=](Vec<T> sum, Vec<T>, i64 plane) { return rectified<T>(sum + near_bias[plane]); });
    far.template apply<false>(extent, top - 4, neared, merged, out.hidden, scratch,
                              [=](Vec<T> sum, Vec<T> skipped, i64 plane) { return sum + far_bias[plane] + skipped; });
    for_rows(top - 4, [&](i64 y) { propose(y, noisy, in); });
  }

  template <class F>
  void for_rows(i64 top, F f) const {
    for (i64 y = std::max<i64>(top, 0); y < std::min(top + kBand, extent.height); ++y) f(y);
  }

  void find_terms(i64 y, const Rows<T>& noisy, const State<T>& in) const {
    const i64 pitch = extent.pitch(), length = extent.length();
    for (i64 c = 0; c < n.channels; ++c) {
      const Around<T> around(in.estimate, y, c);
      const T *own = noisy.read(y, c), *proposal = in.proposal.read(y, c);
      T *to = terms.write(y, c * n.terms), *scales = scale.write(y, c);
      for (i64 x = 0; x < length; x += lanes) {
        const Vec<T> base = load(proposal + x);
        Vec<T> v[8];
        for (int k = 0; k < 8; ++k)
          v[k] = load(around.at(k, x)), store(to + (kNeighbours + k) * pitch + x, v[k] - base);
        sort_eight(v, [](int, Vec<T>, Vec<T>) {});
        for (int k = 0; k < 8; ++k) store(to + (kRanks + k) * pitch + x, v[k] - base);
        store(to + kNoisy * pitch + x, load(own + x) - base);
        store(scales + x, v[6] - v[1] + T(0.03));
      }
      if (n.channels == 1) continue;
      // The differences between this channel and the one before give terms to both.
      const Around<T> around_other(in.estimate, y, n.before(c));
      const T *other = noisy.read(y, n.before(c)), *other_proposal = in.proposal.read(y, n.before(c));
      T* to_other = terms.write(y, n.before(c) * n.terms);
      for (i64 x = 0; x < length; x += lanes) {
        Vec<T> v[8];
        for (int k = 0; k < 8; ++k) v[k] = load(around.at(k, x)) - load(around_other.at(k, x));
        sort_eight(v, [](int, Vec<T>, Vec<T>) {});
        const Vec<T> usual[3] = {v[2], (v[3] + v[4]) / 2, v[5]};
        const Vec<T> a = load(own + x), b = load(other + x), base = load(proposal + x),
                     other_base = load(other_proposal + x);
        for (int k = 0; k < 3; ++k) {
          store(to + (kBefore + k) * pitch + x, b + usual[k] - base);
          store(to_other + (kAfter + k) * pitch + x, a - usual[k] - other_base);
        }
        store(to + kErrors * pitch + x, b - other_base), store(to_other + (kErrors + 1) * pitch + x, a - base);
      }
    }
  }

  void merge_features(i64 y, const Rows<T>& noisy, const State<T>& in) const {
    const i64 pitch = extent.pitch(), length = extent.length(), count = n.terms;
    for (i64 c = 0; c < n.channels; ++c) {
      const T *from = terms.read(y, c * count), *scales = scale.read(y, c), *own = noisy.read(y, c),
              *doubt = in.doubt.read(y, c);
      T *to = features.write(y, c * (count + kMoreFeatures)), *more = to + count * pitch;
      for (i64 x = 0; x < length; x += lanes) {
        const Vec<T> s = load(scales + x), value = load(own + x);
        for (i64 k = 0; k < count; ++k) {
          const Vec<T> term = load(from + k * pitch + x);
          store(to + k * pitch + x, term / (magnitude<T>(term) + s));
        }
        store(more + kLogScale * pitch + x, log_positive<T>(s) / 2 + 1);
        store(more + kError * pitch + x, 4 * magnitude<T>(load(from + kNoisy * pitch + x)));
        store(more + kDoubt * pitch + x, load(doubt + x));
        store(more + kLevel * pitch + x, 2 * value - 1);
        store(more + kIsExtreme * pitch + x, only<T>((value <= 0) | (value >= 1), splat(T(1))));
      }
    }
    T* sums = merged.write(y);
    const T* hidden = in.hidden.read(y);
    merge.apply(extent, features.read(y), sums);
    for (i64 plane = 0; plane < n.width; ++plane)
      for (i64 x = 0, at = plane * pitch; x < length; x += lanes, at += lanes)
        store(sums + at, extent.inside(x, load(sums + at) + bias[plane] + load(hidden + at)));
  }

  void propose(i64 y, const Rows<T>& noisy, const State<T>& in) const {
    const i64 pitch = extent.pitch(), length = extent.length(), count = n.terms;
    const T* hidden = out.hidden.read(y);
    T* rectified_hidden = active.write(y);
    for (i64 at = 0; at < n.width * pitch; at += lanes) store(rectified_hidden + at, rectified<T>(load(hidden + at)));
    head.apply(extent, rectified_hidden, chosen.write(y));
    for (i64 c = 0; c < n.channels; ++c) {
      const T *from = terms.read(y, c * count), *scales = scale.read(y, c), *own = noisy.read(y, c),
              *base = in.proposal.read(y, c), *biases = weights + n.head_bias + c * (count + kMoreOutputs);
      T *outputs = chosen.write(y, c * (count + kMoreOutputs)), *estimate = out.estimate.write(y, c),
        *proposals = out.proposal.write(y, c), *doubts = out.doubt.write(y, c);
      for (i64 x = 0; x < length; x += lanes) {
        const auto output = [&](i64 k) {
          const Vec<T> v = load(outputs + k * pitch + x) + biases[k];
          store(outputs + k * pitch + x, v);
          return v;
        };
        Vec<T> sum{};
        for (i64 k = 0; k < count; ++k) sum += output(k) * load(from + k * pitch + x);
        const Vec<T> s = load(scales + x), value = load(own + x);
        const Vec<T> proposal = load(base + x) + sum / 4 + output(count + kShift) * s / 2;
        const Vec<T> surprise = log_positive<T>(1 + magnitude<T>(value - proposal) / s);
        const Vec<T> logit = 2 * output(count + kPrior) - 1 + 2 * (1 + output(count + kSlope)) * surprise;
        const Vec<T> odds = exp_negative<T>(-magnitude<T>(logit)),
                     doubt = (logit < 0 ? odds : splat(T(1))) / (1 + odds);
        store(proposals + x, proposal), store(doubts + x, doubt),
            store(estimate + x, value + doubt * (proposal - value));
      }
      out.replicate_ends(extent, y, c);
    }
  }
};

// All stages, for pictures of one size. They follow each other down the picture a band at a time.
template <class T>
struct Pipeline {
  const Extent<T> extent;
  const Sizes n;
  Rows<T> noisy, scratch;
  State<T> start;
  std::vector<Stage<T>> stages;

  Pipeline(Extent<T> e, const Sizes& sizes, bool keeps_all)
      : extent(e),
        n(sizes),
        noisy(e, n.channels, keeps_all ? e.height : kBand + kStageReach * n.stages),
        scratch({12, e.width}, n.width, 12),
        start(e, n, keeps_all ? e.height : 2 * kBand) {
    for (i64 s = 0; s < n.stages; ++s) stages.emplace_back(e, n, keeps_all);
  }

  // Takes the part of a picture from `corner` on for a whole one, and calls `emit(y, plane, row)` with the result.
  template <class Emit>
  void run(const Cascade& cascade, i64 picture, const Point& corner, Emit emit) {
    const Plane<T> sources[3] = {cascade.noisy.plane<T>(picture), cascade.estimate.plane<T>(picture),
                                 cascade.proposal.plane<T>(picture)};
    const Plane<T> hidden = cascade.hidden.plane<T>(picture);
    for (i64 s = 0; s < n.stages; ++s)
      stages[s].set(cascade.weights.plane<T>(picture).data + s * n.packed, cascade.biases.plane<T>(picture).row(0, s));
    for (i64 top = 0; top < extent.height + kStageReach * n.stages; top += kBand) {
      stages[0].for_rows(top, [&](i64 y) {
        for (i64 c = 0; c < n.channels; ++c) {
          T *rows[3] = {noisy.write(y, c), start.estimate.write(y, c), start.proposal.write(y, c)},
            *doubt = start.doubt.write(y, c);
          for (int k = 0; k < 3; ++k) {
            const T* from = &sources[k].at({c, corner[1] + y, corner[2]});
            for (i64 x = 0; x < extent.width; ++x) rows[k][x] = from[x * sources[k].stride[2]];
          }
          for (i64 x = 0; x < extent.width; ++x) doubt[x] = rows[0][x] != rows[1][x];
          start.replicate_ends(extent, y, c);
        }
        for (i64 plane = 0; cascade.hidden.present && plane < n.width; ++plane)
          std::copy_n(&hidden.at({plane, corner[1] + y, corner[2]}), extent.width, start.hidden.write(y, plane));
      });
      for (i64 s = 0; s < n.stages; ++s) stages[s].advance(top - kStageReach * s, noisy, input_of(s), scratch);
      stages[0].for_rows(top - kStageReach * n.stages, [&](i64 y) {
        const State<T>& last = stages.back().out;
        for (i64 c = 0; c < n.channels; ++c) emit(y, c, last.estimate.read(y, c));
        if (!cascade.hidden.present) return;
        for (i64 c = 0; c < n.channels; ++c) emit(y, n.channels + c, last.proposal.read(y, c));
        for (i64 plane = 0; plane < n.width; ++plane) emit(y, 2 * n.channels + plane, last.hidden.read(y, plane));
      });
    }
  }

  const State<T>& input_of(i64 stage) const { return stage ? stages[stage - 1].out : start; }
};

}  // namespace tmorph::cascade
