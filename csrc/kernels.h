// The kernels of fixed windows. Each has a twin of the same name in torchmorph.backends.reference.
//
// Outputs are allocated by the caller, with contiguous rows. Heights and weights have one plane,
// of the window's size, for each plane of the image. `winners` is optional, and receives the number
// of the first cell that holds each result.
#pragma once

#include "core/order.h"
#include "window/window.h"

namespace tmorph {

// max(image + heights) or min(image - heights) over each window.
void extremum(const Array& image, const Array& heights, const Window& window, bool maximum, const Array& values,
              const Array& winners);

// The same in rows that interleave `channels` planes, for floats or a flat box. Each plane has heights of its own.
void interleaved_extremum(const Array& image, const Array& heights, const Window& window, i64 channels, bool maximum,
                          const Array& values, const Array& winners);

struct Pass {
  Window window;  // holds its origin, and has no circular border
  bool maximum;
};

struct Chain {
  Array image;
  std::vector<Pass> passes;
};

// The flat extrema of `first`, one after another, less those of an optional `second`. Integers saturate.
void chain(const Chain& first, const Chain* second, const Array& values);

// The chosen one of image + heights over each window.
void rank(const Array& image, const Array& heights, const Window& window, Order order, const Array& values,
          const Array& winners);

// The same among the `present` pixels, or without an order their commonest value. `present` is optional, and like the
// image contiguous.
void rank_or_mode(const Array& image, const Array& present, const Window& window, const Order* order, const Array& values,
           const Array& winners);

// Each sum is divided by `divisor`. Those of bool, uint8 and uint16 are float32.
void window_sum(const Array& image, const Window& window, double divisor, const Array& sums);

// `weights` has one plane, which serves all those of the image.
void correlate(const Array& image, const Array& weights, const Window& window, const Array& sums);

// The sum of min(image, pattern) over each window.
void min_correlate(const Array& image, const Array& pattern, const Window& window, const Array& sums);

// values = image + heights at each pixel's winner, where the border's fill counts as 0.
void pick(const Array& image, const Array& heights, const Array& winners, const Window& window, const Array& values);

// The transpose of pick. Adds to `image`, which the caller has zeroed, and sets `heights`.
void spread(const Array& values, const Array& winners, const Window& window, const Array& image, const Array& heights);

// The same for a small window that ignores the border, in rows that interleave `channels` planes. It sets both.
void spread_by_cells(const Array& values, const Array& winners, const Window& window, i64 channels, const Array& image,
                     const Array& heights);

// The next three view their tensors as planes of one pixel. Only a copy takes any strides. Either side of a choice may
// be a single value.
void copy(const Array& from, const Array& to);
void choose(const Array& condition, const Array& a, const Array& b, const Array& result);
void stands_out(const Array& image, const Array& usual, Scalar limit, bool dark, bool bright, const Array& result);

enum class Impulse { Gaussian, Sech2 };

// `alpha` is optional, and receives the rank part of the result. `ranks` and `mix` have one value a plane.
void mrl(const Array& image, const Array& heights, const Array& weights, const Array& ranks, const Array& mix,
         const Window& window, const Array& values, const Array& alpha);

struct MrlGradients {
  Array image;  // optional; zeroed by the caller
  Array heights, weights, rho, mix;
};

void mrl_backward(const Array& grad, const Array& alpha, const Array& image, const Array& heights, const Array& weights,
                  const Array& mix, const Window& window, double sigma, Impulse impulse, const MrlGradients& gradients);

// The ways to make one value of the sums t = image + heights under a window. See aggregate/reducer.h.
enum class Aggregate { Max, SoftRank, SortedSum, GaussianRank, Sech2Rank, LogSumExp, SMorph, LMorph, PConv };

// A bank of filters. Each of `outputs` reads all `inputs` planes of a group, so its window has that many layers.
struct Bank {
  Aggregate kind;
  i64 inputs, outputs;
  Array image;       // inputs planes a group
  Array present;     // optional, bool: which pixels of `image` count
  Array heights;     // outputs * inputs planes a group
  Array parameters;  // optional: a row for each output plane
};

void aggregate(const Bank& bank, const Window& window, const Array& values);

// All three gradients are zeroed by the caller; those of the image and of the parameters are optional. So are the
// `values` of the forward pass, which spare the rank of an MRL filter a second sort.
void aggregate_backward(const Array& grad, const Array& values, const Bank& bank, const Window& window,
                        const Array& to_image, const Array& to_heights, const Array& to_parameters);

constexpr int kEllipseFields = 8;

struct SoftEllipses {
  Array image;
  Array fields;  // kEllipseFields planes for each group of the image's, or single pixels if those are all alike
  i64 group;     // consecutive planes that share their ellipses
  double temperature;
  bool scatter;  // whether an output reads the pixels that have it as a member, or its own members
};

// temperature * log of the weighted mean of exp(image / temperature).
void soft_ellipse(const SoftEllipses& ellipses, const Window& window, const Array& values);

// Adds to both gradients, which the caller has zeroed.
void soft_ellipse_backward(const Array& grad, const SoftEllipses& ellipses, const Window& window, const Array& to_image,
                           const Array& to_fields);

// `rest` is what all erosions have left. The optional `room` is the product of 1 - top-hat over those that counted,
// or NaN where the skeleton is not finite.
void soft_skeleton(const Array& image, i64 iterations, const Array& skeleton, const Array& rest, const Array& room);

// Adds to `to_image`, which the caller has zeroed.
void soft_skeleton_backward(const Array& grad, const Array& image, const Array& room, i64 iterations,
                            const Array& to_image);

struct LmsSettings {
  std::array<double, 4> steps;  // for heights, weights, rho and mix; 0 freezes one
  i64 memory;
  double sigma;
  Impulse impulse;
};

// Makes the updates numbered [begin, end) along the scan of each channel. Plane p belongs to channel
// p % channels. A row of `parameters` is heights, weights, rho, mix. Returns the sum of squared
// errors, or NaN as soon as an update is not finite; that update is then left out.
double lms(const Array& noisy, const Array& clean, const Window& window, const LmsSettings& settings, i64 begin,
           i64 end, const Array& parameters);

// The same for the weights of L-filters.
double sorted_lms(const Array& noisy, const Array& clean, const Window& window, double step, i64 memory, i64 begin,
                  i64 end, const Array& weights);

}  // namespace tmorph
