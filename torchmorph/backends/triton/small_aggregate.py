"""Soft filters of one plane over a window that fits in registers.

A reducer takes the terms `t`, which of them count, and a pointer to the plane's parameters. With a `grad` it returns
the slopes of the terms and of the parameters, and otherwise the result. The reference backend defines them.
"""

import functools

import triton
import triton.language as tl
from torch import Tensor

from ..window import Window
from .borders import packed_fill
from .launch import Plan, dense, kernel
from .networks import Network, evaluate
from .numbers import decay, difference, repeated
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
from .reducers import between_ranks, floored, nearness, place_among_ranks

#: The largest box for which the registers suffice.
_MOST_CELLS = {"soft_rank": 27, "sorted_sum": 27, "pconv": 18, "logsumexp": 36, "smorph": 36, "lmorph": 18}
_INFINITY = tl.constexpr(float("inf"))


@triton.jit
def _sorted(t: tl.tuple, has: tl.tuple, P: tl.constexpr) -> tl.tuple:
    values = ()
    for k in tl.static_range(P.count):
        values += (tl.where(has[k], t[k], _INFINITY),)
    return evaluate(values, P.network)


@triton.jit
def _at_rank(ordered: tl.tuple, rank: tl.tensor) -> tl.tensor:
    value = ordered[0]
    for k in tl.static_range(1, len(ordered)):
        value = tl.where(rank >= k, ordered[k], value)
    return value


@triton.jit
def _around(
    t: tl.tuple, has: tl.tuple, centre: tl.tensor, rate: tl.tensor, grad: tl.tensor, slopes: tl.tuple
) -> tl.tuple:
    """The soft rank's `S` at one value. With a `grad`, it adds to `slopes`, and gives the temperature's."""
    near, total, moment = (), tl.zeros_like(centre), tl.zeros_like(centre)
    for k in tl.static_range(len(t)):
        e, d = nearness(t[k], has[k], centre, rate)
        near, total, moment = near + ((e, d),), total + e, moment + e * d  # noqa: RUF005
    total, to_temperature = tl.maximum(total, 0.5), tl.zeros_like(centre)
    shift = moment / total
    if grad is not None:
        share, to_centre, own, joined = grad / total, tl.where(rate > 0, 0.0, grad), (), ()
        for k in tl.static_range(len(t)):
            e, d = near[k]
            lever = e * share * ((d - shift) * rate)
            pull = tl.where(d > 0, lever, tl.where(d < 0, -lever, 0.0))
            to_centre, to_temperature = to_centre + pull, to_temperature + pull * (d * rate)
            own += (slopes[k] + (e * share - pull),)
        for k in tl.static_range(len(t)):
            holds = has[k] & (t[k] == centre)
            joined += (own[k] + tl.where(holds, to_centre, 0.0),)
            to_centre = tl.where(holds, 0.0, to_centre)
        slopes = joined
    return centre + shift, slopes, to_temperature


@triton.jit
def _soft_rank(
    t: tl.tuple, has: tl.tuple, count: tl.tensor, parameters: tl.tensor, grad: tl.tensor, P: tl.constexpr
) -> tl.tuple:
    quantile, temperature, ordered = tl.load(parameters), tl.load(parameters + 1), _sorted(t, has, P)
    rate, lower, fraction = place_among_ranks(quantile, temperature, count)
    centres, slopes = (
        (_at_rank(ordered, lower), _at_rank(ordered, tl.minimum(lower + 1, count - 1))),
        repeated(tl.zeros_like(t[0]), P.count),
    )
    low, slopes, of_low = _around(t, has, centres[0], rate, None if grad is None else grad * (1 - fraction), slopes)
    high, slopes, of_high = _around(t, has, centres[1], rate, None if grad is None else grad * fraction, slopes)
    if grad is None:
        found = between_ranks(low, high, fraction, quantile, temperature)
    else:
        found = (
            slopes,
            (grad * (count - 1) * tl.where(tl.abs(high - low) < _INFINITY, high - low, 0.0), of_low + of_high),
        )
    return found


