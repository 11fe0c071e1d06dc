// Connected components, by a union-find over the runs of equal values in each row.
// The rows of all planes are one list, which threads share. Only the seams between their parts are joined in turn.
#include <numeric>

#include "core/parallel.h"
#include "masks/kernels.h"
#include "masks/runs.h"

namespace tmorph {
namespace {

using Id = std::int32_t;
using Byte = std::uint8_t;

constexpr i64 kMostPixels = i64(1) << 30, kLeastPart = 1 << 15;

struct Run {
  Id begin, end;
};

// Those of some planes. Components are numbered from 0, in the order of their first pixels.
template <class K>
class Components {
 public:
  Components(const K* pixels, Point size, i64 planes, K background, int connectivity, bool is_binary)
      : pixels_(pixels),
        size_(size),
        height_(size[0] * size[1]),
        rows_(planes * height_),
        parts_(std::clamp<i64>(rows_ * size[2] / kLeastPart, 1, std::min(rows_, thread_count()))),
        connectivity_(connectivity),
        is_binary_(is_binary),
        pitch_(is_binary && size[0] > 1 && connectivity > 1 ? ceil_div(size[2], 64) : 0),
        starts_(rows_ + 1),
        bits_(rows_ * pitch_) {
    each_row([&](i64 row, i64) {
      Id count = 0;
      if (!pitch_) for_each_run(pixels + row * size[2], size[2], background, [&](i64, i64) { ++count; });
      Word last = 0;
      for (i64 word = 0; word < pitch_; ++word) {
        const K* from = pixels + row * size[2] + 64 * word;
        Byte is_on[64] = {};
        for_each_lane<K>(std::min<i64>(size[2] - 64 * word, 64), [&](i64 i) { is_on[i] = from[i] != background; });
        const Word bits = bits_[row * pitch_ + word] = packed(is_on);
        count += std::popcount(bits & ~(bits << 1 | last)), last = bits >> 63;
      }
      starts_[row + 1] = count;
    });
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    runs_.reset(new Run[starts_[rows_]]), parent_.reset(new Id[starts_[rows_]]);
    each_row([&](i64 row, i64 first) {
      Id run = starts_[row];
      for_each_run(pixels + row * size[2], size[2], background,
                   [&](i64 begin, i64 end) { runs_[run] = {Id(begin), Id(end)}, parent_[run] = run, ++run; });
      join_back(row, first, row);
    });
    for (i64 part = 1; part < parts_; ++part) {
      const i64 first = rows_ * part / parts_, reach = size[0] > 1 ? size[1] + 1 : 1;
      for (i64 row = first; row < std::min(first + reach, rows_); ++row) join_back(row, 0, first);
    }
    for (i64 plane = 0, run = 0; plane < planes; ++plane) {
      Id count = firsts_.back();
      for (; run < starts_[(plane + 1) * height_]; ++run)
        parent_[run] = parent_[run] == run ? count++ : parent_[parent_[run]];
      firsts_.push_back(count);
    }
  }

  Id count() const { return firsts_.back(); }
  Id first_of(i64 plane) const { return firsts_[plane]; }

  // Calls `f(component, offset, length)` for each run, in order.
  template <class F>
  void each_run(F f) const {
    for (i64 row = 0; row < rows_; ++row)
      for (Id run = starts_[row]; run < starts_[row + 1]; ++run)
        f(parent_[run], row * size_[2] + runs_[run].begin, runs_[run].end - runs_[run].begin);
  }

  // Whether each touches the edge along one of the last `ndim` axes.
  std::vector<Byte> at_edge(int ndim) const {
    std::vector<Byte> touches(count());
    for (i64 row = 0; row < rows_; ++row) {
      const i64 y = row % size_[1], z = row % height_ / size_[1];
      const bool is_outer = (ndim > 1 && (y == 0 || y == size_[1] - 1)) || (ndim > 2 && (z == 0 || z == size_[0] - 1));
      for (Id run = starts_[row]; run < starts_[row + 1]; ++run)
        if (is_outer || runs_[run].begin == 0 || runs_[run].end == size_[2]) touches[parent_[run]] = true;
    }
    return touches;
  }

  std::vector<Id> areas() const {
    std::vector<Id> sums(count());
    for (Id run = 0; run < starts_[rows_]; ++run) sums[parent_[run]] += runs_[run].end - runs_[run].begin;
    return sums;
  }

  // Gives the pixels of each component the value `f(component, plane)`.
  template <class T, class F>
  void paint(T* result, T background, F f) const {
    each_row([&](i64 row, i64) {
      T* to = result + row * size_[2];
      const i64 plane = row / height_;
      std::fill_n(to, size_[2], background);
      for (Id run = starts_[row]; run < starts_[row + 1]; ++run)
        if (const T value = T(f(parent_[run], plane)); value != background)
          std::fill(to + runs_[run].begin, to + runs_[run].end, value);
    });
  }

