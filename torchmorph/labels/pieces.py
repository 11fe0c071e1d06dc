"""Filling or dropping the connected pieces of a label map."""

from torch import Tensor

from ..functional.masks import checked_connectivity, kept_components
from ..ops import masks
from ..ops.layout import in_layout_of, in_order_of
from ..support.advice import spatial_ndim
from ..support.checks import check_int
from .checks import check_labels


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
    check_labels(labels)
    connectivity = checked_connectivity(labels, connectivity, ndim)
    return in_order_of(labels, masks.fill_label_holes(labels, connectivity=connectivity, ndim=ndim))


def clear_border(labels: Tensor, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Remove each connected piece of a label that touches the image's edge. Its neighbours stay.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        connectivity, ndim: As for `torchmorph.label`.

    Returns:
        A label map of the same shape and dtype.

    >>> clear_border(torch.tensor([1, 1, 3, 3, 0]), ndim=1)
    tensor([0, 0, 3, 3, 0])
    """
    ndim = spatial_ndim(labels, ndim)
    check_labels(labels)
    connectivity = checked_connectivity(labels, connectivity, ndim)
    return in_layout_of(labels, masks.clear_label_border(labels, connectivity=connectivity, ndim=ndim))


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
    check_labels(labels)
    return kept_components(labels, check_int("area", area, 0), 2**31, False, connectivity, ndim)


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
    check_labels(labels)
    return kept_components(labels, 1, count, True, connectivity, ndim)
