"""The connected components of an integer image: its flat zones of any value but 0."""

from collections.abc import Callable

import torch
from torch import Tensor

from .connected import zone_minimum


def first_pixels(image: Tensor, connectivity: int, ndim: int) -> Tensor:
    """The position in its flattened plane of each component's first pixel. Where the image is 0, any position."""
    positions = torch.arange(image.shape[-ndim:].numel(), device=image.device).view(image.shape[-ndim:])
    return zone_minimum(image, positions.expand(image.shape), connectivity, ndim)


Finder = Callable[[Tensor, int, int], Tensor]


def label(image: Tensor, connectivity: int, ndim: int, *, first_pixels: Finder = first_pixels) -> Tensor:
    """int32 numbers from 1, in the order of the first pixels."""
    firsts, is_on = first_pixels(image, connectivity, ndim).flatten(-ndim).long(), image.flatten(-ndim) != 0
    is_first = is_on & (firsts == torch.arange(firsts.shape[-1], device=image.device))
    return (
        (is_first.cumsum(-1, dtype=torch.int32).gather(-1, firsts) * is_on)
        .reshape(image.shape)
        .clone(memory_format=torch.contiguous_format)
    )


def sift(
    image: Tensor,
    area: int,
    count: int,
    per_value: bool,
    connectivity: int,
    ndim: int,
    *,
    first_pixels: Finder = first_pixels,
) -> Tensor:
    """Marks the components of at least `area` pixels that are among the `count` largest, of all or of their value.

    Of two equal ones, the first counts as larger.
    """
    firsts, values = first_pixels(image, connectivity, ndim).flatten(-ndim).long(), image.flatten(-ndim).long()
    areas = torch.zeros_like(firsts).scatter_add(-1, firsts, (values != 0).long())
    is_kept = areas >= area
    if count < areas.shape[-1]:
        order = areas.argsort(dim=-1, descending=True, stable=True)
        groups, regrouped = (
            (values if per_value else torch.zeros_like(values)).gather(-1, order).sort(dim=-1, stable=True)
        )
        is_leading = torch.cat([torch.ones_like(is_kept[..., :count]), groups[..., count:] != groups[..., :-count]], -1)
        is_kept &= torch.empty_like(is_kept).scatter(-1, order.gather(-1, regrouped), is_leading)
    return (
        (is_kept.gather(-1, firsts) & (values != 0)).reshape(image.shape).clone(memory_format=torch.contiguous_format)
    )
