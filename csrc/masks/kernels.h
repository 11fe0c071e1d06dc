// The kernels for masks and label maps. Each has a twin of the same name in torchmorph.backends.reference.
// All arrays are contiguous.
#pragma once

#include "core/frame.h"
#include "window/window.h"

namespace tmorph {

enum class Metric { Euclidean, Taxicab, Chessboard };

// All kernels count on this of a bool array, which other libraries do not promise.
bool holds_only_0_and_1(const std::uint8_t* bytes, i64 count);

// The float32 distance from each pixel to the nearest false one, and optionally that pixel's int32 position.
// In a label map it is from each labelled pixel to the nearest of another value.
void distance(const Array& mask, std::array<double, 3> spacing, Metric metric, const Array& distances,
              const Array& nearest);

// Two scores for each plane, from the distances between the masks' surfaces. Each plane has `ndim` spacings.
void surface_scores(const std::array<Array, 2>& masks, const double* spacings, const double* tolerances,
                    double quantile, int ndim, float* scores);

// Numbers the components of equal values other than 0, as int32.
void label(const Array& image, int connectivity, const Array& labels);

// Marks the components of at least `area` pixels that are among the `count` largest of their plane, or of their value.
void keep_components(const Array& image, i64 area, i64 count, bool per_value, int connectivity, const Array& kept);

// In place: gives each component of the background that touches one label only, and not the edge, that label.
void fill_label_holes(const Array& background, int connectivity, int ndim, const Array& labels);
void fill_mask_holes(const Array& mask, int connectivity, int ndim, const Array& result);

// In place: sets the components that touch the edge to 0.
void clear_label_border(const Array& labels, int connectivity, int ndim);

// In place: keeps each true pixel, in row-major order, unless one that was kept is within `distance` along every axis.
void spread_out(const Array& mask, const Point& distance);

// `reconstruct` and `area_filter` for bool images.
void reconstruct_mask(const Array& marker, const Array& mask, bool bright, int connectivity, const Array& result);
void area_filter_mask(const Array& mask, i64 area, bool bright, int connectivity, const Array& result);

// A flat extremum of a bool image of any strides, on packed bits.
void mask_extremum(const Array& mask, const Window& window, bool maximum, const Array& result);

// Floods the image from the int32 `labels`, in place. Negative labels are walls, and come back as 0.
void watershed(const Array& image, bool lines, int connectivity, const Array& labels);

// Peels a mask, or each of its int32 labels, in place, for some rounds, or until it is stable if that number is
// negative.
void thin(const Array& mask, i64 rounds, int ndim);

// Lantuejoul's skeleton of a float32 or float64 image. The window holds its origin, and its border has no pixels.
void skeleton(const Array& image, const Window& window, const Array& result);

// Where each cell of the window lies on the value that `wanted` has for it. The border is not ignored.
void hit_or_miss(const Array& mask, const Window& window, const std::uint8_t* wanted, const Array& result);

}  // namespace tmorph
