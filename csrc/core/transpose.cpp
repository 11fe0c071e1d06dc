// Where rows become columns, square blocks are turned in registers.
#include "core/transpose.h"

#include "core/simd.h"

namespace tmorph {
namespace {

template <class T>
struct Block {
  static constexpr int N = 16 / sizeof(T);
  typedef T Row __attribute__((vector_size(16)));

  // Each round interleaves the first half of the rows with the second.
  template <int... I>
  TM_INLINE static void turn(const T* from, i64 from_step, T* to, i64 to_step, std::integer_sequence<int, I...>) {
    Row rows[N] = {load_as<Row>(from + I * from_step)...};
#pragma GCC unroll 4
    for (int round = 1; round < N; round *= 2) {
      const auto zipped = [&](int r) __attribute__((always_inline)) {
        const Row a = rows[r / 2], b = rows[r / 2 + N / 2];
        return r % 2 ? __builtin_shufflevector(a, b, (N / 2 + I / 2 + I % 2 * N)...)
                     : __builtin_shufflevector(a, b, (I / 2 + I % 2 * N)...);
      };
      const Row next[N] = {zipped(I)...};
      ((rows[I] = next[I]), ...);
    }
    (store_as(to + I * to_step, rows[I]), ...);
  }
};

// Three vectors of pixels hold each channel once in each lane. So a channel is two blends and one permutation.
template <class T, int... I>
TM_INLINE void weave_three(T* plane, i64 step, T* pixel, bool to_planes, std::integer_sequence<int, I...>) {
  constexpr int n = sizeof...(I), kThird = n % 3 == 1 ? (2 * n + 1) / 3 : (n + 1) / 3;  // 3 * kThird % n is 1
  const auto each = [](auto f) __attribute__((always_inline)) {
    f(std::integral_constant<int, 0>{}), f(std::integral_constant<int, 1>{}), f(std::integral_constant<int, 2>{});
  };
  Vec<T> v[3];
  if (to_planes) {
    each([&](auto k) { v[k] = load_once(pixel + k * n); });
    each([&](auto c) {
      const Vec<T> two = __builtin_shufflevector(v[0], v[1], ((n + I) % 3 == c ? n + I : I)...);
      const Vec<T> all = __builtin_shufflevector(two, v[2], ((2 * n + I) % 3 == c ? n + I : I)...);
      store(plane + c * step, __builtin_shufflevector(all, all, ((3 * I + c) % n)...));
    });
  } else {
    each([&](auto c) {
      const Vec<T> all = load_once(plane + c * step);
      v[c] = __builtin_shufflevector(all, all, ((I + 3 * n - c) * kThird % n)...);
    });
    each([&](auto k) {
      const Vec<T> two = __builtin_shufflevector(v[0], v[1], ((k * n + I) % 3 == 1 ? n + I : I)...);
      store(pixel + k * n, __builtin_shufflevector(two, v[2], ((k * n + I) % 3 == 2 ? n + I : I)...));
    });
  }
}

// For a few channels, as in colour pictures. The compiler finds the shuffles once it knows their number.
template <int Count, class T>
bool weave(Matrix<T> planes, Matrix<T> pixels, i64 count, i64 length, bool to_planes) {
  if (count != Count || planes.column_step != 1 || pixels.row_step != 1 || pixels.column_step != Count) return false;
  T *const plane = planes.data, *const pixel = pixels.data;
  const i64 step = planes.row_step;
  if (Count == 3 && length >= kLanes<T>) {
    for (i64 next = 0; next < length; next += kLanes<T>) {
      const i64 i = std::min(next, length - kLanes<T>);
      weave_three(plane + i, step, pixel + 3 * i, to_planes, std::make_integer_sequence<int, kLanes<T>>{});
    }
  } else if (to_planes) {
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

// For a view at half the resolution, or of one colour.
template <int Step, class T>
void every(const T* from, T* to, i64 count) {
  TM_VECTORIZE
  for (i64 i = 0; i < count; ++i) to[i] = from[Step * i];
}

template <class T>
void copy_as(Matrix<T> from, Matrix<T> to, i64 rows, i64 columns) {
  constexpr int n = Block<T>::N;
  const auto turn = [&] { from = from.turned(), to = to.turned(), std::swap(rows, columns); };
  if (columns < std::min<i64>(rows, 5)) turn();
  const bool to_planes = to.column_step == 1;
  const Matrix<T> planes = to_planes ? to : from, pixels = to_planes ? from : to;
  if (weave<2>(planes, pixels, rows, columns, to_planes) || weave<3>(planes, pixels, rows, columns, to_planes) ||
      weave<4>(planes, pixels, rows, columns, to_planes))
    return;
  if (to.column_step != 1) turn();
  if (from.row_step == 1 && to.column_step == 1 && rows >= n && columns >= n) {
    // The last blocks overlap their neighbours. Those in turn share the rows that lie further apart.
    const bool by_columns = from.column_step > to.row_step;
    const i64 outer = by_columns ? columns : rows, inner = by_columns ? rows : columns;
    for (i64 i = 0; i < outer; i += n) {
      for (i64 j = 0; j < inner; j += n) {
        const i64 row = std::min(by_columns ? j : i, rows - n), column = std::min(by_columns ? i : j, columns - n);
        Block<T>::turn(from.at(row, column), from.column_step, to.at(row, column), to.row_step,
                       std::make_integer_sequence<int, n>{});
      }
    }
    return;
  }
  if (columns < n && rows > columns) turn();
  for (i64 r = 0; r < rows; ++r) {
    if (from.column_step == 1 && to.column_step == 1) {
      std::copy_n(from.at(r, 0), columns, to.at(r, 0));
    } else if (to.column_step == 1 && from.column_step == 2) {
      every<2>(from.at(r, 0), to.at(r, 0), columns);
    } else if (to.column_step == 1 && from.column_step == 3) {
      every<3>(from.at(r, 0), to.at(r, 0), columns);
    } else {
      for (i64 c = 0; c < columns; ++c) *to.at(r, c) = *from.at(r, c);
    }
  }
}

}  // namespace

void copy_matrix(Matrix<void> from, Matrix<void> to, i64 rows, i64 columns, int bytes) {
  visit_bits(bytes, [&]<class T>(T) {
    copy_as<T>({static_cast<T*>(from.data), from.row_step, from.column_step},
               {static_cast<T*>(to.data), to.row_step, to.column_step}, rows, columns);
  });
}

}  // namespace tmorph
