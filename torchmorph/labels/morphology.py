"""Erosion, dilation and what is made of them, for each label on its own."""

import math
from typing import Literal

import torch
from torch import Tensor

from ..elements.arguments import advise_on_element, as_footprint, make_window
from ..elements.footprints import unit_ball
from ..functional import morphology
from ..functional.masks import checked_connectivity
from ..functional.probing import ElementLike, prepare
from ..functional.spacing import Spacing, distances
from ..ops.layout import in_layout_of, in_order_of, in_rows
from ..ops.masks import label_closing, label_dilation
from ..ops.pixelwise import choose
from ..support.advice import spatial_ndim
from ..support.checks import check_choice, check_image, check_int, check_number
from ..support.dtypes import LIMITS, comparable
from .checks import check_labels


def _checked(labels: Tensor, element: ElementLike = None) -> Tensor:
    """The same numbers, in a dtype that torch can compute with."""
    check_labels(labels, element)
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
    counted, valid = _without(labels := in_rows(check_image(labels, "labels")), ignore_index)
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
    check_labels(counted, element)
    window = make_window(counted, *as_footprint(element), "ignore", None, None)
    if math.prod(counted.shape[-window.ndim :]) >= 2**31 or max(window.size) > 2**15:
        raise ValueError(
            "a plane must have under 2**31 pixels, and the element at most 2**15 along an axis; use expand"
        )
    advise_on_element(labels, element, window.ndim)
    return _restored(in_layout_of(labels, label_dilation(counted, window.reflected())), labels, valid)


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
    counted, valid = _without(labels := in_rows(check_image(labels, "labels")), ignore_index)
    low, high = _extremes(_checked(counted, element), element, valid)
    return _kept(labels, morphology.dilation(low == high, element, valid=valid))


def closing(labels: Tensor, element: ElementLike, *, ignore_index: int | None = None) -> Tensor:
    """Fill the gaps within each label that the element does not fit into, but none between two labels.

    A background pixel takes its nearest label if it lies in that label's own closing.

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
    check_labels(counted, element)
    window = make_window(counted, *as_footprint(element), "ignore", None, None)
    advise_on_element(labels, element, window.ndim)
    return _restored(in_order_of(labels, label_closing(counted, valid, window)), labels, valid)


def expand(labels: Tensor, distance: float, *, spacing: Spacing = None, ndim: int | None = None) -> Tensor:
    """Give each background pixel the nearest label within a Euclidean `distance`, in the units of `spacing`.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        distance: How far labels grow.
        spacing: The size of a pixel, as for `torchmorph.distance_transform`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A label map of the same shape and dtype.

    >>> expand(torch.tensor([1, 0, 0, 0, 0, 0, 2]), 2, ndim=1)
    tensor([1, 1, 1, 0, 2, 2, 2])
    """
    ndim = spatial_ndim(labels, ndim)
    checked_connectivity(values := _checked(labels), None, ndim)
    limit = check_number("distance", distance, 0) * (1 + 2**-22)  # what a distance may have been rounded up by
    lengths, nearest = distances(values == 0, spacing, "euclidean", True, ndim)
    return in_layout_of(labels, _taken(values, nearest, (lengths <= limit) & (nearest >= 0), ndim).to(labels.dtype))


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
