// The cascade's gradients. A thread computes a whole picture again, keeps every row, and undoes the stages in turn.
#include "cascade/stage.h"
#include "core/parallel.h"

namespace tmorph::cascade {
namespace {

template <class T>
TM_INLINE Vec<T> with_sign_of(Vec<T> sign, Vec<T> v) {
  return sign > 0 ? v : sign < 0 ? -v : Vec<T>{};
}

// Turns the gradients of the ranks of eight values into their own. Equal values share, as in torch.
template <class T>
TM_INLINE void unsort(Vec<T>* values, Vec<T>* grads) {
  Vec<T> stayed[kSwaps];
  sort_eight(values,
             [&](int swap, Vec<T> a, Vec<T> b) { stayed[swap] = T(0.5) + with_sign_of<T>(b - a, splat(T(0.5))); });
#pragma GCC unroll 19
  for (int swap = kSwaps - 1; swap >= 0; --swap) {
    Vec<T>&low = grads[kSortingNetwork[swap][0]], &high = grads[kSortingNetwork[swap][1]];
    const Vec<T> moved = (1 - stayed[swap]) * (high - low);
    low += moved, high -= moved;
  }
}

template <class T>
class Backward {
 public:
  Backward(Extent<T> e, const Sizes& sizes)
      : extent(e),
        n(sizes),
        forward(e, n, true),
        to(e, n, e.height),
        to_noisy(e, n.channels, e.height),
        to_scale(e, n.channels, e.height),
        to_chosen(e, n.outputs, e.height),
        to_neared(e, n.width, e.height),
        row(e, std::max(n.features, n.width), 1),
        inputs({Convolution<T>::scratch_rows(e), e.width}, n.width, Convolution<T>::scratch_rows(e)),
        grads({Convolution<T>::scratch_rows(e), e.width}, n.width, Convolution<T>::scratch_rows(e)) {
    for (i64 s = 0; s < n.stages; ++s) transposes.emplace_back(n);
  }

  void run(const Array& grad, const Cascade& cascade, const Cascade& gradients, i64 picture) {
    forward.run(cascade, picture, {}, [](i64, i64, const T*) {});
    for (const Rows<T>* rows : {&to.estimate, &to.proposal, &to.doubt, &to.hidden, &to_noisy}) rows->clear();
    const auto take = [](T& theirs, T& ours) { ours = theirs; };
    for_each_value(grad, picture, 0, n.channels, to.estimate, take);
    if (cascade.hidden.present) {
      for_each_value(grad, picture, n.channels, n.channels, to.proposal, take);
      for_each_value(grad, picture, 2 * n.channels, n.width, to.hidden, take);
    }
    for (i64 s = n.stages - 1; s >= 0; --s) {
      transposes[s].set(n, forward.stages[s].weights);
      undo(forward.stages[s], forward.input_of(s), transposes[s],
           gradients.weights.plane<T>(picture).data + s * n.packed, gradients.biases.plane<T>(picture).row(0, s));
    }
    const auto give = [](T& theirs, T& ours) { theirs = ours; };
    for_each_value(gradients.noisy, picture, 0, n.channels, to_noisy, give);
    for_each_value(gradients.estimate, picture, 0, n.channels, to.estimate, give);
    for_each_value(gradients.proposal, picture, 0, n.channels, to.proposal, give);
    if (cascade.hidden.present) for_each_value(gradients.hidden, picture, 0, n.width, to.hidden, give);
  }

 private:
  static constexpr int lanes = kLanes<T>;

  struct Transposes {
    const T* weights = nullptr;
    Matrix<T, 1> merge, head;
    Convolution<T> near, far;

    explicit Transposes(const Sizes& n)
        : merge(n.features, n.width), head(n.width, n.outputs), near(n.width, 1), far(n.width, 2) {}

    void set(const Sizes& n, const T* packed) {
      if (std::exchange(weights, packed) == packed) return;
      merge.fill([&](i64 o, i64 i, int) { return packed[i * n.features + o]; });
      head.fill([&](i64 o, i64 i, int) { return packed[n.head + i * n.width + o]; });
      near.set(packed + n.near, true), far.set(packed + n.far, true);
    }
  };

  template <class F>
  void for_each_value(const Array& array, i64 picture, i64 first, i64 count, const Rows<T>& rows, F f) const {
    const Plane<T> plane = array.plane<T>(picture);
    for (i64 c = 0; c < count; ++c) {
      for (i64 y = 0; y < extent.height; ++y) {
        T *ours = rows.write(y, c), *theirs = plane.row(first + c, y);
        for (i64 x = 0; x < extent.width; ++x) f(theirs[x], ours[x]);
      }
    }
  }

