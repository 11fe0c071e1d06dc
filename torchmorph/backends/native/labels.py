"""Between the pixels of a label map and tables."""

import torch
from torch import Tensor

from ...support.dtypes import WITHOUT_KERNELS, as_signed
from ..window import Window
from .extension import call, new_output
from .layout import axes_by_stride, copied, dense, in_planes, planar

_COUNTS = 11  # the columns that the kernel fills, which are those of a volume


def label_moments(labels: Tensor, rows: int, scatter: bool, euler: bool, ndim: int) -> tuple[Tensor, Tensor]:
    axes, shape = axes_by_stride(labels, ndim), (*labels.shape[:-ndim], rows)
    counts = labels.new_empty((*shape, _COUNTS), dtype=torch.int64)
    scatters = labels.new_empty((*shape, 3 * scatter, 3 * scatter), dtype=torch.float64)
    call("label_moments", in_planes(labels, axes), euler, ndim, counts, scatters)
    places = [3 - ndim + axes.index(axis) for axis in range(-ndim, 0)]
    if places == [0, 1, 2]:
        return counts, scatters
    columns = torch.tensor([0, 1, *(first + place for first in (2, 5, 8) for place in places)], device="cpu")
    return counts.index_select(-1, columns), scatters[..., places, :][..., places].contiguous() if scatter else scatters


def label_sum(labels: Tensor, values: Tensor, rows: int, ndim: int) -> Tensor:
    values, axes = values.long() if values.dtype in WITHOUT_KERNELS else values, axes_by_stride(values, ndim)
    sums = values.new_empty((*labels.shape[:-ndim], rows), dtype=None if values.is_floating_point() else torch.int64)
    call("label_sum", in_planes(labels, axes), in_planes(values, axes), ndim, sums)
    return sums


def label_winners(labels: Tensor, values: Tensor, rows: int, maximum: bool, ndim: int) -> Tensor:
    values, axes = as_signed(values) if values.dtype in WITHOUT_KERNELS else values, list(range(-ndim, 0))
    winners = labels.new_empty((*labels.shape[:-ndim], rows), dtype=torch.int64)
    call("label_winners", in_planes(labels, axes), in_planes(values, axes), maximum, ndim, winners)
    return winners


def label_lookup(labels: Tensor, table: Tensor, ndim: int) -> Tensor:
    result = new_output(labels, table.dtype)
    call("label_lookup", in_planes(labels, list(range(-ndim, 0))), table.contiguous(), ndim, result)
    return result


def label_overlap(first: Tensor, second: Tensor, rows: int, columns: int, ndim: int) -> Tensor:
    counts, axes = (
        first.new_zeros((*first.shape[:-ndim], rows, columns), dtype=torch.int64),
        axes_by_stride(first, ndim),
    )
    call("label_overlap", in_planes(first, axes), in_planes(second, axes), ndim, counts)
    return counts


def renumber(labels: Tensor, ndim: int) -> Tensor:
    result = new_output(labels)
    call("renumber", dense(labels), ndim, result)
    return result


def label_dilation(labels: Tensor, window: Window) -> Tensor:
    call("label_dilation", planar(labels), window, result := new_output(labels))
    return result


def label_closing(labels: Tensor, valid: Tensor | None, window: Window) -> Tensor:
    result = copied(labels)
    call("label_closing", dense(labels), None if valid is None else dense(valid), window, result)
    return result
