// Flat extrema that also say where they came from. Each key is joined to a stamp that falls along
// the row-major order, so the plain maximum of the pairs finds the first pixel with the best value.
#include "extremum/algorithms.h"
#include "window/chords.h"

namespace tmorph {
namespace {

// The number of bits that each extended coordinate takes in a stamp.
std::array<int, 3> coordinate_bits(const Array& image, const Window& window) {
  std::array<int, 3> bits;
  for (int axis = 0; axis < 3; ++axis)
    bits[axis] = int(std::bit_width(std::uint64_t(image.size[axis] + window.size[axis] - 2)));
  return bits;
}

// Pair = key * 2^kHalf + stamp, where stamp = kFirst - (z, y, x packed), or 0 on an ignored border.
template <class K, class Pair>
struct PairIo {
  using Work = Pair;
  using Op = Largest;
  using Stamp = std::conditional_t<sizeof(Pair) == 8, std::uint32_t, std::uint64_t>;
  static constexpr int kHalf = 8 * sizeof(Stamp);
  static constexpr Stamp kFirst = ~Stamp(0);

  FloatKeys<K> keys;
  const Array &image, &values, &winners;
  const Window& window;
  std::array<int, 3> bits;

  static Pair pair(K key) { return Pair(key) << kHalf; }
  Pair neutral() const { return pair(keys.neutral); }
  Stamp stamp(const Span& s) const { return kFirst - Stamp(((s.z << bits[1] | s.y) << bits[2]) | s.x); }

  auto reader(i64 plane) const {
    return [this, from = image.plane<K>(plane)](const Span& span, Pair* to) {
      const bool ignored = window.border == Border::Ignore;
      read_span(from, window, span, to, ignored ? neutral() : pair(keys.fill),
                [codec = keys](K stored) { return pair(codec.encode(stored)); });
      auto [begin, end] = Overlap(span, window, from.size[2]);
      if (!ignored) {
        begin = 0, end = span.count;
      } else if (window.source(0, span.z, from.size[0]) < 0 || window.source(1, span.y, from.size[1]) < 0) {
        return;
      }
      const Pair first = stamp(span);
      for (i64 i = begin, last = end; i < last; ++i) to[i] |= first - i;
    };
  }

  auto writer(i64 plane) const {
    return [this, plane, to = values.plane<K>(plane)](const Span& span, auto best) {
      write_span(to, span, [codec = keys, best](i64 i) { return codec.decode(K(best(i) >> kHalf)); });
      const Stamp corner = stamp(span), none = Stamp(window.no_cell());
      const Stamp height = Stamp(window.size[1]), width = Stamp(window.size[2]);
      const int x_bits = bits[2], y_bits = bits[1];
      const Stamp x_mask = (Stamp(1) << x_bits) - 1, y_mask = (Stamp(1) << y_bits) - 1;
      write_winners(winners, plane, span, [=](i64 i) {
        const Stamp found = Stamp(best(i)), packed = corner - Stamp(i) - found, row = packed >> x_bits;
        const Stamp cell = ((row >> y_bits) * height + (row & y_mask)) * width + (packed & x_mask);
        return found == 0 ? none : cell;
      });
    };
  }
};

}  // namespace

void tracked_extremum(const Array& image, const Window& window, bool maximum, const Array& values,
                      const Array& winners) {
  const std::array<int, 3> bits = coordinate_bits(image, window);
  const int stamp_bits = bits[0] + bits[1] + bits[2];
  require(stamp_bits < 63, "the image is too large");
  visit_real(image.dtype, [&]<class T>(T) {
    using K = Bits<T>;
    const FloatKeys<K> keys(image.dtype, !maximum, window.fill);
    if constexpr (sizeof(T) == 4) {
      if (stamp_bits < 32)
        return reduce_flat(PairIo<K, i64>{keys, image, values, winners, window, bits}, image, window);
    }
    reduce_flat(PairIo<K, i128>{keys, image, values, winners, window, bits}, image, window);
  });
}

}  // namespace tmorph
