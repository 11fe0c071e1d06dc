"""Blurs and slopes, made of window sums."""

import math
from collections.abc import Callable, Hashable, Sequence

import torch
from torch import Tensor

from ..backends.window import Window
from ..support.checks import check_memory
from ..support.devices import is_captured, kept_beside
from ..support.tracing import is_symbolic
from .sums import window_sum


def _along(image: Tensor, axis: int, ndim: int, make: Callable[..., Tensor], *arguments: Hashable) -> Tensor:
    weights = kept_beside(image, make, image.dtype, *arguments)
    size = [len(weights) if i == axis else 1 for i in range(ndim)]
    return window_sum(image, Window(None, size, [k // 2 for k in size], "replicate", 0), weights.view(size))


def _bell(dtype: torch.dtype, sigma: float, reach: int, kept: int) -> Tensor:
    """Taps beyond the image's length all read its edge, so they are added to the last one that is `kept`."""
    places = torch.arange(-reach, reach + 1, device="cpu")
    taps = torch.exp(-0.5 * (places.double() / sigma) ** 2)
    return (taps.new_zeros(2 * kept + 1).index_add(0, places.clamp(-kept, kept) + kept, taps) / taps.sum()).to(dtype)


def gaussian(image: Tensor, sigma: float, ndim: int, axes: Sequence[int] | None = None) -> Tensor:
    """Blur a float32 or float64 image out to 4 sigma, with a replicated border, along all its axes or some."""
    reach = int(4 * sigma + 0.5)
    if not reach:
        return image
    check_memory(64 * reach, f"a Gaussian of sigma {sigma}")
    for axis in range(ndim) if axes is None else axes:
        image = _along(image, axis, ndim, _bell, sigma, reach, min(reach, max(image.shape[axis - ndim] - 1, 0)))
    return image


def is_surely_finite(image: Tensor) -> bool:
    """It waits for the device once, where it may, and is false where it may not."""
    if not (image.is_floating_point() and image.numel()):
        return True
    if is_symbolic(image) or is_captured(image):
        return False
    return all(map(math.isfinite, torch.stack(image.detach().aminmax()).tolist()))


def tamed(image: Tensor, ndim: int) -> Tensor:
    """For sums and differences, let an infinity stand a little beyond the finite values of its plane."""
    if is_surely_finite(image):
        return image
    dims, finite, limit = tuple(range(-ndim, 0)), image.isfinite(), torch.finfo(image.dtype).max
    low = image.detach().where(finite, math.inf).amin(dims, keepdim=True).nan_to_num(posinf=0)
    high = image.detach().where(finite, -math.inf).amax(dims, keepdim=True).nan_to_num(neginf=0)
    margin = torch.where(high > low, high - low, high.abs() + 1)
    return image.clamp((low - margin).clamp(min=-limit), (high + margin).clamp(max=limit))


def _taps(dtype: torch.dtype, *values: float) -> Tensor:
    return torch.tensor(values, dtype=dtype, device="cpu")


def _scharr(image: Tensor) -> list[Tensor]:
    """The slopes along x and y. The difference comes first, so that a flat zone gives exactly 0."""
    difference, across = (_taps, -0.5, 0, 0.5), (_taps, 3 / 16, 10 / 16, 3 / 16)
    return [_along(_along(image, axis, 2, *difference), 1 - axis, 2, *across) for axis in (1, 0)]


def slope_products(channels: Tensor, bandwidth: float, smoothing: float) -> tuple[Tensor, Tensor, Tensor]:
    """The structure tensor of a finite `(..., channels, H, W)` image."""
    (dx, dy), sigma = _scharr(gaussian(channels, smoothing, 2)), bandwidth / math.sqrt(2 * math.log(2))
    xx, xy, yy = (
        gaussian(p.squeeze(-3) if p.shape[-3] == 1 else p.sum(-3), sigma, 2) for p in (dx * dx, dx * dy, dy * dy)
    )
    return xx, xy, yy
