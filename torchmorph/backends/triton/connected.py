"""Reconstruction, and minima over flat zones, by sweeps inside tiles.

A lane walks along one axis through its tile and back, and relaxes each pixel against the neighbours just behind it.
The sweeps work in place. A pixel has one writer and only ever moves towards the result, so a lane that reads a stale
neighbour loses time and nothing else. A round along all axes that changes nothing has read no stale value, and is the
last.
"""

import functools
import itertools
import math

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.dtypes import larger, smaller
from .launch import Plan, block_for, cdiv, dense, hidden, index_type, kernel, launch, revealed
from .numbers import mirrored, store, widened

_TILE_LENGTH = 32
_MOST_UNCHECKED = 8  # rounds between two looks at the result, each of which waits for the device


@triton.jit
def _level(pointer: tl.tensor, live: tl.tensor, FALLS: tl.constexpr) -> tl.tensor:
    value = widened(tl.load(pointer, live))
    return mirrored(value) if FALLS else value


@kernel
def _sweep(
    first: tl.tensor,
    state: tl.tensor,
    guide: tl.tensor,
    changed: tl.tensor,
    round_: tl.tensor,
    sizes: tl.tuple,
    P: tl.constexpr,
) -> None:
    """`a` and `b` are the axes across the sweep. A round does nothing unless the one before has `changed` a pixel."""
    if tl.load(changed + round_) != 0:
        lanes, pixels, steps, size_a, size_b, n, stride_a, stride_b, stride = revealed(sizes)
        lane = (tl.program_id(0) + first).to(P.index) * P.block + tl.arange(0, P.block)
        b, a, rest, tiles = lane % size_b, lane // size_b % size_a, lane // size_b // size_a, tl.cdiv(n, steps)
        line, begin = rest // tiles * pixels + a * stride_a + b * stride_b, rest % tiles * steps
        sides, rises = (), tl.zeros((P.block,), tl.int1)
        for k in tl.static_range(P.count):  # beyond the edge, the lane's own line stands in
            to_a, to_b = a + P.sides[k][0], b + P.sides[k][1]
            is_inside = (to_a >= 0) & (to_a < size_a) & (to_b >= 0) & (to_b < size_b)
            sides += (tl.where(is_inside, P.sides[k][0] * stride_a + P.sides[k][1] * stride_b, 0),)
        for way in tl.static_range(1, -2, -2):
            # A walk starts from the pixel before its tile, or from the edge.
            i = tl.maximum(begin - 1, 0) if way > 0 else tl.minimum(begin + steps, n - 1)
            left = tl.where(lane < lanes, tl.minimum(begin + steps, n) - 1 - i if way > 0 else i - begin, 0)
            there = line + i * stride
            behind = _level(state + there, left > 0, P.falls)
            for step in range(steps):
                live, here = step < left, there + way * stride
                value, limit = _level(state + here, live, P.falls), _level(guide + here, live, P.falls and not P.zones)
                best = tl.where(_level(guide + there, live, False) == limit, behind, value) if P.zones else behind
                for k in tl.static_range(P.count):
                    other = _level(state + (there + sides[k]), live, P.falls)
                    if P.zones:
                        other = tl.where(_level(guide + (there + sides[k]), live, False) == limit, other, value)
                    best = tl.maximum(best, other)
                best = best if P.zones else tl.minimum(best, limit)
                is_higher = live & (best > value)
                store(state + here, mirrored(best) if P.falls else best, is_higher)
                behind, there, rises = tl.maximum(best, value), here, rises | is_higher
                tl.debug_barrier()  # lets the next step see what the other lanes of this program wrote
        tl.store(changed + round_ + 1, 1, tl.max(rises.to(tl.int32)) > 0)


@functools.cache
def _plan(connectivity: int, ndim: int, falls: bool, zones: bool, block: int, index: tl.dtype) -> Plan:
    across = itertools.product(*[(-1, 0, 1) if ndim > axis else (0,) for axis in (2, 1)])
    sides = [(a, b) for a, b in across if 0 < abs(a) + abs(b) < connectivity]
    return Plan(sides=sides, count=len(sides), falls=falls, zones=zones, block=block, index=index)


def _relax(state: Tensor, guide: Tensor, connectivity: int, ndim: int, falls: bool, zones: bool) -> Tensor:
    shape, planes, guide = (1, 1, *state.shape[-ndim:])[-3:], dense(state), dense(guide)
    strides, index = (shape[1] * shape[2], shape[2], 1), index_type(state.numel())

    def sweep(axis: int, changed: Tensor, round_: int) -> None:
        order, steps = [*(other for other in range(3) if other != axis), axis], min(shape[axis], _TILE_LENGTH)
        lanes = state.numel() // shape[axis] * cdiv(shape[axis], steps)
        sizes = hidden([lanes, math.prod(shape), steps, *(shape[i] for i in order), *(strides[i] for i in order)])
        block = block_for(lanes, 128)
        plan = _plan(connectivity, ndim, falls, zones, block, index)
        launch(_sweep, cdiv(lanes, block), state, planes, guide, changed, round_, sizes, plan, threads=block)

    rounds = _MOST_UNCHECKED // 2
    while True:
        changed = (torch.arange(rounds + 1, device=state.device) == 0).int()
        for round_, axis in itertools.product(range(rounds), range(3)):
            if shape[axis] > 1:
                sweep(axis, changed, round_)
        if not changed[-1].item():
            return state
        rounds = _MOST_UNCHECKED


def reconstruct(marker: Tensor, mask: Tensor, bright: bool, connectivity: int, ndim: int) -> Tensor:
    start = (smaller if bright else larger)(marker, mask).contiguous()
    return _relax(start, mask, connectivity, ndim, falls=not bright, zones=False)


def zone_minimum(image: Tensor, codes: Tensor, connectivity: int, ndim: int) -> Tensor:
    return _relax(codes.clone(memory_format=torch.contiguous_format), image, connectivity, ndim, falls=True, zones=True)
