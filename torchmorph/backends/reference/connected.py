"""Connected operators by their definitions: steps to neighbours, repeated until nothing changes."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...support.dtypes import working
from .growth import neighbours


def _around(image: Tensor, connectivity: int, ndim: int) -> Tensor:
    """The neighbours of each pixel of a flattened plane. Beyond the edge, a pixel is its own neighbour."""
    pixels = torch.arange(image.shape[-ndim:].numel(), device=image.device)
    others = neighbours(image.shape[-ndim:], connectivity, pixels)
    return others.where(others >= 0, pixels[:, None])


def _until_stable(step: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    while not torch.equal(values, following := step(values)):
        values = following
    return values


def _ordered(planes: Tensor, bright: bool) -> Tensor:
    """Reverses the order of values unless `bright`. It is its own inverse."""
    return planes if bright else 0 - planes if planes.is_floating_point() else ~planes


def _planes(image: Tensor, ndim: int) -> Tensor:
    return image.flatten(-ndim).to(working(image.dtype))


def reconstruct(marker: Tensor, mask: Tensor, bright: bool, connectivity: int, ndim: int) -> Tensor:
    """Grow the marker under the mask, or unless `bright` shrink it above the mask."""
    around = _around(marker, connectivity, ndim)
    start, limit = (_ordered(_planes(x, ndim), bright) for x in (marker, mask))
    grown = _until_stable(lambda g: g.maximum(g[..., around].amax(-1)).minimum(limit), start.minimum(limit))
    return _ordered(grown, bright).to(marker.dtype).reshape(marker.shape).contiguous()


def zone_minimum(image: Tensor, codes: Tensor, connectivity: int, ndim: int) -> Tensor:
    """The smallest of the int64 `codes` over each flat zone of the image."""
    around, planes = _around(image, connectivity, ndim), _planes(image, ndim)
    joined = planes[..., around] == planes[..., None]
    smallest = _until_stable(
        lambda c: c[..., around].where(joined, c[..., None]).amin(-1).minimum(c), codes.flatten(-ndim)
    )
    return smallest.reshape(image.shape).clone(memory_format=torch.contiguous_format)


def area_filter(image: Tensor, area: int, bright: bool, connectivity: int, ndim: int) -> Tensor:
    """The highest level at which a pixel's component has `area` pixels, or else the lowest of its plane."""
    planes = _ordered(_planes(image, ndim), bright)
    pixels = torch.arange(planes.shape[-1], device=image.device).expand(planes.shape)
    result = planes.amin(-1, keepdim=True).expand(planes.shape)
    for level in planes.unique():
        above = planes >= level
        labels = zone_minimum(above.reshape(image.shape), pixels.reshape(image.shape), connectivity, ndim).flatten(
            -ndim
        )
        areas = torch.zeros_like(labels).scatter_add(-1, labels, torch.ones_like(labels)).gather(-1, labels)
        result = torch.where(above & (areas >= area), level, result)
    return _ordered(result, bright).to(image.dtype).reshape(image.shape).contiguous()
