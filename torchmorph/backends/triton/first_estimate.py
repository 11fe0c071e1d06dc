"""The guess from which an adaptive `MRLNet` starts. The trusted values and their weights are averaged as one batch."""

import triton.language as tl
from torch import Tensor

from ..reference.first_estimate import square
from .launch import dense, kernel, run_flat, slots
from .sums import window_mean


@kernel
def _trust(
    first: tl.tensor, count: tl.tensor, FLAT: tl.constexpr, noisy: tl.tensor, around: tl.tensor, results: tl.tensor
) -> None:
    """It marks white and black with 1 and -1. Given the mean of those marks `around` a pixel, it makes the batch."""
    here, live = slots(first, count, FLAT)
    value = tl.load(noisy + here, live)
    extreme = (value >= 1).to(value.dtype) - (value <= 0).to(value.dtype)
    if around is None:
        tl.store(results + here, extreme, live)
    else:
        is_trusted = (extreme == 0) | (tl.load(around + here, live) * extreme > 0.4)
        tl.store(results + here, tl.where(is_trusted, value, 0.0), live)
        tl.store(results + count + here, is_trusted.to(value.dtype), live)


@kernel
def _guess(
    first: tl.tensor,
    count: tl.tensor,
    FLAT: tl.constexpr,
    noisy: tl.tensor,
    trusted: tl.tensor,
    near: tl.tensor,
    further: tl.tensor,
    farthest: tl.tensor,
    results: tl.tensor,
) -> None:
    here, live = slots(first, count, FLAT)
    value, spread = tl.load(noisy + here, live), ()
    for half in tl.static_range(2):
        there = here + half * count
        spread += (
            tl.load(farthest + there, live) * 0.01 + tl.load(further + there, live) * 0.2 + tl.load(near + there, live),
        )
    total, weight = spread  # type: ignore[misc]
    mean = (total + value * 1e-6) / (weight + 1e-6)
    tl.store(results + here, tl.where(tl.load(trusted + count + here, live) > 0, value, mean), live)


def first_estimate(noisy: Tensor) -> Tensor:
    noisy, results, trusted = dense(noisy), noisy.new_empty(noisy.shape), noisy.new_empty(2, *noisy.shape)
    run_flat(_trust, noisy, noisy, None, results)
    run_flat(_trust, noisy, noisy, window_mean(results, square(9)), trusted)
    further = window_mean(near := window_mean(trusted, square(3)), square(3))
    run_flat(_guess, noisy, noisy, trusted, near, further, window_mean(further, square(7)), results)
    return results
