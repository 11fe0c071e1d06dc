"""What the kernels that grow an element share. A thread takes one seed after another.

It has a queue in scratch memory, and a *record* of each member: its place, counted from the seed, and 28 other bits.
The queue is a tree, each of whose nodes holds the lowest priority below it. So the first lowest node of each level
leads to the first lowest leaf. Priorities are the bits of a float64.

Scratch memory has the threads of a program side by side, and no thread reads another's.
"""

import functools
import itertools
from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from ..members import Pilot
from .launch import Plan, block_for, cdiv, hidden, launch, revealed
from .numbers import difference, repeated

FARTHEST = 2**11 - 1  # along an axis, for a record
EMPTY = tl.constexpr(2**63 - 1)
_MOST_SCRATCH, _MOST_THREADS = 1 << 28, 1 << 17  # bytes, and enough to fill a device


class Seed(NamedTuple):
    pointer: tl.tensor  # to its first channel
    number: tl.tensor  # in the outputs
    live: tl.tensor
    place: tl.tuple
    size: tl.tuple  # of the pilot
    channels: tl.tensor


@triton.jit
def find_seed(values: tl.tensor, start: tl.tensor, sizes: tl.tuple, P: tl.constexpr) -> Seed:
    """The seeds are `length` pixels of each plane from `begin` on."""
    depth, height, width, channels, begin, length, seeds = revealed(sizes)
    wanted = start + tl.arange(0, P.block).to(tl.int64)
    number = tl.minimum(wanted, seeds - 1)
    pixel = (number % length + begin).to(tl.int32)
    pointer = values + (number // length * channels * depth * height * width + pixel)
    place = pixel // width // height, pixel // width % height, pixel % width
    return Seed(pointer, number, wanted < seeds, place, (depth, height, width), channels)


@triton.jit
def offset_of(seed: Seed, place: tl.tuple) -> tl.tensor:
    return (place[0] * seed.size[1] + place[1]) * seed.size[2] + place[2]


@triton.jit
def record_of(place: tl.tuple) -> tl.tensor:
    return place[0].to(tl.int64) << 52 | (place[1].to(tl.int64) & 4095) << 40 | (place[2].to(tl.int64) & 4095) << 28


@triton.jit
def place_of(record: tl.tensor, P: tl.constexpr) -> tl.tuple:
    high = (record >> 32).to(tl.int32)
    return high >> 20 if P.ndim == 3 else high * 0, (high << 12) >> 20, (record >> 20).to(tl.int32) << 12 >> 20


@triton.jit
def steps_inside(seed: Seed, place: tl.tuple, P: tl.constexpr) -> tl.tensor:
    """A bit for each step from a member that stays in the pilot. A step is the number of a cell of the 3x3x3 box."""
    bits = tl.full(place[2].shape, P.shape, tl.int32)
    for axis in tl.static_range(3 - P.ndim, 3):
        i = seed.place[axis] + place[axis]
        bits &= ~(tl.where(i == 0, P.sides[axis][0], 0) | tl.where(i == seed.size[axis] - 1, P.sides[axis][1], 0))
    return bits


@triton.jit
def contrasts(seed: Seed, place: tl.tuple, bits: tl.tensor, P: tl.constexpr, TO_SEED: tl.constexpr) -> tl.tuple:
    """The distances of some neighbours of a member to it, or to the seed. For colours they are left squared."""
    totals, plane = repeated(tl.zeros(bits.shape, tl.float64), P.count), seed.pointer
    for _ in range(seed.channels if P.colour else 1):
        member, following = plane + offset_of(seed, place), ()
        own = tl.load(plane if TO_SEED else member).to(tl.float64)
        for k in tl.static_range(P.count):
            step = (P.moves[k][0] * seed.size[1] + P.moves[k][1]) * seed.size[2] + P.moves[k][2]
            gap = difference(tl.load(member + step, bits & (1 << P.steps[k]) != 0).to(tl.float64), own)
            following += (totals[k] + gap * gap if P.colour else tl.abs(gap),)
        totals, plane = following, plane + seed.size[0].to(tl.int64) * seed.size[1] * seed.size[2]
    return totals


@triton.jit
def lowest(priorities: tl.tuple) -> tl.tuple:
    """The lowest, the number of the first that has it, and the lowest of the others."""
    best = priorities[0]
    number, other = tl.zeros(best.shape, tl.int32), tl.full(best.shape, EMPTY, tl.int64)
    for k in tl.static_range(1, len(priorities)):
        number = tl.where(priorities[k] < best, k, number)
        best, other = tl.minimum(best, priorities[k]), tl.minimum(other, tl.maximum(best, priorities[k]))
    return best, number, other


@triton.jit
def clear(cells: tl.tensor, count: tl.constexpr, P: tl.constexpr) -> None:
    for i in range(count):
        tl.store(cells + i * P.block, tl.full((P.block,), EMPTY, tl.int64))


@triton.jit
def first_leaf(tree: tl.tensor, P: tl.constexpr) -> tl.tuple:
    """Its priority, its number, and for each level from the root's the lowest beside the way to it."""
    node, others = tl.zeros(tree.shape, tl.int32), ()
    for level in tl.static_range(P.levels):
        children, priorities = tree + (P.starts[level] + 8 * node) * P.block, ()
        for k in tl.static_range(8 if level else P.top):
            priorities += (tl.load(children + k * P.block),)
        best, number, other = lowest(priorities)
        node, others = 8 * node + number, others + (other,)  # noqa: RUF005
    return best, node, others


@triton.jit
def replace_first(tree: tl.tensor, leaf: tl.tensor, others: tl.tuple, priority: tl.tensor, P: tl.constexpr) -> None:
    for level in tl.static_range(P.levels - 1, -1, -1):
        tl.store(tree + (P.starts[level] + leaf) * P.block, priority)
        leaf, priority = leaf >> 3, tl.minimum(priority, others[level])


@triton.jit
def lower(tree: tl.tensor, leaf: tl.tensor, priority: tl.tensor, mask: tl.tensor, P: tl.constexpr) -> None:
    for level in tl.static_range(P.levels):
        node = tree + (P.starts[level] + (leaf >> 3 * (P.levels - 1 - level))) * P.block
        tl.store(node, tl.minimum(tl.load(node, mask), priority), mask)


@triton.jit
def measure(seed: Seed, records: tl.tensor, count: tl.tensor, measures: tl.tensor, P: tl.constexpr) -> None:
    """The area, the inertia and the extension, from exact sums."""
    zero = tl.zeros(count.shape, tl.int64)
    sums, total, furthest = (zero, zero, zero), zero, zero
    for i in range(tl.max(count)):
        place = place_of(tl.load(records + i * P.block, i < count, 0), P)
        sums = sums[0] + place[0], sums[1] + place[1], sums[2] + place[2]
    for i in range(tl.max(count)):
        place, squared = place_of(tl.load(records + i * P.block, i < count, 0), P), zero
        for axis in tl.static_range(3 - P.ndim, 3):
            move = tl.where(i < count, place[axis] * count - sums[axis], 0)
            squared += move * move
        total, furthest = total + squared, tl.maximum(furthest, squared)
    area, measures = count.to(tl.float64), measures + 3 * seed.number
    tl.store(measures, area, seed.live)
    tl.store(measures + 1, total.to(tl.float64) / (area * area * area), seed.live)
    tl.store(measures + 2, tl.sqrt(furthest.to(tl.float64) / (area * area)), seed.live)


def moves_of(ndim: int, connectivity: int) -> list[tuple[int, ...]]:
    moves = itertools.product(*[(-1, 0, 1) if ndim > axis else (0,) for axis in (2, 1, 0)])
    return [move for move in moves if 0 < sum(map(abs, move)) <= connectivity]


def step_of(move: tuple[int, ...]) -> int:
    return 9 * move[0] + 3 * move[1] + move[2] + 13


@functools.cache
def _plan(ndim: int, connectivity: int, colour: bool, leaves: int, arrays: int, words: int, block: int) -> Plan:
    moves, widths = moves_of(ndim, connectivity), [leaves]
    while widths[0] > 16:
        widths.insert(0, widths[0] // 8)
    sides = [[sum(1 << step_of(m) for m in moves if m[axis] == way) for way in (-1, 1)] for axis in range(3)]
    steps, starts = list(map(step_of, moves)), [sum(widths[:level]) for level in range(len(widths))]
    return Plan(
        **{"ndim": ndim, "moves": moves, "steps": steps, "count": len(steps), "shape": sum(1 << s for s in steps)},
        **{"sides": sides, "levels": len(widths), "top": widths[0], "starts": starts, "nodes": sum(widths)},
        **{"colour": colour, "leaves": leaves, "room": sum(widths) + arrays * leaves, "words": words, "block": block},
    )


def run_seeds(
    function: Any, pilot: Pilot, begin: int, end: int, leaves: int, arrays: int, words: int, *arguments: Any
) -> None:
    """A thread has a queue, then int64 `arrays` as long as its leaves, and a bitmap of `words` for each leaf."""
    values, seeds = pilot.values, pilot.leading.numel() * (end - begin)
    block = block_for(min(seeds, _MOST_THREADS // leaves), 64)
    plan = _plan(pilot.ndim, pilot.connectivity, pilot.channels > 1, leaves, arrays, words, block)
    programs = cdiv(min(seeds, _MOST_THREADS, _MOST_SCRATCH // (8 * plan.room.value + 4 * words * leaves)), block)
    scratch = values.new_empty(programs * block * plan.room.value, dtype=torch.int64)
    bitmaps: Tensor | None = values.new_zeros(programs * block * words * leaves, dtype=torch.int32) if words else None
    sizes = hidden((*(1, 1, *pilot.spatial)[-3:], pilot.channels, begin, end - begin, seeds))
    # Distances must round as they do on the other backends, so no multiplication is fused with an addition.
    given = values, scratch, bitmaps, sizes, seeds, programs * block, *arguments, plan
    launch(function, programs, values, *given, threads=block, fuses=False)