 private:
  // Calls `f(row, the first row of its part)`.
  template <class F>
  void each_row(F f) const {
    in_parallel(parts_, [&](Tasks& tasks) {
      for (i64 part; tasks.next(part);)
        for (i64 first = rows_ * part / parts_, row = first; row < rows_ * (part + 1) / parts_; ++row) f(row, first);
    });
  }

  TM_INLINE Id find(Id run) {
    while (parent_[run] != run) run = parent_[run] = parent_[parent_[run]];
    return run;
  }

  // Whether two diagonal rows touch anywhere without one of the two rows between them doing so too. That is rare.
  bool needs_diagonal(i64 ours, i64 theirs, i64 beside, i64 behind) const {
    Word found = 0, last_ours = 0, last_theirs = 0;
    for (i64 word = 0; word < pitch_; ++word) {
      const Word gap = ~(bits_[beside * pitch_ + word] | bits_[behind * pitch_ + word]);
      const Word a = bits_[ours * pitch_ + word] & gap, b = bits_[theirs * pitch_ + word] & gap;
      found |= (a & (b | b << 1 | last_theirs)) | (b & (a << 1 | last_ours));
      last_ours = a >> 63, last_theirs = b >> 63;
    }
    return found;
  }

  // Joins the runs of a row to those that they touch in the earlier rows from `low` to `high`.
  void join_back(i64 row, i64 low, i64 high) {
    const i64 y = row % size_[1], z = row % height_ / size_[1];
    for (const auto& [dz, dy] : {std::pair{0, -1}, {-1, 0}, {-1, -1}, {-1, 1}}) {
      const i64 other = row + dz * size_[1] + dy, moved = dz * dz + dy * dy;
      if (moved > connectivity_ || z + dz < 0 || y + dy < 0 || y + dy >= size_[1] || other < low || other >= high)
        continue;
      if (moved == 2 && pitch_ && !needs_diagonal(row, other, row + dy, other - dy)) continue;
      const Id slack = moved < connectivity_, our_end = starts_[row + 1], their_end = starts_[other + 1];
      const auto join = [&](Id ours, Id theirs) {
        const Run a = runs_[ours], b = runs_[theirs];
        // Most runs that touch are already joined, so one test of all three is easier to predict than three.
        if (!((a.begin < b.end + slack) & (b.begin < a.end + slack) & (parent_[ours] != parent_[theirs]))) return;
        if (!is_binary_ && pixels_[row * size_[2] + a.begin] != pixels_[other * size_[2] + b.begin]) return;
        const Id first = find(ours), second = find(theirs), root = std::min(first, second);
        parent_[first] = parent_[second] = parent_[ours] = parent_[theirs] = root;
      };
      for (Id ours = starts_[row], theirs = starts_[other]; (ours < our_end) & (theirs < their_end);) {
        const Id lead = runs_[ours].end - runs_[theirs].end;
        join(ours, theirs);
        if (!is_binary_ && !lead && theirs + 1 < their_end) join(ours, theirs + 1);
        ours += lead <= 0, theirs += lead > 0;
      }
    }
  }

