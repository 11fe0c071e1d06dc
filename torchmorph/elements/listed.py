"""Adaptive elements that come from lists of members: the user's own, and the transpose of any other."""

import math

import torch
from torch import Tensor

from .._checks import check_image, check_int, check_memory
from ..backends.members import as_members
from ..ops.opaque import constant
from .neighborhoods import Neighborhoods, Strips


class Listed(Neighborhoods):
    """Neighbourhoods that are stored as they were given."""

    _may_be_empty = _keeps_padding = True

    @constant
    def __init__(self, indices: Tensor, ndim: int) -> None:
        if check_image(indices, "indices").is_floating_point() or indices.dtype == torch.bool:
            raise TypeError(f"indices must be integers, got {indices.dtype}")
        if not 1 <= check_int("ndim", ndim) <= 3 or indices.ndim <= ndim:
            raise ValueError(
                f"indices must have shape (..., *spatial, N) with ndim={ndim} from 1 to 3, got {tuple(indices.shape)}"
            )
        super().__init__(indices.shape[:-1], ndim, indices.device)
        self._listed = indices.shape[-1]
        positions = indices.flatten(-ndim - 1, -2).long()
        if not self._listed:
            positions = positions.new_full((*positions.shape[:-1], 1), -1)
        for index in positions.aminmax() if positions.numel() else ():
            if not -1 <= index < self._pixels:
                raise ValueError(
                    f"indices holds {int(index)}, but positions run from 0 to {self._pixels - 1}, and -1 pads"
                )
        self._members = narrowed(as_members(positions, 0))

    def _width(self) -> int:
        return self._listed

    def _strips(self) -> Strips:
        yield 0, self._members

    def _move(self) -> None:
        self._members = self._members.to(self.device)


def narrowed(members: Tensor) -> Tensor:
    """int32 members as int16, if they all fit."""
    if not members.numel():
        return members
    low, high = map(int, members.aminmax())
    if low == -(2**31):
        low = int(members.masked_fill(members == low, 0).min())
    return members.clamp(min=-(2**15)).short() if max(-low, high) < 2**15 else members


class Transposed(Neighborhoods):
    """Reduces through its original. Only what needs lists of members inverts those of the original, once."""

    def __init__(self, original: Neighborhoods) -> None:
        super().__init__(original.shape, original.ndim, original.device)
        self._original, self._may_be_empty = original, original._may_be_empty
        self._members: Tensor | None = None
        self._reach = original._reach

    def transposed(self) -> Neighborhoods:
        return self._original

    def _reduce(self, values: Tensor, transposed: bool) -> Tensor:
        return self._original._reduce(values, not transposed)

    def _width(self) -> int:
        return int(self.area().max())

    def _strips(self) -> Strips:
        if self._members is None:
            width = max(self._width(), 1)
            check_memory(48 * self.shape.numel() * width, f"listing transposed neighbourhoods of up to {width} pixels")
            indices = self._original.indices().view(math.prod(self._leading), self._pixels, -1)
            plane, owner, _ = (indices >= 0).nonzero(as_tuple=True)
            row, order = (plane * self._pixels + indices[indices >= 0]).sort(stable=True)
            positions = indices.new_full((self.shape.numel(), width), -1)
            positions[row, torch.arange(len(row), device=self.device) - torch.searchsorted(row, row)] = owner[order]
            self._members = narrowed(as_members(positions.view(*self._leading, self._pixels, width), 0))
        yield 0, self._members

    def _move(self) -> None:
        self._original, self._members = self._original.to(self.device), None
