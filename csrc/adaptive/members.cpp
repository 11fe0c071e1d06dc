// Reductions and ranks over stored lists of members.
#include "adaptive/kernels.h"
#include "core/parallel.h"

namespace tmorph {
namespace {

// `visit(plane)` returns the function to call as `(pixel, each)` for a run of pixels of that plane,
// where `each(f)` calls `f(member)` for the members of that pixel.
template <class Visit>
void for_each_list(const Array& members, i64 begin, i64 pixels, bool one_task_a_plane, Visit visit) {
  const i64 rows = members.size[1], width = members.size[2];
  const i64 run = one_task_a_plane ? rows : std::max<i64>((1 << 16) / width, 1), runs = ceil_div(rows, run);
  require(begin >= 0 && begin + rows <= pixels && members.stride[2] == 1, "the members do not fit the image");
  const auto walk = [&]<class D>(D) {
    in_parallel(members.planes * runs, [&](Tasks& tasks) {
      for (i64 task; tasks.next(task);) {
        const Plane<D> lists = members.plane<D>(task / runs);
        auto at_pixel = visit(task / runs);
        for (i64 row = task % runs * run, end = std::min(row + run, rows); row < end; ++row) {
          at_pixel(begin + row, [list = lists.row(0, row), pixel = begin + row, width, pixels](auto f) {
            for (i64 k = 0; k < width; ++k)
              if (list[k] != kBottom<D> && std::uint64_t(pixel + list[k]) < std::uint64_t(pixels)) f(pixel + list[k]);
          });
        }
      }
    });
  };
  require(members.dtype == Dtype::I16 || members.dtype == Dtype::I32, "members must be int16 or int32");
  members.dtype == Dtype::I16 ? walk(std::int16_t{}) : walk(std::int32_t{});
}

// The order in which threads raise a maximum does not matter, so keys are scattered by all of them.
TM_INLINE void send(i64* to, i64 key) {
  i64 held = __atomic_load_n(to, __ATOMIC_RELAXED);
  while (held < key && !__atomic_compare_exchange_n(to, &held, key, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
  }
}
TM_INLINE void send(double* to, double value) { *to += value; }

}  // namespace

void member_reduce(const Array& values, const Array& members, i64 begin, bool transposed, const Array& result) {
  visit_reduction(values.dtype, [&]<class T, class Op>(T, Op) {
    for_each_list(members, begin, values.size[2], transposed && !Op::kIdempotent, [&](i64 plane) {
      return [transposed, from = values.plane<T>(plane).data, to = result.plane<T>(plane).data](i64 pixel, auto each) {
        if (transposed) return each([to, value = from[pixel]](i64 member) { send(to + member, value); });
        T reduced = kNeutral<T>;
        each([&](i64 member) { reduced = Op::combine(reduced, from[member]); });
        to[pixel] = reduced;
      };
    });
  });
}

void member_select(const Array& keys, const Array& members, i64 begin, Order order, const Array& result) {
  for_each_list(members, begin, keys.size[2], false, [&](i64 plane) {
    return [order, from = keys.plane<i64>(plane).data, to = result.plane<i64>(plane).data,
            held = std::vector<i64>(members.size[2]),
            values = std::vector<std::int32_t>(members.size[2])](i64 pixel, auto each) mutable {
      i64 count = 0;
      std::int32_t low = kTop<std::int32_t>, high = kBottom<std::int32_t>;
      each([&](i64 member) { held[count++] = from[member]; });
      for (i64 k = 0; k < count; ++k)
        values[k] = value_of(held[k]), low = vmin(low, values[k]), high = vmax(high, values[k]);
      if (count > 0 && high != kNanValue) {
        // Bisects on the value: counting is vectorised and has no branches, unlike partitioning.
        for (const i64 rank = order.among(count); low < high;) {
          const auto middle = std::int32_t((i64(low) + high) >> 1);
          std::int32_t up_to = 0, below = low, above = high;
          for (i64 k = 0; k < count; ++k) {
            const std::int32_t v = values[k], is_low = -(v <= middle);
            up_to -= is_low;
            below = vmax(below, (v & is_low) | (low & ~is_low)), above = vmin(above, (high & is_low) | (v & ~is_low));
          }
          up_to > rank ? high = below : low = above;
        }
      }
      i64 first = kNoKey;
      for (i64 k = 0; k < count; ++k) first = vmax(first, values[k] == high ? held[k] : kNoKey);
      to[pixel] = first;
    };
  });
}

}  // namespace tmorph
