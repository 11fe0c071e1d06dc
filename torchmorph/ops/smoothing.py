"""Blurs and slopes, made of window sums."""

import math

import torch
from torch import Tensor

from ..backends.window import Window
from ..support.checks import check_memory
from ..support.tracing import is_symbolic
from .sums import window_sum


def _along(image: Tensor, weights: Tensor, axis: int, ndim: int) -> Tensor:
    size = [len(weights) if i == axis else 1 for i in range(ndim)]
    return window_sum(image, Window(None, size, [k // 2 for k in size], "replicate", 0), weights.view(size))


def gaussian(image: Tensor, sigma: float, ndim: int) -> Tensor:
    """Blur a float32 or float64 image out to 4 sigma, with a replicated border."""
    reach = int(4 * sigma + 0.5)
    if not reach:
        return image
    check_memory(64 * reach, f"a Gaussian of sigma {sigma}")
    taps = torch.exp(-0.5 * (torch.arange(-reach, reach + 1, dtype=torch.float64, device="cpu") / sigma) ** 2)
    for axis in range(ndim):
        # Taps beyond the image's length all read its edge, so they are added to the last one within it.
        kept = min(reach, max(image.shape[axis - ndim] - 1, 0))
        weights = taps.new_zeros(2 * kept + 1).index_add(
            0, torch.arange(-reach, reach + 1, device="cpu").clamp(-kept, kept) + kept, taps
        )
        image = _along(image, (weights / taps.sum()).to(image.dtype).to(image.device), axis, ndim)
    return image


def tamed(image: Tensor, ndim: int) -> Tensor:
    """For sums and differences, let an infinity stand a little beyond the finite values of its plane."""
    if not image.numel() or (not is_symbolic(image) and all(map(math.isfinite, image.detach().aminmax()))):
        return image
    dims, finite, limit = tuple(range(-ndim, 0)), image.isfinite(), torch.finfo(image.dtype).max
    low = image.detach().where(finite, math.inf).amin(dims, keepdim=True).nan_to_num(posinf=0)
    high = image.detach().where(finite, -math.inf).amax(dims, keepdim=True).nan_to_num(neginf=0)
    margin = torch.where(high > low, high - low, high.abs() + 1)
    return image.clamp((low - margin).clamp(min=-limit), (high + margin).clamp(max=limit))


def _scharr(image: Tensor) -> list[Tensor]:
    """The slopes along x and y. The difference comes first, so that a flat zone gives exactly 0."""
    difference, across = image.new_tensor([-0.5, 0, 0.5]), image.new_tensor([3 / 16, 10 / 16, 3 / 16])
    return [_along(_along(image, difference, axis, 2), across, 1 - axis, 2) for axis in (1, 0)]


def slope_products(channels: Tensor, bandwidth: float, smoothing: float) -> tuple[Tensor, Tensor, Tensor]:
    """The structure tensor of a finite `(..., channels, H, W)` image."""
    (dx, dy), sigma = _scharr(gaussian(channels, smoothing, 2)), bandwidth / math.sqrt(2 * math.log(2))
    xx, xy, yy = (
        gaussian(p.squeeze(-3) if p.shape[-3] == 1 else p.sum(-3), sigma, 2) for p in (dx * dx, dx * dy, dy * dy)
    )
    return xx, xy, yy
