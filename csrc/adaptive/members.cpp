// Reductions and ranks over stored lists of members. One member's number serves all lanes.
#include "adaptive/kernels.h"
#include "adaptive/lanes.h"
#include "adaptive/lists.h"
#include "core/elementary.h"
#include "rank/network.h"

namespace tmorph {
namespace {

// The order in which threads raise a maximum does not matter, so all of them can scatter the keys of one plane.
void scatter_keys(const Array& keys, const Lists& lists, const Array& result) {
  lists.run([&](auto& next) {
    for (i64 index; next(index);) {
      const Stretch stretch = lists[index];
      const i64* from = keys.plane<i64>(stretch.plane).data;
      i64* to = result.plane<i64>(stretch.plane).data;
      lists.for_each_pixel(stretch, [=](i64 pixel, auto each) {
        each([to, key = from[pixel]](i64 member) {
          i64 held = __atomic_load_n(to + member, __ATOMIC_RELAXED);
          while (held < key &&
                 !__atomic_compare_exchange_n(to + member, &held, key, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
          }
        });
      });
    }
  });
}

template <class Op, bool Transposed>
void reduce(const Array& values, const Lists& lists, const Array& result) {
  lists.run([&](auto& next) {
    for (i64 index; next(index);) {
      const Stretch stretch = lists[index];
      const auto over = [&](auto lanes) {
        const double* const all_from = values.plane<double>(stretch.plane).data;
        double* const all_to = result.plane<double>(stretch.plane).data;
        for_each_width(lanes, [&]<class L>(L zeros, i64 first) {
          lists.for_each_pixel(stretch, [=, from = all_from + first, to = all_to + first](i64 pixel, auto each) {
            L held = Transposed ? L::at(from + pixel * lanes) : zeros;
            each([&](i64 member) __attribute__((always_inline)) {
              if constexpr (Transposed) {
                held.template join<Op>(to + member * lanes);
              } else {
                held = held.template with<Op>(L::at(from + member * lanes));
              }
            });
            if constexpr (!Transposed) held.put(to + pixel * lanes);
          });
        });
      };
      values.size[2] == 1 ? over(std::integral_constant<i64, 1>{}) : over(values.size[2]);
    }
  });
}

// The first key with the chosen value, or with NaN, among those of one lane.
class LaneSelector {
 public:
  LaneSelector(i64 width, Order order) : order_(order), held_(width), values_(width) {}

  i64 select(const i64* keys, const i64* members, i64 count) {
    std::int32_t low = kTop<std::int32_t>, high = kBottom<std::int32_t>;
    for (i64 k = 0; k < count; ++k) held_[k] = keys[members[k]];
    for (i64 k = 0; k < count; ++k)
      values_[k] = value_of(held_[k]), low = vmin(low, values_[k]), high = vmax(high, values_[k]);
    // Bisects on the value: counting is vectorised and has no branches, unlike partitioning.
    for (const i64 rank = order_.among(count); low < high && high != kNanValue;) {
      const auto middle = std::int32_t((i64(low) + high) >> 1);
      std::int32_t up_to = 0, below = low, above = high;
      for (i64 k = 0; k < count; ++k) {
        const std::int32_t v = values_[k], is_low = -(v <= middle);
        up_to -= is_low;
        below = vmax(below, (v & is_low) | (low & ~is_low)), above = vmin(above, (high & is_low) | (v & ~is_low));
      }
      up_to > rank ? high = below : low = above;
    }
    i64 first = 0;
    for (i64 k = 0; k < count; ++k) first = vmax(first, values_[k] == high ? held_[k] : 0);
    return first;
  }

 private:
  const Order order_;
  std::vector<i64> held_;
  std::vector<std::int32_t> values_;
};

// The same for a block of lanes at once, by a selection network for each number of members.
class BlockSelector {
 public:
  static constexpr i64 kLength = kSlotLength<double>, kMostMembers = 256;

  explicit BlockSelector(Order order) : order_(order), slots_((kMostMembers + 2) * kLength) {}

  void select(const double* keys, const i64* members, i64 count, double* to) {
    auto& network = networks_[count];
    if (!network) network = selection_network({{1, 1, count}, {}, {}, {}, {}}, order_.among(count), 1);
    for (i64 k = 0; k < count; ++k) Lanes<kLength>::at(keys + members[k]).put(&slots_[k * kLength]);
    run_network(*network, slots_.get());
    for (i64 x = 0; x < kLength; x += kLanes<double>) {
      // Equal values differ in the bits of their positions alone.
      const Vec<i64> chosen = std::bit_cast<Vec<i64>>(load(&slots_[network->outputs[0] * kLength + x]));
      const Vec<double> ceiling = std::bit_cast<Vec<double>>(chosen | kLastPosition);
      const double nan = std::bit_cast<double>(key_of(kNanValue, kLastPosition));
      Vec<double> first{};
      for (i64 k = 0; k < count; ++k) {
        const Vec<double> key = load(keys + members[k] + x);
        first = vmax(first, only<double>((key <= ceiling) | (key >= nan), key));
      }
      store(to + x, first);
    }
  }

 private:
  const Order order_;
  const Buffer<double> slots_;
  std::shared_ptr<const Network> networks_[kMostMembers + 1];
};

}  // namespace

void member_reduce(const Array& values, const Array& members, i64 begin, bool transposed, const Array& result) {
  const bool atomically = transposed && values.dtype == Dtype::I64 && values.size[2] == 1;
  const Lists lists(members, begin, values, transposed && !atomically);
  if (atomically) return scatter_keys(values, lists, result);
  visit_reduction(values.dtype, [&]<class Op>(Op) {
    transposed ? reduce<Op, true>(values, lists, result) : reduce<Op, false>(values, lists, result);
  });
}

void member_select(const Array& keys, const Array& members, i64 begin, Order order, const Array& result) {
  const Lists lists(members, begin, keys, false);
  const i64 lanes = keys.size[2];
  lists.run([&](auto& next) {
    LaneSelector one(lists.width(), order);
    BlockSelector block(order);
    std::vector<i64> found(lists.width());
    for (i64 index; next(index);) {
      const Stretch stretch = lists[index];
      const i64* from = keys.plane<i64>(stretch.plane).data;
      lists.for_each_pixel(stretch, [&, all = result.plane<i64>(stretch.plane).data](i64 pixel, auto each) {
        i64 count = 0, *const to = all + pixel * lanes;
        each([&](i64 member) { found[count++] = member * lanes; });
        if (count == 0) return void(std::fill_n(to, lanes, 0));
        if (lanes < block.kLength || count > block.kMostMembers || count == 1) {
          for (i64 lane = 0; lane < lanes; ++lane) to[lane] = one.select(from + lane, found.data(), count);
          return;
        }
        for (i64 x = 0; x < lanes; x += block.kLength) {
          const i64 first = std::min(x, lanes - block.kLength);
          block.select(reinterpret_cast<const double*>(from + first), found.data(), count,
                       reinterpret_cast<double*>(to + first));
        }
      });
    }
  });
}

}  // namespace tmorph
