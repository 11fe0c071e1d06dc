// Consecutive numbers for labels of any size.
#include "labels/kernels.h"
#include "labels/tables.h"

namespace tmorph {
namespace {

using Name = std::uint64_t;

// A hash table from labels to numbers. That of the background is 0.
class Numbers {
 public:
  void insert(Name label) {
    if (!label || slots_[find(label)].label) return;
    slots_[find(label)].label = label, labels_.push_back(label);
    if (2 * labels_.size() < slots_.size()) return;
    slots_.assign(4 * slots_.size(), {}), shift_ -= 2;
    for (const Name known : labels_) slots_[find(known)].label = known;
  }

  void merge(const Numbers& other) {
    for (const Name label : other.labels_) insert(label);
  }

  void number_in_order() {
    std::ranges::sort(labels_);
    for (i64 number = 0; const Name label : labels_) slots_[find(label)].number = ++number;
  }

  i64 operator[](Name label) const { return label ? slots_[find(label)].number : 0; }

 private:
  struct Slot {
    Name label = 0;
    i64 number = 0;
  };

  std::size_t find(Name label) const {
    std::size_t at = (label ^ label >> 32) * 0x9e3779b97f4a7c15 >> shift_;
    while (slots_[at].label && slots_[at].label != label) at = (at + 1) & (slots_.size() - 1);
    return at;
  }

  std::vector<Slot> slots_ = std::vector<Slot>(64);
  int shift_ = 64 - 6;
  std::vector<Name> labels_;
};

}  // namespace

void renumber(const Array& labels, const Array& result) {
  const i64 pixels = volume(labels.size);
  const auto scan = [&](i64 plane, i64 first, i64 last, Numbers* numbers) {
    for_each_stretch(labels.only(plane), first, last, [=](const LabelRun& run) { numbers->insert(run.label); });
  };
  tabulate<Numbers>(labels, pixels, 1, scan, [&](i64 plane, std::vector<Numbers>& table) {
    table[0].number_in_order();
    in_parallel(ceil_div(pixels, kLeastShare), [&](Tasks& tasks) {
      for (i64 part; tasks.next(part);)
        visit_bits(result.dtype, [&]<class K>(K) {
          for_each_stretch(labels.only(plane), part * kLeastShare, std::min((part + 1) * kLeastShare, pixels),
                           [&, to = result.plane<K>(plane).data](const LabelRun& run) {
                             std::fill(to + run.begin, to + run.end, K(table[0][run.label]));
                           });
        });
    });
  });
}

}  // namespace tmorph
