"""The connected components of an integer image: its flat zones of any value but 0."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..window import neighbourhood
from .connected import zone_minimum
from .selection import Extremum, extremum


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


def keep_components(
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


def _throughout(values: Tensor, firsts: Tensor, reduction: str, ndim: int) -> Tensor:
    """The `"amin"` or `"amax"` of the values over each pixel's component."""
    flat, firsts = values.flatten(-ndim), firsts.flatten(-ndim).long()
    return flat.scatter_reduce(-1, firsts, flat, reduction).gather(-1, firsts).view(values.shape)


def seeded(seeds: Tensor, mask: Tensor, connectivity: int, ndim: int, *, first_pixels: Finder = first_pixels) -> Tensor:
    """The components of a mask that hold a seed."""
    return mask & (_throughout((seeds & mask).int(), first_pixels(mask, connectivity, ndim), "amax", ndim) > 0)


def _is_at_edge(image: Tensor, ndim: int) -> Tensor:
    inside = image.new_ones([max(n - 2, 0) for n in image.shape[-ndim:]], dtype=torch.bool)
    return ~torch.nn.functional.pad(inside, [1] * 2 * ndim)[tuple(map(slice, image.shape[-ndim:]))]


def fill_label_holes(
    labels: Tensor, connectivity: int, ndim: int, *, first_pixels: Finder = first_pixels, extremum: Extremum = extremum
) -> Tensor:
    """Gives each component of the background that touches one label only, and not the edge, that label."""
    holes = first_pixels(is_empty := labels == 0, connectivity, ndim)
    is_open = _throughout((is_empty & _is_at_edge(labels, ndim)).int(), holes, "amax", ndim) > 0
    if labels.dtype == torch.bool:
        return (labels | ~is_open).contiguous()
    values, step, limits = labels.long(), neighbourhood(connectivity, ndim), torch.iinfo(torch.int64)
    lowest = extremum(values.masked_fill(is_empty, limits.max), None, False, False, step)[0]
    highest = extremum(values.masked_fill(is_empty, limits.min), None, True, False, step)[0]
    low = _throughout(lowest.masked_fill(~is_empty, limits.max), holes, "amin", ndim)
    high = _throughout(highest.masked_fill(~is_empty, limits.min), holes, "amax", ndim)
    return torch.where(is_empty & ~is_open & (low == high), high, values).to(labels.dtype).contiguous()


def clear_label_border(labels: Tensor, connectivity: int, ndim: int, *, first_pixels: Finder = first_pixels) -> Tensor:
    """Sets the components that touch the edge to 0."""
    is_cut = ((labels != 0) & _is_at_edge(labels, ndim)).int()
    return (labels * (_throughout(is_cut, first_pixels(labels, connectivity, ndim), "amax", ndim) == 0)).contiguous()
