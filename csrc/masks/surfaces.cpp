// How far the surfaces of two masks lie apart. Each surface becomes a tree of boxes, so that the work follows its
// pixels, and not the room between them.
#include "core/parallel.h"
#include "masks/bits.h"
#include "masks/kernels.h"

namespace tmorph {
namespace {

using Id = std::int32_t;
using Pixel = std::array<Id, 3>;
using Sizes = std::array<float, 3>;

constexpr i64 kLeaf = 32, kTogether = 16, kVectors = kTogether / kLanes<float>;

// The pixels that have background on some side, along the last `ndim` axes.
std::vector<Pixel> surface_of(const std::uint8_t* mask, const Point& size, int ndim) {
  const i64 pitch = ceil_div(size[2], 64) + 1, slice = (size[1] + 1) * pitch;  // with a gap of zeros after each
  const i64 up = ndim > 1 ? pitch : 0, back = ndim > 2 ? slice : 0;
  std::vector<Word> framed(size[0] * slice + 2 * (back + pitch));
  Word* const bits = framed.data() + back + pitch;
  for (i64 row = 0; row < size[0] * size[1]; ++row, mask += size[2]) {
    Word* to = bits + (row + row / size[1]) * pitch;
    for (i64 x = 0; x + 64 <= size[2]; x += 64) *to++ = packed(mask + x);
    std::uint8_t rest[64] = {};
    std::memcpy(rest, mask + size[2] / 64 * 64, size[2] % 64);
    *to = packed(rest);
  }
  std::vector<Pixel> pixels;
  for (const Word* at = bits; at < bits + size[0] * slice; ++at) {
    if (!*at) continue;
    const Word beside = (*at << 1 | at[-1] >> 63) & (*at >> 1 | at[1] << 63);
    Word outer = *at & ~(beside & at[-up] & at[up] & at[-back] & at[back]);
    if (!outer) continue;
    const i64 z = (at - bits) / slice, y = (at - bits) % slice / pitch, x = (at - bits) % pitch * 64;
    for (; outer; outer &= outer - 1) pixels.push_back({Id(z), Id(y), Id(x + std::countr_zero(outer))});
  }
  return pixels;
}

// Some pixels of one leaf, side by side in vectors, and the squares of the shortest distances found for them.
struct Seekers {
  Vec<Id> at[3][kVectors];
  Vec<float> best[kVectors];
};

class Tree {
 public:
  struct Node {
    Pixel low, high;
    Id begin, end, second;  // the first child is the next node. A leaf has no second
  };

  std::vector<Pixel> pixels;
  std::vector<Node> nodes;

  void build(std::vector<Pixel> surface, const Sizes& sizes) {
    pixels = std::move(surface), sizes_ = sizes, nodes.clear();
    if (!pixels.empty()) divide(0, Id(pixels.size()));
  }

  // The distance from each of up to `kTogether` pixels to the nearest of ours.
  void measure(const Pixel* from, i64 count, float* distances) const {
    Seekers seekers;
    for (i64 i = 0; i < kTogether; ++i) {
      for (int axis = 0; axis < 3; ++axis)
        seekers.at[axis][i / kLanes<Id>][i % kLanes<Id>] = from[std::min(i, count - 1)][axis];
      seekers.best[i / kLanes<float>][i % kLanes<float>] = kTop<float>;
    }
    search(0, seekers);
    for (i64 i = 0; i < count; ++i) distances[i] = std::sqrt(seekers.best[i / kLanes<float>][i % kLanes<float>]);
  }

 private:
  // Halves the box of some pixels across its longest side.
  void divide(Id begin, Id end) {
    Node node{pixels[begin], pixels[begin], begin, end, 0};
    for (Id i = begin; i < end; ++i)
      for (int axis = 0; axis < 3; ++axis)
        node.low[axis] = std::min(node.low[axis], pixels[i][axis]),
        node.high[axis] = std::max(node.high[axis], pixels[i][axis]);
    const std::size_t own = nodes.size();
    nodes.push_back(node);
    if (end - begin <= kLeaf) return;
    const auto length = [&](int i) { return float(node.high[i] - node.low[i]) * sizes_[i]; };
    const int axis = std::max({0, 1, 2}, [&](int a, int b) { return length(a) < length(b); });
    const Id cut = node.low[axis] + (node.high[axis] - node.low[axis]) / 2;
    Id middle = begin;
    for (Id i = begin; i < end; ++i) {
      const Pixel pixel = pixels[i];
      pixels[i] = pixels[middle], pixels[middle] = pixel, middle += pixel[axis] <= cut;
    }
    divide(begin, middle);
    nodes[own].second = Id(nodes.size());
    divide(middle, end);
  }

