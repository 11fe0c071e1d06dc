// The soft skeleton. Each round erodes a level by a cross, dilates that by a box, and joins the top-hat d to the
// skeleton s: s += d (1 - s), where both factors are positive.
//
// Every level is made of copies of the image's pixels. So the backward pass runs the rounds again with the position of
// each copy beside it, and needs no more memory for many rounds than for one.
#include "core/elementary.h"
#include "kernels.h"
#include "window/bands.h"

namespace tmorph {
namespace {

// With `Traced`, each number of a level has its position in the image's plane beside it.
template <class T, bool Traced>
class Peeling {
 public:
  static constexpr i64 kVector = kLanes<T>;

  // A vector of one round: how many of its pixels exist, and what the round found there.
  struct Step {
    i64 at, count;
    Vec<T> hat, before;
    Mask<T> counts, own, opened;  // whether the skeleton grew, and the positions of the top-hat's two terms
  };

  explicit Peeling(const Array& image)
      : size_(image.size),
        pitch_(round_up(size_[2], kVector) + 2),
        length_(image.planes * size_[0] * size_[1] * pitch_),
        rows_(image.planes, {{0, 0, 0}, size_}, {1, ceil_div(1 << 14, size_[2]), size_[2]}),
        values_(new T[3 * length_]),
        positions_(new Bits<T>[Traced ? 2 * length_ : 0]) {
    for_each_row([&](i64 plane, const Span& row, i64 at) {
      for (const i64 part : {level_, 2 * length_}) std::fill_n(&values_[part + at - 1], pitch_, T(0));
      copy_span(image.plane<T>(plane), row, &values_[level_ + at]);
      const i64 first = (row.z * size_[1] + row.y) * size_[2];
      for (i64 x = 0; Traced && x < pitch_ - 1; ++x) positions_[level_ + at + x] = Bits<T>(first + x);
      pad(level_ + at);
    });
  }

  // Calls `f(plane, row, at)` for all rows, on all threads.
  template <class F>
  void for_each_row(F f) const {
    in_parallel(rows_.count(), [&](Tasks& tasks) {
      for (i64 task; tasks.next(task);) for_each_row(rows_[task], f);
    });
  }

  template <class F>
  TM_INLINE void for_each_row(const Tile& tile, F f) const {
    for (i64 z = tile.start[0]; z < tile.start[0] + tile.size[0]; ++z)
      for (i64 y = tile.start[1]; y < tile.start[1] + tile.size[1]; ++y)
        f(tile.plane, Span{z, y, 0, size_[2]}, ((tile.plane * size_[0] + z) * size_[1] + y) * pitch_ + 1);
  }

  // Starts a round. A neighbour that is missing gives way to the cell that follows it, which changes no winner.
  void erode() {
    std::swap(level_, previous_);
    for_each_row([&](i64, const Span& row, i64 at) {
      const auto [front, up, down, back] = moves(row);
      const i64 above = up ? up : -1, cross[] = {front ? front : above, above, -1, 0, 1, down, back};
      const int deep = size_[0] > 1;
      for (i64 x = at; x < at + size_[2]; x += kVector) {
        const Found found = extreme<false>(previous_ + x, cross + 1 - deep, 5 + 2 * deep);
        store(&values_[level_ + x], found.value);
        if constexpr (Traced) store(&positions_[level_ + x], found.position);
      }
      pad(level_ + at);
    });
  }

  // Ends the round for a row, and calls `f(step)` for each vector. A missing row repeats its neighbour.
  template <class F>
  TM_INLINE void join(const Span& row, i64 at, F f) const {
    const auto [front, up, down, back] = moves(row);
    i64 box[27];
    int cells = 0;
    for (i64 z = front; z <= back; z += size_[1] * pitch_)
      for (i64 y = up; y <= down; y += pitch_)
        for (i64 x = -1; x <= 1; ++x) box[cells++] = z + y + x;
    for (i64 x = 0; x < size_[2]; x += kVector) {
      const Found opened = extreme<true>(level_ + at + x, box, cells);
      const Vec<T> before = load(skeleton(at + x)), gap = load(&values_[previous_ + at + x]) - opened.value;
      const Vec<T> hat = only<T>(~(gap <= 0), gap), rise = hat * (1 - before);
      store(skeleton(at + x), before + only<T>(~(rise <= 0), rise));
      const Mask<T> own = Traced ? load(&positions_[previous_ + at + x]) : Mask<T>{};
      f(Step{x, std::min(kVector, size_[2] - x), hat, before, rise > 0, own, opened.position});
    }
  }

  T* skeleton(i64 at) const { return &values_[2 * length_ + at]; }
  const T* level(i64 at) const { return &values_[level_ + at]; }

 private:
  struct Found {
    Vec<T> value;
    Mask<T> position;
  };

