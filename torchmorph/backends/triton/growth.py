"""Growing amoebas, and the REGSEs that `regse` does not take, with all that a seed needs in registers.

A seed has `N` slots, for its members and its candidates. A candidate behind as many better ones as members are missing
is never taken, so `N` need not exceed the size of the element: a new candidate replaces the worst one, if it is better.
A slot holds a *priority*, the bits of a float64, and a *tag*: the order in which it was pushed, then its position.
Amoebas push with no order, and so break ties by position.
"""

from dataclasses import replace

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from .. import sequential_backend
from ..members import COST_SLACK, COST_UNITS, Growth, Pilot
from ..window import Window
from . import regse
from .bank import At, Bank, in_strip, locate, ordinals, placed, reach, window_bank
from .launch import Tile, bits_of, kernel
from .numbers import along_cells, difference, from_bits, largest, smallest

_MOST_SLOTS = 8192  # what 16 warps can hold; a larger element grows on the CPU
_TAKEN, _EMPTY, _POSITION = tl.constexpr(-1), tl.constexpr(2**63 - 1), tl.constexpr(2**32 - 1)
_UNITS, _UNIT, _SLACK = tl.constexpr(COST_UNITS), tl.constexpr(1 / COST_UNITS), tl.constexpr(COST_SLACK)


@triton.jit
def _contrast(bank: Bank, at: At, a: tl.tensor, b: tl.tensor, COLOUR: tl.constexpr) -> tl.tensor:
    """The distance between two pixels, which for colours is left squared."""
    total = tl.zeros((1, bank.BLOCK), tl.float64)
    for channel in range(bank.inputs):
        values = bank.image + (at.plane * bank.inputs + channel) * at.pixels
        gap = tl.abs(difference(tl.load(values + a).to(tl.float64), tl.load(values + b).to(tl.float64)))
        total += gap * gap if COLOUR else gap
    return total


@triton.jit
def _store_row(bank: Bank, pointers: tl.tensor, values: tl.tensor, mask: tl.tensor) -> None:
    """As a whole tile. For a row, Triton 3.6 may have each thread hold all slots, and then takes minutes to compile."""
    slot = ordinals(bank, 0)
    tl.store(pointers + slot * 0, values, mask & (slot == 0))


@triton.jit
def _measure(bank: Bank, at: At, position: tl.tensor, taken: tl.tensor, measures: tl.tensor) -> None:
    area = along_cells(taken.to(tl.int32)).to(tl.float64)
    there = placed(bank, at.plane, position, at.live, at.lane, at.sizes)
    steps = there.z - at.z, there.y - at.y, there.x - at.x
    squared = tl.zeros(position.shape, tl.float64)
    for axis in tl.static_range(3 - bank.NDIM, 3):
        moves = tl.where(taken, steps[axis], 0).to(tl.float64)
        moves -= along_cells(moves) / area
        squared += tl.where(taken, moves * moves, 0.0)
    _store_row(bank, measures, area, at.live)
    _store_row(bank, measures + 1, along_cells(squared) / area, at.live)
    _store_row(bank, measures + 2, tl.sqrt(largest(squared)), at.live)


