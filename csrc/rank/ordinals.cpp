#include "rank/ordinals.h"

#include "core/radix_sort.h"
#include "rank/key_rows.h"

namespace tmorph {
namespace {

template <class K, class P>
class TileFilter {
 public:
  TileFilter(const RankJob& job, const KeyRows<K>& io, const Layout& layout, Finder<P>& finder)
      : job_(job),
        io_(io),
        layout_(layout),
        finder_(finder),
        keys_(layout.length),
        result_(layout.stride[1]),
        present_(layout.length),
        ordinals_(layout.stride[1]),
        winners_(layout.stride[1]) {}

  // Returns whether there is a NaN.
  bool run(const Tile& tile) {
    sort(tile);
    finder_.start(sorted_, tile.size[2]);
    const P* const positions = sorted_.positions.data();
    const i64 count = std::ssize(sorted_.positions);
    layout_.for_each_output(tile, [&](const Span& span, i64 row) {
      P* const ordinals = ordinals_.get();
      K *const result = result_.get(), *const keys = keys_.get();
      finder_.find(span.y - tile.start[1], row, ordinals, job_.winners.present ? winners_.get() : nullptr);
      for (i64 x = 0, width = span.count; x < width; ++x)
        result[x] = ordinals[x] < count ? keys[positions[ordinals[x]]] : io_.empty;
      io_.write(tile.plane, span, result);
      if (!job_.winners.present) return;
      visit_winners(job_.winners.dtype, [&]<class W>(W) {
        W* const to = &job_.winners.plane<W>(tile.plane).at({span.z, span.y, span.x});
        for (i64 x = 0; x < span.count; ++x)
          to[x] = W(ordinals[x] < count ? cell(std::uint32_t(winners_[x] - row - x)) : job_.window.no_cell());
      });
    });
    return count && is_floating(job_.image.dtype) && keys_[positions[count - 1]] == FloatKeys<K>::kNan;
  }

 private:
  void sort(Tile tile) {
    tile.size[2] = layout_.stride[1] - layout_.halo[2];  // a tile at the edge leaves no gaps between its rows
    if (tile.size[0] + layout_.halo[0] > 1) tile.size[1] = layout_.stride[0] / layout_.stride[1] - layout_.halo[1];
    const bool may_be_cut = job_.cuts(tile);
    i64 count = 0;
    layout_.for_each_input(tile, [&](const Span& span, i64 at) {
      io_.read(tile.plane, span, &keys_[at]);
      if (may_be_cut) job_.read_presence(tile.plane, span, &present_[at]);
      count = at + span.count;
    });
    auto& [positions, first_equal, is_cut] = sorted_;
    if ((is_cut = may_be_cut && std::memchr(present_.get(), 0, count))) {
      positions.resize(count);
      P* next = positions.data();
      for (i64 at = 0; at < count; ++at) *next = P(at), next -= present_[at];
      positions.resize(next - positions.data());
      radix_sort(keys_.get(), positions, first_equal);
    } else {
      radix_sort(keys_.get(), count, positions, first_equal);
    }
    for (std::size_t i = 0; (job_.winners.present || job_.is_mode) && i < positions.size(); ++i)
      first_equal[i] = i > 0 && keys_[positions[i]] == keys_[positions[i - 1]] ? first_equal[i - 1] : P(i);
  }

  // The number of the cell that lies so far from the window's first.
  i64 cell(std::uint32_t offset) const {
    const auto slice = std::uint32_t(layout_.stride[0]), row = std::uint32_t(layout_.stride[1]);
    return (offset / slice * job_.window.size[1] + offset % slice / row) * job_.window.size[2] + offset % slice % row;
  }

  const RankJob& job_;
  const KeyRows<K>& io_;
  const Layout& layout_;
  Finder<P>& finder_;
  SortedTile<P> sorted_;
  const Buffer<K> keys_, result_;
  const Buffer<std::int8_t> present_;
  const Buffer<P> ordinals_, winners_;
};

}  // namespace

template <class P>
bool filter_sorted_tiles(const RankJob& job, const Tiling& tiling, MakeFinder<P> make) {
  const Layout layout(tiling.size(), job.window.size, 1);
  require(layout.length < kTop<std::int32_t>, "the window is too large");
  const Outline outline(job.window, layout);
  std::atomic<bool> nan{false};
  visit_bits(job.image.dtype, [&]<class K>(K) {
    const KeyRows<K> io(job);
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      const std::unique_ptr<Finder<P>> finder(make(job, layout, outline));
      TileFilter<K, P> filter(job, io, layout, *finder);
      for (i64 task; tasks.next(task);)
        if (filter.run(tiling[task])) nan = true;
    });
  });
  return nan;
}

template bool filter_sorted_tiles(const RankJob&, const Tiling&, MakeFinder<std::uint16_t>);
template bool filter_sorted_tiles(const RankJob&, const Tiling&, MakeFinder<std::uint32_t>);

}  // namespace tmorph
