// Selection networks, built at run time for any footprint and rank, and run on vectors of pixels.
#pragma once

#include "window/window.h"

namespace tmorph {

// A program over slots, each of which holds kNetworkBlock vectors. The inputs go in the first slots.
struct Network {
  // low = min(a, b) and high = max(a, b). All four are byte offsets of slots.
  struct Exchange {
    std::uint32_t a, b, low, high;
  };

  std::vector<Point> inputs;  // the cell that each input slot takes, relative to the first output
  std::vector<Exchange> exchanges;
  std::vector<i64> outputs;  // the slot of each result
  i64 slots;
};

constexpr i64 kMostNetworkCells = 4096;  // a larger network takes megabytes to store
constexpr int kNetworkBlock = 4;
template <class T>
constexpr i64 kSlotLength = kNetworkBlock * kLanes<T>;

// The network that selects `rank`, counted from the smallest, for `rows` outputs below one another.
// What their windows have in common is sorted once (Adams, "Fast median filters using separable
// sorting networks"). With one row, the inputs are the window's cells in order. Recent ones are cached.
// Each row has `ranks` results, from `rank` upwards.
std::shared_ptr<const Network> selection_network(const Window& window, i64 rank, i64 rows, i64 ranks = 1);

template <class T>
void run_network(const Network& network, T* slots) {
  char* const base = reinterpret_cast<char*>(slots);
  const auto slot = [base](std::uint32_t offset) { return reinterpret_cast<T*>(base + offset); };
  for (const Network::Exchange e : network.exchanges) {
    for (int i = 0; i < kSlotLength<T>; i += kLanes<T>) {
      const Vec<T> a = load_once(slot(e.a) + i), b = load_once(slot(e.b) + i);
      store(slot(e.low) + i, vmin(a, b));
      store(slot(e.high) + i, vmax(a, b));
    }
  }
}

}  // namespace tmorph
