"""Morphology for label maps, whose integers are names and not heights. 0 is the background.

No label is invented, merged or overwritten by another, and the cost does not grow with the number of labels. Growth
takes only background, and the nearest label wins. What lies beyond the edge is ignored. Elements are footprints.
"""

import itertools
import math
from typing import Literal

import torch
from torch import Tensor

from .backends.reference.borders import extend, seen_by
from .elements.arguments import as_footprint, make_window
from .elements.footprints import unit_ball
from .elements.probe import Element
from .functional import morphology
from .functional.masks import Spacing, checked_connectivity, label, sifted
from .functional.probing import ElementLike, prepare
from .ops.layout import in_layout_of
from .ops.masks import distance as nearest_false
from .support.advice import spatial_ndim
from .support.checks import check_choice, check_image, check_int, check_number, check_spacing
from .support.dtypes import LIMITS, choose, comparable
from .support.tracing import require

__all__ = [
    "boundaries",
    "closing",
    "dilation",
    "erosion",
    "expand",
    "fill_holes",
    "keep_largest",
    "opening",
    "remove_small",
]

_POSITION_BITS = 31


def _checked(labels: Tensor, element: ElementLike = None) -> Tensor:
    """The same numbers, in a dtype that torch can compute with."""
    if check_image(labels, "labels").is_floating_point():
        raise TypeError(f"labels has dtype {labels.dtype}, but must hold integers; pass labels.int()")
    if isinstance(element, Element):
        raise TypeError(f"element must be a footprint for label maps, got {type(element).__name__}")
    if labels.dtype.is_signed and labels.numel():
        require(labels.min() >= 0, "labels holds negative values; 0 is the background, and labels are positive")
    return labels != 0 if labels.dtype == torch.bool else comparable(labels)  # a true byte need not be 1


def _without(labels: Tensor, ignore_index: int | None) -> tuple[Tensor, Tensor | None]:
    """The labels with background in the place of the ignored class, and which pixels are not of it."""
    if ignore_index is None:
        return labels, None
    low, high = LIMITS[check_image(labels, "labels").dtype]
    if not low <= check_int("ignore_index", ignore_index) <= high:  # torch would wrap it around
        return labels, None
    valid = labels != labels.new_full((), ignore_index)
    return _kept(labels, valid), valid


def _restored(result: Tensor, labels: Tensor, valid: Tensor | None) -> Tensor:
    return result if valid is None else in_layout_of(labels, choose(valid, result, labels))


def _kept(labels: Tensor, is_kept: Tensor) -> Tensor:
    return choose(is_kept, labels, labels.new_zeros(()))


