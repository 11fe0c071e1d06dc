"""The ways to make one value of a window, as the reference backend defines them.

A reducer takes the bank, `at`, the first chunk of the windows, their `survey`, a pointer to the plane's parameters,
and `sinks`. It returns the results. Unless `sinks.grad` is None it also sends out the gradients of the live pixels.
Its caller discards whatever comes of a window that is empty or holds NaN.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl
from torch import Tensor

from ..reference.reducers import POWER_FLOOR
from .bank import At, Bank, accumulate, chunk, credit, ordinals, own, send
from .numbers import along_cells, decay, difference, from_key, largest, smoothed_impulse
from .ranking import first_holder, following, rank_of, select

_FLOOR = tl.constexpr(POWER_FLOOR)
_INFINITY = tl.constexpr(float("inf"))


class Sinks(NamedTuple):
    grad: Tensor | None
    image: Tensor | None
    heights: Tensor | None
    parameters: Tensor | None
    width: Any  # of a row of parameters


@triton.jit
def _emit(bank: Bank, at: At, sinks: Sinks, ordinal: tl.tensor, slopes: tl.tensor) -> None:
    credit(bank, at, ordinal, slopes, sinks.heights)
    if sinks.image is not None:
        send(bank, at, ordinal, slopes, sinks.image)


@triton.jit
def _row(at: At, sinks: Sinks) -> tl.tensor:
    return sinks.parameters + at.plane * sinks.width


@triton.jit
def _maximum(bank: Bank, at: At, held: tl.tuple, found: tl.tuple, parameters: tl.tensor, sinks: Sinks) -> tl.tensor:
    if sinks.grad is not None:
        _emit(bank, at, sinks, first_holder(bank, at, held, found[2]), tl.load(sinks.grad + own(bank, at)))
    return from_key(found[2], held[0])


@triton.jit
def nearness(t: tl.tensor, has: tl.tensor, centre: tl.tensor, rate: tl.tensor) -> tl.tuple:
    """The weights around a centre, and the distances of those that have one. A `rate` of 0 stands for no softness."""
    d = difference(t, centre)
    e = tl.where(has & (rate > 0), decay(-tl.abs(d) * rate), 0.0)
    return e, tl.where(e > 0, d, 0.0)


@triton.jit
def _around(
    bank: Bank, at: At, held: tl.tuple, key: tl.tensor, rate: tl.tensor, share: tl.tensor, sinks: Sinks
) -> tl.tensor:
    """The soft rank's `S` at one key. It has this `share` in the result."""
    centre = from_key(key, held[0])
    total, moment = tl.zeros_like(centre), tl.zeros_like(centre)
    for start in range(0, bank.n, bank.N):
        t, has = chunk(bank, at, held, start)
        e, d = nearness(t, has, centre, rate)
        total, moment = total + along_cells(e), moment + along_cells(e * d)
    total = tl.maximum(total, 0.5)
    shift = moment / total
    if sinks.grad is not None:
        grad = tl.load(sinks.grad + own(bank, at)) * share
        to_centre, to_temperature = tl.where(rate > 0, 0.0, grad), tl.zeros_like(grad)
        for start in range(0, bank.n, bank.N):
            t, has = chunk(bank, at, held, start)
            e, d = nearness(t, has, centre, rate)
            w = e * (grad / total)
            lever = w * ((d - shift) * rate)
            pull = tl.where(d > 0, lever, tl.where(d < 0, -lever, 0.0))
            to_centre, to_temperature = to_centre + along_cells(pull), to_temperature + along_cells(pull * (d * rate))
            _emit(bank, at, sinks, ordinals(bank, start), w - pull)
        _emit(bank, at, sinks, first_holder(bank, at, held, key), to_centre)
        accumulate(bank, at, _row(at, sinks) + 1, to_temperature)
    return centre + shift


@triton.jit
def place_among_ranks(quantile: tl.tensor, temperature: tl.tensor, count: tl.tensor) -> tl.tuple:
    """The `rate` of a soft rank, the rank below its quantile, and how far that is on the way to the next."""
    tiny: tl.constexpr = 2.0**-1022 if temperature.dtype == tl.float64 else 2.0**-126
    rate = tl.where(temperature >= tl.full((), tiny, temperature.dtype), 1 / temperature, 0.0)
    position = tl.where(quantile > 0, tl.minimum(quantile, 1.0), 0.0) * (count - 1)
    lower = tl.minimum(position.to(tl.int32), tl.maximum(count - 2, 0))
    return tl.broadcast_to(rate, count.shape), lower, position - lower


