"""Reconstruction, and minima over flat zones, by sweeps inside tiles.

A lane walks along one axis through its tile and back, and relaxes each pixel against the neighbours just behind it.
The sweeps work in place. A pixel has one writer and only ever moves towards the result, so a lane that reads a stale
neighbour loses time and nothing else. A round along all axes that changes nothing has read no stale value, and is the
last.
"""

import math

import torch
import triton
import triton.language as tl
from torch import Tensor

from ...support.dtypes import larger, smaller
from .launch import Tile, dense, kernel, launch
from .numbers import largest, mirrored, store, widened

_TILE_LENGTH = 32
_MOST_UNCHECKED = 8  # rounds between two looks at the result, each of which waits for the device


@kernel
def _sweep(
    first: tl.tensor,
    state: tl.tensor,
    guide: tl.tensor,
    lanes: tl.tensor,
    pixels: tl.tensor,
    tiles: tl.tensor,
    steps: tl.tensor,
    sizes: tl.tuple,
    strides: tl.tuple,
    connectivity: tl.tensor,
    NDIM: tl.constexpr,
    FALLS: tl.constexpr,
    ZONES: tl.constexpr,
    N: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """`sizes` and `strides` are those of the two axes across the sweep, then of its own."""
    lane = (tl.program_id(0).to(tl.int64) + first) * BLOCK + tl.arange(0, BLOCK)[None, :]
    a, b, rest = lane // sizes[1] % sizes[0], lane % sizes[1], lane // sizes[1] // sizes[0]
    line, begin = rest // tiles * pixels + a * strides[0] + b * strides[1], rest % tiles * steps
    cell = tl.arange(0, N)[:, None]
    da, db = cell // 3 - 1 if NDIM > 2 else cell * 0, cell % 3 - 1 if NDIM > 1 else cell * 0
    joined = (cell < 3 ** (NDIM - 1)) & (tl.abs(da) + tl.abs(db) < connectivity)
    joined &= (a + da >= 0) & (a + da < sizes[0]) & (b + db >= 0) & (b + db < sizes[1])
    for step in range(2 * steps):
        i, behind = begin + tl.minimum(step, 2 * steps - 1 - step), tl.where(step < steps, -1, 1)
        here, live = line + i * strides[2], (lane < lanes) & (i < sizes[2])
        there = here + da * strides[0] + db * strides[1] + behind * strides[2]
        has = joined & live & (i + behind >= 0) & (i + behind < sizes[2])
        value, others = widened(tl.load(state + here, live)), widened(tl.load(state + there, has))
        limit = widened(tl.load(guide + here, live))
        if FALLS:
            value, others = mirrored(value), mirrored(others)
        if ZONES:
            best = largest(tl.where(has & (widened(tl.load(guide + there, has)) == limit), others, value))
        else:
            best = tl.minimum(largest(tl.where(has, others, value)), mirrored(limit) if FALLS else limit)
        store(state + here, mirrored(best) if FALLS else best, live & (best > value))
        tl.debug_barrier()  # lets the next step see what the other lanes of this program wrote


def _relax(state: Tensor, guide: Tensor, connectivity: int, ndim: int, falls: bool, zones: bool) -> Tensor:
    shape, planes, guide = (1, 1, *state.shape[-ndim:])[-3:], dense(state), dense(guide)
    strides, pixels = (shape[1] * shape[2], shape[2], 1), math.prod(shape)

    def sweep(axis: int) -> None:
        order = [*(other for other in range(3) if other != axis), axis]
        steps = min(shape[axis], _TILE_LENGTH)
        tiles = triton.cdiv(shape[axis], steps)
        lanes, cells = state.numel() // shape[axis] * tiles, triton.next_power_of_2(3 ** (ndim - 1))
        block = Tile.streaming(cells, lanes, 128).pixels
        geometry = lanes, pixels, tiles, steps, tuple(shape[i] for i in order), tuple(strides[i] for i in order)
        launch(
            _sweep,
            triton.cdiv(lanes, block),
            state,
            planes,
            guide,
            *geometry,
            connectivity,
            ndim,
            falls,
            zones,
            cells,
            block,
            num_warps=4,
        )

    rounds = 2
    while True:
        for remaining in reversed(range(rounds)):
            before = None if remaining else planes.clone()
            for axis in (axis for axis in range(3) if shape[axis] > 1):
                sweep(axis)
        if before is not None and torch.equal(before.view(torch.uint8), planes.view(torch.uint8)):
            return state
        rounds = min(2 * rounds, _MOST_UNCHECKED)


def reconstruct(marker: Tensor, mask: Tensor, bright: bool, connectivity: int, ndim: int) -> Tensor:
    start = (smaller if bright else larger)(marker, mask).contiguous()
    return _relax(start, mask, connectivity, ndim, falls=not bright, zones=False)


def zone_minimum(image: Tensor, codes: Tensor, connectivity: int, ndim: int) -> Tensor:
    return _relax(codes.clone(memory_format=torch.contiguous_format), image, connectivity, ndim, falls=True, zones=True)
