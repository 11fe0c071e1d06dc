// Slides a bank of filters over an image. A tile of all input planes is read once, and serves every output.
// The backward pass makes the windows again, so that nothing has to be kept for it.
#include "aggregate/reducer.h"
#include "window/bands.h"
#include "window/numbers.h"

namespace tmorph {
namespace {

Tiling tiles_of(const Bank& bank, const Window& window, i64 groups, const Region& region) {
  return Tiling::around(window, groups, region, bank.inputs > 4 ? 8 : 32, bank.inputs > 16 ? 128 : 256);
}

// One thread's view of a bank: a tile of one group, and the filter of one output.
template <class T>
class Filter {
 public:
  static constexpr i64 kLength = kSlotLength<T>;

  Filter(const Bank& bank, const Window& window, const Layout& layout)
      : bank_(bank),
        window_(window),
        layout_(layout),
        cells_(window.cells()),
        n_(bank.inputs * std::ssize(cells_)),
        parameter_count_(parameter_count(bank.kind, n_)),
        pixels_(bank.inputs * layout.length),
        heights_(n_),
        parameters_(parameter_count_),
        present_(bank.inputs * layout.length),
        sums_(n_ * kLength),
        reducer_(make_reducer<T>(bank.kind, n_)) {
    require(parameter_count_ == (bank.parameters.present ? bank.parameters.size[2] : 0), "wrong number of parameters");
    for (i64 input = 0; input < bank.inputs; ++input)
      for (const i64 offset : layout.offsets(cells_)) offsets_.push_back(input * layout.length + offset);
    for (i64 x = 0; x < window.size[2]; ++x)
      for (i64 c = 0; c < n_; ++c)
        if (cells_[c % cells_.size()].at[2] == x) by_columns_.push_back(c);
  }

  void read(const Tile& tile) {
    group_ = tile.plane;
    may_lack_ = bank_.present.present || meets_ignored_border(tile, window_, bank_.image.size);
    has_moderate_pixels_ = true;
    for (i64 input = 0; input < bank_.inputs; ++input) {
      const i64 plane = group_ * bank_.inputs + input, start = input * layout_.length;
      read_numbers(bank_.image, window_, layout_, {tile, plane}, &pixels_[start], false, kBottom<T>);
      layout_.for_each_input(tile, [&](const Span& span, i64 at) {
        Bits<T>* present = &present_[start + at];
        if (bank_.present.present) {
          read_span(bank_.present.plane<std::uint8_t>(plane), window_, span, present,
                    Bits<T>(-(window_.border != Border::Ignore)), [](std::uint8_t set) { return -Bits<T>(set != 0); });
        } else if (may_lack_) {
          read_presence(bank_.image.size, window_, span, present);
        }
        has_moderate_pixels_ &= are_moderate(&pixels_[start + at], span.count, may_lack_ ? present : nullptr);
      });
    }
  }

  // Returns the output's plane.
  i64 choose(i64 output) {
    const i64 plane = group_ * bank_.outputs + output;
    for (i64 input = 0; input < bank_.inputs; ++input)
      read_cells(bank_.heights, plane * bank_.inputs + input, cells_, &heights_[input * std::ssize(cells_)]);
    if (parameter_count_) copy_span(bank_.parameters.plane<T>(plane), {0, 0, 0, parameter_count_}, parameters_.get());
    reducer_->choose(parameters_.get());
    is_moderate_ = has_moderate_pixels_ && are_moderate(heights_.get(), n_, nullptr);
    is_plain_max_ = is_moderate_ && bank_.kind == Aggregate::Max && !bank_.present.present;
    return plane;
  }

