"""REGSEs and amoebas that are grown at each use, a strip at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from ...backends import backend_for
from ...backends.members import Growth, Pilot
from ...support.checks import check_memory
from ...support.progress import progress_bar
from .sets import Sets

_STRIP = 1 << 25  # members: enough to keep threads busy, and few enough to answer Ctrl-C within a second or so


@dataclass
class Regrown(Sets):
    """The source is the pilot, as `(..., channels, pixels)`."""

    connectivity: int
    growth: Growth
    progress: bool

    def check_size(self) -> None:
        if self.growth.size > self.pixels > 0:
            raise ValueError(f"size is {self.growth.size}, but a plane of the pilot has only {self.pixels} pixels")

    def width(self) -> int:
        return self.growth.size or math.prod([min(2 * self.reach + 1, n) for n in self.spatial])

    def runs(self, members: int) -> list[tuple[int, int]]:
        """Whole rows, or slices of a volume."""
        step = self.pixels // next((n for n in self.spatial if n > 1), 1)
        per_step = step * self.leading.numel() * self.width()
        check_memory(4 * per_step, f"one row or slice of neighbourhoods with up to {self.width()} pixels")
        length = step * max(members // per_step, 1)
        return [(begin, min(begin + length, self.pixels)) for begin in range(0, self.pixels, length)]

    def _pilot(self) -> Pilot:
        self.check_size()
        return Pilot(self.source.contiguous().unflatten(-1, self.spatial), len(self.spatial), self.connectivity)

    def _grow(
        self, kernel: Callable[[Pilot, Growth, int, int, int], Tensor], strip: int
    ) -> Iterator[tuple[int, Tensor]]:
        pilot = self._pilot()
        self.note_reach()  # growing looks as far into the pilot as a member can be
        with progress_bar("regse" if self.growth.size else "amoebas", self.pixels, "px", self.progress) as bar:
            for begin, end in self.runs(strip):
                yield begin, kernel(pilot, self.growth, begin, end, self.width())
                bar.update(end - begin)

    def members(self, begin: int, end: int) -> Tensor:
        return backend_for(self.source).grow_members(self._pilot(), self.growth, begin, end, self.width())

    def strips(self, parts: int = 1) -> Iterator[tuple[int, Tensor]]:
        return self._grow(backend_for(self.source).grow_members, _STRIP // parts)

    def area(self, transposed: bool) -> Tensor:
        if transposed:
            return super().area(transposed)
        size = self.growth.size
        return (
            self.source.new_full((*self.leading, self.pixels), size, dtype=torch.int64)
            if size
            else self.measures()[..., 0]
        )

    def measures(self) -> Tensor:
        return torch.cat([part for _, part in self._grow(backend_for(self.source).grow_measures, _STRIP)], -2)
