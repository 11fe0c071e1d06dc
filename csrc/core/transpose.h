// Copies matrices between any strides.
#pragma once

#include "core/array.h"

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

void copy_matrix(Matrix<void> from, Matrix<void> to, i64 rows, i64 columns, int bytes);

template <class T>
void copy_matrix(Matrix<T> from, Matrix<T> to, i64 rows, i64 columns) {
  copy_matrix({from.data, from.row_step, from.column_step}, {to.data, to.row_step, to.column_step}, rows, columns,
              sizeof(T));
}

}  // namespace tmorph