  // `at` is the place in the layout of a block's first output, and `count` the number of outputs that exist.
  void forward(i64 at, i64 count, T* values) {
    if (is_plain_max_) return plain_max<false>(at, values, nullptr);
    const bool has_dead = gather(at, count);
    reducer_->forward(windows_, values);
    if (!has_dead) return;
    const Vec<T> nan = splat(std::numeric_limits<T>::quiet_NaN()), nothing = splat(reducer_->of_nothing());
    for (int b = 0; b < kNetworkBlock; ++b)
      store(values + b * kLanes<T>, nan_[b] ? nan : dead_[b] ? nothing : load(values + b * kLanes<T>));
  }

  // Adds to `to_pixels`, unless that is null, and to `sums`: a vector for each height, then for each parameter.
  // `grad` and `slopes` are overwritten.
  void backward(i64 at, i64 count, T* grad, const T* outputs, T* slopes, T* to_pixels, T* sums) {
    if (is_plain_max_) {
      T values[kLength];
      Bits<T> winners[kLength];
      plain_max<true>(at, values, winners);
      for (i64 x = 0; x < count; ++x) {
        if (values[x] == kBottom<T>) continue;
        sums[winners[x] * kLanes<T> + x % kLanes<T>] += grad[x];
        if (to_pixels) to_pixels[at + x + offsets_[winners[x]]] += grad[x];
      }
      return;
    }
    if (gather(at, count))
      for (int b = 0; b < kNetworkBlock; ++b)
        store(grad + b * kLanes<T>, only<T>(~dead_[b], load(grad + b * kLanes<T>)));
    reducer_->backward(windows_, {grad, outputs, slopes, sums + n_ * kLanes<T>});
    // Down the columns, since adding to a vector that overlaps the last one stored has to wait for it.
    const i64* const offsets = offsets_.data();
    for (const i64 c : by_columns_) {
      Vec<T> sum = load(sums + c * kLanes<T>);
      T* to = to_pixels ? to_pixels + at + offsets[c] : nullptr;
      for (i64 x = 0; x < kLength; x += kLanes<T>) {
        const Vec<T> slope = load(slopes + c * kLength + x);
        sum += slope;
        if (to) store(to + x, load(to + x) + slope);
      }
      store(sums + c * kLanes<T>, sum);
    }
  }

 private:
  // Whether any sum of two of the numbers that are present is tame, or for a maximum finite.
  bool are_moderate(const T* numbers, i64 count, const Bits<T>* present) const {
    const T limit = (bank_.kind == Aggregate::Max ? std::numeric_limits<T>::max() : kTame<T>) / 2;
    Mask<T> large{};
    for (i64 i = 0; i < count; i += kLanes<T>) {
      const Mask<T> counts = (present ? load(present + i) : ~Mask<T>{}) & (lane_numbers<T>() < Bits<T>(count - i));
      large |= ~(magnitude<T>(load(numbers + i)) < limit) & counts;
    }
    return !any_lane<Bits<T>>(large);
  }

  // The maximum, straight from the tile. An ignored border holds -infinity, which never wins.
  template <bool Track>
  void plain_max(i64 at, T* values, Bits<T>* winners) const {
    Vec<T> best[kNetworkBlock];
    Mask<T> winner[kNetworkBlock] = {};
    for (auto& v : best) v = splat(kBottom<T>);
    for (i64 c = 0; c < n_; ++c) {
      const T* from = &pixels_[at + offsets_[c]];
      for (int b = 0; b < kNetworkBlock; ++b) {
        const Vec<T> t = load(from + b * kLanes<T>) + heights_[c];
        if constexpr (Track) winner[b] = vmax<Vec<Bits<T>>>(winner[b], (best[b] < t) & Bits<T>(c));
        best[b] = vmax(best[b], t);
      }
    }
    for (int b = 0; b < kNetworkBlock; ++b) {
      store(values + b * kLanes<T>, best[b]);
      if constexpr (Track) store(winners + b * kLanes<T>, winner[b]);
    }
  }