  // To the neighbouring rows in depth and in height, or 0 where there is none.
  std::array<i64, 4> moves(const Span& row) const {
    const i64 slice = size_[1] * pitch_;
    return {row.z > 0 ? -slice : 0, row.y > 0 ? -pitch_ : 0, row.y + 1 < size_[1] ? pitch_ : 0,
            row.z + 1 < size_[0] ? slice : 0};
  }

  template <bool Maximum>
  TM_INLINE Found extreme(i64 at, const i64* offsets, int count) const {
    const T* values = &values_[at];
    const Bits<T>* positions = Traced ? &positions_[at] : nullptr;
    Found best{load(values + offsets[0]), Traced ? load(positions + offsets[0]) : Mask<T>{}};
    Mask<T> nan = best.value != best.value;
    for (int c = 1; c < count; ++c) {
      const Vec<T> t = load_once(values + offsets[c]);
      if constexpr (Traced)
        best.position = (Maximum ? t > best.value : t < best.value) ? load(positions + offsets[c]) : best.position;
      best.value = Maximum ? vmax(best.value, t) : vmin(best.value, t), nan |= t != t;
    }
    return {std::bit_cast<Vec<T>>(std::bit_cast<Mask<T>>(best.value) | nan), best.position};
  }

  // Repeats the ends of a row beside it.
  void pad(i64 at) const {
    const auto repeat = [&](auto* row) {
      row[-1] = row[0];
      std::fill(row + size_[2], row + pitch_ - 1, row[size_[2] - 1]);
    };
    repeat(&values_[at]);
    if constexpr (Traced) repeat(&positions_[at]);
  }

  const Point size_;
  const i64 pitch_, length_;
  const Tiling rows_;
  const std::unique_ptr<T[]> values_;  // two levels, and the skeleton
  const std::unique_ptr<Bits<T>[]> positions_;
  i64 level_ = 0, previous_ = length_;
};

template <class T>
void forward(const Array& image, i64 iterations, const Array& skeleton, const Array& rest, const Array& room) {
  Peeling<T, false> peeling(image);
  for (i64 round = 0; round <= iterations; ++round) {
    peeling.erode();
    peeling.for_each_row([&](i64 plane, const Span& row, i64 at) {
      const auto row_of = [&](const Array& array) { return array.plane<T>(plane).row(row.z, row.y); };
      T* const rooms = room.present ? row_of(room) : nullptr;
      if (rooms && round == 0) std::fill_n(rooms, row.count, T(1));
      peeling.join(row, at, [=](const auto& step) {
        if (!rooms) return;
        const Vec<T> left = load_first(rooms + step.at, step.count) * (1 - only<T>(step.counts, step.hat));
        store_first(rooms + step.at, left, step.count);
      });
      if (round < iterations) return;
      std::copy_n(peeling.skeleton(at), row.count, row_of(skeleton));
      std::copy_n(peeling.level(at), row.count, row_of(rest));
      for (i64 x = 0; rooms && x < row.count; ++x) rooms[x] += 0 * peeling.skeleton(at)[x];
    });
  }
}

// A top-hat moves the skeleton by the product of 1 - d over the other rounds that counted.
template <class T>
void backward(const Array& grad, const Array& image, const Array& room, i64 iterations, const Array& to_image) {
  Peeling<T, true> peeling(image);
  for (i64 round = 0; round <= iterations; ++round) {
    peeling.erode();
    const i64 reach = round + 2, width = image.size[2];  // no band cuts a row
    const Bands bands(image, {{2 * reach + 1, 2 * reach + 1, 2 * width + 1}, {reach, reach, width}, {}, {}, {}});
    bands.run([&](auto next) {
      for (i64 band; next(band);) {
        peeling.for_each_row(bands[band], [&](i64 plane, const Span& row, i64 at) {
          const T *grads = grad.plane<T>(plane).row(row.z, row.y), *rooms = room.plane<T>(plane).row(row.z, row.y);
          peeling.join(row, at, [=, to = to_image.plane<T>(plane).data](const auto& step) {
            if (!any_lane<Bits<T>>(step.counts)) return;
            const Vec<T> left = load_first(rooms + step.at, step.count);
            const Vec<T> others = step.hat < 1 ? left / (1 - step.hat) : 1 - step.before;
            const Vec<T> slope =
                only<T>(step.counts & (left == left), others * load_first(grads + step.at, step.count));
            for (i64 i = 0; i < step.count; ++i) to[step.own[i]] += slope[i], to[step.opened[i]] -= slope[i];
          });
        });
      }
    });
  }
}

}  // namespace

void soft_skeleton(const Array& image, i64 iterations, const Array& skeleton, const Array& rest, const Array& room) {
  visit_real(image.dtype, [&]<class T>(T) { forward<T>(image, iterations, skeleton, rest, room); });
}

void soft_skeleton_backward(const Array& grad, const Array& image, const Array& room, i64 iterations,
                            const Array& to_image) {
  visit_real(image.dtype, [&]<class T>(T) { backward<T>(grad, image, room, iterations, to_image); });
}

}  // namespace tmorph
