"""Dropping labels, and giving them new numbers."""

import torch
from torch import Tensor

from ..ops import labels as primitives
from ..ops.layout import in_layout_of
from ..support.checks import check_image
from ..support.dtypes import WITHOUT_KERNELS, bits
from .checks import broadcast, check_labels, checked_ndim, rows_for


def select(labels: Tensor, keep: Tensor, *, ndim: int | None = None) -> Tensor:
    """Set the labels that are not to be kept to 0. The others keep their numbers.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        keep: A bool table of shape `(..., rows)`, or `(rows,)` for all planes, such as `measure(labels)["area"] > 50`.
            Each label needs a row.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A label map of the same shape and dtype.

    >>> select(torch.tensor([1, 1, 0, 2, 3]), torch.tensor([False, True, False, True]), ndim=1)
    tensor([1, 1, 0, 0, 3])
    """
    ndim = checked_ndim(labels, ndim)
    if check_image(keep, "keep").dtype != torch.bool or not keep.ndim or not keep.shape[-1]:
        raise TypeError(
            f"keep must be a bool table with a row for each label from 0 on, got {keep.dtype} of shape "
            f"{tuple(keep.shape)}; to keep a list of labels, use labels * torch.isin(labels, numbers)"
        )
    rows = rows_for(labels, keep.shape[-1] - 1, beyond="the last row of keep")
    shared, keep = broadcast(labels, "keep", keep, ndim, 1)
    numbers = (torch.arange(rows, device=labels.device) * (keep != 0)).to(labels.dtype)
    table = bits(numbers) if labels.dtype in WITHOUT_KERNELS or labels.dtype == torch.uint16 else numbers
    return in_layout_of(labels, primitives.label_lookup(shared, table, rows, ndim).to(labels.dtype))


def renumber(labels: Tensor, *, ndim: int | None = None) -> Tensor:
    """Number each plane's labels 1, 2, 3 and so on, in their order. They may be of any size.

    `reduce(renumber(labels), labels, "max")` is the table of their old numbers.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A label map of the same shape and dtype.

    >>> renumber(torch.tensor([10**12, 0, 7, 7, 40]), ndim=1)
    tensor([3, 0, 1, 1, 2])
    """
    ndim = checked_ndim(labels, ndim)
    check_labels(labels)
    return in_layout_of(labels, primitives.renumber(labels, ndim))