  // Fills `windows_`. An output is dead if it does not exist, or if its window is empty or holds NaN; it gets a full
  // window of zeros. Returns whether there is one.
  bool gather(i64 at, i64 count) {
    Mask<T> any_dead{}, any_lacking{}, counts[kNetworkBlock];
    !is_moderate_ ? add_heights<true, true>(at, counts)
    : may_lack_   ? add_heights<true, false>(at, counts)
                  : add_heights<false, false>(at, counts);
    for (int b = 0; b < kNetworkBlock; ++b) {
      dead_[b] = nan_[b] | (counts[b] == 0) | (lane_numbers<T>() >= Bits<T>(count - b * kLanes<T>));
      store(counts_ + b * kLanes<T>, dead_[b] ? splat(Bits<T>(n_)) : counts[b]);
      any_dead |= dead_[b], any_lacking |= ~dead_[b] & (counts[b] != Bits<T>(n_));
    }
    T* const sums = sums_.get();
    windows_ = {n_, sums, any_lane<Bits<T>>(any_lacking) ? counts_ : nullptr, is_moderate_};
    if (!any_lane<Bits<T>>(any_dead)) return false;
    for (i64 i = 0, n = n_ * kNetworkBlock; i < n; ++i)
      store(sums + i * kLanes<T>, only<T>(~dead_[i % kNetworkBlock], load(sums + i * kLanes<T>)));
    return true;
  }

  template <bool MayLack, bool MayHoldNan>
  void add_heights(i64 at, Mask<T> (&counts)[kNetworkBlock]) {
    const T *const pixels = &pixels_[at], *const heights = heights_.get();
    const Bits<T>* const present = MayLack && may_lack_ ? &present_[at] : nullptr;
    const i64 *const offsets = offsets_.data(), n = n_;
    T* const sums = sums_.get();
    Mask<T> nan[kNetworkBlock] = {}, lacking[kNetworkBlock] = {};
    for (i64 c = 0; c < n; ++c) {
      each_of<kNetworkBlock>([&, offset = offsets[c], height = heights[c]](int b) __attribute__((always_inline)) {
        const Vec<T> t = load(pixels + offset + b * kLanes<T>) + height;
        const Mask<T> lacks = MayLack && present ? ~load(present + offset + b * kLanes<T>) : Mask<T>{};
        if (MayHoldNan) nan[b] |= (t != t) & ~lacks;
        lacking[b] += lacks, store_as(sums + c * kLength + b * kLanes<T>, std::bit_cast<Mask<T>>(t) | lacks);
      });
    }
    each_of<kNetworkBlock>([&](int b) { nan_[b] = nan[b], counts[b] = lacking[b] + Bits<T>(n); });
  }

  const Bank& bank_;
  const Window& window_;
  const Layout& layout_;
  const std::vector<Cell> cells_;
  const i64 n_, parameter_count_;
  const Buffer<T> pixels_, heights_, parameters_;
  const Buffer<Bits<T>> present_;
  const Buffer<T> sums_;
  Bits<T> counts_[kLength];
  Windows<T> windows_{};
  const std::unique_ptr<Reducer<T>> reducer_;
  std::vector<i64> offsets_, by_columns_;
  Mask<T> nan_[kNetworkBlock], dead_[kNetworkBlock];
  i64 group_ = 0;
  bool may_lack_ = false, has_moderate_pixels_ = false, is_moderate_ = false, is_plain_max_ = false;
};

template <class T>
void forward(const Bank& bank, const Window& window, const Array& values) {
  constexpr i64 length = kSlotLength<T>;
  const Tiling tiling = tiles_of(bank, window, bank.image.planes / bank.inputs, {{0, 0, 0}, bank.image.size});
  const Layout layout(tiling.size(), window.size, kLanes<T>);
  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Filter<T> filter(bank, window, layout);
    const Buffer<T> row(tiling.size()[2]);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      filter.read(tile);
      for (i64 output = 0; output < bank.outputs; ++output) {
        const i64 plane = filter.choose(output);
        layout.for_each_output(tile, [&](const Span& span, i64 at) {
          for (i64 x = 0; x < span.count; x += length)
            filter.forward(at + x, std::min(span.count - x, length), &row[x]);
          write_numbers(values, plane, span, row.get());
        });
      }
    }
  });
}

