// Flat rank filters by a selection network, with one pixel in each lane.
#include "rank/algorithms.h"
#include "rank/network.h"
#include "rank/small_median.h"
#include "window/key_io.h"

namespace tmorph {
namespace {

// A filter is made on each thread from the layout, and then maps a tile's pixels to its result.
template <class K>
class Interpreted {
 public:
  Interpreted(const Layout& layout, const Network& network)
      : layout_(layout), network_(network), slots_(network.slots * kSlotLength<K>) {
    for (const Point& cell : network.inputs) inputs_.push_back(layout.offset(cell));
  }

  void operator()(const Point& size, const K* pixels, K* result) {
    starts_.clear();
    for (i64 z = 0; z < size[0]; ++z)
      for (i64 y = 0; y < size[1]; y += std::ssize(network_.outputs))
        for (i64 x = 0; x < size[2]; x += kLanes<K>) starts_.push_back(layout_.offset({z, y, x}));
    starts_.resize(round_up(std::ssize(starts_), kNetworkBlock), 0);
    for (std::size_t i = 0; i < starts_.size(); i += kNetworkBlock) filter_block(&starts_[i], pixels, result);
  }

 private:
  // Filters the vectors of pixels that begin at `starts`, and those below them.
  void filter_block(const i64* starts, const K* pixels, K* result) {
    const K* from[kNetworkBlock];
    for (int b = 0; b < kNetworkBlock; ++b) from[b] = pixels + starts[b];
    K* to = slots_.get();
    for (const i64 offset : inputs_)
      for (int b = 0; b < kNetworkBlock; ++b, to += kLanes<K>) store(to, load(from[b] + offset));
    run_network(network_, slots_.get());
    for (const i64 slot : network_.outputs) {
      for (int b = 0; b < kNetworkBlock; ++b)
        store(result + starts[b], load(&slots_[slot * kSlotLength<K> + b * kLanes<K>]));
      result += layout_.stride[1];
    }
  }

  const Layout& layout_;
  const Network& network_;
  const Buffer<K> slots_;
  std::vector<i64> inputs_, starts_;
};

template <class K>
class Compiled {
 public:
  Compiled(const Layout& layout, i64 size)
      : layout_(layout),
        column_(size == 3   ? small_median::filter_column<3, K>
                : size == 5 ? small_median::filter_column<5, K>
                            : small_median::filter_column<7, K>) {}

  void operator()(const Point& size, const K* pixels, K* result) const {
    for (i64 x = 0; x < size[2]; x += kLanes<K>) column_(pixels + x, layout_.stride[1], size[1], result + x);
  }

 private:
  const Layout& layout_;
  void (*column_)(const K*, i64, i64, K*);
};

template <class Keys>
bool has_nan(const typename Keys::Key* keys, i64 count) {
  using K = typename Keys::Key;
  Vec<K> top[2] = {splat(kBottom<K>), splat(kBottom<K>)};
  for (i64 i = 0; i < count; i += 2 * kLanes<K>)  // what lies beyond the row can only raise a false alarm
    for (int j = 0; j < 2; ++j) top[j] = vmax(top[j], load(keys + i + j * kLanes<K>));
  return Keys::is_nan(across_lanes<K>(vmax(top[0], top[1]), vmax<Vec<K>>)[0]);
}

template <class K>
void find_winners(const std::vector<Cell>& cells, const std::vector<i64>& offsets, const K* pixels, const K* result,
                  i64 count, K* winners) {
  for (i64 x = 0; x < count; x += kSlotLength<K>) {
    Vec<K> winner[kNetworkBlock] = {};
    for (i64 c = std::ssize(cells) - 1; c >= 0; --c) {
      for (int b = 0; b < kNetworkBlock; ++b) {
        const i64 at = x + b * kLanes<K>;
        winner[b] = load(pixels + at + offsets[c]) == load(result + at) ? splat(K(cells[c].number)) : winner[b];
      }
    }
    for (int b = 0; b < kNetworkBlock; ++b) store(winners + x + b * kLanes<K>, winner[b]);
  }
}

// Runs a filter that works on `rows` rows at a time over tiles of about `height` rows of `row_bytes`.
template <template <class> class Filter, class Setting>
bool filter_tiles(const RankJob& job, const Region& region, i64 rows, i64 height, i64 row_bytes,
                  const Setting& setting) {
  const std::vector<Cell> cells = job.window.cells();
  std::atomic<bool> nan{false};
  visit_keys(job.image.dtype, false, job.window.fill, [&]<class Keys>(Keys keys) {
    using K = typename Keys::Key;
    const KeyIo<Keys> io{keys, job.image, job.values, job.window};
    const Tiling tiling = Tiling::around(job.window, job.image.planes, region, height, row_bytes / sizeof(K));
    const Point& size = tiling.size();
    const Layout layout({size[0], round_up(size[1], rows), size[2]}, job.window.size, kLanes<K>);
    const std::vector<i64> offsets = layout.offsets(cells);

    in_parallel(tiling.count(), [&](Tasks& tasks) {
      const Buffer<K> pixels(layout.length), result(layout.length), winners(size[2]);
      Filter<K> filter(layout, setting);
      for (i64 task; tasks.next(task);) {
        const Tile tile = tiling[task];
        const auto read = io.reader(tile.plane);
        const auto write = io.writer(tile.plane);
        layout.for_each_input(tile, [&](const Span& span, i64 at) {
          read(span, &pixels[at]);
          if (has_nan<Keys>(&pixels[at], span.count)) nan = true;
        });
        filter(tile.size, pixels.get(), result.get());
        layout.for_each_output(tile, [&](const Span& span, i64 at) {
          write(span, [row = &result[at]](i64 x) { return row[x]; });
          if constexpr (sizeof(K) >= 4) {
            if (!job.winners.present) return;
            find_winners(cells, offsets, &pixels[at], &result[at], span.count, winners.get());
            write_winners(job.winners, tile.plane, span, [row = winners.get()](i64 x) { return row[x]; });
          }
        });
      }
    });
  });
  return nan;
}

}  // namespace

bool suits_small_median(const RankJob& job) {
  const i64 k = job.window.size[2];
  return job.window.is_box() && job.window.size == Point{1, k, k} && (k == 3 || k == 5 || k == 7) &&
         job.order.among(k * k) == k * k / 2;
}

bool small_median_rank(const RankJob& job, const Region& region) {
  return filter_tiles<Compiled>(job, region, 2, 24, 4096, job.window.size[2]);
}

bool network_rank(const RankJob& job, const Region& region, i64 rows) {
  const auto network = selection_network(job.window, job.order.among(job.window.count()), rows);
  return filter_tiles<Interpreted>(job, region, rows, 64, 512, *network);
}

}  // namespace tmorph