  // `steps(axis)` is the way along each axis, in pixels.
  template <class F>
  TM_INLINE Vec<float> squared(F steps) const {
    Vec<float> sum{};
    for (int axis = 0; axis < 3; ++axis) {
      const Vec<float> length = __builtin_convertvector(steps(axis), Vec<float>) * sizes_[axis];
      sum += length * length;
    }
    return sum;
  }

  TM_INLINE Vec<float> to_box(const Node& node, const Seekers& seekers, int v) const {
    return squared([&](int axis) {
      return vmax(vmax(node.low[axis] - seekers.at[axis][v], seekers.at[axis][v] - node.high[axis]), Vec<Id>{});
    });
  }

  void search(Id index, Seekers& seekers) const {
    const Node& node = nodes[index];
    Vec<Id> may_gain{};
    for (int v = 0; v < kVectors; ++v) may_gain |= to_box(node, seekers, v) < seekers.best[v];
    if (!any_lane<Id>(may_gain)) return;
    if (node.second) {
      const bool is_nearer = to_box(nodes[index + 1], seekers, 0)[0] <= to_box(nodes[node.second], seekers, 0)[0];
      search(is_nearer ? index + 1 : node.second, seekers);
      return search(is_nearer ? node.second : index + 1, seekers);
    }
    Seekers own = seekers;
    for (Id i = node.begin; i < node.end; ++i)
      for (int v = 0; v < kVectors; ++v)
        own.best[v] = vmin(own.best[v], squared([&](int axis) { return own.at[axis][v] - pixels[i][axis]; }));
    std::ranges::copy(own.best, seekers.best);
  }

  Sizes sizes_;
};

std::vector<float> distances_from(const Tree& ours, const Tree& theirs) {
  constexpr i64 kNodesInTask = 64;
  std::vector<float> distances(ours.pixels.size());
  in_parallel(ceil_div(std::ssize(ours.nodes), kNodesInTask), [&](Tasks& tasks) {
    for (i64 task; tasks.next(task);) {
      for (i64 i = task * kNodesInTask; i < std::min((task + 1) * kNodesInTask, i64(ours.nodes.size())); ++i) {
        const Tree::Node& node = ours.nodes[i];
        for (i64 at = node.begin; !node.second && at < node.end; at += kTogether)
          theirs.measure(&ours.pixels[at], std::min(kTogether, node.end - at), &distances[at]);
      }
    }
  });
  return distances;
}

// Linear between the two nearest ranks.
float quantile_of(std::vector<float>& values, double quantile) {
  const double rank = double(values.size() - 1) * quantile;
  const auto low = values.begin() + i64(rank);
  std::nth_element(values.begin(), low, values.end());
  const double high = low + 1 == values.end() ? *low : *std::min_element(low + 1, values.end());
  return float(*low + (high - *low) * (rank - std::floor(rank)));
}

}  // namespace

void surface_scores(const std::array<Array, 2>& masks, const double* spacings, const double* tolerances,
                    double quantile, int ndim, float* scores) {
  require(volume(masks[0].size) <= kTop<Id>, "the image is too large");
  const auto score = [&](i64 plane) {
    Sizes sizes{1, 1, 1};
    std::copy_n(spacings + plane * ndim, ndim, sizes.end() - ndim);
    Tree trees[2];
    in_parallel(2, [&](Tasks& tasks) {
      for (i64 side; tasks.next(side);)
        trees[side].build(surface_of(masks[side].plane<std::uint8_t>(plane).data, masks[side].size, ndim), sizes);
    });
    const double all = double(trees[0].pixels.size() + trees[1].pixels.size());
    const bool has_both = !trees[0].pixels.empty() && !trees[1].pixels.empty();
    float furthest = has_both ? 0 : all > 0 ? kTop<float> : std::numeric_limits<float>::quiet_NaN();
    i64 near = 0;
    for (int side = 0; has_both && side < 2; ++side) {
      std::vector<float> distances = distances_from(trees[side], trees[!side]);
      near += std::ranges::count_if(distances, [&](float x) { return x <= tolerances[plane]; });
      furthest = std::max(furthest, quantile_of(distances, quantile));
    }
    scores[2 * plane] = furthest, scores[2 * plane + 1] = all > 0 ? float(double(near) / all) : furthest;
  };
  // Planes differ much in their work, so unless they are many, all threads share each.
  const i64 planes = masks[0].planes,
            together = volume(masks[0].size) > 1 << 18 && planes < 4 * thread_count() ? planes : 1;
  in_parallel(planes / together, [&](Tasks& tasks) {
    for (i64 task; tasks.next(task);)
      for (i64 plane = task * together; plane < (task + 1) * together; ++plane) score(plane);
  });
}

}  // namespace tmorph
