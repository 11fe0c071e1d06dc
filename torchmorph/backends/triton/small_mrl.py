"""The MRL filter over a window that fits in registers."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import triton.language as tl
from torch import Tensor

from ..window import Window
from . import launch
from .borders import packed_fill
from .launch import Plan, bits_of, dense, kernel
from .networks import Network, evaluate
from .numbers import from_bits, repeated, smoothed_impulse
from .patches import (
    Footprint,
    Patch,
    add_sums,
    add_to_taps,
    find_strip,
    in_row,
    read_cells,
    read_patch,
    run_strips,
    words_of,
)

_MOST_CELLS, _MOST_CARRIED = 49, 25  # registers
_SUMMED_ROWS = 8


@kernel
def _small_mrl(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    heights: tl.tensor,
    weights: tl.tensor,
    rhos: tl.tensor,
    mixes: tl.tensor,
    values: tl.tensor,
    alphas: tl.tensor,
    fill: tl.tensor,
    P: tl.constexpr,
) -> None:
    strip = find_strip(first, sizes, GRID, P.ndim)
    pixels, box = read_patch(image, strip, 0, fill, P)[0], strip.plane.to(tl.int64) * P.volume
    added, factors, rho = read_cells(heights + box, P), read_cells(weights + box, P), tl.load(rhos + strip.plane)
    mix = tl.where(rho != rho, rho, tl.load(mixes + strip.plane))
    rho = tl.where(rho != rho, 0.0, rho)
    for row in tl.static_range(P.rows):
        terms, beta = (), tl.zeros_like(rho)
        for k in tl.static_range(P.count):
            terms += (pixels[P.windows[row][k]] + added[k],)
            beta += pixels[P.windows[row][k]] * factors[k]
        ordered = evaluate(terms, P.network)
        alpha = ordered[0]
        for k in tl.static_range(1, P.count):
            alpha = tl.where(rho > tl.full((), P.thresholds[k - 1], rho.dtype), ordered[k], alpha)
        here, live = in_row(strip, row)
        tl.store(values + here, mix * alpha + (1 - mix) * beta, live)
        if alphas is not None:
            tl.store(alphas + here, alpha, live)


@kernel
def _small_mrl_backward(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    grads: tl.tensor,
    alphas: tl.tensor,
    heights: tl.tensor,
    weights: tl.tensor,
    mixes: tl.tensor,
    to_image: tl.tensor,
    to_heights: tl.tensor,
    to_weights: tl.tensor,
    to_rho: tl.tensor,
    to_mix: tl.tensor,
    fill: tl.tensor,
    sigma: tl.tensor,
    GAUSSIAN: tl.constexpr,
    P: tl.constexpr,
) -> None:
    """What the windows of a patch send to one tap is summed first, and a strip's parameter gradients likewise."""
    strip = find_strip(first, sizes, GRID, P.ndim)
    box, mix = strip.plane.to(tl.int64) * P.volume, tl.load(mixes + strip.plane)
    added, factors, width = read_cells(heights + box, P), read_cells(weights + box, P), from_bits(sigma).to(mix.dtype)
    of_heights, of_weights = repeated(tl.zeros_like(mix), P.count), repeated(tl.zeros_like(mix), P.count)
    of_rho, of_mix = tl.zeros_like(mix), tl.zeros_like(mix)
    for top in range(0, strip.rows if P.carries else 1, P.rows):
        pixels, sent = read_patch(image, strip, top, fill, P)[0], ()
        for row in tl.static_range(P.rows):
            here, live = in_row(strip, top + row)
            grad, alpha = tl.load(grads + here, live, 0.0), tl.load(alphas + here, live, 0.0)
            impulses, total, beta = (), tl.zeros_like(mix), tl.zeros_like(mix)
            for k in tl.static_range(P.count):
                impulses += (smoothed_impulse(alpha, pixels[P.windows[row][k]] + added[k], width, GAUSSIAN),)
                total += impulses[k]
                beta += pixels[P.windows[row][k]] * factors[k]
            of_rho += tl.where(live, grad * mix * (1 - total / P.count), 0.0)
            of_mix += tl.where(live, grad * (alpha - beta), 0.0)
            share, linear = tl.where(live, grad * mix / total, 0.0), grad * (1 - mix)
            new_heights, new_weights, slopes = (), (), ()
            for k in tl.static_range(P.count):
                new_heights += (of_heights[k] + share * impulses[k],)
                new_weights += (tl.where(live, of_weights[k] + linear * pixels[P.windows[row][k]], of_weights[k]),)
                slopes += (tl.where(live, share * impulses[k] + linear * factors[k], 0.0),)
            of_heights, of_weights, sent = new_heights, new_weights, sent + (slopes,)  # noqa: RUF005
        if to_image is not None:
            slopes = ()
            for tap in tl.static_range(P.size):
                slope = sent[P.readers[tap][0][0]][P.readers[tap][0][1]]
                for k in tl.static_range(1, len(P.readers[tap])):
                    slope += sent[P.readers[tap][k][0]][P.readers[tap][k][1]]
                slopes += (slope,)
            add_to_taps(to_image, strip, top, slopes, P)
    if to_heights is not None:
        add_sums(to_heights, strip, of_heights)
        add_sums(to_weights, strip, of_weights)
        add_sums(to_rho, strip, (of_rho,))
        add_sums(to_mix, strip, (of_mix,))


