// The area, box, moments and Euler number of each label, in one pass over the runs.
#include "labels/kernels.h"
#include "labels/tables.h"

namespace tmorph {
namespace {

struct Region {
  i64 area = 0, euler = 0;
  Point low{kTop<i64>, kTop<i64>, kTop<i64>}, high{}, sum{};

  static Region of_run(i64 z, i64 y, i64 begin, i64 end) {
    const i64 n = end - begin;
    return {n, 0, {z, y, begin}, {z + 1, y + 1, end}, {n * z, n * y, n * (begin + end - 1) >> 1}};
  }

  TM_INLINE void merge(const Region& other) {
    area += other.area, euler += other.euler;
    for (int i = 0; i < 3; ++i)
      low[i] = std::min(low[i], other.low[i]), high[i] = std::max(high[i], other.high[i]), sum[i] += other.sum[i];
  }
};

// Second moments are kept about the centroid, by Chan, Golub and LeVeque's update. About the origin, those of a small
// object far from it would be lost in rounding.
struct SpreadRegion : Region {
  double scatter[3][3] = {};

  static SpreadRegion of_run(i64 z, i64 y, i64 begin, i64 end) {
    const double n = double(end - begin);
    return {Region::of_run(z, y, begin, end), {{}, {}, {0, 0, n * (n * n - 1) / 12}}};
  }

  TM_INLINE void merge(const SpreadRegion& other) {
    const double ours = double(std::max<i64>(area, 1)), theirs = double(std::max<i64>(other.area, 1));
    const double weight = area && other.area ? ours * theirs / (ours + theirs) : 0;
    double gap[3];
    for (int i = 0; i < 3; ++i) gap[i] = double(other.sum[i]) / theirs - double(sum[i]) / ours;
    for (int i = 0; i < 3; ++i)
      for (int j = 0; j < 3; ++j) scatter[i][j] += other.scatter[i][j] + gap[i] * gap[j] * weight;
    Region::merge(other);
  }
};

constexpr int kEarlier = 13;  // of the 3 x 3 x 3 pixels around one, in row-major order
constexpr Point move_to(int cell) { return {cell / 9 - 1, cell / 3 % 3 - 1, cell % 3 - 1}; }

// A pixel is a closed cube. It adds to the Euler number its corners and faces, and takes off its edges and itself, but
// only those that no earlier neighbour of its label has. This is that sum, for each set of such neighbours.
const std::vector<std::int8_t>& euler_shares() {
  static const std::vector<std::int8_t> shares = [] {
    std::vector<std::int8_t> sums(1 << kEarlier);
    for (int part = 0; part < 27; ++part) {
      const Point side = move_to(part);
      std::size_t owners = 0;
      for (int cell = 0; cell < kEarlier; ++cell)
        if (std::ranges::equal(move_to(cell), side, [](i64 move, i64 way) { return !move || move == way; }))
          owners |= std::size_t(1) << cell;
      const int sign = std::ranges::count(side, 0) % 2 ? -1 : 1;
      for (std::size_t set = 0; set < sums.size(); ++set) sums[set] += set & owners ? 0 : sign;
    }
    return sums;
  }();
  return shares;
}

// For each pixel of a row, a bit for each earlier neighbour that has its label.
void find_alike(const Array& plane, i64 z, i64 y, std::vector<std::uint16_t>& sets) {
  const auto [depth, height, width] = plane.size;
  sets.assign(width, 0);
  for (int cell = 0; cell < kEarlier; ++cell) {
    const Point move = move_to(cell);
    if (z + move[0] < 0 || y + move[1] < 0 || y + move[1] >= height) continue;
    const i64 own = (z * height + y) * width, away = (move[0] * height + move[1]) * width + move[2];
    visit_bits(plane.dtype, [&, to = sets.data(), last = width - (move[2] > 0)]<class K>(K) {
      const K* row = static_cast<const K*>(plane.data) + own;
      const std::uint16_t bit = std::uint16_t(1 << cell);
      TM_VECTORIZE
      for (i64 x = move[2] < 0; x < last; ++x) to[x] |= row[x] == row[x + away] ? bit : 0;
    });
  }
}

template <class Entry>
void measure(const Array& labels, i64 rows, bool with_euler, i64* counts, double* scatters) {
  const i64 height = labels.size[1], width = labels.size[2];
  const std::int8_t* shares = with_euler ? euler_shares().data() : nullptr;
  const auto scan = [&](i64 index, i64 first, i64 last, Entry* table) {
    const Array plane = labels.only(index);
    RunReader reader(plane);
    std::vector<std::uint16_t> sets;
    for (i64 row = first, z = first / height, y = first % height; row < last; ++row, ++y) {
      if (y == height) y = 0, ++z;
      if (shares) find_alike(plane, z, y, sets);
      for (const LabelRun& run : reader.read(row * width, width)) {
        Entry& entry = table[row_of(run, rows)];
        entry.merge(Entry::of_run(z, y, run.begin, run.end));
        if (!shares) continue;
        i64 euler = 0;
        for (i64 x = run.begin; x < run.end; ++x) euler += shares[sets[x]];
        entry.euler += euler;
      }
    }
  };
  tabulate<Entry>(labels, labels.size[0] * height, rows, scan, [&](i64 plane, const std::vector<Entry>& table) {
    for (i64 row = plane * rows; const Entry& entry : table) {
      i64* to = counts + row * kCountsInRow;
      to[0] = entry.area, to[1] = entry.euler;
      for (int i = 0; i < 3; ++i)
        to[2 + i] = entry.area ? entry.low[i] : 0, to[5 + i] = entry.high[i], to[8 + i] = entry.sum[i];
      if constexpr (std::is_same_v<Entry, SpreadRegion>)
        std::memcpy(scatters + 9 * row, entry.scatter, sizeof entry.scatter);
      ++row;
    }
  });
}

}  // namespace

void label_moments(const Array& labels, i64 rows, bool with_euler, i64* counts, double* scatters) {
  require(volume(labels.size) <= kTop<std::int32_t>, "the image is too large");
  (scatters ? measure<SpreadRegion> : measure<Region>)(labels, rows, with_euler, counts, scatters);
}

}  // namespace tmorph
