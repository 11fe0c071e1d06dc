"""Between the pixels of a label map and tables."""

import torch
from torch import Tensor

from ...support.dtypes import WITHOUT_KERNELS, as_signed
from ..window import Window
from .extension import call, new_output

_COUNTS = 11  # the columns that the kernel fills, which are those of a volume


def _axes_by_stride(image: Tensor, ndim: int) -> list[int]:
    """An order of the spatial axes in which a transposed image, such as a NIfTI volume, needs no copy."""
    return sorted(range(-ndim, 0), key=lambda axis: (image.shape[axis] > 1, -image.stride()[axis]))


def _planes(image: Tensor, axes: list[int]) -> Tensor:
    """With the spatial axes in this order, and each plane contiguous. A plane that is shared is not repeated."""
    image = image.permute(*range(-image.ndim, -len(axes)), *axes)
    if image.is_contiguous():
        return image
    distinct = image[tuple(slice(None if stride else 1) for stride in image.stride()[: -len(axes)])]
    return distinct.contiguous().expand(image.shape)


def label_moments(labels: Tensor, rows: int, scatter: bool, euler: bool, ndim: int) -> tuple[Tensor, Tensor]:
    axes, shape = _axes_by_stride(labels, ndim), (*labels.shape[:-ndim], rows)
    counts = labels.new_empty((*shape, _COUNTS), dtype=torch.int64)
    scatters = labels.new_empty((*shape, 3 * scatter, 3 * scatter), dtype=torch.float64)
    call("label_moments", _planes(labels, axes), euler, ndim, counts, scatters)
    places = [3 - ndim + axes.index(axis) for axis in range(-ndim, 0)]
    if places == [0, 1, 2]:
        return counts, scatters
    columns = torch.tensor([0, 1, *(first + place for first in (2, 5, 8) for place in places)], device="cpu")
    return counts.index_select(-1, columns), scatters[..., places, :][..., places].contiguous() if scatter else scatters


def label_sum(labels: Tensor, values: Tensor, rows: int, ndim: int) -> Tensor:
    values, axes = values.long() if values.dtype in WITHOUT_KERNELS else values, _axes_by_stride(values, ndim)
    sums = values.new_empty((*labels.shape[:-ndim], rows), dtype=None if values.is_floating_point() else torch.int64)
    call("label_sum", _planes(labels, axes), _planes(values, axes), ndim, sums)
    return sums


def label_winners(labels: Tensor, values: Tensor, rows: int, maximum: bool, ndim: int) -> Tensor:
    values, axes = as_signed(values) if values.dtype in WITHOUT_KERNELS else values, list(range(-ndim, 0))
    winners = labels.new_empty((*labels.shape[:-ndim], rows), dtype=torch.int64)
    call("label_winners", _planes(labels, axes), _planes(values, axes), maximum, ndim, winners)
    return winners


def label_lookup(labels: Tensor, table: Tensor, ndim: int) -> Tensor:
    result = new_output(labels, table.dtype)
    call("label_lookup", _planes(labels, list(range(-ndim, 0))), table.contiguous(), ndim, result)
    return result


def label_overlap(first: Tensor, second: Tensor, rows: int, columns: int, ndim: int) -> Tensor:
    counts, axes = (
        first.new_zeros((*first.shape[:-ndim], rows, columns), dtype=torch.int64),
        _axes_by_stride(first, ndim),
    )
    call("label_overlap", _planes(first, axes), _planes(second, axes), ndim, counts)
    return counts


def renumber(labels: Tensor, ndim: int) -> Tensor:
    result = new_output(labels)
    call("renumber", labels.contiguous(), ndim, result)
    return result


def label_closing(labels: Tensor, valid: Tensor | None, window: Window) -> Tensor:
    result = new_output(labels).copy_(labels)
    call("label_closing", labels.contiguous(), None if valid is None else valid.contiguous(), window, result)
    return result