@triton.jit
def between_ranks(
    low: tl.tensor, high: tl.tensor, fraction: tl.tensor, quantile: tl.tensor, temperature: tl.tensor
) -> tl.tensor:
    between = tl.where(fraction == 1, high, (1 - fraction) * low + fraction * high)
    value = tl.where((fraction == 0) | (low == high), low, between)
    return tl.where((quantile != quantile) | (temperature != temperature), quantile + temperature, value)


@triton.jit
def _soft_rank(bank: Bank, at: At, held: tl.tuple, found: tl.tuple, parameters: tl.tensor, sinks: Sinks) -> tl.tensor:
    quantile, temperature, gaps = tl.load(parameters), tl.load(parameters + 1), found[0] - 1
    rate, lower, fraction = place_among_ranks(quantile, temperature, found[0])
    key = select(bank, at, held, lower, found[1], found[2])
    low = _around(bank, at, held, key, rate, 1 - fraction, sinks)
    high = _around(bank, at, held, following(bank, at, held, key, tl.minimum(lower + 1, gaps)), rate, fraction, sinks)
    if sinks.grad is not None:
        rise = tl.where(tl.abs(high - low) < _INFINITY, high - low, 0.0)
        accumulate(bank, at, _row(at, sinks), tl.load(sinks.grad + own(bank, at)) * gaps * rise)
    return between_ranks(low, high, fraction, quantile, temperature)


@triton.jit
def _sorted_sum(bank: Bank, at: At, held: tl.tuple, found: tl.tuple, parameters: tl.tensor, sinks: Sinks) -> tl.tensor:
    """Where a tile holds whole windows, their slopes are gathered in it, and sent once."""
    key, total, slopes = found[1], tl.zeros((1, bank.BLOCK), held[0].dtype), tl.zeros_like(held[0])
    for rank in range(bank.n):
        key = following(bank, at, held, key, tl.minimum(rank, found[0] - 1))
        value, weight = from_key(key, held[0]), tl.load(parameters + rank)
        total += value * weight
        if sinks.grad is not None:
            grad, holder = tl.load(sinks.grad + own(bank, at)), first_holder(bank, at, held, key)
            accumulate(bank, at, _row(at, sinks) + rank, grad * value)
            if bank.HELD:
                slopes += tl.where(ordinals(bank, 0) == holder, grad * weight, 0.0)
            else:
                _emit(bank, at, sinks, holder, grad * weight)
    if sinks.grad is not None and bank.HELD:
        _emit(bank, at, sinks, ordinals(bank, 0), slopes)
    return total


@triton.jit
def _indicated_rank(
    bank: Bank,
    at: At,
    held: tl.tuple,
    found: tl.tuple,
    parameters: tl.tensor,
    sinks: Sinks,
    GAUSSIAN: tl.constexpr,
) -> tl.tensor:
    rho, sigma = tl.load(parameters), tl.load(parameters + 1)
    alpha = from_key(select(bank, at, held, rank_of(rho, bank.n), found[1], found[2]), held[0])
    if sinks.grad is not None:
        grad, total = tl.load(sinks.grad + own(bank, at)), tl.zeros_like(alpha)
        for start in range(0, bank.n, bank.N):
            t, has = chunk(bank, at, held, start)
            total += along_cells(tl.where(has, smoothed_impulse(alpha, t, sigma, GAUSSIAN), 0.0))
        for start in range(0, bank.n, bank.N):
            q = smoothed_impulse(alpha, chunk(bank, at, held, start)[0], sigma, GAUSSIAN)
            _emit(bank, at, sinks, ordinals(bank, start), q * (grad / total))
        accumulate(bank, at, _row(at, sinks), grad * (1 - total / bank.n))
    return tl.where(rho != rho, rho, alpha)


@triton.jit
def floored(t: tl.tensor) -> tl.tensor:
    return tl.maximum(t, tl.full((), _FLOOR, t.dtype))


@triton.jit
def _exponents(
    bank: Bank,
    at: At,
    held: tl.tuple,
    start: tl.tensor,
    pivot: tl.tensor,
    parameters: tl.tensor,
    KIND: tl.constexpr,
) -> tl.tuple:
    """A chunk of values, which of them count, their keys less the pivot, and the logarithms of their weights."""
    t, has = chunk(bank, at, held, start)
    alpha = tl.load(parameters)
    d = difference(tl.log(floored(t)) if KIND == "lmorph" or KIND == "pconv" else t, pivot)
    exponent = tl.where(alpha == 0, 0.0, d * alpha)
    if KIND == "pconv":
        exponent += tl.load(parameters + 1 + ordinals(bank, start), ordinals(bank, start) < bank.n, 0.0)
    return t, has, d, exponent