@kernel
def _grow(
    first: tl.tensor,
    bank: Bank,
    width: tl.tensor,
    radius: tl.tensor,
    penalty: tl.tensor,
    members: tl.tensor,
    measures: tl.tensor,
    AMOEBA: tl.constexpr,
    COLOUR: tl.constexpr,
) -> None:
    """The bank's cells are the steps to neighbours, and its inputs the pilot's channels."""
    at = locate(first, bank)
    seed, live, row = at.pixel, at.live, in_strip(bank, at)
    slot = tl.arange(0, bank.N)[:, None].to(tl.int64) + tl.zeros((1, bank.BLOCK), tl.int64)
    priority, tag = tl.where(slot == 0, 0, _EMPTY), tl.where(slot == 0, seed.to(tl.int64), (slot << 32) | _POSITION)
    best, grown = tl.zeros((1, bank.BLOCK), tl.int64), tl.full((), 0, tl.int32)
    while (grown < width) & (tl.min(best) < _EMPTY):
        found = best < _EMPTY
        chosen = smallest(tl.where(priority == best, tag, _EMPTY))
        priority = tl.where(found & (tag == chosen), _TAKEN, priority)
        current = tl.where(found, chosen.to(tl.int32), seed)
        if members is not None:
            _store_row(bank, members + row * width + grown, (current - seed).to(tl.int32), live & found)
        there = placed(bank, at.plane * 0, current, live, at.lane, at.sizes)
        grown += 1
        for step in range(bank.n):
            source, inside, _ = reach(bank, there, step)
            neighbour = tl.where(inside, source, seed)
            if AMOEBA:
                gap, factor = _contrast(bank, at, neighbour, current, COLOUR), from_bits(penalty)
                cost = 1 + tl.where(factor == 0, 0.0, factor * (tl.sqrt(gap) if COLOUR else gap))
                distance = best.to(tl.float64, bitcast=True) + tl.floor(cost * _UNITS + _SLACK) * _UNIT
                offered, pushed, inside = (
                    distance.to(tl.int64, bitcast=True),
                    neighbour,
                    inside & (distance <= from_bits(radius)),
                )
            else:
                offered = _contrast(bank, at, neighbour, seed, COLOUR).to(tl.int64, bitcast=True)
                pushed = ((grown * bank.n + step + bank.N).to(tl.int64) << 32) | neighbour
            # A neighbour that has a slot competes with itself, and any other with the worst.
            same = tag.to(tl.int32) == neighbour.to(tl.int32)
            worst = largest(tl.where(priority == largest(priority), tag, -1))
            rival = tl.where(largest(same.to(tl.int32)) > 0, same, tag == worst)
            replaced = found & inside & rival & (offered < priority)
            priority, tag = tl.where(replaced, offered, priority), tl.where(replaced, pushed, tag)
        best = smallest(tl.where(priority == _TAKEN, _EMPTY, priority))
    if measures is not None:
        _measure(bank, at, tag.to(tl.int32), priority == _TAKEN, measures + 3 * row)


def _launch(
    pilot: Pilot, growth: Growth, begin: int, end: int, width: int, members: Tensor | None, measures: Tensor | None
) -> None:
    if growth.size and pilot.ndim < 3 and growth.size <= regse.LARGEST:
        regse.grow(pilot, growth.size, begin, end, members, measures)
        return
    offsets = np.abs(np.indices([3] * pilot.ndim) - 1).sum(0)
    is_step = torch.from_numpy((offsets > 0) & (offsets <= pilot.connectivity))
    steps = Window(is_step, [3] * pilot.ndim, [1] * pilot.ndim, "ignore", 0)
    tile = Tile.holding(width, end - begin, _MOST_SLOTS)
    bank = window_bank(pilot.values, None, steps, lambda *_: tile)
    bank = bank._replace(sizes=bank.sizes._replace(begin=begin, end=end), inputs=pilot.channels)
    arguments = width, bits_of(growth.radius), bits_of(growth.penalty), members, measures
    # Distances must round as they do on the other backends, so no multiplication is fused with an addition.
    bank.run(_grow, *arguments, not growth.size, pilot.channels > 1, fuses=False)


def _on_host(name: str, pilot: Pilot, *arguments: object) -> Tensor:
    result: Tensor = getattr(sequential_backend(), name)(replace(pilot, values=pilot.values.cpu()), *arguments)
    return result.to(pilot.values.device)


def grow_members(pilot: Pilot, growth: Growth, begin: int, end: int, width: int) -> Tensor:
    if width > _MOST_SLOTS:
        return _on_host("grow_members", pilot, growth, begin, end, width)
    members = pilot.values.new_full((*pilot.leading, end - begin, width), -(2**31), dtype=torch.int32)
    _launch(pilot, growth, begin, end, width, members, None)
    return members


def grow_measures(pilot: Pilot, growth: Growth, begin: int, end: int, width: int) -> Tensor:
    if width > _MOST_SLOTS:
        return _on_host("grow_measures", pilot, growth, begin, end, width)
    measures = pilot.values.new_empty((*pilot.leading, end - begin, 3), dtype=torch.float64)
    _launch(pilot, growth, begin, end, width, None, measures)
    return measures
