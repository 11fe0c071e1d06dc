// Selects one rank of pixels + heights for a block of neighbouring outputs. Heights differ from cell
// to cell, so the outputs can share no work.
#pragma once

#include "kernels.h"
#include "rank/network.h"
#include "rank/small_median.h"
#include "window/numbers.h"

namespace tmorph {

template <class W>
class Selector {
 public:
  static constexpr i64 kLength = kSlotLength<W>;  // outputs in a block

  Selector(const Window& window, const std::vector<i64>& offsets)
      : window_(window),
        offsets_(offsets),
        count_(std::ssize(offsets)),
        slots_(has_network() ? (count_ + 2) * kLength : 0) {}

  void choose(Order order) {
    const i64 rank = order.among(count_);
    if (has_network() && (!network_ || rank != order_.among(count_))) network_ = selection_network(window_, rank, 1);
    order_ = order;
    if constexpr (std::is_same_v<W, float>)
      small_median::unrolled<9>([&](auto r) { of_nine_ = rank == i64(r) ? of_nine<r> : of_nine_; });
  }

  // Fills a block of `values`. A NaN among the sums is the result.
  void select(const W* pixels, const W* heights, W* values) {
    if (!has_network()) {
      for (i64 x = 0; x < kLength; ++x) values[x] = select_one(pixels + x, heights, nullptr);
      return;
    }
    if constexpr (std::is_same_v<W, float>)
      if (count_ == 9) return of_nine_(pixels, offsets_.data(), heights, values);
    Vec<Bits<W>> nan[kNetworkBlock] = {};
    W* slot = slots_.get();
    for (i64 c = 0; c < count_; ++c) {
      const W* from = pixels + offsets_[c];
      const W height = heights[c];
      for (int b = 0; b < kNetworkBlock; ++b, slot += kLanes<W>) {
        const Vec<W> t = add_height(load(from + b * kLanes<W>), height);
        nan[b] |= t != t;
        store(slot, t);
      }
    }
    run_network(*network_, slots_.get());
    const W* result = &slots_[network_->outputs[0] * kLength];
    for (int b = 0; b < kNetworkBlock; ++b)
      store(values + b * kLanes<W>, nan[b] ? splat(std::numeric_limits<W>::quiet_NaN()) : load(result + b * kLanes<W>));
  }

  // One output, from the cells that are `present`, or from all of them.
  W select_one(const W* pixels, const W* heights, const Bits<W>* present) {
    sums_.clear();
    for (i64 c = 0; c < count_; ++c) {
      if (present && !present[offsets_[c]]) continue;
      const W t = add_height(splat(pixels[offsets_[c]]), heights[c])[0];
      if (t != t) return t;
      sums_.push_back(t);
    }
    if (sums_.empty()) return order_.from_top() ? kBottom<W> : kTop<W>;
    const auto nth = sums_.begin() + order_.among(std::ssize(sums_));
    std::nth_element(sums_.begin(), nth, sums_.end());
    return *nth;
  }

 private:
  // The commonest window has a compiled network for each rank, which stays in registers.
  template <std::size_t Rank>
  static void of_nine(const W* pixels, const i64* offsets, const W* heights, W* values) {
    using namespace small_median;
#pragma GCC unroll 1
    for (i64 x = 0; x < kLength; x += kLanes<W>) {
      Vec<Bits<W>> nan{};
      const auto cell = [&](int c) __attribute__((always_inline)) {
        const Vec<W> t = load(pixels + offsets[c] + x) + heights[c];
        return nan |= t != t, Run<Vec<W>, 1>{{t}};
      };
      const auto row = [&](int c) __attribute__((always_inline)) {
        const auto a = cell(c), b = cell(c + 1);
        return merge(merge(a, b), cell(c + 2));
      };
      const auto top = row(0), middle = row(3), bottom = row(6);
      const Vec<W> value = merge(merge(top, middle), bottom).at[Rank];
      store(values + x, nan ? splat(std::numeric_limits<W>::quiet_NaN()) : value);
    }
  }

  bool has_network() const { return count_ <= kMostNetworkCells; }

  const Window& window_;
  const std::vector<i64>& offsets_;
  const i64 count_;
  Order order_{0, -1};
  std::shared_ptr<const Network> network_;
  Buffer<W> slots_;  // a network for one row reads each value once, so it reuses the slots of its inputs
  std::vector<W> sums_;
  void (*of_nine_)(const W*, const i64*, const W*, W*) = nullptr;
};

}  // namespace tmorph
