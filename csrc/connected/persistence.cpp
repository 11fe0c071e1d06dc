// Where each piece is born and dies as a threshold falls. The root of a piece is its peak.
//
// A pixel whose higher neighbours hang together around it can neither start a piece nor join two. Most are so. They are
// hung under one of those neighbours at once, and only the rest are sorted and flooded.
#include <numeric>
#include <set>

#include "connected/flood.h"
#include "core/cube.h"
#include "core/parallel.h"

namespace tmorph {
namespace {

using Id = Flood::Id;

// Follows the pieces of one plane after another, and tells a `Pieces` of each `birth(peak)`, each `death(younger,
// elder, peak, saddle)`, and then that the pixel is `added(piece, pixel)`. Pieces are numbered by their births. The
// last is left out unless the pixel `is_news(pixel, a higher neighbour)`.
class Follower {
 public:
  Follower(const Point& size, int connectivity)
      : frame(size, connectivity), size_(size), connectivity_(connectivity), higher_(frame.length) {
    for (int cell = 0; cell < 27; ++cell)
      steps_[cell] = Id((cell / 9 - 1) * frame.stride[0] + (cell / 3 % 3 - 1) * frame.stride[1] + cell % 3 - 1);
    for (Cube around = 0; around < 512; ++around) is_plain_[around] = find_plain(around << 9 & ~kCentre);
  }

  template <class Pieces>
  void run(const Array& plane, const std::uint8_t* flooded, Pieces& pieces) {
    visit_keys(plane.dtype, true, {}, [&]<class Keys>(Keys keys) {
      const auto values = flood_.start(keys, plane.plane<typename Keys::Key>(0), {0, 0, 0}, size_, frame);
      compare(values.data()), choose(flooded, pieces), flood_.sort(values);
    });
    follow(pieces);
  }

  const Frame frame;

 private:
  Cube neighbours() const { return grown(kCentre, connectivity_); }
  bool find_plain(Cube higher) const {
    return higher & neighbours() && are_connected(higher & neighbours(), higher, connectivity_);
  }

  // Marks the cells around each pixel that come before it.
  template <class K>
  __attribute__((noinline)) void compare(const K* values) {
    const auto [depth, height, width] = size_;
    for (i64 row = 0; row < depth * height; ++row) {
      const i64 z = row / height, y = row % height, first = frame.offset({z, y, 0});
      Cube* const to = &higher_[first];
      std::fill_n(to, width, 0);
      for (int line = 0; line < 9; ++line) {
        if (z + line / 3 < 1 || z + line / 3 > depth || y + line % 3 < 1 || y + line % 3 > height) continue;
        const K *own = values + first, *other = own + steps_[3 * line];
        const Cube bit = 1 << 3 * line, ties = 7 * bit & (kCentre - 1);
        TM_VECTORIZE
        for (i64 x = 0; x < width; ++x) {
          Cube found = 0;
          for (int k = 0; k < 3; ++k)
            found |= (other[x + k] < own[x] ? bit << k : 0) | (other[x + k] == own[x] ? bit << k & ties : 0);
          to[x] |= found;
        }
      }
      to[0] &= 0666666666, to[width - 1] &= 0333333333;
    }
  }

  template <class Pieces>
  __attribute__((noinline)) void choose(const std::uint8_t* flooded, const Pieces& pieces) {
    const Cube near = neighbours();
    const bool is_flat = size_[0] == 1;
    std::uint32_t* next = flood_.order.data();
    Id* const parent = flood_.parent.data();
    for (i64 row = 0; row < size_[0] * size_[1]; ++row) {
      for (Id at = Id(frame.offset({row / size_[1], row % size_[1], 0})), end = at + Id(size_[2]); at < end; ++at) {
        if (flooded && !*flooded++) continue;
        const Cube higher = higher_[at];
        const Id above = parent[at] = at + steps_[std::countr_zero(higher & near ? higher & near : kCentre)];
        *next = at, next += int(!(is_flat ? is_plain_[higher >> 9] : find_plain(higher))) | pieces.is_news(at, above);
      }
    }
    flood_.order.resize(next - flood_.order.data());
  }

  // A root's parent is the complement of its piece's number.
  template <class Pieces>
  void follow(Pieces& pieces) {
    const Cube near = neighbours();
    Id *const parent = flood_.parent.data(), births = 0;
    for (const Id at : flood_.order) {
      if (!(higher_[at] & near)) {
        pieces.birth(at), pieces.added(births, at), parent[at] = ~births++;
        continue;
      }
      Id peaks[27] = {flood_.find(parent[at])}, count = 1;
      for (Cube rest = higher_[at] & near; (rest &= rest - 1);) {
        const Id peak = peaks[count] = flood_.find(at + steps_[std::countr_zero(rest)]);
        count += (peak != peaks[0]) & (peak != peaks[count - 1]);
      }
      if (count > 1) std::sort(peaks, peaks + count, [=](Id a, Id b) { return parent[a] > parent[b]; });
      for (Id i = 1; i < count; ++i)
        if (peaks[i] != peaks[i - 1])
          pieces.death(~std::exchange(parent[peaks[i]], peaks[0]), ~parent[peaks[0]], peaks[i], at);
      parent[at] = peaks[0], pieces.added(~parent[peaks[0]], at);
    }
  }

