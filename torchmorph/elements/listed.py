"""Adaptive elements that come from lists of members: the user's own, and the transpose of any other."""

import math

import torch
from torch import Tensor

from ..backends.members import as_members
from ..ops.adaptive import Recipe, made_by
from ..ops.opaque import constant
from ..support.checks import check_image, check_int, check_memory
from ..support.tracing import is_symbolic
from .neighborhoods import Neighborhoods, Strips
from .pilots import check_plane


class Listed(Neighborhoods):
    """Neighbourhoods that are stored as they were given, as members of shape `(..., *spatial, N)`."""

    _may_be_empty = _keeps_padding = True

    def __init__(self, members: Tensor, ndim: int, width: int, reach: int | None = None) -> None:
        super().__init__(members.shape[:-1], ndim, members.device)
        self._stored, self._listed, self._reach = members, width, reach

    @classmethod
    def _from_recipe(cls, recipe: Recipe) -> "Listed":
        reach = int(recipe.settings[0]) if recipe.settings else None
        return cls(recipe.source.contiguous(), recipe.ndim, recipe.source.shape[-1], reach)

    def _recipe(self) -> Recipe:
        return Recipe(self._stored, "listed", [] if self._reach is None else [self._reach], self.ndim)

    def _sources(self) -> tuple[Tensor, ...]:
        return (self._stored,)

    def _width(self) -> int:
        return self._listed

    _count = _width

    def _members(self) -> Tensor:
        return self._stored.flatten(-self.ndim - 1, -2)

    def _strips(self) -> Strips:
        yield 0, self._members()

    def _move(self) -> None:
        self._stored = self._stored.to(self.device)


def checked_members(indices: Tensor, ndim: int) -> Tensor:
    positions = indices.flatten(-ndim - 1, -2).long()
    pixels = positions.shape[-2]
    for index in positions.aminmax() if positions.numel() else ():
        if not -1 <= index < pixels:
            raise ValueError(f"indices holds {int(index)}, but positions run from 0 to {pixels - 1}, and -1 pads")
    return as_members(positions, 0).view(indices.shape)


@constant
def from_indices(indices: Tensor, ndim: int) -> Listed:
    if check_image(indices, "indices").is_floating_point() or indices.dtype == torch.bool:
        raise TypeError(f"indices must be integers, got {indices.dtype}")
    if not 1 <= check_int("ndim", ndim) <= 3 or indices.ndim <= ndim:
        raise ValueError(
            f"indices must have shape (..., *spatial, N) with ndim={ndim} from 1 to 3, got {tuple(indices.shape)}"
        )
    check_plane(indices.shape[-ndim - 1 : -1])
    width = indices.shape[-1]
    if not width:
        indices = indices.new_full((*indices.shape[:-1], 1), -1, dtype=torch.int64)
    if is_symbolic(indices):
        members = made_by("check", Recipe(indices, "indices", [], ndim), indices.shape[-ndim - 1 :], torch.int32)
    else:
        members = narrowed(checked_members(indices, ndim))
    return Listed(members, ndim, width)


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
        self._stored: Tensor | None = None
        self._reach = original._reach

    def transposed(self) -> Neighborhoods:
        return self._original

    def _recipe(self) -> Recipe:
        return self._original._recipe()._replace(transposed=True)

    def _sources(self) -> tuple[Tensor, ...]:
        return self._original._sources()

    def _reduce(self, values: Tensor, transposed: bool) -> Tensor:
        return self._original._reduce(values, not transposed)

    def _width(self) -> int:
        return int(self.area().max())

    def _strips(self) -> Strips:
        if self._stored is None:
            width = max(self._width(), 1)
            check_memory(48 * self.shape.numel() * width, f"listing transposed neighbourhoods of up to {width} pixels")
            indices = self._original.indices().view(math.prod(self._leading), self._pixels, -1)
            plane, owner, _ = (indices >= 0).nonzero(as_tuple=True)
            row, order = (plane * self._pixels + indices[indices >= 0]).sort(stable=True)
            positions = indices.new_full((self.shape.numel(), width), -1)
            positions[row, torch.arange(len(row), device=self.device) - torch.searchsorted(row, row)] = owner[order]
            self._stored = narrowed(as_members(positions.view(*self._leading, self._pixels, width), 0))
        yield 0, self._stored

    def _move(self) -> None:
        self._original, self._stored = self._original.to(self.device), None
