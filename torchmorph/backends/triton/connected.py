"""Reconstruction, and minima over flat zones, by sweeps inside tiles.

A lane walks along one axis through its tile and back, and relaxes each pixel against the neighbours just behind it.
The sweeps work in place. A pixel has one writer and only ever moves towards the result, so a lane that reads a stale
neighbour loses time and nothing else. Sweeps along all axes that change nothing have read no stale value, and are the
last.

Neighbouring lanes must read neighbouring pixels, so the sweep along the rows runs on a transposed copy. Masks need no
sweeps: they go by their components.
"""

import functools
import itertools
import math

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.dtypes import larger, smaller, where
from .. import sequential_backend
from ..two_levels import two_levels
from .components import keep_components, seeded
from .launch import Plan, block_for, cdiv, dense, hidden, index_type, kernel, launch, revealed
from .numbers import mirrored, store, widened

_TILE_LENGTH, _TURNED = 32, 64
_MOST_UNCHECKED = 8  # rounds between two looks at the result, each of which waits for the device


@triton.jit
def _level(pointer: tl.tensor, live: tl.tensor, FALLS: tl.constexpr) -> tl.tensor:
    value = widened(tl.load(pointer, live))
    return mirrored(value) if FALLS else value


@triton.jit
def _any_changed(changed: tl.tensor, since: tl.tensor, until: tl.tensor) -> tl.tensor:
    """Whether one of up to three sweeps has changed a pixel."""
    return tl.load(changed + since) | tl.load(changed + (since + until) // 2) | tl.load(changed + until) != 0


@kernel
def _sweep(
    first: tl.tensor,
    state: tl.tensor,
    guide: tl.tensor,
    changed: tl.tensor,
    since: tl.tensor,
    until: tl.tensor,
    sizes: tl.tuple,
    P: tl.constexpr,
) -> None:
    """`a` and `b` are the axes across the sweep. It does nothing unless one of those `since` has changed a pixel."""
    if _any_changed(changed, since, until):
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
            there, beside = state + (line + i * stride), guide + (line + i * stride)
            behind = _level(there, left > 0, P.falls)
            for step in range(steps):
                live, here, ahead = step < left, there + way * stride, beside + way * stride
                value, limit = _level(here, live, P.falls), _level(ahead, live, P.falls and not P.zones)
                best = tl.where(_level(beside, live, False) == limit, behind, value) if P.zones else behind
                for k in tl.static_range(P.count):
                    other = _level(there + sides[k], live, P.falls)
                    if P.zones:
                        other = tl.where(_level(beside + sides[k], live, False) == limit, other, value)
                    best = tl.maximum(best, other)
                best = best if P.zones else tl.minimum(best, limit)
                is_higher = live & (best > value)
                store(here, mirrored(best) if P.falls else best, is_higher)
                behind, there, beside, rises = tl.maximum(best, value), here, ahead, rises | is_higher
                tl.debug_barrier()  # lets the next step see what the other lanes of this program wrote
        tl.store(changed + until + 1, 1, tl.max(rises.to(tl.int32)) > 0)


@kernel
def _turn(
    first: tl.tensor,
    given: tl.tensor,
    turned: tl.tensor,
    changed: tl.tensor,
    since: tl.tensor,
    until: tl.tensor,
    sizes: tl.tuple,
    SIDE: tl.constexpr,
) -> None:
    """Transposes each slice."""
    if _any_changed(changed, since, until):
        height, width = revealed(sizes)
        program, across, down = tl.program_id(0) + first, tl.cdiv(width, SIDE), tl.cdiv(height, SIDE)
        start = (program // across // down).to(tl.int64) * height * width
        y = program // across % down * SIDE + tl.arange(0, SIDE)[:, None]
        x = program % across * SIDE + tl.arange(0, SIDE)[None, :]
        source, target = given + start + (y * width + x), turned + start + (x * height + y)
        if (program // across % down + 1) * SIDE <= height and (program % across + 1) * SIDE <= width:
            tl.store(target, tl.load(source))  # half as long as with a mask
        else:
            tl.store(target, tl.load(source, (y < height) & (x < width)), (y < height) & (x < width))


@functools.cache
def _plan(connectivity: int, ndim: int, falls: bool, zones: bool, block: int, index: tl.dtype) -> Plan:
    across = itertools.product(*[(-1, 0, 1) if ndim > axis else (0,) for axis in (2, 1)])
    sides = [(a, b) for a, b in across if 0 < abs(a) + abs(b) < connectivity]
    return Plan(sides=sides, count=len(sides), falls=falls, zones=zones, block=block, index=index)


def _relax(state: Tensor, guide: Tensor, connectivity: int, ndim: int, falls: bool, zones: bool) -> Tensor:
    shape, index = (1, 1, *state.shape[-ndim:])[-3:], index_type(state.numel())
    planes, guide = (dense(x).view(-1, *shape) for x in (state, guide))
    turned = (torch.empty_like(other := dense(guide.mT), dtype=planes.dtype), other) if min(shape[1:]) > 1 else None

    def sweep(planes: Tensor, guide: Tensor, axis: int, *watch: Tensor | int) -> None:
        _, *sides = planes.shape
        order, steps = [*(other for other in range(3) if other != axis), axis], min(sides[axis], _TILE_LENGTH)
        lanes, strides = planes.numel() // sides[axis] * cdiv(sides[axis], steps), (sides[1] * sides[2], sides[2], 1)
        sizes = hidden([lanes, math.prod(sides), steps, *(sides[i] for i in order), *(strides[i] for i in order)])
        block = block_for(lanes, 128)
        plan = _plan(connectivity, ndim, falls, zones, block, index)
        launch(_sweep, cdiv(lanes, block), planes, planes, guide, *watch, sizes, plan, threads=block)

    def turn(given: Tensor, result: Tensor, *watch: Tensor | int) -> None:
        *slices, height, width = given.shape
        programs = math.prod(slices) * cdiv(height, _TURNED) * cdiv(width, _TURNED)
        launch(_turn, programs, given, given, result, *watch, hidden((height, width)), _TURNED, threads=256)

    axes, rounds = [axis for axis in range(3) if shape[axis] > 1], _MOST_UNCHECKED // 2
    while axes:
        changed = (torch.arange((rounds + 1) * len(axes), device=state.device) < len(axes)).int()
        for since, axis in enumerate(axes * rounds):
            until = since + len(axes) - 1
            if axis == 2 and turned:
                turn(planes, turned[0], changed, since, until)
                sweep(*turned, 1, changed, since, until)
                turn(turned[0], planes, changed, until + 1, until + 1)
            else:
                sweep(planes, guide, axis, changed, since, until)
        if not changed[-len(axes) :].any().item():
            break
        rounds = _MOST_UNCHECKED
    return state


def reconstruct(marker: Tensor, mask: Tensor, bright: bool, connectivity: int, ndim: int) -> Tensor:
    if mask.dtype == torch.bool:
        return (
            seeded(marker, mask, connectivity, ndim) if bright else ~seeded(~marker, ~mask, connectivity, ndim)
        ).contiguous()
    start = (smaller if bright else larger)(marker, mask).contiguous()
    return _relax(start, mask, connectivity, ndim, falls=not bright, zones=False)


def area_filter(image: Tensor, area: int, bright: bool, connectivity: int, ndim: int) -> Tensor:
    """Only masks stay on the device."""
    if levels := two_levels(image):
        return where(area_filter(levels[0], area, bright, connectivity, ndim), levels[2], levels[1])
    if image.dtype != torch.bool:
        return sequential_backend().area_filter(image.cpu(), area, bright, connectivity, ndim).to(image.device)
    mask = image if bright else ~image
    kept = keep_components(mask, area, 2**31, False, connectivity, ndim) | mask.all(
        tuple(range(-ndim, 0)), keepdim=True
    )
    return kept if bright else ~kept


def zone_minimum(image: Tensor, codes: Tensor, connectivity: int, ndim: int) -> Tensor:
    return _relax(codes.clone(memory_format=torch.contiguous_format), image, connectivity, ndim, falls=True, zones=True)
