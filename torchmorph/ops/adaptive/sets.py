"""What the tensors of every kind of adaptive element can do inside an operator."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor
from typing_extensions import Self

from ...backends import backend_for
from ...backends.order import Order
from ...backends.reference.growth import measures_of
from ...backends.roles import Constant
from ..primitive import Primitive, Result
from ..reach import note_global, note_reach

_MEASURED = 1 << 18  # members at a time, each with a few float64 coordinates


class Adaptive(Primitive[Result]):
    waits, suits_onnx = True, False


def cache_breaker() -> Tensor:
    """An argument that keeps a call from being merged with an equal one.

    Inductor fails after it has merged two whose results have sizes that the values decide. It merges no `empty`.
    """
    return torch.empty(0, device="cpu")


def sum_dtype(like: Tensor) -> torch.dtype:
    return torch.float32 if like.device.type == "mps" else torch.float64


@dataclass
class Sets:
    """A set of pixels for each pixel. A kind lists its `members`, and may replace the other methods by faster ones."""

    source: Constant  # the leading dimensions, and then two that the kind lays out as it likes
    spatial: Sequence[int]
    reach: int  # how far a member can be from its pixel, or -1 if that is not known
    #: Whether its kernels take more than one lane.
    has_lanes: ClassVar[bool] = True

    @property
    def leading(self) -> torch.Size:
        return self.source.shape[:-2]

    @property
    def pixels(self) -> int:
        return math.prod(self.spatial)

    def width(self) -> int:
        """No set has more members."""
        raise NotImplementedError

    def members(self, begin: int, end: int) -> Tensor:
        """Those of one of the `runs`."""
        raise NotImplementedError

    def to(self, device: torch.device) -> Self:
        return replace(self, source=self.source.to(device))

    def in_lanes(self, planes: Tensor, fewest: int = 4) -> tuple[Self, Callable[[Tensor], Tensor]]:
        """How `(..., pixels)` becomes `(..., lanes, pixels)`, and the sets for that. Lanes are channels that share.

        The function serves any tensor that has the leading dimensions of the planes, and one more.
        """
        if self.has_lanes and self.leading[-1:] == (1,) and planes.shape[-2] >= fewest:
            return replace(self, source=self.source.squeeze(-3)), lambda x: x
        return self, lambda x: x.unsqueeze(-2)

    def note_reach(self) -> None:
        if self.reach < 0:
            note_global("its neighbourhoods may hold any pixel")
        note_reach([self.reach] * len(self.spatial))

    def runs(self, members: int) -> list[tuple[int, int]]:
        """Ranges of pixels that have about so many members in all."""
        length = max(members // (self.width() * self.leading.numel()), 1)
        return [(begin, min(begin + length, self.pixels)) for begin in range(0, self.pixels, length)]

    def strips(self) -> Iterator[tuple[int, Tensor]]:
        """The first pixel and the members of each strip."""
        return ((begin, self.members(begin, end)) for begin, end in self.runs(1 << 20))

    def reduce(self, values: Tensor, transposed: bool) -> Tensor:
        """The largest of the keys, or the sum of the floats, in each set. Both are `(..., pixels, lanes)`."""
        result = torch.zeros_like(values) if transposed else torch.empty_like(values)
        for begin, members in self.strips():
            members = members.expand(*values.shape[:-2], -1, -1)
            backend_for(values).member_reduce(values, members, begin, transposed, result)
        return result

    def select(self, keys: Tensor, order: Order) -> Tensor:
        result = torch.empty_like(keys)
        for begin, members in self.strips():
            members = members.expand(*keys.shape[:-2], -1, -1)
            backend_for(keys).member_select(keys, members, begin, order.rank, order.quantile, result)
        return result

    def area(self, transposed: bool) -> Tensor:
        ones = self.source.new_ones((*self.leading, self.pixels, 1), dtype=sum_dtype(self.source))
        return self.reduce(ones, transposed).squeeze(-1)

    def measures(self) -> Tensor:
        """The area, inertia and extension of each set, along the last dimension."""
        parts = []
        for begin, members in self.strips():
            step = max(_MEASURED // members[..., 0, :].numel(), 1)
            parts += [measures_of(x, begin + i * step, self.spatial) for i, x in enumerate(members.split(step, -2))]
        return torch.cat(parts, -2)