def _threshold(rank: int, count: int, dtype: type[np.floating]) -> float:
    """The largest `rho` that stands for a lower rank. It saves an exponential in float64, slow on most GPUs."""
    low, high = dtype(-20), dtype(20)
    while low < (middle := (low + high) / dtype(2)) < high:
        found = count - math.floor(count - (count - 1) * (1 / (1 + math.exp(-middle))) + 0.5)
        low, high = (middle, high) if found < rank else (low, middle)
    return float(low)


@functools.lru_cache(maxsize=256)
def _plans(box: Footprint, words: int) -> tuple[Plan, Plan] | None:
    """For the two passes."""
    count = box.count()
    if count * words > _MOST_CELLS:
        return None
    is_small = count * words <= 9 and box.ndim > 1
    network, forward, patch = Network(count), Patch(box, 4 if is_small else 1), Patch(box, 2 if is_small else 1)
    thresholds = [_threshold(rank, count, np.float32 if words == 1 else np.float64) for rank in range(1, count)]
    readers = [
        [(row, k) for row, window in enumerate(patch.windows) for k, read in enumerate(window) if read == tap]
        for tap in range(len(patch.taps))
    ]
    return (
        forward.planned(network=network.planned(network.sorted(range(count))), thresholds=thresholds),
        patch.planned(readers=readers, carries=count * words <= _MOST_CARRIED and box.ndim > 1),
    )


def mrl_in_registers(image: Tensor, window: Window, *tensors: Tensor | None) -> bool:
    """Run `_small_mrl` with its tensors, unless the window does not suit."""
    if plans := _plans(Footprint.of(window), words_of(image)):
        arguments = *map(dense, tensors), packed_fill(window.fill, image), plans[0]
        run_strips(_small_mrl, image, window.ndim, plans[0].rows.value, *arguments)
    return bool(plans)


def mrl_backward_in_registers(
    image: Tensor,
    window: Window,
    sigma: float,
    impulse: str,
    inputs: Sequence[Tensor],
    outputs: Sequence[Tensor | None],
) -> bool:
    """The same for `_small_mrl_backward`. A large window has registers only for the image's gradient, or the others."""
    if not (plans := _plans(Footprint.of(window), words_of(image))):
        return False
    plan, (to_image, *to_parameters) = plans[1], outputs
    rows = plan.rows.value if launch.ENLARGED or not plan.carries.value else _SUMMED_ROWS
    is_split = to_image is not None and window.volume * words_of(image) > _MOST_CARRIED
    for wanted in ([to_image, *[None] * 4], [None, *to_parameters]) if is_split else [outputs]:
        others = packed_fill(window.fill, image), bits_of(sigma), impulse == "gaussian", plan
        run_strips(_small_mrl_backward, image, window.ndim, rows, *map(dense, inputs), *wanted, *others, sums=True)
    return True
