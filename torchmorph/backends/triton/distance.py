"""Distance transforms. Torch's scans do the rows. Along the other axes, a pixel looks until nothing nearer can come."""

import math
from functools import partial

import triton.language as tl
from torch import Tensor

from .. import reference
from .launch import dense, kernel, run_flat, slots
from .selection import extremum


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
    n: tl.tensor,
    stride: tl.tensor,
    LARGEST: tl.constexpr,
) -> None:
    here, live = slots(first, count, FLAT)
    place, best, source, k = here // stride % n, tl.load(costs + here, live, 0.0), here, n * 0 + 1
    while (k < n) & (tl.load(steps + tl.minimum(k, n)) <= tl.max(best)):
        for _ in tl.static_range(4):  # between two looks at the other threads
            step, way = tl.load(steps + tl.minimum(k, n)), k.to(FLAT.index) * stride
            above = tl.load(costs + (here - way), live & (place >= k), float("inf"))
            below = tl.load(costs + (here + way), live & (place + k < n), float("inf"))
            above, below = (
                (tl.maximum(above, step), tl.maximum(below, step)) if LARGEST else (above + step, below + step)
            )
            source, best = tl.where((above <= best) & (place >= k), here - way, source), tl.minimum(above, best)
            source, best = tl.where(below < best, here + way, source), tl.minimum(below, best)
            k += 1
    tl.store(lowest + here, best, live)
    tl.store(chosen + here, tl.load(nearest + source, live), live)


def _along(costs: Tensor, nearest: Tensor, steps: Tensor, axis: int, largest: bool) -> tuple[Tensor, Tensor]:
    results = costs.new_empty(costs.shape), nearest.new_empty(nearest.shape)
    sizes = costs.shape[axis], math.prod(costs.shape[axis + 1 :])
    run_flat(_nearest_along, costs, dense(costs), dense(nearest), steps, *results, *sizes, largest)
    return results


distance = partial(reference.distance, nearest_along=_along)
surface_scores = partial(reference.surface_scores, distance=distance, extremum=extremum)