@triton.jit
def _smooth_max(
    bank: Bank, at: At, held: tl.tuple, found: tl.tuple, parameters: tl.tensor, sinks: Sinks, KIND: tl.constexpr
) -> tl.tensor:
    IS_POWER: tl.constexpr = KIND == "lmorph" or KIND == "pconv"
    alpha = tl.load(parameters)
    pivot = from_key(tl.where(alpha < 0, found[1], found[2]), held[0])
    if IS_POWER:
        pivot = tl.log(floored(pivot))
    top, total, mean = tl.zeros_like(pivot), tl.zeros_like(pivot), tl.zeros_like(pivot)
    if KIND == "pconv":  # otherwise the pivot's own exponent, 0, is the largest
        top -= _INFINITY
        for start in range(0, bank.n, bank.N):
            t, has, d, exponent = _exponents(bank, at, held, start, pivot, parameters, KIND)
            top = tl.maximum(top, largest(tl.where(has, exponent, -_INFINITY)))
    for start in range(0, bank.n, bank.N):
        t, has, d, exponent = _exponents(bank, at, held, start, pivot, parameters, KIND)
        total += along_cells(tl.where(has, decay(difference(exponent, top)), 0.0))
    # With weights that are normalised first, the sum cannot overflow, and a lone winner is its own mean exactly.
    for start in range(0, bank.n, bank.N):
        t, has, d, exponent = _exponents(bank, at, held, start, pivot, parameters, KIND)
        e = tl.where(has, decay(difference(exponent, top)), 0.0)
        mean += along_cells(
            tl.where(e > 0, tl.where(e == total, 1.0, e / total) * (floored(t) if IS_POWER else d), 0.0)
        )
    shift = tl.log(total) / alpha if KIND == "logsumexp" else mean

    if sinks.grad is not None:
        grad, to_alpha = tl.load(sinks.grad + own(bank, at)), tl.zeros_like(pivot)
        for start in range(0, bank.n, bank.N):
            t, has, d, exponent = _exponents(bank, at, held, start, pivot, parameters, KIND)
            e, ordinal = tl.where(has, decay(difference(exponent, top)), 0.0), ordinals(bank, start)
            w = e * (grad / total)
            if KIND != "logsumexp":
                lever = tl.where(e > 0, w * difference(floored(t) if IS_POWER else d, mean), 0.0)
                to_alpha += along_cells(tl.where(e > 0, lever * d, 0.0))
                w = tl.where(has & (t == floored(t)), w + lever / t * alpha, 0.0) if IS_POWER else w + lever * alpha
                if KIND == "pconv":
                    sums = tl.sum(tl.where(at.live, lever, 0.0), 1, keep_dims=True)
                    tl.atomic_add(_row(at, sinks) + 1 + ordinal, sums, ordinal < bank.n, sem="relaxed")
            _emit(bank, at, sinks, ordinal, w)
        accumulate(bank, at, _row(at, sinks), grad * (mean - shift) / alpha if KIND == "logsumexp" else to_alpha)
    value = mean if IS_POWER else tl.where(tl.abs(pivot) < _INFINITY, pivot + shift, pivot)
    return tl.where(alpha != alpha, alpha, value)


@triton.jit
def reduced(
    bank: Bank, at: At, held: tl.tuple, found: tl.tuple, parameters: tl.tensor, sinks: Sinks, KIND: tl.constexpr
) -> tl.tuple:
    """The results of one kind of reducer, and whether that of an empty window is the lowest value."""
    if KIND == "max":
        value, from_top = _maximum(bank, at, held, found, parameters, sinks), True
    elif KIND == "soft_rank":
        value, from_top = _soft_rank(bank, at, held, found, parameters, sinks), tl.load(parameters) > 0.5
    elif KIND == "sorted_sum":
        value, from_top = _sorted_sum(bank, at, held, found, parameters, sinks), False
    elif KIND == "gaussian_rank" or KIND == "sech2_rank":
        value, from_top = _indicated_rank(bank, at, held, found, parameters, sinks, KIND == "gaussian_rank"), False
    else:
        value, from_top = _smooth_max(bank, at, held, found, parameters, sinks, KIND), tl.load(parameters) >= 0
    return value, from_top
