// Connected components, by a union-find over the runs of equal values in each row.
// The rows of all planes are one list, which threads share. Only the seams between their parts are joined in turn.
#include <numeric>

#include "core/parallel.h"
#include "masks/bits.h"
#include "masks/kernels.h"

namespace tmorph {
namespace {

using Id = std::int32_t;
using Byte = std::uint8_t;

constexpr i64 kMostPixels = i64(1) << 30, kLeastPart = 1 << 15;

// 64 pixels of a row: those that are not background, and the first of each run.
struct Stretch {
  Word on, starts;

  // The pixels just beyond each run. `before` is the stretch before this one.
  Word ends(const Stretch& before) const { return (on << 1 | before.on >> 63) & (~on | starts); }
};

// Those of some planes. Components are numbered from 0, in the order of their first pixels.
class Components {
 public:
  Components(const Array& image, i64 first, i64 planes, int background, int connectivity)
      : size_(image.size),
        height_(size_[0] * size_[1]),
        rows_(planes * height_),
        parts_(std::clamp<i64>(rows_ * size_[2] / kLeastPart, 1, std::min(rows_, thread_count()))),
        pitch_(ceil_div(size_[2], 64)),
        connectivity_(connectivity),
        starts_(rows_ + 1),
        stretches_(new Stretch[rows_ * pitch_]) {
    if (image.dtype == Dtype::Bool) {
      find<true>(static_cast<const std::int8_t*>(image.data) + first, std::int8_t(background));
    } else {
      visit_bits(image.dtype,
                 [&]<class K>(K) { find<false>(static_cast<const K*>(image.data) + first, K(background)); });
    }
    Id* const parent = parent_.get();
    for (i64 plane = 0, run = 0; plane < planes; ++plane) {
      Id count = firsts_.back();
      for (const Id end = starts_[(plane + 1) * height_]; run < end; ++run) {
        const Id above = parent[run], is_root = above == run;
        parent[run] = count, parent[run] = parent[above], count += is_root;
      }
      firsts_.push_back(count);
    }
  }

  Id count() const { return firsts_.back(); }
  Id first_of(i64 plane) const { return firsts_[plane]; }

  // Calls `f(component, offset, length)` for each run, in order.
  template <class F>
  void each_run(F f) const {
    for (i64 row = 0; row < rows_; ++row)
      each_piece(row, [&](Id run, bool is_on, i64 begin, i64 end) {
        if (is_on) f(parent_[run], row * size_[2] + begin, Id(end - begin));
      });
  }

  // Whether each touches the edge along one of the last `ndim` axes.
  std::vector<Byte> at_edge(int ndim) const {
    std::vector<Byte> touches(count());
    for (i64 row = 0; row < rows_; ++row) {
      const i64 y = row % size_[1], z = row % height_ / size_[1], last = size_[2] - 1;
      if ((ndim > 1 && (y == 0 || y == size_[1] - 1)) || (ndim > 2 && (z == 0 || z == size_[0] - 1)))
        for (Id run = starts_[row]; run < starts_[row + 1]; ++run) touches[parent_[run]] = true;
      if (stretches_[row * pitch_].on & 1) touches[parent_[starts_[row]]] = true;
      if (stretches_[row * pitch_ + last / 64].on >> last % 64) touches[parent_[starts_[row + 1] - 1]] = true;
    }
    return touches;
  }

  std::vector<Id> areas() const {
    std::vector<Id> sums(count());
    each_run([&](Id component, i64, Id length) { sums[component] += length; });
    return sums;
  }

  // Gives the pixels of each component the value `f(component, plane)`. A piece is written in whole vectors, and what
  // goes too far is covered by the next. Only the last rows of a thread's part need a detour for that.
  template <class T, class F>
  void paint(T* result, T background, F f) const {
    constexpr i64 kStride = 64 / sizeof(T);
    each_part([&](i64 first, i64 last) {
      const i64 width = size_[2], safe = last - ceil_div(kStride, width);
      const Id* const components = parent_.get();
      const Buffer<T> spare(width + kStride);
      for (i64 row = first; row < last; ++row) {
        T* const to = row < safe ? result + row * width : spare.get();
        const i64 plane = row / height_;
        if (starts_[row] == starts_[row + 1]) {
          std::fill_n(result + row * width, width, background);
          continue;
        }
        each_piece(row, [&](Id run, bool is_on, i64 begin, i64 end) __attribute__((always_inline)) {
          const Vec<T> value = splat(T(background ^ ((background ^ T(f(components[run], plane))) & -T(is_on))));
          do {
            for (i64 i = 0; i < kStride; i += kLanes<T>) store(to + begin + i, value);
          } while ((begin += kStride) < end);
        });
        if (row >= safe) std::copy_n(to, width, result + row * width);
      }
    });
  }