  Point size_;
  int connectivity_;
  Flood flood_;
  std::vector<Cube> higher_;
  Id steps_[27];
  bool is_plain_[512];  // for the cells of the middle slice
};

// Turns offsets in a frame into coordinates and positions.
struct Unframed {
  const Frame& frame;
  Point size;

  Point point(Id at) const {
    const Id from = at - Id(frame.first), slice = Id(frame.stride[0]), row = Id(frame.stride[1]);
    return {from / slice, from % slice / row, from % slice % row};
  }

  Id position(Id at) const {
    const auto [z, y, x] = point(at);
    return Id((z * size[1] + y) * size[2] + x);
  }
};

struct Bars {
  Unframed plane;
  Id* saddles;

  void birth(Id peak) const { saddles[plane.position(peak)] = -1; }
  bool is_news(Id, Id) const { return false; }
  void added(Id, Id) const {}
  void death(Id, Id, Id peak, Id saddle) const { saddles[plane.position(peak)] = plane.position(saddle); }
};

struct Merges {
  Unframed plane;
  Id* saddles;
  const Id *truth, *near;  // `near` is in the frame
  const std::vector<Cell>& cells;
  Point origin;
  struct Piece {
    std::set<Id> touched;
    Id latest = 0;
  };
  std::vector<Piece> pieces = {};

  void birth(Id) { pieces.emplace_back(); }

  TM_INLINE bool is_news(Id at, Id above) const {
    return (near[at] < 0) | ((near[at] > 0) & (near[at] != near[above]));
  }

  TM_INLINE void added(Id number, Id at) {
    if (!near[at] || near[at] == pieces[number].latest) return;
    if (near[at] < 0) return add_all(pieces[number].touched, plane.point(at));
    pieces[number].touched.insert(pieces[number].latest = near[at]);
  }

  void add_all(std::set<Id>& touched, const Point& centre) const {
    for (const Cell& cell : cells) {
      i64 position = 0;
      for (int axis = 0; axis < 3 && position >= 0; ++axis) {
        const i64 i = centre[axis] + cell.at[axis] - origin[axis];
        position = i >= 0 && i < plane.size[axis] ? position * plane.size[axis] + i : -1;
      }
      if (position >= 0 && truth[position]) touched.insert(truth[position]);
    }
  }

  void death(Id younger, Id elder, Id peak, Id saddle) {
    std::set<Id>&rest = pieces[younger].touched, &all = pieces[elder].touched;
    const bool is_false = rest.empty() || all.empty();
    if (rest.size() > all.size()) rest.swap(all);
    all.merge(rest);  // which leaves those that both have
    if (is_false || !rest.empty())
      saddles[plane.position(peak)] = is_false ? ~plane.position(saddle) : plane.position(saddle);
    rest.clear();
  }
};

// Calls `f(follower, plane, saddles)` for each plane, with each pixel as its own saddle.
template <class F>
void each_plane(const Array& result, int connectivity, F f) {
  in_parallel(result.planes, [&](Tasks& tasks) {
    Follower follower(result.size, connectivity);
    for (i64 plane; tasks.next(plane);) {
      Id* const saddles = result.plane<Id>(plane).data;
      std::iota(saddles, saddles + volume(result.size), 0);
      f(follower, plane, saddles);
    }
  });
}

}  // namespace

void persistence(const Array& image, const Array& flooded, int connectivity, const Array& saddles) {
  each_plane(saddles, connectivity, [&](Follower& follower, i64 plane, Id* to) {
    Bars bars{{follower.frame, image.size}, to};
    follower.run(image.only(plane), flooded.present ? flooded.plane<std::uint8_t>(plane).data : nullptr, bars);
  });
}

void wrong_merges(const Array& image, const Array& truth, const Array& near, const Window& window, int connectivity,
                  const Array& saddles) {
  const Point& size = image.size;
  const std::vector<Cell> cells = window.cells();
  each_plane(saddles, connectivity, [&](Follower& follower, i64 plane, Id* to) {
    std::vector<Id> framed(follower.frame.length);
    for (i64 z = 0; z < size[0]; ++z)
      for (i64 y = 0; y < size[1]; ++y)
        std::copy_n(near.plane<Id>(plane).row(z, y), size[2], &framed[follower.frame.offset({z, y, 0})]);
    Merges merges{{follower.frame, size}, to, truth.plane<Id>(plane).data, framed.data(), cells, window.origin};
    follower.run(image.only(plane), nullptr, merges);
  });
}

}  // namespace tmorph
