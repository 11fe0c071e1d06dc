// Flat rank filters by a selection network, and modes by comparing all pairs, with one pixel in each lane.
//
// A value that is absent becomes the largest key. The window's result then has a lower rank, which follows from the
// number of values that are left, so a network gives as many ranks as its windows need.
#include "core/transpose.h"
#include "rank/key_rows.h"
#include "rank/network.h"
#include "rank/small_median.h"

namespace tmorph {
namespace {

using Count = std::uint16_t;  // of a window's values, less 1, so that an empty window asks nothing of the network
constexpr Count kEmpty = kTop<Count>;

// The buffers of a tile, all in one layout. `present` and `counts` are null if no value is absent.
template <class K>
struct Pixels {
  Point size;
  K* keys;
  const std::int8_t* present;
  Count* counts;
  K* result;
};

template <class K>
class Filter {
 public:
  virtual ~Filter() = default;
  virtual void run(const Pixels<K>& tile) = 0;
};

template <class K>
class Networks : public Filter<K> {
 public:
  Networks(const RankJob& job, const Window& window, const Layout& layout, i64 rows)
      : window_(window), layout_(layout), order_(job.order), rows_(rows), rank_(order_.among(window.count())) {
    if (!suits_small_median(job)) return;
    column_ = window.size[2] == 3   ? small_median::filter_column<3, K>
              : window.size[2] == 5 ? small_median::filter_column<5, K>
                                    : small_median::filter_column<7, K>;
  }

  void run(const Pixels<K>& tile) override {
    for (i64 x = 0; column_ && x < tile.size[2]; x += kLanes<K>)
      column_(tile.keys + x, layout_.stride[1], tile.size[1], tile.result + x);
    if (column_ && !tile.counts) return;
    for (i64 z = 0; z < tile.size[0]; ++z) {
      for (i64 y = 0; y < tile.size[1]; y += rows_) {
        for (i64 x = 0; x < tile.size[2]; x += kLanes<K>) {
          const i64 start = layout_.offset({z, y, x});
          const i64 drop = tile.counts ? rank_ - order_.among(fewest(tile.counts + start)) : 0;
          if (drop || !column_) levels_[(std::bit_width(std::uint64_t(drop)) + 1) / 2].starts.push_back(start);
        }
      }
    }
    for (int number = 0; number < kLevels; ++number) {
      Level& level = levels_[number];
      if (level.starts.empty()) continue;
      if (!level.network) prepare(level, std::min<i64>(1 << 2 * number, rank_ + 1));
      level.starts.resize(round_up(std::ssize(level.starts), kNetworkBlock), level.starts.back());
      for (std::size_t i = 0; i < level.starts.size(); i += kNetworkBlock) filter_block(level, &level.starts[i], tile);
      level.starts.clear();
    }
  }

 private:
  static constexpr int kLevels = 7;  // of 1, 4, 16, ... ranks

  struct Level {
    std::shared_ptr<const Network> network;
    std::optional<Buffer<K>> slots;
    std::vector<i64> inputs, starts;
    std::vector<Count> least;  // for each of the ranks: from which count on a window wants it, or a higher one
  };

  i64 fewest(const Count* counts) const {
    Count least = kEmpty;
    for (i64 row = 0; row < rows_; ++row, counts += layout_.stride[1]) {
      TM_VECTORIZE
      for (int i = 0; i < kLanes<K>; ++i) least = std::min(least, counts[i]);
    }
    return least == kEmpty ? window_.count() : least + 1;
  }

  void prepare(Level& level, i64 ranks) {
    level.network = selection_network(window_, rank_ + 1 - ranks, rows_, ranks);
    level.slots.emplace(level.network->slots * kSlotLength<K>);
    for (const Point& cell : level.network->inputs) level.inputs.push_back(layout_.offset(cell));
    for (i64 rank = rank_ + 1 - ranks, count = 1; rank <= rank_; ++rank) {
      while (order_.among(count) < rank) ++count;
      level.least.push_back(Count(count - 1));
    }
  }

