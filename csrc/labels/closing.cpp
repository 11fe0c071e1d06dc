// The closing of each label on its own, on its runs. So the work follows each label's outline, however many labels
// there are, and however far their pieces lie apart.
//
// Positions count through a plane that is padded by the window's size, so that a move is one number, and a set of
// pixels is one sorted list of spans.
#include "core/parallel.h"
#include "labels/kernels.h"
#include "masks/runs.h"

namespace tmorph {
namespace {

struct Span {
  i64 begin, end;
};
using Spans = std::vector<Span>;

TM_INLINE void append(Spans& spans, Span next) {
  if (spans.empty() || spans.back().end < next.begin) return spans.push_back(next);
  spans.back().end = std::max(spans.back().end, next.end);
}

// The spans, each moved by all that the `moves` hold. `spare` has a pair of lists for each level of the recursion.
void dilate(std::span<const Span> spans, std::span<const Span> moves, Spans& result, Spans* spare) {
  result.clear();
  if (moves.size() == 1) {
    for (const Span span : spans) append(result, {span.begin + moves[0].begin, span.end + moves[0].end - 1});
    return;
  }
  dilate(spans, moves.first(moves.size() / 2), spare[0], spare + 2);
  dilate(spans, moves.subspan(moves.size() / 2), spare[1], spare + 2);
  spare[0].push_back({kTop<i64>, 0}), spare[1].push_back({kTop<i64>, 0});
  for (const Span *a = spare[0].data(), *b = spare[1].data(); a->begin != kTop<i64> || b->begin != kTop<i64>;) {
    const bool is_first = a->begin < b->begin;
    append(result, is_first ? *a : *b), a += is_first, b += !is_first;
  }
}

// A set of pixels whose spans can be found by their row.
struct Rows {
  i64 pitch;
  Spans spans = {};
  std::vector<i64> starts = {};  // the first span of each row, up to the last row that has any

  void add(Span span) {
    starts.resize(span.begin / pitch + 1, std::ssize(spans));
    spans.push_back(span);
  }

  // Calls `f` with each part of a span, which lies within one row, that is in the set.
  template <class F>
  TM_INLINE void each_within(Span span, F f) const {
    const i64 row = span.begin / pitch;
    if (row >= std::ssize(starts)) return;
    const auto last = row + 1 < std::ssize(starts) ? spans.begin() + starts[row + 1] : spans.end();
    auto own = std::partition_point(spans.begin() + starts[row], last, [=](Span x) { return x.end <= span.begin; });
    for (; own != last && own->begin < span.end; ++own)
      f(Span{std::max(own->begin, span.begin), std::min(own->end, span.end)});
  }
};

class Closer {
 public:
  Closer(const Array& labels, const Array& valid, const Window& window, const Array& result)
      : labels_(labels),
        result_(result),
        margin_{2 * window.size[0] - 2, 2 * window.size[1] - 2, 2 * window.size[2] - 1},
        pitch_(labels.size[2] + 2 * margin_[2]),
        height_(labels.size[1] + 2 * margin_[1]),
        seen_{pitch_},
        free_{pitch_} {
    describe(window);
    read(valid);
  }

  void run() const {
    std::vector<i64> firsts;  // of each label's runs
    for (i64 i = 0; i <= std::ssize(names_); ++i)
      if (i == 0 || i == std::ssize(names_) || names_[i] != names_[i - 1]) firsts.push_back(i);
    in_parallel(std::ssize(firsts) - 1, [&](Tasks& tasks) {
      Spans grown, wider, kept, next, spare[64];
      for (i64 task; tasks.next(task);) {
        dilate(std::span(runs_).subspan(firsts[task], firsts[task + 1] - firsts[task]), moves_, grown, spare);
        if (!has_origin_) dilate(grown, moves_back_, wider, spare);
        kept.clear();
        for (const Span span : has_origin_ ? grown : wider) free_.each_within(span, [&](Span x) { kept.push_back(x); });
        for (auto move = outermost_.begin(); move != outermost_.end() && !kept.empty(); ++move)
          keep_covered(kept, grown, *move, next), kept.swap(next);
        for (const Span span : kept) fill(span, names_[firsts[task]]);
      }
    });
  }

 private:
  i64 position(const Point& p) const { return (p[0] * height_ + p[1]) * pitch_ + p[2]; }

