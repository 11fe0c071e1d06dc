// The kernels that look at each label of a label map. Each has a twin of the same name in
// torchmorph.backends.reference. Planes are contiguous. A table has `rows` rows for each plane, one for each label.
#pragma once

#include "window/window.h"

namespace tmorph {

// A row of `counts` is the area, the Euler number if that is wanted, and then, for each of three axes, the first
// coordinate, the one after the last, and their sum. One of `scatters`, unless null, is 3 x 3 central second moments.
constexpr i64 kCountsInRow = 11;
void label_moments(const Array& labels, i64 rows, bool with_euler, i64* counts, double* scatters);

// The sum of the values under each label: in their dtype if that is float32 or float64, and otherwise in int64.
void label_sum(const Array& labels, const Array& values, i64 rows, void* sums);

// One more than the position of the first pixel that holds each label's highest value, or lowest, or NaN. Or else 0.
void label_winners(const Array& labels, const Array& values, bool maximum, i64 rows, i64* winners);

// Gives each pixel its label's entry in its plane of `table`.
void label_lookup(const Array& labels, const Array& table, const Array& result);

// Counts the pixels of each pair of labels.
void label_overlap(const Array& first, const Array& second, i64 rows, i64 columns, i64* counts);

// Numbers each plane's labels from 1, in the order that they have as unsigned integers.
void renumber(const Array& labels, const Array& result);

// The window ignores the border, and labels are not negative.
void label_dilation(const Array& labels, const Window& window, const Array& result);

// Gives the background of `result`, a copy of the labels, its nearest label wherever that label's closing holds it.
void label_closing(const Array& labels, const Array& valid, const Window& window, const Array& result);

}  // namespace tmorph
