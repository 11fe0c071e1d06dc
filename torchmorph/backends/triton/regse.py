"""Growing REGSEs.

The neighbours that a member is the first to touch are its *group*. Its record has a bit for each of them that still
waits. The leaves of the queue are the groups, in the order of growth, so that the pixel comes first that has waited
longest among the closest. The priorities within a group are worked out anew.

In a plane, a bitmap marks the pixels that were touched. It wraps around, since an element cannot span more than its
size. In a volume that would be too large, and a member is compared with all earlier ones.
"""

import itertools

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.devices import kept_beside
from ..members import Pilot
from .launch import kernel, power_of_2
from .seeds import (
    EMPTY,
    Seed,
    clear,
    contrasts,
    find_seed,
    first_leaf,
    lower,
    lowest,
    measure,
    moves_of,
    offset_of,
    place_of,
    record_of,
    replace_first,
    run_seeds,
    step_of,
    steps_inside,
)

LARGEST = 1022  # its bitmap takes 128 KiB


@triton.jit
def _nearest(seed: Seed, place: tl.tuple, waiting: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """In a member's group: the lowest priority, the step to the first that has it, and the lowest of the others."""
    totals, priorities = contrasts(seed, place, waiting, P, True), ()
    for k in tl.static_range(P.count):
        priorities += (tl.where(waiting & (1 << P.steps[k]) != 0, totals[k].to(tl.int64, bitcast=True), EMPTY),)
    best, number, other = lowest(priorities)
    step = number + P.steps[0]
    for k in tl.static_range(1, P.count):
        if P.steps[k] > P.steps[k - 1] + 1:
            step = tl.where(number >= k, number + (P.steps[k] - k), step)
    return best, step, other


@triton.jit
def _words(bitmap: tl.tensor, dy: tl.tensor, dx: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """The two words that hold a pixel and its left and right neighbours, and where in the first those start."""
    row, left = (dy & (P.leaves - 1)) * P.words, dx + 15  # the seed is amid a word, so that the second is seldom needed
    word = (left >> 5) & (P.words - 1)
    return bitmap + (row + word) * P.block, bitmap + (row + ((word + 1) & (P.words - 1))) * P.block, left & 31


@triton.jit
def _touch(bitmap: tl.tensor, place: tl.tuple, P: tl.constexpr) -> tl.tensor:
    """Marks a member and its neighbours, and returns the bits that they had, by their steps."""
    before = tl.zeros_like(place[2])
    for row in tl.static_range(3):
        low, high, shift = _words(bitmap, place[1] + (row - 1), place[2], P)
        bits = tl.load(low).to(tl.uint32).to(tl.int64) | tl.load(high, shift > 29, 0).to(tl.int64) << 32
        before |= ((bits >> shift).to(tl.int32) & 7) << (9 + 3 * row)
        bits |= tl.full((), (P.shape | 1 << 13) >> (9 + 3 * row) & 7, tl.int64) << shift
        tl.store(low, bits.to(tl.int32))
        tl.store(high, (bits >> 32).to(tl.int32), shift > 29)
    return before


@triton.jit
def _touched_by(
    records: tl.tensor, count: tl.tensor, place: tl.tuple, overlaps: tl.tensor, P: tl.constexpr
) -> tl.tensor:
    """The neighbours of a member that one of the first `count` has touched."""
    before = tl.zeros_like(place[2])
    for i in range(count):
        other = place_of(tl.load(records + i * P.block), P)
        z, y, x = [d.to(tl.uint32) + 2 for d in (other[0] - place[0], other[1] - place[1], other[2] - place[2])]
        before |= tl.load(overlaps + ((z * 5 + y) * 5 + x), tl.maximum(tl.maximum(z, y), x) < 5, 0)
    return before


def _overlaps(connectivity: int) -> Tensor:
    """For each place of another member in the 5x5x5 box around one: the steps to what they both touch."""
    moves = moves_of(3, connectivity)
    touched = {(0, 0, 0), *moves}
    bits = [
        sum(1 << step_of(move) for move in moves if tuple(a - b for a, b in zip(move, other, strict=True)) in touched)
        for other in itertools.product(range(-2, 3), repeat=3)
    ]
    return torch.tensor(bits, dtype=torch.int32, device="cpu")


@triton.jit
def _take(seed: Seed, records: tl.tensor, tree: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """Removes the next member from the queue, and returns its place."""
    _, group, others = first_leaf(tree, P)
    record = tl.load(records + group * P.block)
    place = place_of(record, P)
    _, step, rest = _nearest(seed, place, record.to(tl.int32), P)
    tl.store(records + group * P.block, record ^ (1 << step))
    replace_first(tree, group, others, rest, P)
    return place[0] + step // 9 - 1 if P.ndim == 3 else place[0], place[1] + step // 3 % 3 - 1, place[2] + step % 3 - 1


@kernel
def _regse(
    first: tl.tensor,
    values: tl.tensor,
    scratch: tl.tensor,
    bitmaps: tl.tensor,
    sizes: tl.tuple,
    seeds: tl.tensor,
    threads: tl.tensor,
    overlaps: tl.tensor,
    size: tl.tensor,
    members: tl.tensor,
    measures: tl.tensor,
    P: tl.constexpr,
) -> None:
    """Bitmaps start clear, and are left so."""
    program, slot = (tl.program_id(0) + first).to(tl.int64), tl.arange(0, P.block)
    tree = scratch + program * (P.room * P.block) + slot
    records = tree + P.nodes * P.block
    if bitmaps is not None:
        bitmap = bitmaps + program * (P.leaves * P.words * P.block) + slot
    for start in range(program * P.block, seeds, threads):
        seed, place = find_seed(values, start, sizes, P), (slot * 0, slot * 0, slot * 0)
        clear(tree, P.nodes, P)
        for grown in range(size):
            if grown > 0:
                place = _take(seed, records, tree, P)
            if members is not None:
                tl.store(members + seed.number * size + grown, offset_of(seed, place), seed.live)
            before = _touched_by(records, grown, place, overlaps, P) if bitmaps is None else _touch(bitmap, place, P)
            waiting = steps_inside(seed, place, P) & ~before
            tl.store(records + grown * P.block, record_of(place) | waiting)
            lower(tree, tl.cast(grown, tl.int32), _nearest(seed, place, waiting, P)[0], slot >= 0, P)
        if bitmaps is not None:
            for grown in range(size):
                _, dy, dx = place_of(tl.load(records + grown * P.block), P)
                for row in tl.static_range(3):
                    low, high, shift = _words(bitmap, dy + (row - 1), dx, P)
                    tl.store(low, 0)
                    tl.store(high, 0, shift > 29)
        if measures is not None:
            measure(seed, records, slot * 0 + size, measures, P)


def grow(pilot: Pilot, size: int, begin: int, end: int, members: Tensor | None, measures: Tensor | None) -> None:
    side, is_volume = power_of_2(size + 2), pilot.ndim == 3
    overlaps = kept_beside(pilot.values, _overlaps, pilot.connectivity) if is_volume else None
    words = 0 if is_volume else max(side // 32, 2)
    run_seeds(_regse, pilot, begin, end, side, 1, words, overlaps, size, members, measures)
