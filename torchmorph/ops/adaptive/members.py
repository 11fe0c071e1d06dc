"""The operators over the members of adaptive neighbourhoods, with an overload for each kind of sets.

Planes are flattened, and have as many leading dimensions as the sets, which broadcast to them.
"""

from collections.abc import Callable, Container
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias, TypeVar

import torch
from torch import Tensor
from typing_extensions import Self

from ...backends import backend_for
from ...backends.members import LAST_POSITION, as_members, as_positions
from ...backends.order import Order
from ...backends.roles import Constant, Shared
from ...support.checks import check_memory
from ...support.internals import unknown_size
from ...support.layout import new_like
from ..layout import laid_out
from ..primitive import Gradients
from ..registration import register
from ..selection import check_rank
from .graphs import Graphs
from .regrown import Regrown
from .sets import Adaptive, Sets, sum_dtype
from .spans import Spans
from .stored import Stored

AnySets: TypeAlias = Stored | Regrown | Spans | Graphs
Kind = TypeVar("Kind", bound=Sets)


def once(sets: Kind) -> Kind:
    """vmap repeats the sets that it does not map over, and one copy serves all."""
    strides = sets.source.stride()[:-2]
    return sets if all(strides) else replace(sets, source=sets.source[tuple(slice(None if s else 1) for s in strides)])


def to_lanes(planes: Tensor, folded: Callable[[Tensor], Tensor]) -> Tensor:
    """`(..., pixels)` as the contiguous `(..., pixels, lanes)` of the kernels. `folded` is from `Sets.in_lanes`."""
    return laid_out(folded(planes), 1, True).mT


def from_lanes(lanes: Tensor, planes: Tensor, channels_last: bool) -> Tensor:
    """The other way, in the shape of `planes`."""
    return laid_out(lanes.mT.view(planes.shape), 1, channels_last)


@dataclass
class _MemberFind(Adaptive[Constant]):
    """The position of the first member that holds the wanted value. Only an extremum may be `transposed`."""

    planes: Constant
    sets: AnySets
    order: Order
    _: KW_ONLY
    transposed: bool
    channels_last: bool

    def compute(self) -> Constant:
        (sets, folded), order, backend = once(self.sets).in_lanes(self.planes), self.order, backend_for(self.planes)
        check_memory(8 * self.planes.numel(), f"an adaptive result of shape {tuple(self.planes.shape)}")
        if sets.pixels > LAST_POSITION:
            raise ValueError(f"an adaptive element must have under 2**30 pixels a plane, got {tuple(sets.spatial)}")
        sets.note_reach()
        if order.is_extreme:
            keys = sets.reduce(backend.to_keys(folded(self.planes), order.from_top), self.transposed)
        else:
            if order.quantile < 0:
                check_rank(order.rank, sets.width())
            keys = sets.select(backend.to_keys(folded(self.planes), True), order)
        return laid_out(backend.to_positions(keys, self.channels_last).view(self.planes.shape), 1, self.channels_last)

    def allocate(self) -> Tensor:
        return new_like(self.planes, 1, self.channels_last, torch.int32)


@dataclass
class _MemberSum(Adaptive[Tensor]):
    planes: Tensor
    sets: AnySets
    _: KW_ONLY
    transposed: bool

    def compute(self) -> Tensor:
        check_memory(8 * self.planes.numel(), f"an adaptive result of shape {tuple(self.planes.shape)}")
        self.sets.note_reach()
        sets, folded = once(self.sets).in_lanes(self.planes)
        return from_lanes(sets.reduce(to_lanes(self.planes, folded), self.transposed), self.planes, False)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return [member_sum(grad, self.sets, transposed=not self.transposed)]

    def jvp(self, d: Self) -> list[Tensor]:
        return [member_sum(d.planes, self.sets, transposed=self.transposed)]


@dataclass
class _MemberCount(Adaptive[Constant]):
    sets: AnySets
    _: KW_ONLY
    transposed: bool

    def compute(self) -> Constant:
        return self.sets.area(self.transposed).long().contiguous() if self.sets.pixels else self.allocate()

    def allocate(self) -> Tensor:
        return self.sets.source.new_empty((*self.sets.leading, self.sets.pixels), dtype=torch.int64)


@dataclass
class _MemberMeasures(Adaptive[Constant]):
    sets: Stored | Regrown | Spans

    def compute(self) -> Constant:
        return self.sets.measures()

    def allocate(self) -> Tensor:
        source = self.sets.source
        return source.new_empty((*self.sets.leading, self.sets.pixels, 3), dtype=sum_dtype(source))


@dataclass
class _MemberList(Adaptive[Constant]):
    """The members of one of the `runs`."""

    sets: Regrown | Spans | Graphs
    _: KW_ONLY
    begin: int
    end: int
    width: int

    def compute(self) -> Constant:
        return self.sets.members(self.begin, self.end)

    def allocate(self) -> Tensor:
        return self.sets.source.new_empty((*self.sets.leading, self.end - self.begin, self.width), dtype=torch.int32)


@dataclass
class _GrowMembers(Adaptive[Constant]):
    """All members. The dtype is int32, or int16 if they are sure to fit."""

    sets: Regrown
    dtype: torch.dtype

    def compute(self) -> Constant:
        stored = self.allocate()
        for begin, members in self.sets.strips(parts=8):  # small ones, since they come on top of the whole
            stored.narrow(-2, begin, members.shape[-2]).copy_(members.clamp_(min=torch.iinfo(self.dtype).min))
        return stored

    def allocate(self) -> Tensor:
        return self.sets.source.new_empty((*self.sets.leading, self.sets.pixels, self.sets.width()), dtype=self.dtype)


@dataclass
class _InvertMembers(Adaptive[Constant]):
    """The members of the transposed sets, in row-major order."""

    sets: AnySets
    apart: Shared

    def compute(self) -> Constant:
        sets, planes, pixels = self.sets, self.sets.leading.numel(), self.sets.pixels
        if not pixels:
            return self.allocate()
        width = max(int(sets.area(True).max()), 1)
        check_memory(48 * planes * pixels * width, f"listing transposed neighbourhoods of up to {width} pixels")
        rows, owners = [], []
        for begin, members in sets.strips():
            listed = as_positions(members, begin).reshape(planes, *members.shape[-2:])
            plane, owner, _ = (listed >= 0).nonzero(as_tuple=True)
            rows.append(plane * pixels + listed[listed >= 0])
            owners.append(owner + begin)
        row, order = torch.cat(rows).sort(stable=True)
        owner = torch.cat(owners)[order]
        del rows, owners, order
        positions = row.new_full((planes * pixels, width), -1)
        positions[row, torch.arange(len(row), device=row.device) - torch.searchsorted(row, row)] = owner
        return as_members(positions.view(*sets.leading, pixels, width), 0)

    def allocate(self) -> Tensor:
        source = self.sets.source
        return source.new_empty((*self.sets.leading, self.sets.pixels, unknown_size(source)), dtype=torch.int32)


member_find, member_sum, member_count = register(_MemberFind), register(_MemberSum), register(_MemberCount)
member_measures, member_list = register(_MemberMeasures), register(_MemberList)
grow_members, invert_members = register(_GrowMembers), register(_InvertMembers)
