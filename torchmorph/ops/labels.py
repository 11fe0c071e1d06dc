"""The primitives between the pixels of a label map and tables, in which row k is label k.

Labels are bool or integers, and not negative. All tensors of a call have the same leading dimensions.
"""

from collections.abc import Container
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor
from typing_extensions import Self

from ..backends import backend_for
from ..backends.roles import Constant
from ..support.dtypes import WITHOUT_KERNELS, bits, widest_float, working
from .primitive import Gradients, Primitive
from .reach import note_global
from .registration import register


def _for_kernels(labels: Tensor) -> Tensor:
    note_global("a table of labels depends on pixels at any distance")
    return bits(labels) if labels.dtype in WITHOUT_KERNELS else labels


@dataclass
class _LabelMoments(Primitive[tuple[Constant, Constant]]):
    labels: Constant
    rows: int
    _: KW_ONLY
    scatter: bool
    euler: bool
    ndim: int

    def compute(self) -> tuple[Constant, Constant]:
        if (plane := self.labels.shape[-self.ndim :]).numel() >= 2**31:
            raise ValueError(f"measuring takes under 2**31 pixels a plane, got {tuple(plane)}")
        options = self.rows, self.scatter, self.euler, self.ndim
        return backend_for(self.labels).label_moments(_for_kernels(self.labels), *options)

    def allocate(self) -> tuple[Tensor, Tensor]:
        shape, side = (*self.labels.shape[: -self.ndim], self.rows), self.ndim * self.scatter
        counts = self.labels.new_empty((*shape, 2 + 3 * self.ndim), dtype=torch.int64)
        return counts, self.labels.new_empty((*shape, side, side), dtype=widest_float(self.labels))


@dataclass
class _LabelSum(Primitive[Tensor]):
    """Floats are float32 or float64. Integers give int64."""

    labels: Constant
    values: Tensor
    rows: int
    ndim: int

    def compute(self) -> Tensor:
        return backend_for(self.labels).label_sum(_for_kernels(self.labels), self.values, self.rows, self.ndim)

    def allocate(self) -> Tensor:
        return self.values.new_empty((*self.labels.shape[: -self.ndim], self.rows), dtype=working(self.values.dtype))

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return [label_lookup(self.labels, grad, self.rows, self.ndim)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [label_sum(self.labels, d.values, self.rows, self.ndim)]


@dataclass
class _LabelLookup(Primitive[Tensor]):
    """The transpose of the sum."""

    labels: Constant
    table: Tensor
    rows: int
    ndim: int

    def compute(self) -> Tensor:
        return backend_for(self.labels).label_lookup(_for_kernels(self.labels), self.table, self.ndim)

    def allocate(self) -> Tensor:
        return self.table.new_empty(self.labels.shape)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return [label_sum(self.labels, grad, self.rows, self.ndim)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [label_lookup(self.labels, d.table, self.rows, self.ndim)]


@dataclass
class _LabelWinners(Primitive[Constant]):
    """Floats are float32 or float64."""

    labels: Constant
    values: Constant
    rows: int
    _: KW_ONLY
    maximum: bool
    ndim: int

    def compute(self) -> Constant:
        options = self.rows, self.maximum, self.ndim
        return backend_for(self.labels).label_winners(_for_kernels(self.labels), self.values, *options)

    def allocate(self) -> Tensor:
        return self.labels.new_empty((*self.labels.shape[: -self.ndim], self.rows), dtype=torch.int64)


@dataclass
class _LabelOverlap(Primitive[Constant]):
    first: Constant
    second: Constant
    rows: int
    columns: int
    ndim: int

    def compute(self) -> Constant:
        maps = _for_kernels(self.first), _for_kernels(self.second)
        return backend_for(self.first).label_overlap(*maps, self.rows, self.columns, self.ndim)

    def allocate(self) -> Tensor:
        return self.first.new_empty((*self.first.shape[: -self.ndim], self.rows, self.columns), dtype=torch.int64)


@dataclass
class _Renumber(Primitive[Constant]):
    labels: Constant
    ndim: int

    def compute(self) -> Constant:
        return backend_for(self.labels).renumber(_for_kernels(self.labels), self.ndim).to(self.labels.dtype)


label_moments, label_sum, label_lookup = register(_LabelMoments), register(_LabelSum), register(_LabelLookup)
label_winners, label_overlap, renumber = register(_LabelWinners), register(_LabelOverlap), register(_Renumber)