  // Filters the vectors of pixels that begin at `starts`, and those below them.
  void filter_block(const Level& level, const i64* starts, const Pixels<K>& tile) {
    const K* from[kNetworkBlock];
    for (int b = 0; b < kNetworkBlock; ++b) from[b] = tile.keys + starts[b];
    K *const slots = level.slots->get(), *to = slots;
    for (const i64 offset : level.inputs)
      for (int b = 0; b < kNetworkBlock; ++b, to += kLanes<K>) store(to, load(from[b] + offset));
    run_network(*level.network, slots);
    const i64 ranks = std::ssize(level.least), *outputs = level.network->outputs.data();
    for (i64 row = 0; row < rows_; ++row, outputs += ranks) {
      for (int b = 0; b < kNetworkBlock; ++b) {
        const i64 at = starts[b] + row * layout_.stride[1];
        const auto output = [&](i64 rank) { return slots + outputs[rank] * kSlotLength<K> + b * kLanes<K>; };
        Vec<K> chosen = load(output(0));
        for (i64 rank = 1; rank < ranks; ++rank) {
          K is_wanted[kLanes<K>];
          TM_VECTORIZE
          for (int i = 0; i < kLanes<K>; ++i) is_wanted[i] = K(-(tile.counts[at + i] >= level.least[rank]));
          chosen = load(is_wanted) < 0 ? load(output(rank)) : chosen;
        }
        store(tile.result + at, chosen);
      }
    }
  }

  const Window window_;
  const Layout layout_;
  const Order order_;
  const i64 rows_, rank_;
  void (*column_)(const K*, i64, i64, K*) = nullptr;
  Level levels_[kLevels];
};

// A window along the rows shares nothing between the lanes. So the tile is cut into stretches, which become columns.
template <class K>
class Turned : public Filter<K> {
 public:
  Turned(const RankJob& job, const Layout& layout, i64 rows)
      : layout_(layout),
        rows_(rows),
        cells_(job.window.size[2]),
        turned_({1, height_for(layout.length), kColumns}, {1, cells_, 1}, kLanes<K>),
        inner_(job, {{1, cells_, 1}, {}, {}, {}, job.window.mask}, turned_, rows),
        keys_(turned_.length),
        result_(turned_.length),
        counts_(turned_.length) {}

  // How far beyond its layout a buffer may be read or written.
  static i64 excess(const Window& window, i64 rows) { return rows * kColumns + window.size[2]; }

  void run(const Pixels<K>& tile) override {
    const i64 height = height_for(layout_.offset({tile.size[0] - 1, tile.size[1] - 1, tile.size[2]}));
    copy_matrix<K>({tile.keys, 1, height}, {keys_.get(), kColumns, 1}, height + cells_ - 1, kColumns);
    if (tile.counts) copy_matrix<Count>({tile.counts, 1, height}, {counts_.get(), kColumns, 1}, height, kColumns);
    inner_.run({{1, height, kColumns}, keys_.get(), nullptr, tile.counts ? counts_.get() : nullptr, result_.get()});
    copy_matrix<K>({result_.get(), kColumns, 1}, {tile.result, 1, height}, height, kColumns);
  }

 private:
  static constexpr i64 kColumns = kSlotLength<K>;

  i64 height_for(i64 length) const { return round_up(ceil_div(length, kColumns), rows_); }

  const Layout& layout_;
  const i64 rows_, cells_;
  const Layout turned_;
  Networks<K> inner_;
  const Buffer<K> keys_, result_;
  const Buffer<Count> counts_;
};

// Each cell counts its equals among the later ones, so the first of a value counts them all.
template <class K>
class Votes : public Filter<K> {
 public:
  Votes(const Layout& layout, const std::vector<i64>& offsets)
      : layout_(layout), offsets_(offsets), has_(layout.length) {}

  void run(const Pixels<K>& tile) override {
    if (tile.present) std::copy_n(tile.present, layout_.length, has_.get());
    layout_.for_each_output({{0, 0, 0}, tile.size}, [&](const Span& span, i64 at) {
      for (i64 x = at; x < at + span.count; x += kLanes<K>)
        store(tile.result + x, commonest(tile.keys + x, tile.present ? &has_[x] : nullptr));
    });
  }