  // `to` holds the gradient of the stage's output state, and afterwards that of its input.
  void undo(const Stage<T>& stage, const State<T>& in, const Transposes& back, T* to_weights, T* to_bias) const {
    for (i64 y = 0; y < extent.height; ++y) undo_proposal(stage, back, y);
    add_matrix_gradient(to_chosen, n.outputs, stage.active, n.width, to_weights + n.head);
    add_sums(extent, to_chosen, n.outputs, to_weights + n.head_bias);

    stage.far.add_gradient(extent, stage.neared, to.hidden, inputs, grads, to_weights + n.far);
    add_sums(extent, to.hidden, n.width, to_weights + n.far_bias);
    const auto where_active = [](Vec<T> sum, Vec<T> input, i64) { return only<T>(input > 0, sum); };
    for (i64 top = 0; top < extent.height; top += kBand)
      back.far.template apply<false>(extent, top, to.hidden, stage.neared, to_neared, forward.scratch, where_active);
    stage.near.add_gradient(extent, stage.merged, to_neared, inputs, grads, to_weights + n.near);
    add_sums(extent, to_neared, n.width, to_weights + n.near_bias);
    // `active` has served, and takes what passes through the two convolutions.
    for (i64 top = 0; top < extent.height; top += kBand)
      back.near.template apply<false>(extent, top, to_neared, stage.merged, stage.active, forward.scratch,
                                      where_active);

    to.estimate.clear();
    for (i64 y = 0; y < extent.height; ++y) {
      T* hidden = to.hidden.write(y);
      const T* passed = stage.active.read(y);
      for (i64 at = 0; at < n.width * extent.pitch(); at += lanes) add_to(hidden + at, load(passed + at));
      back.merge.apply(extent, hidden, row.write(0));
      undo_features(stage, y), undo_terms(in, y);
    }
    for (i64 y = 0; y < extent.height; ++y) {
      for (i64 c = 0; c < n.channels; ++c) {
        T* ends = to.estimate.write(y, c);
        ends[0] += std::exchange(ends[-1], 0), ends[extent.width - 1] += std::exchange(ends[extent.width], 0);
      }
    }
    add_matrix_gradient(to.hidden, n.width, stage.features, n.features, to_weights);
    add_sums(extent, to.hidden, n.width, to_bias);
  }

  void add_matrix_gradient(const Rows<T>& grad, i64 outputs, const Rows<T>& in, i64 columns, T* matrix) const {
    outer_products<T>(extent, extent.height, {grad.read(0), outputs, grad.stride()}, {in.read(0), columns, in.stride()},
                      [&](i64 o, i64 i, T sum) { matrix[o * columns + i] += sum; });
  }

  void undo_proposal(const Stage<T>& stage, const Transposes& back, i64 y) const {
    const i64 pitch = extent.pitch(), length = extent.length(), count = n.terms;
    for (i64 c = 0; c < n.channels; ++c) {
      const T *terms = stage.terms.read(y, c * count), *more = stage.chosen.read(y, c * (count + kMoreOutputs) + count),
              *scales = stage.scale.read(y, c), *own = forward.noisy.read(y, c),
              *proposals = stage.out.proposal.read(y, c), *doubts = stage.out.doubt.read(y, c),
              *of_estimate = to.estimate.read(y, c), *of_doubt = to.doubt.read(y, c);
      T *outputs = to_chosen.write(y, c * (count + kMoreOutputs)), *of_proposal = to.proposal.write(y, c),
        *of_noisy = to_noisy.write(y, c), *of_scale = to_scale.write(y, c);
      for (i64 x = 0; x < length; x += lanes) {
        const Vec<T> s = load(scales + x), error = load(own + x) - load(proposals + x), doubt = load(doubts + x);
        const Vec<T> ratio = magnitude<T>(error) / s, estimate = load(of_estimate + x);
        const Vec<T> logit = (load(of_doubt + x) - estimate * error) * doubt * (1 - doubt);
        const Vec<T> surprise = logit * 2 * (1 + load(more + kSlope * pitch + x)) / ((1 + ratio) * s);
        const Vec<T> of_error = with_sign_of<T>(error, surprise) - estimate * doubt;
        const Vec<T> proposal = load(of_proposal + x) - of_error;
        add_to(of_noisy + x, estimate + of_error), store(of_proposal + x, proposal);
        store(of_scale + x, proposal * load(more + kShift * pitch + x) / 2 - surprise * ratio);
        for (i64 k = 0; k < count; ++k) store(outputs + k * pitch + x, proposal / 4 * load(terms + k * pitch + x));
        store(outputs + (count + kPrior) * pitch + x, 2 * logit);
        store(outputs + (count + kSlope) * pitch + x, 2 * logit * log_positive<T>(1 + ratio));
        store(outputs + (count + kShift) * pitch + x, proposal * s / 2);
      }
    }
    back.head.apply(extent, to_chosen.read(y), row.write(0));
    T* hidden = to.hidden.write(y);
    const T *passed = row.read(0), *active = stage.active.read(y);
    for (i64 at = 0; at < n.width * pitch; at += lanes)
      add_to(hidden + at, only<T>(load(active + at) > 0, load(passed + at)));
  }