 private:
  template <class F>
  void each_part(F f) const {
    in_parallel(parts_, [&](Tasks& tasks) {
      for (i64 part; tasks.next(part);) f(rows_ * part / parts_, rows_ * (part + 1) / parts_);
    });
  }

  // Calls `f(run, is_on, begin, end)` for the runs of a row and the gaps around them. A gap may be empty, and comes
  // with a run of its row if there is one.
  template <class F>
  TM_INLINE void each_piece(i64 row, F f) const {
    const Stretch* const stretches = &stretches_[row * pitch_];
    const Id first = starts_[row];
    Id started = 0;
    bool is_on = false;
    i64 begin = 0;
    for (i64 word = 0, words = pitch_; word < words; ++word) {
      const Word starts = stretches[word].starts;
      for (Word changes = starts | stretches[word].ends(word ? stretches[word - 1] : Stretch{}); changes;
           changes &= changes - 1) {
        const int x = std::countr_zero(changes);
        f(first + std::max(started - 1, 0), is_on, begin, 64 * word + x);
        begin = 64 * word + x, is_on = starts >> x & 1, started += is_on;
      }
    }
    f(first + std::max(started - 1, 0), is_on, begin, size_[2]);
  }

  template <bool IsBinary, class K>
  void find(const K* pixels, K background) {
    each_part([&](i64 first, i64 last) {
      for (i64 row = first; row < last; ++row) starts_[row + 1] = read_row<IsBinary>(pixels, row, background);
    });
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    parent_.reset(new Id[starts_[rows_]]);
    each_part([&](i64 first, i64 last) {
      std::iota(&parent_[starts_[first]], &parent_[starts_[last]], starts_[first]);
      join_rows<IsBinary>(pixels, first, last, first, last);
    });
    for (i64 part = 1; part < parts_; ++part) {
      const i64 first = rows_ * part / parts_, reach = size_[0] > 1 ? size_[1] + 1 : 1;
      join_rows<IsBinary>(pixels, first, std::min(first + reach, rows_), 0, first);
    }
  }

  // Returns the number of runs.
  template <bool IsBinary, class K>
  Id read_row(const K* pixels, i64 row, K background) {
    const i64 width = size_[2], total = rows_ * width;
    Id count = 0;
    Word last = 0;
    for (i64 word = 0; word < pitch_; ++word) {
      const i64 at = row * width + 64 * word, length = std::min<i64>(width - 64 * word, 64);
      const K* from = pixels + at;
      K padded[65];
      if (at == 0 || at + 64 > total) {
        std::fill_n(padded, 65, at ? from[-1] : 0), std::copy_n(from, length, padded + 1);
        from = padded + 1;
      }
      Byte flags[64];
      for (int i = 0; i < 64; ++i) flags[i] = from[i] != background;
      const Word on = packed(flags) & ~Word(0) >> (64 - length);
      Word changes = ~(on << 1 | last);
      if (!IsBinary && on) {
        for (int i = 0; i < 64; ++i) flags[i] = from[i] != from[i - 1];
        changes |= packed(flags);
      }
      stretches_[row * pitch_ + word] = {on, on & changes};
      count += std::popcount(on & changes), last = on >> 63;
    }
    return count;
  }

  // Whether two diagonal rows of a mask touch anywhere without one of the two rows between them doing so. That is rare.
  bool needs_diagonal(i64 ours, i64 theirs, i64 beside, i64 behind) const {
    Word found = 0, last_ours = 0, last_theirs = 0;
    for (i64 word = 0; word < pitch_; ++word) {
      const auto on = [&](i64 row) { return stretches_[row * pitch_ + word].on; };
      const Word gap = ~(on(beside) | on(behind)), a = on(ours) & gap, b = on(theirs) & gap;
      found |= (a & (b | b << 1 | last_theirs)) | (b & (a << 1 | last_ours));
      last_ours = a >> 63, last_theirs = b >> 63;
    }
    return found;
  }

