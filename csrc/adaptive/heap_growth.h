// Grows one neighbourhood at a time from a binary heap, for any pilot in any number of dimensions.
#pragma once

#include "adaptive/patch.h"

namespace tmorph {

class HeapGrowth {
 public:
  explicit HeapGrowth(const Patch& patch) : patch_(patch), visits_(patch.length()) {}

  // Morard's algorithm 2: the closest value to the seed's first, and first in, first out among equals.
  void regse(i64 seed, i64 size, Members& members) {
    start(seed, members);
    for (i64 pushes = 1;;) {
      const Candidate taken = take(members);
      if (members.count == size) return;
      for (const Frame::Step& step : patch_.steps()) {
        const i64 at = taken.at + step.offset;
        if (!patch_.inside(at) || visits_[at].seed == seeds_) continue;
        visits_[at].seed = seeds_;
        push(taken, step, patch_.contrast(at, seed), pushes++);
      }
    }
  }

  // Dijkstra's algorithm. Equally distant members come in row-major order.
  void amoeba(i64 seed, double radius, double penalty, Members& members) {
    start(seed, members);
    while (!heap_.empty()) {
      if (heap_.front().priority > visits_[heap_.front().at].distance) {
        pop();
        continue;
      }
      const Candidate taken = take(members);
      if (taken.priority + 1 > radius) continue;
      for (const Frame::Step& step : patch_.steps()) {
        const i64 at = taken.at + step.offset;
        Visit& visit = visits_[at];
        if (!patch_.inside(at) || (visit.seed == seeds_ && visit.distance <= taken.priority + 1)) continue;
        const double contrast = penalty == 0 ? 0 : patch_.contrast(at, taken.at);
        const double cost = 1 + penalty * (patch_.channels() == 1 ? contrast : std::sqrt(contrast));
        const double distance = taken.priority + std::floor(cost * kCostUnits + kCostSlack) / kCostUnits;
        if (distance > radius || (visit.seed == seeds_ && visit.distance <= distance)) continue;
        visit = {seeds_, distance};
        push(taken, step, distance, at);
      }
    }
  }

 private:
  static constexpr double kCostUnits = 0x1p32, kCostSlack = 0x1p-8;  // as in torchmorph.backends.members

  struct Candidate {
    double priority;
    i64 order, at;
    std::array<std::int32_t, 3> move;

    bool operator<(const Candidate& other) const {  // is taken later
      return priority != other.priority ? priority > other.priority : order > other.order;
    }
  };
  struct Visit {
    i64 seed;  // the number of the last seed that came here
    double distance;
  };

  void start(i64 seed, Members& members) {
    visits_[seed] = {++seeds_, 0};
    heap_.assign(1, {0, 0, seed, {}});
    members.count = 0;
  }

  void push(const Candidate& from, const Frame::Step& step, double priority, i64 order) {
    Candidate next{priority, order, from.at + step.offset, from.move};
    for (int axis = 0; axis < 3; ++axis) next.move[axis] += std::int32_t(step.move[axis]);
    heap_.push_back(next);
    std::push_heap(heap_.begin(), heap_.end());
  }

  Candidate pop() {
    std::pop_heap(heap_.begin(), heap_.end());
    const Candidate best = heap_.back();
    heap_.pop_back();
    return best;
  }

  Candidate take(Members& members) {
    const Candidate best = pop();
    for (int axis = 0; axis < 3; ++axis) members.moves[axis][members.count] = best.move[axis];
    ++members.count;
    return best;
  }

  const Patch& patch_;
  std::vector<Visit> visits_;
  std::vector<Candidate> heap_;
  i64 seeds_ = 0;
};

}  // namespace tmorph