  // In `row`, turns the gradients of the terms' features into those of the terms.
  void undo_features(const Stage<T>& stage, i64 y) const {
    const i64 pitch = extent.pitch(), length = extent.length(), count = n.terms;
    for (i64 c = 0; c < n.channels; ++c) {
      const T *terms = stage.terms.read(y, c * count), *weights = stage.chosen.read(y, c * (count + kMoreOutputs)),
              *scales = stage.scale.read(y, c), *of_proposal = to.proposal.read(y, c);
      T *features = row.write(0, c * (count + kMoreFeatures)), *more = features + count * pitch,
        *of_scale = to_scale.write(y, c), *of_doubt = to.doubt.write(y, c), *of_noisy = to_noisy.write(y, c);
      for (i64 x = 0; x < length; x += lanes) {
        const Vec<T> s = load(scales + x), proposal = load(of_proposal + x) / 4;
        Vec<T> scale = load(of_scale + x) + load(more + kLogScale * pitch + x) / (2 * s);
        for (i64 at = x; at < count * pitch; at += pitch) {
          const Vec<T> term = load(terms + at), size = magnitude<T>(term) + s,
                       slope = load(features + at) / (size * size);
          scale -= slope * term, store(features + at, slope * s + proposal * load(weights + at));
        }
        add_to(features + kNoisy * pitch + x,
               with_sign_of<T>(load(terms + kNoisy * pitch + x), 4 * load(more + kError * pitch + x)));
        store(of_scale + x, scale), store(of_doubt + x, load(more + kDoubt * pitch + x));
        add_to(of_noisy + x, 2 * load(more + kLevel * pitch + x));
      }
    }
  }

  void undo_terms(const State<T>& in, i64 y) const {
    const i64 pitch = extent.pitch(), length = extent.length();
    for (i64 c = 0; c < n.channels; ++c) {
      const Around<T> around(in.estimate, y, c), sent(to.estimate, y, c);
      const T *terms = row.read(0, c * (n.terms + kMoreFeatures)), *of_scale = to_scale.read(y, c);
      T *of_noisy = to_noisy.write(y, c), *of_proposal = to.proposal.write(y, c);
      for (i64 x = 0; x < length; x += lanes) {
        Vec<T> v[8], g[8], total = load(terms + kNoisy * pitch + x);
        add_to(of_noisy + x, total);
        for (int k = 0; k < 8; ++k) v[k] = load(around.at(k, x)), g[k] = load(terms + (kRanks + k) * pitch + x);
        g[6] += load(of_scale + x), g[1] -= load(of_scale + x);
        unsort<T>(v, g);
        for (int k = 0; k < 8; ++k) g[k] += load(terms + (kNeighbours + k) * pitch + x), total += g[k];
        for (int k = 0; k < 8; ++k) add_to(sent.at(k, x), g[k]);
        add_to(of_proposal + x, -total);
      }
      if (n.channels == 1) continue;
      const i64 b = n.before(c);
      const Around<T> around_other(in.estimate, y, b), sent_other(to.estimate, y, b);
      const T* other_terms = row.read(0, b * (n.terms + kMoreFeatures));
      T *of_other = to_noisy.write(y, b), *of_other_proposal = to.proposal.write(y, b);
      for (i64 x = 0; x < length; x += lanes) {
        Vec<T> v[8], usual[3], own{}, other{};
        for (int k = 0; k < 3; ++k) {
          const Vec<T> before = load(terms + (kBefore + k) * pitch + x),
                       after = load(other_terms + (kAfter + k) * pitch + x);
          usual[k] = before - after, own += before, other += after;
        }
        const Vec<T> error = load(other_terms + (kErrors + 1) * pitch + x),
                     other_error = load(terms + kErrors * pitch + x);
        add_to(of_noisy + x, other + error), add_to(of_proposal + x, -own - error);
        add_to(of_other + x, own + other_error), add_to(of_other_proposal + x, -other - other_error);
        Vec<T> g[8] = {{}, {}, usual[0], usual[1] / 2, usual[1] / 2, usual[2], {}, {}};
        for (int k = 0; k < 8; ++k) v[k] = load(around.at(k, x)) - load(around_other.at(k, x));
        unsort<T>(v, g);
        for (int k = 0; k < 8; ++k) add_to(sent.at(k, x), g[k]), add_to(sent_other.at(k, x), -g[k]);
      }
    }
  }

  const Extent<T> extent;
  const Sizes n;
  Pipeline<T> forward;
  State<T> to;
  Rows<T> to_noisy, to_scale, to_chosen, to_neared, row, inputs, grads;
  std::vector<Transposes> transposes;
};

}  // namespace
}  // namespace tmorph::cascade

void tmorph::mrl_cascade_backward(const Array& grad, const Cascade& cascade, const Cascade& gradients) {
  const cascade::Sizes n(cascade);
  visit_real(grad.dtype, [&]<class T>(T) {
    in_parallel(grad.planes, [&](Tasks& tasks) {
      cascade::Backward<T> backward({grad.size[1], grad.size[2]}, n);
      for (i64 picture; tasks.next(picture);) backward.run(grad, cascade, gradients, picture);
    });
  });
}
