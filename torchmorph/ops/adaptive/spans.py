"""Ellipses, as numbers in one shared table of row spans."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from typing_extensions import Self

from ...backends import backend_for, is_on_device
from ...backends.order import Order
from ...backends.reference.ellipses import ellipse_members, largest_area
from ...backends.roles import Constant, Shared
from ...support.dtypes import working
from ...support.internals import unknown_size
from ..reach import note_reach, recorded
from ..registration import register
from .drawing import LONGEST_IN_FAMILY, quantise, quantise_in_family
from .sets import Adaptive, Sets

LARGEST_AXIS = 2**20


@dataclass
class Spans(Sets):
    """The source is the number of each pixel's shape. The reference backend describes the table."""

    table: Shared

    def width(self) -> int:
        return largest_area(self.table)

    def members(self, begin: int, end: int) -> Tensor:
        return ellipse_members(self.source, self.table, begin, end)

    def to(self, device: torch.device) -> Self:
        return replace(super().to(device), table=self.table.to(device))

    def note_reach(self) -> None:
        if recorded() is not None:
            note_reach([self._farthest()] * 2)

    def _farthest(self) -> int:
        if self.reach >= 0:
            return self.reach
        is_drawn = self.table[..., :1] <= self.table[..., 1:]
        return max(self.table.shape[1] // 2, int((self.table.abs() * is_drawn).max()))

    def reduce(self, values: Tensor, transposed: bool) -> Tensor:
        shapes = self.source.contiguous().expand(*values.shape[:-2], *self.spatial)
        return backend_for(values).ellipse_reduce(values, shapes, self.table, transposed)

    def select(self, keys: Tensor, order: Order) -> Tensor:
        shapes = self.source.contiguous()
        return backend_for(keys).ellipse_select(keys, shapes, self.table, self._farthest(), order.rank, order.quantile)


@dataclass
class _DrawEllipses(Adaptive[tuple[Constant, Shared]]):
    """The source and the table of `Spans`."""

    a: Constant
    b: Constant
    angle: Constant
    apart: Shared
    length: float = -1.0  # `a + b`, if that is known to be the same everywhere, with `a >= b`

    def compute(self) -> tuple[Constant, Shared]:
        a, b, angle = (field.to(working(field.dtype)) for field in (self.a, self.b, self.angle))
        if is_on_device(a) and 0 <= self.length <= LONGEST_IN_FAMILY:
            return quantise_in_family(a, b, angle, self.length)
        *ends, is_turned = torch.stack([*a.aminmax(), *b.aminmax(), *angle.aminmax(), (b > a).any()]).tolist()
        for name, low, high in zip(("a", "b", "angle"), ends[::2], ends[1::2], strict=True):
            if not (-LARGEST_AXIS if name == "angle" else 0) <= low <= high <= LARGEST_AXIS:
                kind = "finite angles" if name == "angle" else f"lengths from 0 to {LARGEST_AXIS}"
                raise ValueError(f"{name} must hold {kind}, but ranges from {low} to {high}")
        if is_turned:
            a, b, angle = a.maximum(b), a.minimum(b), angle.where(a >= b, angle + math.pi / 2)
        return quantise(a, b, angle)

    def allocate(self) -> tuple[Tensor, Tensor]:
        a = self.a
        return a.new_empty(a.shape, dtype=torch.int32), a.new_empty(
            (unknown_size(a), unknown_size(a), 2), dtype=torch.int32
        )


draw_ellipses = register(_DrawEllipses)
