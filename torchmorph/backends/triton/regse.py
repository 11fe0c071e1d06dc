"""Growing REGSEs in a plane. A thread takes one seed after another, and has a queue and a bitmap in scratch memory.

The neighbours that a member is the first to touch are its *group*. Its *record* holds its place, counted from the seed,
and a bit for each of them that still waits. The queue is a tree whose leaves are the groups, in the order of growth.
Each node holds the lowest priority below it, so the first lowest node of each level leads to the pixel that has waited
longest among the closest. Priorities are the bits of a float64, and those within a group are worked out anew.

The bitmap marks the pixels that were touched. It wraps around, since an element cannot span more than its size.
Scratch memory has the threads of a program side by side, and no thread reads another's.
"""

import functools

import torch
import triton
import triton.language as tl
from torch import Tensor

from ..members import Pilot
from .launch import Plan, block_for, cdiv, kernel, launch, power_of_2
from .numbers import difference, repeated

LARGEST = 1022  # its bitmap takes 128 KiB
_MOST_SCRATCH, _MOST_THREADS = 1 << 28, 1 << 17  # bytes, and enough to fill a device
_EMPTY = tl.constexpr(2**63 - 1)


@triton.jit
def _priorities(pilot: tl.tuple, dy: tl.tensor, dx: tl.tensor, waiting: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """Those of a member's neighbours. `pilot` is a pointer to the seed, the width, and the pixels and channels."""
    seed, width, pixels, channels = pilot
    totals = repeated(tl.zeros(dy.shape, tl.float64), P.count)
    for _ in range(channels if P.colour else 1):
        own, member, following = tl.load(seed).to(tl.float64), seed + (dy * width + dx), ()
        for k in tl.static_range(P.count):
            there = member + (P.steps[k] // 3 - 1) * width + (P.steps[k] % 3 - 1)
            gap = difference(tl.load(there, waiting & (1 << P.steps[k]) != 0).to(tl.float64), own)
            following += (totals[k] + gap * gap if P.colour else tl.abs(gap),)
        totals, seed = following, seed + pixels
    found = ()
    for k in tl.static_range(P.count):
        found += (tl.where(waiting & (1 << P.steps[k]) != 0, totals[k].to(tl.int64, bitcast=True), _EMPTY),)
    return found


@triton.jit
def _lowest(priorities: tl.tuple) -> tl.tuple:
    """The lowest, the number of the first that has it, and the lowest of the others."""
    best = priorities[0]
    number, other = tl.zeros(best.shape, tl.int32), tl.full(best.shape, _EMPTY, tl.int64)
    for k in tl.static_range(1, len(priorities)):
        number = tl.where(priorities[k] < best, k, number)
        best, other = tl.minimum(best, priorities[k]), tl.minimum(other, tl.maximum(best, priorities[k]))
    return best, number, other


@triton.jit
def _words(bitmap: tl.tensor, dy: tl.tensor, dx: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """The two words that hold a pixel and its left and right neighbours, and where in the first those start."""
    row, left = (dy & (P.side - 1)) * P.words, dx + 15  # the seed is amid a word, so that the second is seldom needed
    word = (left >> 5) & (P.words - 1)
    return bitmap + (row + word) * P.block, bitmap + (row + ((word + 1) & (P.words - 1))) * P.block, left & 31


@triton.jit
def _touch(bitmap: tl.tensor, dy: tl.tensor, dx: tl.tensor, P: tl.constexpr) -> tl.tensor:
    """Marks a member and its neighbours, and returns the nine bits that they had, in row-major order."""
    before = tl.zeros_like(dy)
    for row in tl.static_range(3):
        low, high, shift = _words(bitmap, dy + (row - 1), dx, P)
        bits = tl.load(low).to(tl.uint32).to(tl.int64) | tl.load(high, shift > 29, 0).to(tl.int64) << 32
        before |= ((bits >> shift).to(tl.int32) & 7) << 3 * row
        bits |= tl.full((), (P.shape | 16) >> 3 * row & 7, tl.int64) << shift
        tl.store(low, bits.to(tl.int32))
        tl.store(high, (bits >> 32).to(tl.int32), shift > 29)
    return before


@triton.jit
def _place(record: tl.tensor) -> tl.tuple:
    return record >> 20, (record << 12) >> 21


@triton.jit
def _take(pilot: tl.tuple, records: tl.tensor, tree: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """Removes the next member from the queue, and returns its place. The root's level is the first."""
    node, others = tl.zeros(records.shape, tl.int32), ()
    for level in tl.static_range(P.levels):
        children, priorities = tree + (P.starts[level] + 8 * node) * P.block, ()
        for k in tl.static_range(8 if level else P.top):
            priorities += (tl.load(children + k * P.block),)
        _, number, other = _lowest(priorities)
        node, others = 8 * node + number, others + (other,)  # noqa: RUF005
    record = tl.load(records + node * P.block)
    dy, dx = _place(record)
    _, number, rest = _lowest(_priorities(pilot, dy, dx, record, P))
    step = number + (number >> 2) if P.count == 8 else 2 * number + 1
    tl.store(records + node * P.block, record ^ (1 << step))
    for level in tl.static_range(P.levels - 1, -1, -1):
        tl.store(tree + (P.starts[level] + node) * P.block, rest)
        node, rest = node >> 3, tl.minimum(rest, others[level])
    return dy + step // 3 - 1, dx + step % 3 - 1


@kernel
def _regse(
    first: tl.tensor,
    values: tl.tensor,
    trees: tl.tensor,
    scratch: tl.tensor,
    members: tl.tensor,
    measures: tl.tensor,
    size: tl.tensor,
    channels: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    begin: tl.tensor,
    length: tl.tensor,
    seeds: tl.tensor,
    threads: tl.tensor,
    P: tl.constexpr,
) -> None:
    """The seeds are `length` pixels of each plane from `begin` on. Bitmaps start clear, and are left so."""
    program, slot = (tl.program_id(0) + first).to(tl.int64), tl.arange(0, P.block)
    tree, records = trees + program * (P.nodes * P.block) + slot, scratch + program * (P.room * P.block) + slot
    bitmap, pixels = records + P.side * P.block, height.to(tl.int64) * width
    for start in range(program * P.block, seeds, threads):
        number = tl.minimum(start + slot.to(tl.int64), seeds - 1)
        live, seed = start + slot.to(tl.int64) < seeds, (number % length + begin).to(tl.int32)
        pilot = values + (number // length * channels * pixels + seed), width, pixels, channels
        y, x, dy, dx = seed // width, seed % width, tl.zeros_like(slot), tl.zeros_like(slot)
        sum_y, sum_x = tl.zeros_like(slot), tl.zeros_like(slot)
        for node in range(P.nodes):
            tl.store(tree + node * P.block, tl.full((P.block,), _EMPTY, tl.int64))
        for grown in range(size):
            if grown > 0:
                dy, dx = _take(pilot, records, tree, P)
            if members is not None:
                tl.store(members + number * size + grown, dy * width + dx, live)
            beyond = tl.where(y + dy == 0, 0o007, 0) | tl.where(y + dy == height - 1, 0o700, 0)
            beyond |= tl.where(x + dx == 0, 0o111, 0) | tl.where(x + dx == width - 1, 0o444, 0)
            waiting = ~(_touch(bitmap, dy, dx, P) | beyond) & P.shape
            tl.store(records + grown * P.block, dy << 20 | (dx & 2047) << 9 | waiting)
            best, sum_y, sum_x = _lowest(_priorities(pilot, dy, dx, waiting, P))[0], sum_y + dy, sum_x + dx
            for level in tl.static_range(P.levels):
                above = tree + (P.starts[level] + (tl.cast(grown, tl.int32) >> 3 * (P.levels - 1 - level))) * P.block
                tl.store(above, tl.minimum(tl.load(above), best))

        # Squared distances from the centroid are whole numbers, once they are multiplied by `size` twice.
        total, furthest = tl.zeros_like(number), tl.zeros_like(number)
        for grown in range(size):
            dy, dx = _place(tl.load(records + grown * P.block))
            for row in tl.static_range(3):
                low, high, shift = _words(bitmap, dy + (row - 1), dx, P)
                tl.store(low, 0)
                tl.store(high, 0, shift > 29)
            down, across = (dy * size - sum_y).to(tl.int64), (dx * size - sum_x).to(tl.int64)
            squared = down * down + across * across
            total, furthest = total + squared, tl.maximum(furthest, squared)
        if measures is not None:
            area = size.to(tl.float64)
            tl.store(measures + 3 * number, area, live)
            tl.store(measures + 3 * number + 1, total.to(tl.float64) / (area * area * area), live)
            tl.store(measures + 3 * number + 2, tl.sqrt(furthest.to(tl.float64) / (area * area)), live)


@functools.cache
def _plan(side: int, is_full: bool, colour: bool, block: int) -> Plan:
    """`side` is that of the bitmap, and the number of leaves. A step is the number of a cell of the 3 x 3 box."""
    steps, widths = (0, 1, 2, 3, 5, 6, 7, 8) if is_full else (1, 3, 5, 7), [side]
    while widths[0] > 16:
        widths.insert(0, widths[0] // 8)
    starts, words = [sum(widths[:level]) for level in range(len(widths))], max(side // 32, 2)
    return Plan(
        **{"steps": steps, "count": len(steps), "shape": sum(1 << step for step in steps), "colour": colour},
        **{"levels": len(widths), "top": widths[0], "starts": starts, "nodes": sum(widths)},
        **{"side": side, "words": words, "room": side * (1 + words), "block": block},
    )


def grow(pilot: Pilot, size: int, begin: int, end: int, members: Tensor | None, measures: Tensor | None) -> None:
    values, (height, width), seeds = pilot.values, (1, *pilot.spatial)[-2:], pilot.leading.numel() * (end - begin)
    block = block_for(min(seeds, _MOST_THREADS // size), 64)
    plan = _plan(power_of_2(size + 2), pilot.connectivity > 1, pilot.channels > 1, block)
    nodes, room = plan.nodes.value, plan.room.value
    programs = cdiv(min(seeds, _MOST_THREADS, _MOST_SCRATCH // (8 * nodes + 4 * room)), block)
    threads = programs * block
    scratch = values.new_empty(threads * nodes, dtype=torch.int64), values.new_zeros(threads * room, dtype=torch.int32)
    sizes = size, pilot.channels, height, width, begin, end - begin, seeds, threads
    # Distances must round as they do on the other backends, so no multiplication is fused with an addition.
    launch(
        _regse,
        programs,
        values,
        values,
        *scratch,
        members,
        measures,
        *sizes,
        plan,
        threads=block,
        fuses=False,
    )
