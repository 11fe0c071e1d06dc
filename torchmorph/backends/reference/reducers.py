"""The ways to make one value of a window.

A reducer takes the values `t` and the mask `has` of those that count, both of shape `(..., n)`, and parameters of
shape `(..., P)`. No window is empty or holds NaN, and `t` is 0 where it does not count. It returns the result, of shape
`(..., 1)`, and a function that gives its derivatives in `t` and in the parameters.
"""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ...support.tracing import is_for_onnx
from .mrl import rank_of, smoothed_impulse

Reduced = tuple[Tensor, Callable[[], tuple[Tensor, Tensor]]]

POWER_FLOOR = 1e-12  # what smaller values count as, in a power


def _sum(terms: Tensor) -> Tensor:
    return terms.sum(-1, keepdim=True)


def _largest(values: Tensor, has: Tensor) -> Tensor:
    return values.where(has, -math.inf).amax(-1, keepdim=True)


def _sorted(t: Tensor, has: Tensor) -> Tensor:
    t = t.where(has, math.inf)
    # The order of ties matters only to derivatives, and ONNX has no stable sort.
    return (t.sort() if is_for_onnx() else t.sort(stable=True)).values


def _difference(a: Tensor, b: Tensor) -> Tensor:
    """`a - b`, but 0 for equal infinities."""
    return torch.where((a == b) & a.isinf(), 0, a - b)


def _first(t: Tensor, has: Tensor, value: Tensor) -> Tensor:
    """1 at the first cell that holds `value`."""
    holds = (t == value) & has
    return (holds & (holds.cumsum(-1) == 1)).to(t.dtype)


def _max(t: Tensor, has: Tensor, parameters: Tensor) -> Reduced:
    value = _largest(t, has)
    return value, lambda: (_first(t, has, value), t[..., :0])


def _soft_rank(t: Tensor, has: Tensor, parameters: Tensor) -> Reduced:
    quantile, temperature = parameters.split(1, -1)
    is_soft = temperature >= torch.finfo(t.dtype).tiny
    rate = 1 / temperature.where(is_soft, 1)
    ordered, gaps = _sorted(t, has), _sum(has) - 1
    position = quantile.nan_to_num().clamp(0, 1) * gaps
    lower = torch.minimum(position.long(), (gaps - 1).clamp(min=0))
    fraction = position - lower

    def around(rank: Tensor) -> Reduced:
        centre = ordered.gather(-1, rank)
        d = _difference(t, centre)
        near = has & is_soft & (d.abs() * rate < 41)
        d = d.where(near, 0)
        weights = near * (-d.abs() * rate).exp()
        weights = weights / _sum(weights).clamp(min=0.5)
        shift = _sum(weights * d)

        def slopes() -> tuple[Tensor, Tensor]:
            pull = d.sign() * weights * ((d - shift) * rate)
            to_centre = torch.where(is_soft, _sum(pull), 1)
            return weights - pull + _first(t, has, centre) * to_centre, _sum(pull * (d * rate))

        return centre + shift, slopes

    (low, low_slopes), (high, high_slopes) = around(lower), around(torch.minimum(lower + 1, gaps))
    between = torch.where(fraction == 1, high, (1 - fraction) * low + fraction * high)
    value = torch.where((fraction == 0) | (low == high), low, between)

    def slopes() -> tuple[Tensor, Tensor]:
        to_t, to_temperature = (
            (1 - fraction) * a + fraction * b for a, b in zip(low_slopes(), high_slopes(), strict=True)
        )
        return to_t, torch.cat([gaps * (high - low).nan_to_num(0, 0, 0), to_temperature], -1)

    return value.masked_fill(quantile.isnan() | temperature.isnan(), math.nan), slopes


def _sorted_sum(t: Tensor, has: Tensor, weights: Tensor) -> Reduced:
    """Where cells are absent, the largest value stands in for the ranks that do not exist."""
    ordered = _sorted(t, has).gather(-1, torch.arange(weights.shape[-1], device=t.device).minimum(_sum(has) - 1))

    def slopes() -> tuple[Tensor, Tensor]:
        to_t = torch.zeros_like(t)
        for value, weight in zip(ordered.split(1, -1), weights.split(1, -1), strict=True):
            to_t = to_t + weight * _first(t, has, value)
        return to_t, ordered

    return _sum(ordered * weights), slopes