def _extremes(values: Tensor, element: ElementLike, valid: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """The smallest and the largest value under the element."""
    values, probe = prepare(values, element, None, None, None, None, valid=valid)
    return probe.gather(values, False), probe.gather(values, True)


def _taken(values: Tensor, positions: Tensor, is_near: Tensor, ndim: int) -> Tensor:
    """The labels at positions in the flattened plane, for the background pixels that are near enough."""
    found = values.flatten(-ndim).gather(-1, (positions * is_near).flatten(-ndim).long()).view(values.shape)
    return torch.where(is_near & (values == 0), found, values)


def erosion(labels: Tensor, element: ElementLike, *, ignore_index: int | None = None) -> Tensor:
    """Shrink each label on its own: a pixel keeps its label if all under the element have it.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        element: A footprint, as for `torchmorph.erosion`.
        ignore_index: A value that marks pixels of no known class, such as 255 or -1. They never change, and count as
            lying beyond the edge.

    Returns:
        A label map of the same shape and dtype.

    >>> erosion(torch.tensor([1, 1, 1, 2, 2, 2, 0]), (3,))
    tensor([1, 1, 0, 0, 2, 0, 0])
    """
    counted, valid = _without(labels, ignore_index)
    low, high = _extremes(values := _checked(counted, element), element, valid)
    return _kept(labels, (low >= values) & (high <= values))


def dilation(labels: Tensor, element: ElementLike, *, ignore_index: int | None = None) -> Tensor:
    """Give each background pixel the nearest of the labels that a dilation brings there, and the first among equals.

    Its time grows with the element's cells. For a large disc or ball, `expand` is much faster.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        element: A footprint, as for `torchmorph.erosion`.
        ignore_index: As for `erosion`.

    Returns:
        A label map of the same shape and dtype.

    >>> dilation(torch.tensor([1, 0, 0, 0, 0, 2, 3]), (5,))
    tensor([1, 1, 1, 2, 2, 2, 3])
    """
    counted, valid = _without(labels, ignore_index)
    values, size = _checked(counted, element), as_footprint(element)[1]
    ndim = make_window(values, None, size, "ignore", None, None).ndim
    spatial, squares = values.shape[-ndim:], values.new_zeros((), dtype=torch.int64)
    if math.prod(spatial) >= 2**_POSITION_BITS or max(size) > 2**15:
        raise ValueError(
            "a plane must have under 2**31 pixels, and the element at most 2**15 along an axis; use expand"
        )
    for k in size:
        squares = squares[..., None] + (torch.arange(k, device=values.device) - k // 2) ** 2
    # An erosion's minimum would be the nearest pixel, and then the first. The dilation gets all negated.
    positions = torch.arange(math.prod(spatial), device=values.device).view(spatial)
    keys = -morphology.dilation(
        torch.where(values != 0, -positions, -(2**62)), element, -(squares << _POSITION_BITS)
    ).clamp(min=-(2**62))
    grown = _taken(values, keys & (2**_POSITION_BITS - 1), keys < 2**62, ndim)
    return _restored(in_layout_of(labels, grown.to(labels.dtype)), labels, valid)


def opening(labels: Tensor, element: ElementLike, *, ignore_index: int | None = None) -> Tensor:
    """Remove the parts of each label that the element does not fit into.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        element: A footprint, as for `torchmorph.erosion`.
        ignore_index: As for `erosion`.

    Returns:
        A label map of the same shape and dtype.

    >>> opening(torch.tensor([0, 1, 1, 2, 2, 2, 0]), (3,))
    tensor([0, 0, 0, 2, 2, 2, 0])
    """
    counted, valid = _without(labels, ignore_index)
    low, high = _extremes(_checked(counted, element), element, valid)
    return _kept(labels, morphology.dilation(low == high, element, valid=valid))


def closing(labels: Tensor, element: ElementLike, *, ignore_index: int | None = None) -> Tensor:
    """Fill the gaps within each label that the element does not fit into, but none between two labels.

    A background pixel takes its nearest label if it lies in that label's own closing. Where one window holds more than
    two labels, such a pixel may be missed.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        element: A footprint, as for `torchmorph.erosion`.
        ignore_index: As for `erosion`.

    Returns:
        A label map of the same shape and dtype.

    >>> closing(torch.tensor([1, 0, 1, 0, 2, 2]), (3,))
    tensor([1, 1, 1, 0, 2, 2])
    """
    counted, valid = _without(labels, ignore_index)
    values, (mask, size) = _checked(counted, element), as_footprint(element)
    nearest, window = dilation(values, element), make_window(values, mask, size, "ignore", None, None)
    highest = morphology.dilation(values, element)
    last = values.new_full((), LIMITS[values.dtype][1])
    lowest = prepare(values, element, None, None, None, None)[1].scatter(values.where(values != 0, last), False)
    if not values.numel():
        return labels.clone()
    reached = [extend(x, window) for x in (nearest, highest, lowest.minimum(highest))]
    is_closed = values == 0
    is_beyond = ~extend(torch.ones_like(is_closed) if valid is None else valid, window)
    for cell in itertools.product(*map(range, size)):
        holds = seen_by(cell, is_beyond, window) | (False if mask is None else ~mask[cell])
        for others in reached:
            holds = holds | (seen_by(cell, others, window) == nearest)
        is_closed = is_closed & holds
    return _restored(in_layout_of(labels, nearest.where(is_closed, values).to(labels.dtype)), labels, valid)


def expand(labels: Tensor, distance: float, *, spacing: Spacing = None, ndim: int | None = None) -> Tensor:
    """Give each background pixel the nearest label within a Euclidean `distance`, in the units of `spacing`.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        distance: How far labels grow.
        spacing: The size of a pixel, for all axes or for each.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A label map of the same shape and dtype.

    >>> expand(torch.tensor([1, 0, 0, 0, 0, 0, 2]), 2, ndim=1)
    tensor([1, 1, 1, 0, 2, 2, 2])
    """
    ndim = spatial_ndim(labels, ndim)
    checked_connectivity(values := _checked(labels), None, ndim)
    limit = check_number("distance", distance, 0) * (1 + 2**-22)  # what a distance may have been rounded up by
    distances, nearest = nearest_false(values == 0, list(check_spacing(spacing, ndim)), "euclidean", track=True)
    return in_layout_of(labels, _taken(values, nearest, (distances <= limit) & (nearest >= 0), ndim).to(labels.dtype))


def fill_holes(labels: Tensor, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Fill each piece of background that touches one label only, and not the image's edge.

    `connectivity` is that of the holes, as for `torchmorph.fill_holes`.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        connectivity, ndim: As for `torchmorph.label`.

    Returns:
        A label map of the same shape and dtype.

    >>> fill_holes(torch.tensor([0, 1, 0, 1, 0, 2]), ndim=1)
    tensor([0, 1, 1, 1, 0, 2])
    """
    ndim = spatial_ndim(labels, ndim)
    values = _checked(labels).long()
    step = unit_ball(connectivity := checked_connectivity(values, connectivity, ndim), ndim)
    holes = label(values == 0, connectivity, ndim).flatten(-ndim).long()
    lowest = morphology.erosion(values.where(values > 0, 2**63 - 1), step, border="constant", fill=0).flatten(-ndim)
    highest, table = (
        morphology.dilation(values, step).flatten(-ndim),
        holes.new_zeros((*holes.shape[:-1], holes.shape[-1] + 1)),
    )
    low = table.scatter_reduce(-1, holes, lowest, "amin", include_self=False)
    high = table.scatter_reduce(-1, holes, highest, "amax")
    filling = (high * (low == high)).gather(-1, holes).view(values.shape)
    return in_layout_of(labels, values.where(values > 0, filling).to(labels.dtype))


def remove_small(labels: Tensor, area: int, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Remove each connected piece of a label that has fewer than `area` pixels.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        area: The fewest pixels that a piece must have to stay.
        connectivity, ndim: As for `torchmorph.label`.

    Returns:
        A label map of the same shape and dtype.

    >>> remove_small(torch.tensor([1, 1, 2, 0, 1]), 2, ndim=1)
    tensor([1, 1, 0, 0, 0])
    """
    ndim = spatial_ndim(labels, ndim)
    _checked(labels)
    return sifted(labels, check_int("area", area, 0), 2**31, False, connectivity, ndim)


def keep_largest(labels: Tensor, count: int = 1, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Keep the `count` largest connected pieces of each label. Of equal ones, the first are kept.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        count: How many pieces of each label stay.
        connectivity, ndim: As for `torchmorph.label`.

    Returns:
        A label map of the same shape and dtype.

    >>> keep_largest(torch.tensor([1, 2, 1, 1, 0, 2]), ndim=1)
    tensor([0, 2, 1, 1, 0, 0])
    """
    ndim = spatial_ndim(labels, ndim)
    _checked(labels)
    return sifted(labels, 1, count, True, connectivity, ndim)


def boundaries(
    labels: Tensor,
    connectivity: int | None = None,
    ndim: int | None = None,
    *,
    side: Literal["both", "inner", "outer"] = "both",
) -> Tensor:
    """Mark the pixels that have a neighbour of another value: all, or only the labelled ones, or only the background.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        connectivity, ndim: As for `torchmorph.label`.
        side: `"both"`, `"inner"` for the labelled pixels, or `"outer"` for the background.

    Returns:
        A bool tensor of the same shape.

    >>> boundaries(torch.tensor([0, 0, 1, 1, 1, 2]), ndim=1, side="inner").int()
    tensor([0, 0, 1, 0, 1, 1], dtype=torch.int32)
    """
    ndim = spatial_ndim(labels, ndim)
    check_choice("side", side, ("both", "inner", "outer"))
    values = _checked(labels)
    low, high = _extremes(values, unit_ball(checked_connectivity(values, connectivity, ndim), ndim))
    return low != high if side == "both" else (low != high) & ((values == 0) == (side == "outer"))
