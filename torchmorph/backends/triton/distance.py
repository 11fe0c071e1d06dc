"""Distance transforms. Torch's scans do the rows.

Along the other axes, a later pixel never has an earlier nearest one. So a few pixels of each line search all of it,
and in each further round eight times as many search only between what their two neighbours have found. The cost does
not depend on how long the distances are.
"""

import math
from functools import partial

import torch
import triton.language as tl
from torch import Tensor

from .. import reference
from .launch import block_for, cdiv, dense, grid_of, index_type, kernel, launch, slots
from .selection import extremum

_FINER = tl.constexpr(8)


@kernel
def _nearest_along(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    costs: tl.tensor,
    nearest: tl.tensor,
    steps: tl.tensor,
    lowest: tl.tensor,
    chosen: tl.tensor,
    places: tl.tensor,
    n: tl.tensor,
    stride: tl.tensor,
    interval: tl.tensor,
    LARGEST: tl.constexpr,
) -> None:
    """It takes the pixels at each `interval`, but for those of the round before. `places` holds what each has found."""
    slot, live = slots(first, count, FLAT)
    samples, wider = tl.cdiv(n, interval), interval * _FINER
    line, i = slot // stride // samples * n * stride + slot % stride, slot // stride % samples * interval
    before, has_bounds = i - i % wider, live & (i * 0 + wider < n)
    live &= ~has_bounds | (i > before)
    low = tl.load(places + line + before * stride, live & has_bounds, 0)
    high = tl.load(places + line + (before + wider) * stride, live & has_bounds & (before + wider < n), n - 1)
    low, high = tl.minimum(low, high), tl.maximum(low, high)  # rounding may have swapped two that tie
    best, place = tl.full(slot.shape, float("inf"), costs.dtype.element_ty), low
    for start in range(0, tl.max(tl.where(live, high - low, -1)) + 1, 4):
        for k in tl.static_range(4):
            j = tl.minimum(low + (start + k), high)
            cost, step = tl.load(costs + line + j.to(FLAT.index) * stride, live), tl.load(steps + tl.abs(i - j), live)
            cost = tl.maximum(cost, step) if LARGEST else cost + step
            place, best = tl.where(cost < best, j, place), tl.minimum(cost, best)
    here = line + i * stride
    tl.store(places + here, place, live)
    tl.store(lowest + here, best, live)
    tl.store(chosen + here, tl.load(nearest + line + place.to(FLAT.index) * stride, live), live)


def _along(costs: Tensor, nearest: Tensor, steps: Tensor, axis: int, largest: bool) -> tuple[Tensor, Tensor]:
    results, n, interval = (costs.new_empty(costs.shape), nearest.new_empty(nearest.shape)), costs.shape[axis], 1
    tensors = dense(costs), dense(nearest), steps, *results, torch.empty_like(results[1], dtype=torch.int32)
    while interval * _FINER.value < n:
        interval *= _FINER.value
    while interval:
        count, stride = costs.numel() // n * cdiv(n, interval), math.prod(costs.shape[axis + 1 :])
        block = block_for(count, 64)  # all threads of a program wait for the longest search
        given = count, grid_of(block, index_type(costs.numel())), *tensors, n, stride, interval, largest
        launch(_nearest_along, cdiv(count, block), costs, *given, threads=block)
        interval //= _FINER.value
    return results


distance = partial(reference.distance, nearest_along=_along)
surface_scores = partial(reference.surface_scores, distance=distance, extremum=extremum)