@triton.jit
def _sorted_sum(
    t: tl.tuple, has: tl.tuple, count: tl.tensor, parameters: tl.tensor, grad: tl.tensor, P: tl.constexpr
) -> tl.tuple:
    found, total = _sorted(t, has, P), tl.zeros_like(t[0])
    ordered = (found[0],)
    for rank in tl.static_range(1, P.count):
        ordered += (tl.where(count > rank, found[rank], ordered[rank - 1]),)
    if grad is None:
        for rank in tl.static_range(P.count):
            total += ordered[rank] * tl.load(parameters + rank)
        found = total
    else:
        # Equal values give all their weights to the first cell that holds them.
        weights, slopes = repeated(total, P.count), ()
        for rank in tl.static_range(P.count - 1, -1, -1):
            is_tied, following = ordered[rank] == ordered[min(rank + 1, P.count - 1)], ()
            total = tl.load(parameters + rank) + tl.where(is_tied, total, 0.0)
            for k in tl.static_range(P.count):
                following += (tl.where(t[k] == ordered[rank], total, weights[k]),)
            weights = following
        # By their bits, since the compiler would pack so many comparisons into words. No window that counts has NaN.
        unsigned: tl.constexpr = tl.uint64 if total.dtype == tl.float64 else tl.uint32
        bits = ()
        for k in tl.static_range(P.count):
            bits += (tl.where(has[k], t[k] + 0.0, float("nan")).to(unsigned, bitcast=True),)
            differs = tl.full(total.shape, 1, unsigned)
            for earlier in tl.static_range(k):
                differs = tl.minimum(differs, bits[earlier] ^ bits[k])
            slopes += (tl.where(differs != 0, grad * weights[k], 0.0),)
        found = slopes, [grad * value for value in ordered]
    return found


@triton.jit
def _smooth_max(t: tl.tuple, has: tl.tuple, parameters: tl.tensor, grad: tl.tensor, P: tl.constexpr) -> tl.tuple:
    alpha, zero = tl.load(parameters), tl.zeros_like(t[0])
    keys, sign = [tl.log(floored(x)) for x in t] if P.is_power else t, tl.where(alpha < 0, -1.0, 1.0)
    pivot, top, exponents = zero - _INFINITY, zero - _INFINITY, ()
    for k in tl.static_range(P.count):
        pivot = tl.maximum(pivot, tl.where(has[k], sign * keys[k], -_INFINITY))
    pivot *= sign
    distances = [difference(key, pivot) for key in keys]
    for k in tl.static_range(P.count):
        exponent = tl.where(alpha == 0, 0.0, distances[k] * alpha)
        if P.kind == "pconv":  # otherwise the pivot's own exponent, 0, is the largest
            exponent += tl.load(parameters + 1 + k)
            top = tl.maximum(top, tl.where(has[k], exponent, -_INFINITY))
        exponents += (exponent,)
    weights, near, values, total, mean = (), (), (), zero, zero
    for k in tl.static_range(P.count):
        e = tl.where(has[k], decay(difference(exponents[k], top) if P.kind == "pconv" else exponents[k]), 0.0)
        near += (tl.where(e > 0, distances[k], 0.0),)
        values += (tl.where(e > 0, floored(t[k]), 1.0) if P.is_power else near[k],)
        weights, total = weights + (e,), total + e  # noqa: RUF005
    # With weights that are normalised first, the sum cannot overflow. A lone winner's is 1 over 1.
    share = 1 / total
    weights = [e * share for e in weights]
    for k in tl.static_range(P.count):
        mean += weights[k] * values[k]
    shift = tl.log(total) / alpha if P.kind == "logsumexp" else mean
    if grad is None:
        found = mean if P.is_power else tl.where(tl.abs(pivot) < _INFINITY, pivot + shift, pivot)
        found = tl.where(alpha != alpha, alpha, found)
    else:
        slopes, levers, to_alpha = (), (), zero
        for k in tl.static_range(P.count):
            w = weights[k] * grad
            if P.kind != "logsumexp":
                lever = w * difference(values[k], mean)
                if P.is_power:
                    lever = tl.where(weights[k] > 0, lever, 0.0)
                    w = tl.where(t[k] == floored(t[k]), w + lever / values[k] * alpha, 0.0)
                else:
                    w += lever * alpha
                to_alpha += lever * near[k]
                if P.kind == "pconv":
                    levers += (lever,)
            slopes += (w,)
        found = slopes, (grad * (mean - shift) / alpha if P.kind == "logsumexp" else to_alpha,) + levers  # noqa: RUF005
    return found


