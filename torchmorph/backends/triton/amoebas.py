"""Growing amoebas, by Dijkstra's algorithm. The leaves of the queue are the cells of the box that one can reach."""

import math

import triton.language as tl
from torch import Tensor

from ..members import COST_SLACK, COST_UNITS, Growth, Pilot
from .launch import bits_of, hidden, kernel, power_of_2, revealed
from .numbers import from_bits
from .seeds import (
    EMPTY,
    clear,
    contrasts,
    find_seed,
    first_leaf,
    lower,
    measure,
    offset_of,
    record_of,
    replace_first,
    run_seeds,
    steps_inside,
)

_UNITS, _UNIT, _SLACK = tl.constexpr(COST_UNITS), tl.constexpr(1 / COST_UNITS), tl.constexpr(COST_SLACK)


@kernel
def _amoebas(
    first: tl.tensor,
    values: tl.tensor,
    scratch: tl.tensor,
    _: tl.tensor,
    sizes: tl.tuple,
    seeds: tl.tensor,
    threads: tl.tensor,
    box: tl.tuple,
    radius: tl.tensor,
    penalty: tl.tensor,
    members: tl.tensor,
    measures: tl.tensor,
    P: tl.constexpr,
) -> None:
    """`box` is its three sides, and then the most members."""
    program, slot = (tl.program_id(0) + first).to(tl.int64), tl.arange(0, P.block)
    tree = scratch + program * (P.room * P.block) + slot
    deep, tall, wide, most = revealed(box)
    distances, records = tree + P.nodes * P.block, tree + (P.nodes + P.leaves) * P.block
    centre, zero, factor = slot * 0 + deep * tall * wide // 2, tl.zeros(slot.shape, tl.int64), from_bits(penalty)
    for start in range(program * P.block, seeds, threads):
        seed, count = find_seed(values, start, sizes, P), slot * 0
        clear(tree, P.nodes + P.leaves, P)
        tl.store(distances + centre * P.block, zero)
        lower(tree, centre, zero, slot >= 0, P)
        best, cell, others = first_leaf(tree, P)
        while tl.min(best) < EMPTY:
            replace_first(tree, cell, others, zero + EMPTY, P)
            found, cell = best < EMPTY, tl.where(best < EMPTY, cell, centre)
            place = cell // wide // tall - deep // 2, cell // wide % tall - tall // 2, cell % wide - wide // 2
            if members is not None:
                tl.store(
                    members + seed.number * most + count, offset_of(seed, place), seed.live & found & (count < most)
                )
            if measures is not None:
                tl.store(records + count * P.block, record_of(place), found)
            bits, count = tl.where(found, steps_inside(seed, place, P), 0), count + found.to(tl.int32)
            gaps = contrasts(seed, place, bits, P, False)
            for k in tl.static_range(P.count):
                cost = 1 + tl.where(factor == 0, 0.0, factor * (tl.sqrt(gaps[k]) if P.colour else gaps[k]))
                distance = best.to(tl.float64, bitcast=True) + tl.floor(cost * _UNITS + _SLACK) * _UNIT
                offered = distance.to(tl.int64, bitcast=True)
                other = cell + ((P.moves[k][0] * tall + P.moves[k][1]) * wide + P.moves[k][2])
                is_nearer = (bits & (1 << P.steps[k]) != 0) & (distance <= from_bits(radius))
                is_nearer &= offered < tl.load(distances + other * P.block, is_nearer, 0)
                tl.store(distances + other * P.block, offered, is_nearer)
                lower(tree, other, offered, is_nearer, P)
            best, cell, others = first_leaf(tree, P)
        if measures is not None:
            measure(seed, records, count, measures, P)


def box_of(pilot: Pilot, growth: Growth) -> list[int]:
    return [2 * min(int(growth.radius), n - 1) + 1 for n in (1, 1, *pilot.spatial)[-3:]]


def grow(
    pilot: Pilot, growth: Growth, begin: int, end: int, width: int, members: Tensor | None, measures: Tensor | None
) -> None:
    box = box_of(pilot, growth)
    given = hidden((*box, width)), bits_of(growth.radius), bits_of(growth.penalty), members, measures
    run_seeds(_amoebas, pilot, begin, end, power_of_2(max(math.prod(box), 2)), 2, 0, *given)
