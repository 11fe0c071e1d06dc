"""The MRL filter and its rank-indicator derivatives (Maragos, equations 55 to 68).

Heights and weights have one window for each plane of the image, and `rho` and `mix` one value.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from ...support.tracing import is_for_onnx
from ..window import Window, unwanted
from . import onnx
from .borders import cells, extend, fold, placed, seen_by, value_at
from .selection import rank


def rank_of(rho: Tensor, n: int) -> Tensor:
    """The rank, counted from 0 at the smallest of `n` values, that `rho` stands for."""
    rho = rho.double() if rho.is_cpu else rho
    return (n - torch.floor(n - (n - 1) * torch.sigmoid(rho.masked_fill(rho.isnan(), 0)) + 0.5)).long()


def smoothed_impulse(alpha: Tensor, t: Tensor, sigma: float | Tensor, impulse: str) -> Tensor:
    """`q(alpha - t)`, which is 1 where the two are equal, and 0 where either is NaN."""
    equal, tiny = alpha == t, torch.finfo(t.dtype).tiny
    sigma = torch.as_tensor(sigma, dtype=t.dtype, device=t.device)
    distance = torch.where(equal, 0, alpha - t) / sigma.where(sigma >= tiny, 1)
    near = torch.where(sigma >= tiny, distance.abs() < 30, equal)
    distance = torch.where(near, distance, 0)
    return near * (torch.exp(-(distance**2) / 2) if impulse == "gaussian" else torch.cosh(distance) ** -2)


def _per_plane(values: Tensor, window: Window) -> Tensor:
    return values[(..., *[None] * window.ndim)]


def _linear(image: Tensor, weights: Tensor, window: Window) -> Tensor:
    if is_for_onnx():
        return onnx.weighted_sum(image, weights, window)
    extended = extend(image, window)
    beta = image.new_zeros(image.shape)
    for _, cell in cells(window):
        beta = beta + seen_by(cell, extended, window) * value_at(cell, weights)
    return beta


def _impulses(
    alpha: Tensor, image: Tensor, heights: Tensor, sigma: float, impulse: str, window: Window
) -> Iterator[tuple[tuple[int, ...], Tensor, Tensor]]:
    """For each cell: its position, the pixels `x` that it sees, and `q(alpha - x - height)`."""
    extended = extend(image, window)
    for _, cell in cells(window):
        x = seen_by(cell, extended, window)
        yield cell, x, smoothed_impulse(alpha, x + value_at(cell, heights), sigma, impulse)


def mrl(
    image: Tensor, heights: Tensor, weights: Tensor, rho: Tensor, mix: Tensor, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    """The filtered image, and with `track` its rank part `alpha`."""
    alpha = rank(image, heights, rank_of(rho, window.volume), -1, False, window)[0]
    mix = _per_plane(torch.where(rho.isnan(), rho, mix), window)
    values = mix * alpha + (1 - mix) * _linear(image, weights, window)
    return values.contiguous(), alpha if track else unwanted(image, window)


def mrl_backward(
    grad: Tensor,
    alpha: Tensor,
    image: Tensor,
    heights: Tensor,
    weights: Tensor,
    mix: Tensor,
    sigma: float,
    impulse: str,
    with_image: bool,
    window: Window,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """The gradients in the image, heights, weights, rho and mix."""
    spatial = tuple(range(-window.ndim, 0))
    mix = _per_plane(mix, window)
    total = sum(q for _, _, q in _impulses(alpha, image, heights, sigma, impulse, window))
    to_extended = torch.zeros_like(extend(image, window))
    to_heights, to_weights = [], []
    for cell, x, q in _impulses(alpha, image, heights, sigma, impulse, window):
        by_rank, by_weights = grad * mix * q / total, grad * (1 - mix)
        to_heights.append(by_rank.sum(spatial))
        to_weights.append((by_weights * x).sum(spatial))
        to_extended = to_extended + placed(cell, by_rank + by_weights * value_at(cell, weights), window)
    return (
        fold(to_extended, window) if with_image else unwanted(image, window),
        torch.stack(to_heights, -1).view(heights.shape),
        torch.stack(to_weights, -1).view(weights.shape),
        (grad * mix * (1 - total / window.volume)).sum(spatial),
        (grad * (alpha - _linear(image, weights, window))).sum(spatial),
    )


def mrl_tangent(
    tangents: tuple[Tensor, ...],
    alpha: Tensor,
    image: Tensor,
    heights: Tensor,
    weights: Tensor,
    mix: Tensor,
    sigma: float,
    impulse: str,
    window: Window,
) -> Tensor:
    """The transpose of `mrl_backward`: how the output moves with the image, heights, weights, rho and mix."""
    d_image, d_heights, d_weights, d_rho, d_mix = tangents
    unfilled = window.filled(0)
    d_extended = extend(d_image, unfilled)
    total = moved = torch.zeros_like(image)
    for cell, _, q in _impulses(alpha, image, heights, sigma, impulse, window):
        total = total + q
        moved = moved + q * (seen_by(cell, d_extended, window) + value_at(cell, d_heights))
    d_alpha = moved / total + (1 - total / window.volume) * _per_plane(d_rho, window)
    d_beta = _linear(d_image, weights, unfilled) + _linear(image, d_weights, window)
    mix = _per_plane(mix, window)
    return mix * d_alpha + (1 - mix) * d_beta + _per_plane(d_mix, window) * (alpha - _linear(image, weights, window))
