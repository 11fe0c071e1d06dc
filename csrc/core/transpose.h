// Copies matrices between any strides. Where rows become columns, square blocks are turned in registers.
#pragma once

#include "core/simd.h"

namespace tmorph {

template <class T>
struct Matrix {
  T* data;
  i64 row_step, column_step;

  T* at(i64 row, i64 column) const { return data + row * row_step + column * column_step; }
  Matrix from(i64 row, i64 column) const { return {at(row, column), row_step, column_step}; }
  Matrix turned() const { return {data, column_step, row_step}; }
};

// A plane of two dimensions.
template <class T>
Matrix<T> matrix_of(const Array& array, i64 plane) {
  return {array.plane<T>(plane).data, array.stride[1], array.stride[2]};
}

namespace transposing {

template <class T, int N>
struct Block {
  typedef T Row __attribute__((vector_size(N * sizeof(T))));

  // Swaps the corners of all squares of 2 * Step, from the largest down.
  template <int Step, int... I>
  TM_INLINE static void swap(Row (&rows)[N], std::integer_sequence<int, I...> lanes) {
#pragma GCC unroll 8
    for (int r = 0; r < N; ++r) {
      if (r & Step) continue;
      const Row a = rows[r], b = rows[r + Step];
      rows[r] = __builtin_shufflevector(a, b, (I & Step ? N + I - Step : I)...);
      rows[r + Step] = __builtin_shufflevector(a, b, (I & Step ? N + I : I + Step)...);
    }
    if constexpr (Step > 1) swap<Step / 2>(rows, lanes);
  }

  TM_INLINE static void turn(const T* from, i64 from_step, T* to, i64 to_step) {
    Row rows[N];
#pragma GCC unroll 8
    for (int r = 0; r < N; ++r) rows[r] = load_as<Row>(from + r * from_step);
    swap<N / 2>(rows, std::make_integer_sequence<int, N>{});
#pragma GCC unroll 8
    for (int r = 0; r < N; ++r) store_as(to + r * to_step, rows[r]);
  }
};

// For a few channels, as in colour pictures. The compiler finds the shuffles once it knows their number.
template <int Count, class T>
bool weave(Matrix<T> planes, Matrix<T> pixels, i64 count, i64 length, bool apart) {
  if (count != Count || planes.column_step != 1 || pixels.row_step != 1 || pixels.column_step != Count) return false;
  T *const plane = planes.data, *const pixel = pixels.data;
  const i64 step = planes.row_step;
  if (apart) {
    TM_VECTORIZE
    for (i64 i = 0; i < length; ++i)
      for (int c = 0; c < Count; ++c) plane[c * step + i] = pixel[i * Count + c];
  } else {
    TM_VECTORIZE
    for (i64 i = 0; i < length; ++i)
      for (int c = 0; c < Count; ++c) pixel[i * Count + c] = plane[c * step + i];
  }
  return true;
}

}  // namespace transposing

template <class T>
void copy_matrix(Matrix<T> from, Matrix<T> to, i64 rows, i64 columns) {
  constexpr int n = std::min<int>(8, std::min(kVectorBytes, 32) / sizeof(T));
  const auto woven = [&](Matrix<T> planes, Matrix<T> pixels, bool apart) {
    using transposing::weave;
    return weave<2>(planes, pixels, rows, columns, apart) || weave<3>(planes, pixels, rows, columns, apart) ||
           weave<4>(planes, pixels, rows, columns, apart);
  };
  if (rows <= 4 && (woven(from, to, false) || woven(to, from, true))) return;
  if (to.column_step != 1) from = from.turned(), to = to.turned(), std::swap(rows, columns);
  if (from.row_step == 1 && to.column_step == 1 && rows >= n && columns >= n) {
    // The last blocks overlap their neighbours.
    for (i64 r = 0; r < rows; r += n) {
      for (i64 c = 0; c < columns; c += n) {
        const i64 row = std::min(r, rows - n), column = std::min(c, columns - n);
        transposing::Block<T, n>::turn(from.at(row, column), from.column_step, to.at(row, column), to.row_step);
      }
    }
    return;
  }
  if (columns < n && rows > columns) from = from.turned(), to = to.turned(), std::swap(rows, columns);
  for (i64 r = 0; r < rows; ++r) {
    if (from.column_step == 1 && to.column_step == 1) {
      std::copy_n(from.at(r, 0), columns, to.at(r, 0));
    } else {
      for (i64 c = 0; c < columns; ++c) *to.at(r, c) = *from.at(r, c);
    }
  }
}

}  // namespace tmorph
