"""Sets whose members are stored."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from ...backends.members import as_members
from ...backends.roles import Constant
from ..registration import register
from .sets import Adaptive, Sets


@dataclass
class Stored(Sets):
    """The source is the members."""

    def width(self) -> int:
        return self.source.shape[-1]

    def members(self, begin: int, end: int) -> Tensor:
        return self.source[..., begin:end, :]

    def strips(self) -> Iterator[tuple[int, Tensor]]:
        yield 0, self.source if self.source.stride(-1) == 1 else self.source.contiguous()


def narrowed(members: Tensor) -> Tensor:
    """int32 members as int16, if they all fit."""
    if not members.numel():
        return members
    low, high = map(int, members.aminmax())
    if low == -(2**31):
        low = int(members.masked_fill(members == low, 0).min())
    return members.clamp(min=-(2**15)).short() if max(-low, high) < 2**15 else members


@dataclass
class _CheckPositions(Adaptive[Constant]):
    """The user's `(..., pixels, N)` positions as members."""

    positions: Constant

    def compute(self) -> Constant:
        positions, pixels = self.positions.long(), self.positions.shape[-2]
        for index in positions.aminmax():
            if not -1 <= index < pixels:
                raise ValueError(f"indices holds {int(index)}, but positions run from 0 to {pixels - 1}, and -1 pads")
        return as_members(positions, 0)

    def allocate(self) -> Tensor:
        return self.positions.new_empty(self.positions.shape, dtype=torch.int32)


check_positions = register(_CheckPositions)
