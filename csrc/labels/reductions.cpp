// Between the pixels of a label map and tables of its labels.
#include "labels/kernels.h"
#include "labels/tables.h"

namespace tmorph {
namespace {

template <class T>
struct Sum {
  T value = 0;
  void merge(const Sum& other) { value += other.value; }
};

template <class T>
struct Winner {
  T value{};
  i64 after = 0;  // its position, plus 1

  TM_INLINE void merge(const Winner& other) {
    if (other.after && (!after || (!(other.value <= value) && value == value))) *this = other;
  }
};

template <class F>
void visit_number(Dtype dtype, F f) {
  is_floating(dtype) ? visit_real(dtype, f) : visit_integer(dtype, f);
}

// Eight sums at once, so that no addition waits for the last.
template <class S, class T>
TM_INLINE S sum_of(const T* values, i64 count) {
  S total = 0;
  i64 i = 0;
  if (count >= 16) {
    S sums[8] = {};
    for (; i + 8 <= count; i += 8)
      for (int k = 0; k < 8; ++k) sums[k] += S(values[i + k]);
    for (const S sum : sums) total += sum;
  }
  TM_VECTORIZE
  for (; i < count; ++i) total += S(values[i]);
  return total;
}

}  // namespace

void label_sum(const Array& labels, const Array& values, i64 rows, void* sums) {
  visit_number(values.dtype, [&]<class T>(T) {
    constexpr bool kIsReal = std::is_floating_point_v<T>;
    using S = std::conditional_t<kIsReal, double, std::uint64_t>;  // integers wrap around, as torch's sums do
    using Result = std::conditional_t<kIsReal, T, i64>;
    const auto scan = [&](i64 plane, i64 first, i64 last, Sum<S>* table) {
      for_each_stretch(labels.only(plane), first, last, [=, from = values.plane<T>(plane).data](const LabelRun& run) {
        table[row_of(run, rows)].value += sum_of<S>(from + run.begin, run.end - run.begin);
      });
    };
    tabulate<Sum<S>>(labels, volume(labels.size), rows, scan, [&](i64 plane, const std::vector<Sum<S>>& table) {
      std::ranges::transform(table, static_cast<Result*>(sums) + plane * rows,
                             [](Sum<S> x) { return Result(x.value); });
    });
  });
}

void label_winners(const Array& labels, const Array& values, bool maximum, i64 rows, i64* winners) {
  visit_number(values.dtype, [&]<class T>(T) {
    const auto ordered = [sign = T(maximum ? 1 : -1)](T x) {  // so that the highest wins
      if constexpr (std::is_floating_point_v<T>) {
        return x * sign;
      } else {
        return T(sign == 1 ? x : ~x);
      }
    };
    const auto scan = [&](i64 plane, i64 first, i64 last, Winner<T>* table) {
      for_each_stretch(labels.only(plane), first, last, [=, from = values.plane<T>(plane).data](const LabelRun& run) {
        Winner<T> best = table[row_of(run, rows)];
        best.merge({ordered(from[run.begin]), run.begin + 1});
        for (i64 at = run.begin + 1; at < run.end; ++at)
          if (!(ordered(from[at]) <= best.value)) [[unlikely]]
            best.merge({ordered(from[at]), at + 1});
        table[run.label] = best;
      });
    };
    tabulate<Winner<T>>(labels, volume(labels.size), rows, scan, [&](i64 plane, const std::vector<Winner<T>>& table) {
      std::ranges::transform(table, winners + plane * rows, &Winner<T>::after);
    });
  });
}

void label_lookup(const Array& labels, const Array& table, const Array& result) {
  const i64 pixels = volume(labels.size), parts = ceil_div(pixels, kLeastShare);
  in_parallel(labels.planes * parts, [&](Tasks& tasks) {
    for (i64 task; tasks.next(task);) {
      const i64 plane = task / parts, first = task % parts * kLeastShare;
      visit_bits(table.dtype, [&]<class T>(T) {
        const T* entries = table.plane<T>(plane).data;
        for_each_stretch(labels.only(plane), first, std::min(first + kLeastShare, pixels),
                         [=, rows = table.size[2], to = result.plane<T>(plane).data](const LabelRun& run) {
                           std::fill(to + run.begin, to + run.end, entries[row_of(run, rows)]);
                         });
      });
    }
  });
}

void label_overlap(const Array& first, const Array& second, i64 rows, i64 columns, i64* counts) {
  const i64 pixels = volume(first.size), parts = ceil_div(pixels, kLeastShare);
  in_parallel(first.planes * parts, [&](Tasks& tasks) {
    for (i64 task; tasks.next(task);) {
      const i64 plane = task / parts, begin = task % parts * kLeastShare, end = std::min(begin + kLeastShare, pixels);
      RunReader ours(first.only(plane)), theirs(second.only(plane));
      // The tables may be too large to have one for each thread. A few counts wait here, so that atomics are rare.
      struct {
        i64 cell = 0, count = 0;
      } waiting[256];
      const auto add = [to = counts + plane * rows * columns](const auto& entry) {
        if (entry.count) __atomic_fetch_add(to + entry.cell, entry.count, __ATOMIC_RELAXED);
      };
      for (i64 at = begin; at < end; at += kStretch) {
        const i64 length = std::min(kStretch, end - at);
        const LabelRun *a = ours.read(at, length).data(), *b = theirs.read(at, length).data();
        for (i64 x = 0, next; x < length; x = next, a += a->end == x, b += b->end == x) {
          const i64 cell = row_of(*a, rows) * columns + row_of(*b, columns);
          auto& entry = waiting[std::uint64_t(cell) * 0x9e3779b97f4a7c15 >> 56];
          if (entry.cell != cell) add(entry), entry = {cell, 0};
          next = std::min(a->end, b->end), entry.count += next - x;
        }
      }
      std::ranges::for_each(waiting, add);
    }
  });
}

}  // namespace tmorph