 private:
  Vec<K> commonest(const K* keys, const K* has) const {
    const i64 n = std::ssize(offsets_);
    Vec<K> cells[kTop<std::int8_t>], best = load(keys + offsets_[0]), differs{}, absent{}, most{};
    for (i64 c = 0; c < n; ++c) cells[c] = load(keys + offsets_[c]), differs |= cells[c] ^ best;
    if (!any_lane<K>(differs)) return best;
    for (i64 c = 0; has && c < n; ++c) absent -= ~load(has + offsets_[c]);
    for (i64 c = 0; c < n; ++c) {
      const Vec<K> key = cells[c];
      Vec<K> votes = -(absent & (key == kTop<K>));
#pragma GCC unroll 2
      for (i64 other = c; other < n; ++other) votes -= cells[other] == key;
      best = (votes > most) | ((votes == most) & (key < best)) ? key : best, most = vmax(most, votes);
    }
    return best;
  }

  const Layout& layout_;
  const std::vector<i64>& offsets_;
  const Buffer<K> has_;
};

void count_present(const std::int8_t* present, const std::vector<i64>& offsets, i64 length, Count* counts) {
  constexpr i64 kStretch = 4 * kVectorBytes, kMost = kTop<std::int8_t>;
  for (i64 at = 0; at < length; at += kStretch) {
    std::fill_n(counts + at, kStretch, kEmpty);
    for (i64 first = 0; first < std::ssize(offsets); first += kMost) {
      Vec<std::int8_t> sums[4] = {};
      for (i64 c = first; c < std::min(first + kMost, std::ssize(offsets)); ++c)
        for (int v = 0; v < 4; ++v) sums[v] -= load(present + at + offsets[c] + v * kVectorBytes);
      const auto bytes = std::bit_cast<std::array<std::uint8_t, kStretch>>(sums);
      for (i64 i = 0; i < kStretch; ++i) counts[at + i] = Count(counts[at + i] + bytes[i]);
    }
  }
}

template <class K>
bool holds(const K* keys, i64 count, K key) {
  Vec<K> found{};
  for (i64 i = 0; i < count; i += kLanes<K>) found |= load(keys + i) == key;  // beyond the row, an alarm is harmless
  return any_lane<K>(found);
}

template <class K>
void find_winners(const Window& window, const std::vector<Cell>& cells, const std::vector<i64>& offsets,
                  const K* pixels, const K* result, i64 count, K* winners) {
  for (i64 x = 0; x < count; x += kSlotLength<K>) {
    Vec<K> winner[kNetworkBlock];
    std::fill_n(winner, kNetworkBlock, splat(K(window.no_cell())));
    for (i64 c = std::ssize(cells) - 1; c >= 0; --c) {
      for (int b = 0; b < kNetworkBlock; ++b) {
        const i64 at = x + b * kLanes<K>;
        winner[b] = load(pixels + at + offsets[c]) == load(result + at) ? splat(K(cells[c].number)) : winner[b];
      }
    }
    for (int b = 0; b < kNetworkBlock; ++b) store(winners + x + b * kLanes<K>, winner[b]);
  }
}

// One thread's part. It knows the width of the keys, but not the dtype.
template <class K>
void filter_tiles(const RankJob& job, const KeyRows<K>& io, const Tiling& tiling, Tasks& tasks,
                  std::atomic<bool>& nan) {
  const Window& window = job.window;
  const Point& size = tiling.size();
  const i64 rows = shared_outputs(job);
  const bool is_turned = rows > 1 && volume(window.size) == window.size[2];
  const Layout layout({size[0], is_turned ? size[1] : round_up(size[1], rows), size[2]}, window.size, kLanes<K>);
  const std::vector<Cell> cells = window.cells();
  const std::vector<i64> offsets = layout.offsets(cells);
  const i64 length = layout.length + (is_turned ? Turned<K>::excess(window, rows) : 0);
  const i64 cut_length = job.cuts(job.whole()) ? length : 0;
  const Buffer<K> keys(length), result(length), winners(size[2]);
  const Buffer<std::int8_t> present(cut_length);
  const Buffer<Count> counts(cut_length);
  std::fill_n(present.get(), cut_length, -1), std::fill_n(counts.get(), cut_length, kEmpty);
  const std::unique_ptr<Filter<K>> filter(job.is_mode ? static_cast<Filter<K>*>(new Votes<K>(layout, offsets))
                                          : is_turned ? static_cast<Filter<K>*>(new Turned<K>(job, layout, rows))
                                                      : new Networks<K>(job, window, layout, rows));
  for (i64 task; tasks.next(task);) {
    const Tile tile = tiling[task];
    const bool may_be_cut = job.cuts(tile);
    bool is_cut = false;
    layout.for_each_input(tile, [&](const Span& span, i64 at) {
      K* const row = &keys[at];
      io.read(tile.plane, span, row);
      if (may_be_cut) {
        std::int8_t* const has = &present[at];
        job.read_presence(tile.plane, span, has);
        if (std::memchr(has, 0, span.count))
          is_cut = true, for_each_lane<std::int8_t>(span.count, [=](i64 x) { row[x] = has[x] ? row[x] : kTop<K>; });
      }
      if (is_floating(job.image.dtype) && holds(row, span.count, FloatKeys<K>::kNan)) nan = true;
    });
    if (is_cut)
      count_present(present.get(), offsets, layout.offset({tile.size[0] - 1, tile.size[1] - 1, tile.size[2]}),
                    counts.get());
    filter->run(
        {tile.size, keys.get(), is_cut ? present.get() : nullptr, is_cut ? counts.get() : nullptr, result.get()});
    layout.for_each_output(tile, [&](const Span& span, i64 at) {
      K* const row = &result[at];
      if (is_cut)
        for_each_lane<K>(span.count, [=, count = &counts[at], empty = io.empty](i64 x) {
          row[x] = count[x] == kEmpty ? empty : row[x];
        });
      io.write(tile.plane, span, row);
      if constexpr (sizeof(K) >= 4) {
        if (!job.winners.present) return;
        find_winners(window, cells, offsets, &keys[at], row, span.count, winners.get());
        write_winners(job.winners, tile.plane, span, [from = winners.get()](i64 x) { return from[x]; });
      }
    });
  }
}

}  // namespace

bool suits_small_median(const RankJob& job) {
  const i64 k = job.window.size[2];
  return !job.is_mode && job.window.is_box() && job.window.size == Point{1, k, k} && (k == 3 || k == 5 || k == 7) &&
         job.order.among(k * k) == k * k / 2;
}

// For 15 x 15, 16 outputs take a third of the time of 2. Beside a compiled median, few windows need a network.
i64 shared_outputs(const RankJob& job) {
  constexpr i64 kLeastTurned = 10, kMost = 128;
  const Point& k = job.window.size;
  if (job.is_mode) return 1;
  if (suits_small_median(job)) return 4;
  const auto along = [&](i64 cells) { return std::clamp<i64>(std::bit_floor(std::uint64_t(cells / 2)), 8, kMost); };
  if (volume(k) == k[2]) return k[2] >= kLeastTurned && job.window.is_box() ? along(k[2]) : 1;
  return std::min(k[1] == 1 ? 1 : is_line(job.window) ? along(k[1]) : k[1] <= 4 ? 8 : 16, job.image.size[1]);
}

bool network_rank(const RankJob& job) {
  const bool is_small = suits_small_median(job) || job.is_mode;
  std::atomic<bool> nan{false};
  visit_bits(job.image.dtype, [&]<class K>(K) {
    const KeyRows<K> io(job);
    const Tiling tiling = Tiling::around(job.window, job.image.planes, job.whole(), is_small ? 24 : 64,
                                         (is_small ? 4096 : 512) / sizeof(K));
    in_parallel(tiling.count(), [&](Tasks& tasks) { filter_tiles(job, io, tiling, tasks, nan); });
  });
  return nan;
}

}  // namespace tmorph