template <class T>
void backward(const Array& grad, const Array& values, const Bank& bank, const Window& window, const Array& to_image,
              const Array& to_heights, const Array& to_parameters) {
  constexpr i64 length = kSlotLength<T>;
  Array groups = bank.image;
  groups.planes /= bank.inputs;
  const Bands bands(groups, window);
  const std::vector<Cell> cells = window.cells();
  const i64 n = bank.inputs * std::ssize(cells), columns = n + parameter_count(bank.kind, n);
  const Point tile_size = tiles_of(bank, window, 1, bands[0]).size();
  const Layout layout(tile_size, window.size, kLanes<T>);
  std::vector<double> partial(bands.count() * bank.outputs * columns);

  bands.run([&](auto next) {
    Filter<T> filter(bank, window, layout);
    const Buffer<T> row(tile_size[2]), outputs(tile_size[2]), slopes(n * length), sums(columns * kLanes<T>);
    const Buffer<T> to_pixels(to_image.present ? bank.inputs * layout.length : 0);
    for (i64 index; next(index);) {
      const Tile band = bands[index];
      const Tiling tiling(1, band, tile_size);
      for (i64 i = 0; i < tiling.count(); ++i) {
        const Tile tile{tiling[i], band.plane};
        filter.read(tile);
        for (i64 output = 0; output < bank.outputs; ++output) {
          const i64 plane = filter.choose(output);
          const Plane<T> grads = grad.plane<T>(plane);
          layout.for_each_output(tile, [&](const Span& span, i64 at) {
            copy_span(grads, span, row.get());
            if (values.present) copy_span(values.plane<T>(plane), span, outputs.get());
            for (i64 x = 0; x < span.count; x += length)
              filter.backward(at + x, std::min(span.count - x, length), &row[x], values.present ? &outputs[x] : nullptr,
                              slopes.get(), to_image.present ? to_pixels.get() : nullptr, sums.get());
          });
          double* totals = &partial[(index * bank.outputs + output) * columns];
          for (i64 c = 0; c < columns; ++c) {
            totals[c] += lane_sum<T>(load(&sums[c * kLanes<T>]))[0];
            store(&sums[c * kLanes<T>], Vec<T>{});
          }
        }
        if (!to_image.present) continue;
        for (i64 input = 0; input < bank.inputs; ++input) {
          const Plane<T> to = to_image.plane<T>(band.plane * bank.inputs + input);
          const T* from = &to_pixels[input * layout.length];
          layout.for_each_input(tile, [&](const Span& span, i64 at) { add_span(to, window, span, from + at); });
        }
        std::fill_n(to_pixels.get(), bank.inputs * layout.length, T(0));
      }
    }
  });

  for (i64 plane = 0; plane < grad.planes; ++plane) {
    i64 column = plane % bank.outputs * columns;
    const auto next = [&] { return T(bands.total(partial, bank.outputs * columns, plane / bank.outputs, column++)); };
    for (i64 input = 0; input < bank.inputs; ++input) {
      T* to = to_heights.plane<T>(plane * bank.inputs + input).data;
      for (const Cell& cell : cells) to[cell.number] = next();
    }
    for (i64 p = 0; p < columns - n; ++p) to_parameters.plane<T>(plane).data[p] = next();
  }
}

}  // namespace

void aggregate(const Bank& bank, const Window& window, const Array& values) {
  visit_real(bank.image.dtype, [&]<class T>(T) { forward<T>(bank, window, values); });
}

void aggregate_backward(const Array& grad, const Array& values, const Bank& bank, const Window& window,
                        const Array& to_image, const Array& to_heights, const Array& to_parameters) {
  visit_real(bank.image.dtype,
             [&]<class T>(T) { backward<T>(grad, values, bank, window, to_image, to_heights, to_parameters); });
}

}  // namespace tmorph