  const K* pixels_;
  Point size_;
  i64 height_, rows_, parts_;  // `height_` counts the rows of a plane
  int connectivity_;
  bool is_binary_;
  i64 pitch_;                           // of `bits_`
  std::vector<Id> starts_, firsts_{0};  // the first run of each row, and the first component of each plane
  std::vector<Word> bits_;              // of the pixels, if diagonal rows of a mask are to be joined
  std::unique_ptr<Run[]> runs_;
  std::unique_ptr<Id[]> parent_;  // in the end, each run's component
};

// Calls `f(components, offset, planes)` for as many planes at a time as an `Id` can count.
template <class K, class F>
void in_groups(const Array& image, K background, int connectivity, F f) {
  const i64 pixels = volume(image.size);
  require(pixels <= kMostPixels, "the image is too large");
  for (i64 first = 0, step = kMostPixels / pixels; first < image.planes; first += step) {
    const i64 planes = std::min(step, image.planes - first);
    const K* data = static_cast<const K*>(image.data) + first * pixels;
    f(Components<K>(data, image.size, planes, background, connectivity, image.dtype == Dtype::Bool), first * pixels,
      planes);
  }
}

}  // namespace

void label(const Array& image, int connectivity, const Array& labels) {
  visit_bits(image.dtype, [&]<class K>(K) {
    in_groups<K>(image, 0, connectivity, [&](const Components<K>& found, i64 offset, i64) {
      found.paint(static_cast<Id*>(labels.data) + offset, 0,
                  [&](Id component, i64 plane) { return component - found.first_of(plane) + 1; });
    });
  });
}

void sift(const Array& image, i64 area, i64 count, bool per_value, int connectivity, const Array& kept) {
  struct Entry {
    i64 value;
    Id less, component;  // the area, negated
    auto operator<=>(const Entry&) const = default;
  };
  const auto chosen = [=](std::vector<Entry>::iterator begin, std::vector<Entry>::iterator end, Byte* is_kept) {
    if (end - begin > count) std::sort(begin, end);
    for (auto entry = begin; entry != end; ++entry)
      is_kept[entry->component] =
          -entry->less >= area && (entry - begin < count || entry[-count].value != entry->value);
  };
  visit_bits(image.dtype, [&]<class K>(K) {
    in_groups<K>(image, 0, connectivity, [&](const Components<K>& found, i64 offset, i64 planes) {
      std::vector<Entry> entries(found.count());
      std::vector<Byte> is_kept(found.count());
      found.each_run([&](Id component, i64 at, Id length) {
        const i64 value = per_value ? static_cast<const K*>(image.data)[offset + at] : 0;
        entries[component] = {value, entries[component].less - length, component};
      });
      for (i64 plane = 0; plane < planes; ++plane)
        chosen(entries.begin() + found.first_of(plane), entries.begin() + found.first_of(plane + 1), is_kept.data());
      found.paint(static_cast<Byte*>(kept.data) + offset, Byte(0),
                  [&](Id component, i64) { return is_kept[component]; });
    });
  });
}

void fill_label_holes(const Array& background, int connectivity, int ndim, const Array& labels) {
  const i64 width = labels.size[2], slice = labels.size[1] * width;
  std::vector<std::pair<i64, i64>> rows;  // beside a run: how far away, and how far beyond its ends they touch it
  for (i64 z = -(ndim > 2); z <= (ndim > 2); ++z)
    for (i64 y = -(ndim > 1); y <= (ndim > 1); ++y)
      if (const i64 moved = z * z + y * y; moved <= connectivity)
        rows.push_back({z * slice + y * width, moved < connectivity});
  in_groups<std::int8_t>(background, 0, connectivity, [&](const auto& holes, i64 offset, i64) {
    std::vector<Byte> stays = holes.at_edge(ndim);
    visit_bits(labels.dtype, [&]<class K>(K) {
      K* const pixels = static_cast<K*>(labels.data) + offset;
      std::vector<K> around(holes.count());
      holes.each_run([&](Id hole, i64 at, Id length) {
        if (stays[hole]) return;
        const K label = around[hole] = around[hole] ? around[hole] : pixels[at - 1];
        K differs = 0;
        for (const auto& [away, slack] : rows) {
          TM_VECTORIZE
          for (i64 i = at + away - slack; i < at + away + length + slack; ++i)
            differs |= pixels[i] ? pixels[i] ^ label : 0;
        }
        stays[hole] = differs != 0;
      });
      holes.each_run([&](Id hole, i64 at, Id length) {
        if (!stays[hole]) std::fill_n(pixels + at, length, around[hole]);
      });
    });
  });
}

void clear_label_border(const Array& labels, int connectivity, int ndim) {
  visit_bits(labels.dtype, [&]<class K>(K) {
    in_groups<K>(labels, 0, connectivity, [&](const Components<K>& found, i64 offset, i64) {
      const std::vector<Byte> goes = found.at_edge(ndim);
      found.each_run([&](Id component, i64 at, Id length) {
        if (goes[component]) std::fill_n(static_cast<K*>(labels.data) + offset + at, length, 0);
      });
    });
  });
}

void reconstruct_mask(const Array& marker, const Array& mask, bool bright, int connectivity, const Array& result) {
  in_groups<std::int8_t>(mask, !bright, connectivity, [&](const auto& found, i64 offset, i64) {
    const Byte* marks = static_cast<const Byte*>(marker.data) + offset;
    std::vector<Byte> is_marked(found.count());
    found.each_run([&](Id component, i64 at, Id length) {
      is_marked[component] = is_marked[component] || std::memchr(marks + at, bright, length);
    });
    found.paint(static_cast<Byte*>(result.data) + offset, Byte(!bright),
                [&](Id component, i64) { return is_marked[component] == bright; });
  });
}

void area_filter_mask(const Array& mask, i64 area, bool bright, int connectivity, const Array& result) {
  const i64 least = std::min(area, volume(mask.size));
  in_groups<std::int8_t>(mask, !bright, connectivity, [&](const auto& found, i64 offset, i64) {
    const std::vector<Id> areas = found.areas();
    found.paint(static_cast<Byte*>(result.data) + offset, Byte(!bright),
                [&](Id component, i64) { return (areas[component] >= least) == bright; });
  });
}

}  // namespace tmorph