  // Joins the runs of the rows from `first` to `last` to those that they touch in the earlier rows from `low` to
  // `high`.
  template <bool IsBinary, class K>
  void join_rows(const K* pixels, i64 first, i64 last, i64 low, i64 high) {
    for (i64 row = first, y = row % size_[1], z = row % height_ / size_[1]; row < last; ++row) {
      for (int step = 0; step < (z ? 4 : 1) && starts_[row] < starts_[row + 1]; ++step) {
        constexpr int kDown[] = {-1, 0, -1, 1};
        const i64 dy = kDown[step], other = row + dy - (step ? size_[1] : 0), moved = 1 + (step > 1);
        if (moved > connectivity_ || y + dy < 0 || y + dy >= size_[1] || other < low || other >= high) continue;
        if (IsBinary && moved == 2 && !needs_diagonal(row, other, row + dy, other - dy)) continue;
        join_row<IsBinary>(pixels, row, other, moved < connectivity_);
      }
      if (++y == size_[1]) y = 0, z = z + 1 == size_[0] ? 0 : z + 1;
    }
  }

  // Two runs that overlap do so where the later one starts. With `slack`, one may also start just beyond the other.
  template <bool IsBinary, class K>
  TM_INLINE void join_row(const K* pixels, i64 row, i64 other, bool slack) {
    Id* const parent = parent_.get();
    const Stretch *const ours = &stretches_[row * pitch_], *const theirs = &stretches_[other * pitch_];
    const K *our_pixels = pixels + row * size_[2], *their_pixels = pixels + other * size_[2];
    Id our_last = starts_[row] - 1, their_last = starts_[other] - 1;
    Stretch a_before{}, b_before{};
    for (i64 word = 0, words = pitch_; word < words; ++word, our_pixels += 64, their_pixels += 64) {
      const Stretch a = ours[word], b = theirs[word];
      const auto join_at = [&](Word places, int our_lag, int their_lag) __attribute__((always_inline)) {
        for (; places; places &= places - 1) {
          const Word through = places ^ (places - 1);
          const Id mine = our_last + std::popcount(a.starts & through >> our_lag);
          const Id yours = their_last + std::popcount(b.starts & through >> their_lag);
          const int x = std::countr_zero(places);
          const bool is_same = IsBinary || our_pixels[x - our_lag] == their_pixels[x - their_lag];
          // A root can hang below any earlier run. That is the common case, and takes no branch.
          const Id above = parent[mine], target = parent[yours], adopts = -Id((above == mine) & is_same);
          const Id now = parent[mine] = above ^ ((above ^ target) & adopts);
          if ((now ^ target) & -Id(is_same)) unite(parent, mine, yours);
        }
      };
      const Word overlaps = (a.starts | b.starts) & a.on & b.on;
      const Word after_theirs = slack ? a.starts & b.ends(b_before) : 0,
                 after_ours = slack ? b.starts & a.ends(a_before) : 0;
      if (IsBinary) {
        join_at(overlaps | after_theirs | after_ours, 0, 0);
      } else {
        join_at(overlaps, 0, 0), join_at(after_theirs, 0, 1), join_at(after_ours, 1, 0);
      }
      our_last += std::popcount(a.starts), their_last += std::popcount(b.starts), a_before = a, b_before = b;
    }
  }

  TM_INLINE static void unite(Id* parent, Id ours, Id theirs) {
    const auto root_of = [parent](Id run) {
      for (run = parent[parent[run]]; parent[run] != run;) run = parent[run] = parent[parent[run]];
      return run;
    };
    const Id first = root_of(ours), second = root_of(theirs);
    parent[first] = parent[second] = parent[ours] = parent[theirs] = std::min(first, second);
  }