  void describe(const Window& window) {
    const auto from_origin = [&](Point p) {
      return Point{p[0] - window.origin[0], p[1] - window.origin[1], p[2] - window.origin[2]};
    };
    const auto square = [](const Point& p) { return p[0] * p[0] + p[1] * p[1] + p[2] * p[2]; };
    std::vector<std::pair<i64, i64>> distances;
    for (const Chord& chord : window.chords()) {
      const Point start = from_origin(chord.start);
      const i64 begin = position(start), end = begin + chord.length;
      distances.push_back(
          {-square({start[0], start[1], std::max(-start[2], start[2] + chord.length - 1)}), std::ssize(moves_)});
      moves_.push_back({begin, end}), moves_back_.push_back({1 - end, 1 - begin});
      has_origin_ |= begin <= 0 && end > 0;
    }
    std::ranges::sort(distances);
    for (const auto& [_, chord] : distances) outermost_.push_back(moves_[chord]);

    const auto by_distance = [&](const Point& a, const Point& b) {
      return std::pair(square(a), a) < std::pair(square(b), b);
    };
    for (const Cell& cell : window.cells()) {
      const Point p = from_origin(cell.at);
      sources_.push_back({-p[0], -p[1], -p[2]});
    }
    std::ranges::sort(sources_, by_distance);
    const i64 own = std::ssize(sources_);
    for (i64 z = 1 - window.size[0]; !has_origin_ && z < window.size[0]; ++z)
      for (i64 y = 1 - window.size[1]; y < window.size[1]; ++y)
        for (i64 x = 1 - window.size[2]; x < window.size[2]; ++x) sources_.push_back({z, y, x});
    std::sort(sources_.begin() + own, sources_.end(), by_distance);
  }

  void read(const Array& valid) {
    const auto [depth, height, width] = labels_.size;
    RunReader of_labels(labels_), of_valid(valid);
    std::vector<LabelRun> runs;
    for (i64 row = 0; row < depth * height; ++row) {
      const i64 start = position({row / height + margin_[0], row % height + margin_[1], margin_[2]});
      const LabelRun all{0, width, 1};
      for (const LabelRun& run : valid.present ? of_valid.read(row * width, width) : std::span(&all, 1))
        if (run.label) seen_.add({start + run.begin, start + run.end});
      for (const LabelRun& run : of_labels.read(row * width, width)) {
        if (run.label) runs.push_back({start + run.begin, start + run.end, run.label});
        if (!run.label) seen_.each_within({start + run.begin, start + run.end}, [&](Span x) { free_.add(x); });
      }
    }
    std::ranges::stable_sort(runs, {}, &LabelRun::label);
    for (const LabelRun& run : runs) runs_.push_back({run.begin, run.end}), names_.push_back(run.label);
  }

  // Those of the pixels from which the moves of one chord lead only into `grown`, or to pixels that do not count.
  void keep_covered(const Spans& pixels, const Spans& grown, Span chord, Spans& result) const {
    result.clear();
    auto first = grown.begin();
    for (const Span span : pixels) {
      const Span reach{span.begin + chord.begin, span.end + chord.end - 1};
      while (first != grown.end() && first->end <= reach.begin) ++first;
      i64 from = span.begin;
      for (auto [cover, at] = std::pair(first, reach.begin); at < reach.end; at = cover++->end) {
        const Span gap{at, cover == grown.end() ? reach.end : std::min(cover->begin, reach.end)};
        if (gap.begin < gap.end) {
          seen_.each_within(gap, [&](Span bare) {
            if (const i64 end = bare.begin - chord.end + 1; from < end) result.push_back({from, end});
            from = bare.end - chord.begin;
          });
        }
        if (cover == grown.end()) break;
      }
      if (from < span.end) result.push_back({from, span.end});
    }
  }

  // A pixel has one nearest label, so only one task writes it.
  void fill(Span span, i64 label) const {
    const i64 row = span.begin / pitch_, z = row / height_ - margin_[0], y = row % height_ - margin_[1];
    visit_integer(labels_.dtype, [&]<class K>(K) {
      const Plane<K> from = labels_.plane<K>(0);
      for (i64 x = span.begin % pitch_ - margin_[2], last = x + span.end - span.begin; x < last; ++x) {
        K nearest = 0;
        for (auto move = sources_.begin(); !nearest && move != sources_.end(); ++move) {
          const Point p{z + (*move)[0], y + (*move)[1], x + (*move)[2]};
          if (std::ranges::equal(p, from.size, [](std::uint64_t i, std::uint64_t n) { return i < n; }))
            nearest = from.at(p);
        }
        if (nearest == label) result_.plane<K>(0).at({z, y, x}) = nearest;
      }
    });
  }

  Array labels_, result_;
  Point margin_;
  i64 pitch_, height_;
  Rows seen_, free_;  // the valid pixels, and the background among those
  Spans runs_;        // label by label
  std::vector<i64> names_;
  Spans moves_, moves_back_, outermost_;  // the window's chords; the last order rules out most pixels soonest
  bool has_origin_ = false;
  std::vector<Point> sources_;  // where a pixel looks for its nearest label, in turn
};

}  // namespace

void label_closing(const Array& labels, const Array& valid, const Window& window, const Array& result) {
  in_parallel(labels.planes, [&](Tasks& tasks) {
    for (i64 plane; tasks.next(plane);) Closer(labels.only(plane), valid.only(plane), window, result.only(plane)).run();
  });
}

}  // namespace tmorph
