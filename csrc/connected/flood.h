// Lowers a threshold through a plane, a pixel at a time, with a union-find of the pieces above it.
#pragma once

#include "connected/kernels.h"
#include "core/radix_sort.h"

namespace tmorph {

class Flood {
 public:
  using Id = std::int32_t;
  // A pixel's parent is its offset in the frame. A root has any negative number instead, and these two are marks.
  static constexpr Id kUnseen = kBottom<Id>, kSettled = kUnseen + 1;

  std::vector<Id> parent;
  std::vector<std::uint32_t> order;  // the offsets of the pixels that are to be visited

  // Starts on a box of a plane, with all pixels unseen. Returns its keys, in the frame. The lowest are flooded first.
  template <class Keys, class K>
  std::vector<K> start(Keys keys, const Plane<K>& plane, const Point& corner, const Point& size, const Frame& frame) {
    require(frame.length < kTop<Id> - 1, "the image is too large");
    std::vector<K> values(frame.length);
    parent.assign(frame.length, kUnseen), order.resize(volume(size));
    for (i64 z = 0; z < size[0]; ++z)
      for (i64 y = 0; y < size[1]; ++y)
        read_keys(keys, plane, corner[0] + z, corner[1] + y, &values[frame.offset({z, y, 0})]);
    return values;
  }

  // Equal keys keep their order.
  template <class K>
  void sort(const std::vector<K>& values) {
    radix_sort(values.data(), order, spare_);
  }

  TM_INLINE Id find(Id at) {
    Id *const parents = parent.data(), root = at;
    while (parents[root] >= 0) root = parents[root];
    while (parents[at] >= 0) at = std::exchange(parents[at], root);
    return root;
  }

 private:
  std::vector<std::uint32_t> spare_;
};

}  // namespace tmorph