  Point size_;
  i64 height_, rows_, parts_, pitch_;  // `height_` counts the rows of a plane, and `pitch_` the stretches of a row
  int connectivity_;
  std::vector<Id> starts_, firsts_{0};  // the first run of each row, and the first component of each plane
  std::unique_ptr<Stretch[]> stretches_;
  std::unique_ptr<Id[]> parent_;  // in the end, each run's component
};

// Calls `f(components, offset, planes)` for as many planes at a time as an `Id` can count.
template <class F>
void in_groups(const Array& image, int background, int connectivity, F f) {
  const i64 pixels = volume(image.size);
  require(pixels <= kMostPixels, "the image is too large");
  for (i64 first = 0, step = kMostPixels / pixels; first < image.planes; first += step) {
    const i64 planes = std::min(step, image.planes - first);
    f(Components(image, first * pixels, planes, background, connectivity), first * pixels, planes);
  }
}

}  // namespace

void label(const Array& image, int connectivity, const Array& labels) {
  in_groups(image, 0, connectivity, [&](const Components& found, i64 offset, i64) {
    found.paint(static_cast<Id*>(labels.data) + offset, 0,
                [&](Id component, i64 plane) { return component - found.first_of(plane) + 1; });
  });
}

void keep_components(const Array& image, i64 area, i64 count, bool per_value, int connectivity, const Array& kept) {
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
  in_groups(image, 0, connectivity, [&](const Components& found, i64 offset, i64 planes) {
    std::vector<Entry> entries(found.count());
    std::vector<Byte> is_kept(found.count());
    found.each_run([&](Id component, i64 at, Id length) {
      Entry& entry = entries[component];
      if (per_value && !entry.less)
        visit_bits(image.dtype, [&]<class K>(K) { entry.value = static_cast<const K*>(image.data)[offset + at]; });
      entry.less -= length, entry.component = component;
    });
    for (i64 plane = 0; plane < planes; ++plane)
      chosen(entries.begin() + found.first_of(plane), entries.begin() + found.first_of(plane + 1), is_kept.data());
    found.paint(static_cast<Byte*>(kept.data) + offset, Byte(0), [&](Id component, i64) { return is_kept[component]; });
  });
}

void fill_label_holes(const Array& background, int connectivity, int ndim, const Array& labels) {
  const i64 width = labels.size[2], slice = labels.size[1] * width;
  std::vector<std::pair<i64, i64>> rows;  // beside a run: how far away, and how far beyond its ends they touch it
  for (i64 z = -(ndim > 2); z <= (ndim > 2); ++z)
    for (i64 y = -(ndim > 1); y <= (ndim > 1); ++y)
      if (const i64 moved = z * z + y * y; moved <= connectivity)
        rows.push_back({z * slice + y * width, moved < connectivity});
  in_groups(background, 0, connectivity, [&](const Components& holes, i64 offset, i64) {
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

void fill_mask_holes(const Array& mask, int connectivity, int ndim, const Array& result) {
  in_groups(mask, 1, connectivity, [&](const Components& found, i64 offset, i64) {
    const std::vector<Byte> stays = found.at_edge(ndim);
    found.paint(static_cast<Byte*>(result.data) + offset, Byte(1),
                [&](Id component, i64) { return !stays[component]; });
  });
}

void clear_label_border(const Array& labels, int connectivity, int ndim) {
  const i64 bytes = bytes_of(labels.dtype);
  in_groups(labels, 0, connectivity, [&](const Components& found, i64 offset, i64) {
    const std::vector<Byte> goes = found.at_edge(ndim);
    found.each_run([&](Id component, i64 at, Id length) {
      if (goes[component]) std::memset(static_cast<Byte*>(labels.data) + (offset + at) * bytes, 0, length * bytes);
    });
  });
}

void reconstruct_mask(const Array& marker, const Array& mask, bool bright, int connectivity, const Array& result) {
  in_groups(mask, !bright, connectivity, [&](const Components& found, i64 offset, i64) {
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
  in_groups(mask, !bright, connectivity, [&](const Components& found, i64 offset, i64) {
    const std::vector<Id> areas = found.areas();
    found.paint(static_cast<Byte*>(result.data) + offset, Byte(!bright),
                [&](Id component, i64) { return (areas[component] >= least) == bright; });
  });
}

}  // namespace tmorph