@kernel
def _small_aggregate(
    first: tl.tensor,
    sizes: tl.tuple,
    GRID: tl.constexpr,
    image: tl.tensor,
    heights: tl.tensor,
    parameters: tl.tensor,
    values: tl.tensor,
    grads: tl.tensor,
    to_image: tl.tensor,
    to_heights: tl.tensor,
    to_parameters: tl.tensor,
    fill: tl.tensor,
    P: tl.constexpr,
) -> None:
    """It gives `values`, or from `grads` the gradients."""
    strip = find_strip(first, sizes, GRID, P.ndim)
    here, live = in_row(strip, 0)
    plane = strip.plane.to(tl.int64)
    pixels, inside = read_patch(image, strip, 0, fill, P)
    added, parameters = read_cells(heights + plane * P.volume, P), parameters + plane * P.width
    t, has, count, top = (), (), tl.zeros(here.shape, tl.int32), tl.zeros_like(pixels[0])
    for k in tl.static_range(P.count):
        has += (inside[k][0] & inside[k][1] if P.border == "ignore" else tl.full(here.shape, True, tl.int1),)
        t += (tl.where(has[k], pixels[k] + added[k], 0.0),)
        count += inside[k][0].to(tl.int32) * inside[k][1].to(tl.int32) if P.border == "ignore" else 1
        top = tl.maximum(top, t[k], tl.PropagateNan.ALL)
    grad = None if grads is None else tl.load(grads + here, live, 0.0)
    if P.kind == "soft_rank":
        found, from_top = _soft_rank(t, has, count, parameters, grad, P), tl.load(parameters) > 0.5
    elif P.kind == "sorted_sum":
        found, from_top = _sorted_sum(t, has, count, parameters, grad, P), False
    else:
        found, from_top = _smooth_max(t, has, parameters, grad, P), tl.load(parameters) >= 0
    if grads is None:
        value = tl.where(count > 0, found, tl.where(from_top, -_INFINITY, _INFINITY))
        tl.store(values + here, tl.where(top != top, top, value), live)
    else:
        alive, slopes, in_box = live & (count > 0) & (top == top), (), ()
        for k in tl.static_range(P.count):
            slopes += (tl.where(alive & has[k], found[0][k], 0.0),)
        if to_image is not None:
            add_to_taps(to_image, strip, 0, slopes, P)
        for number in tl.static_range(P.volume):
            in_box += (slopes[P.ordinals[number]] if P.ordinals[number] >= 0 else tl.zeros_like(top),)
        add_sums(to_heights, strip, in_box)
        add_sums(to_parameters, strip, [tl.where(alive, slope, 0.0) for slope in found[1]])


@functools.lru_cache(maxsize=256)
def _plan(footprint: Footprint, kind: str, width: int) -> Plan:
    patch, cells = Patch(footprint, 1), footprint.array().ravel()
    network = Network(len(patch.cells))
    ranks = network.sorted(range(len(patch.cells))) if kind in ("soft_rank", "sorted_sum") else []
    ordinals = (cells.cumsum() * cells - 1).tolist()
    is_power = kind in ("lmorph", "pconv")
    return patch.planned(network=network.planned(ranks), kind=kind, is_power=is_power, width=width, ordinals=ordinals)


def suits(image: Tensor, heights: Tensor, kind: str, window: Window) -> bool:
    is_single = heights.shape[-window.ndim - 2 : -window.ndim] == (1, 1)
    return is_single and window.volume * words_of(image) <= _MOST_CELLS.get(kind, 0)


def aggregate_in_registers(
    image: Tensor, heights: Tensor, parameters: Tensor, kind: str, window: Window, *others: Tensor | None
) -> None:
    """Run the kernel with its other tensors."""
    plan = _plan(window.prepared(Footprint.of), kind, parameters.shape[-1])
    given = *map(dense, (heights, parameters, *others)), packed_fill(window.fill, image), plan
    run_strips(_small_aggregate, image, window.ndim, 1, *given, sums=others[0] is None)