def _indicated_rank(impulse: str, t: Tensor, has: Tensor, parameters: Tensor) -> Reduced:
    """The rank part of an MRL filter, whose gradient follows the rank indicator."""
    rho, sigma = parameters.split(1, -1)
    alpha = _sorted(t, has).gather(-1, rank_of(rho, t.shape[-1]).expand(*t.shape[:-1], 1))

    def slopes() -> tuple[Tensor, Tensor]:
        q = smoothed_impulse(alpha, t, sigma.detach(), impulse)
        return q / _sum(q), torch.cat([1 - _sum(q) / t.shape[-1], torch.zeros_like(alpha)], -1)

    return alpha.masked_fill(rho.isnan(), math.nan), slopes


def _boltzmann(keys: Tensor, has: Tensor, alpha: Tensor, log_weights: Tensor | float = 0) -> tuple[Tensor, ...]:
    """The key that weighs most, the others less that one, and their weights `exp(alpha * key)` over the largest."""
    sign = torch.where(alpha < 0, -1, 1)
    pivot = sign * _largest(sign * keys, has)
    d = _difference(keys, pivot)
    far = d.isinf()
    exponents = torch.where(far & (alpha != 0), -math.inf, d.masked_fill(far, 0) * alpha) + log_weights
    exponents = _difference(exponents, _largest(exponents, has))
    near = has & (exponents > -41)
    return pivot, d.where(near, 0), near * exponents.where(near, 0).exp()


def _log_sum_exp(t: Tensor, has: Tensor, alpha: Tensor) -> Reduced:
    pivot, d, e = _boltzmann(t, has, alpha)
    shift, weights = _sum(e).log() / alpha, e / _sum(e)
    return pivot + shift + 0 * alpha, lambda: (weights, (_sum(weights * d) - shift) / alpha)


def _smorph(t: Tensor, has: Tensor, alpha: Tensor) -> Reduced:
    pivot, d, e = _boltzmann(t, has, alpha)
    weights = e / _sum(e)
    shift = _sum(weights * d)

    def slopes() -> tuple[Tensor, Tensor]:
        lever = weights * _difference(d, shift)
        return weights + lever * alpha, _sum(lever * d)

    return torch.where(pivot.isinf(), pivot, pivot + shift) + 0 * alpha, slopes


def _power_mean(t: Tensor, has: Tensor, parameters: Tensor) -> Reduced:
    """The parameters are the power, and for PConv the logarithms of the weights."""
    power, log_weights, is_weighted = parameters[..., :1], parameters[..., 1:], parameters.shape[-1] > 1
    u = t.clamp(min=POWER_FLOOR)
    _, d, e = _boltzmann(u.log(), has, power, log_weights if is_weighted else 0)
    weights, u = e / _sum(e), u.where(e > 0, 1)
    value = _sum(weights * u)

    def slopes() -> tuple[Tensor, Tensor]:
        lever = (weights * _difference(u, value)).where(e > 0, 0)
        to_power = _sum(lever * d)
        to_t = (weights + lever / u * power).where(t >= POWER_FLOOR, 0)
        return to_t, torch.cat([to_power, lever], -1) if is_weighted else to_power

    return value + 0 * power, slopes


REDUCERS: dict[str, Callable[[Tensor, Tensor, Tensor], Reduced]] = {
    "max": _max,
    "soft_rank": _soft_rank,
    "sorted_sum": _sorted_sum,
    "gaussian_rank": partial(_indicated_rank, "gaussian"),
    "sech2_rank": partial(_indicated_rank, "sech2"),
    "logsumexp": _log_sum_exp,
    "smorph": _smorph,
    "lmorph": _power_mean,
    "pconv": _power_mean,
}


def of_nothing(kind: str, parameters: Tensor) -> Tensor | float:
    """The result for an empty window: the neutral value of the extremum that the reducer is nearer to."""
    if kind in ("max", "sorted_sum"):
        return -math.inf if kind == "max" else math.inf
    first = parameters[..., :1]
    return torch.where(first > 0.5 if kind == "soft_rank" else first >= 0, -math.inf, math.inf).to(first.dtype)
