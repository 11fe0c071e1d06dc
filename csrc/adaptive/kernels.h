// The kernels of adaptive elements. Each has a twin of the same name in torchmorph.backends.reference.
//
// They reduce flattened planes of two kinds: int64 *keys*, of which the largest is taken, or doubles, which
// are added. Planes that share their neighbourhoods are the *lanes* of one array of (pixels, lanes).
// `transposed` sends each value to the members of its neighbourhood, instead of collecting from them.
#pragma once

#include <atomic>

#include "../kernels.h"
#include "core/order.h"
#include "window/runs.h"

namespace tmorph {

// A key is a pixel's value, above its reversed position. The bias makes it a normal, positive double too, with the
// same order, since more CPUs have a maximum of doubles than of int64. No key is 0.
constexpr int kPositionBits = 30;
constexpr i64 kLastPosition = (i64(1) << kPositionBits) - 1, kValueBias = (i64(1) << 31) + (i64(1) << 22);
constexpr std::int32_t kNanValue = kTop<std::int32_t>;
constexpr i64 key_of(std::int32_t value, i64 position) {
  return (value + kValueBias) << kPositionBits | (kLastPosition - position);
}
constexpr std::int32_t value_of(i64 key) { return std::int32_t((key >> kPositionBits) - kValueBias); }

// Calls `f(Op{})` for an array of keys or of doubles. Both are read as doubles, and start from 0.
template <class F>
void visit_reduction(Dtype dtype, F&& f) {
  require(dtype == Dtype::I64 || dtype == Dtype::F64, "expected keys or float64");
  dtype == Dtype::I64 ? f(Largest{}) : f(Sum{});
}

// From float32 (lanes, pixels) of any strides to keys, and from keys to int32 positions of any strides.
void to_keys(const Array& planes, bool maximum, const Array& keys);
void to_positions(const Array& keys, const Array& positions);

// values = planes at the positions, or 0 beyond the plane; and the transpose of that.
void member_pick(const Array& planes, const Array& positions, const Array& values);
void member_spread(const Array& values, const Array& positions, const Array& planes);

// A pilot has `channels` consecutive planes, of float32 or float64, for each plane of its element.
struct Pilot {
  const Array& array;
  i64 channels;
  int connectivity;
};

// A REGSE if `size` is positive, and otherwise an amoeba.
struct Growth {
  i64 size;
  double radius, penalty;
};

// Grows the neighbourhoods of the pixels [begin, end), which are whole steps along the outermost axis.
// A row of `members` gets the distance from the pixel to each member in the flattened plane, padded with
// the lowest int32. A row of `measures` gets area, inertia and extension. Either may be absent.
void grow(const Pilot& pilot, const Growth& growth, i64 begin, i64 end, const Array& members, const Array& measures);

// Both serve the pixels from `begin` on, one for each row of int16 or int32 `members`, and update `result`.
void member_reduce(const Array& values, const Array& members, i64 begin, bool transposed, const Array& result);
void member_select(const Array& keys, const Array& members, i64 begin, Order order, const Array& result);

// An MRL filter over lists of members that are all present. Each lane has a row of heights and of weights.
struct MemberFilter {
  Array image, members;
  i64 begin;
  Array heights, weights, mix;  // (lanes, members), and (1, lanes)
};

// `values`, `alpha` and `grad` are those of the strip. The backward pass adds to all its gradients, of which those of
// the parameters are doubles.
void member_mrl(const MemberFilter& filter, const Array& ranks, const Array& values, const Array& alpha);
void member_mrl_backward(const Array& grad, const Array& alpha, const MemberFilter& filter, double sigma,
                         Impulse impulse, const MrlGradients& gradients);

// spans[shape][row] = (first column, last column), both relative to the centre, as are the rows.
// `values` and `result` are (height, width, lanes).
void ellipse_reduce(const Array& values, const Array& shapes, const Array& spans, bool transposed, const Array& result);

// Two counters that Python watches while a long kernel runs.
struct Monitor {
  i64* counters;  // work done, and whether to stop

  void advance(i64 work) const { __atomic_fetch_add(&counters[0], work, __ATOMIC_RELAXED); }
  void check() const {
    if (__atomic_load_n(&counters[1], __ATOMIC_RELAXED)) throw std::runtime_error("interrupted");
  }
};

// Sets of pixels that share their parts. Nodes below `pixels` are single pixels; node pixels + i is the
// disjoint union of the earlier nodes children[2i] and children[2i + 1]. roots[z] is the set of pixel z.
struct Graph {
  const std::int32_t *children, *roots;
  i64 pixels, unions;
};

// Fills `roots` with the sets V(z) of a pilot that has one plane, and returns the children.
// Throws std::bad_alloc rather than make more than `most_nodes`.
std::vector<std::int32_t> ganse_graph(const Pilot& pilot, double tolerance, i64 most_nodes, std::int32_t* roots,
                                      Monitor monitor);
void graph_reduce(const Array& values, const Graph& graph, bool transposed, const Array& result);
void graph_select(const i64* keys, const Graph& graph, Order order, i64* result, Monitor monitor);
void graph_extension(const Graph& graph, const Point& size, double* result, Monitor monitor);

}  // namespace tmorph
