"""Elements that grow from each pixel: REGSEs and amoebas.

Both follow Morard, Decencière and Dokládal, "Region Growing Structuring Elements and New Operators Based on
Their Shape".
"""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ..backends import backend_for
from ..backends.members import Growth, Pilot, as_positions
from ..ops.adaptive import Recipe, made_by
from ..ops.opaque import constant
from ..support.checks import check_int, check_memory, check_number
from ..support.progress import progress_bar
from ..support.tracing import is_certain, is_symbolic
from .listed import Listed, narrowed
from .neighborhoods import AREA, GATHERED, Listings, Neighborhoods, Strips
from .pilots import make_pilot

_MOST_STORED = 1 << 27  # members, in 256 to 512 MB; a larger element is grown again at each use
_STRIP = 1 << 25  # members: enough to keep threads busy, and few enough to answer Ctrl-C within a second or so


class Grown(Neighborhoods):
    """Keeps its pilot, and grows when it is first used."""

    _prefers_dual_closing = True

    def __init__(self, pilot: Pilot, growth: Growth, progress: bool) -> None:
        super().__init__((*pilot.leading, *pilot.spatial), pilot.ndim, pilot.values.device)
        if not is_symbolic() and growth.size > self._pixels > 0:
            raise ValueError(f"size is {growth.size}, but a plane of the pilot has only {self._pixels} pixels")
        width = growth.size or math.prod([min(2 * int(growth.radius) + 1, n) for n in pilot.spatial])
        self._pilot, self._growth, self._largest, self._progress = pilot, growth, width, progress
        self._stored: list[tuple[int, Tensor]] | None = None
        self._reach = growth.size - 1 if growth.size else int(growth.radius)
        self._note_reach()  # growing looks as far into the pilot
        if self._is_symbolic() and not is_certain(math.prod(self.shape) * width > _MOST_STORED):
            # Grown at once, so that all its uses in the graph share the node.
            self._stored = [(0, self._members())]

    @classmethod
    def _from_recipe(cls, recipe: Recipe) -> "Grown":
        connectivity, size, radius, penalty = recipe.settings
        pilot = Pilot(recipe.source.contiguous(), recipe.ndim, int(connectivity))
        return cls(pilot, Growth(int(size), radius, penalty), False)

    def _growing_recipe(self) -> Recipe:
        return Recipe(self._pilot.values, "grown", [self._pilot.connectivity, *self._growth], self.ndim)

    def _recipe(self) -> Recipe:
        if self._stored is None or len(self._stored) > 1:
            return self._growing_recipe()
        members = self._members().unflatten(-2, self._spatial)
        return Listed(members, self.ndim, self._largest, self._reach)._recipe()

    def _measuring_recipe(self, which: int) -> Recipe:
        return self._recipe() if which == AREA and not self._growth.size else self._growing_recipe()

    def _sources(self) -> tuple[Tensor, ...]:
        return (self._pilot.values,)

    def _members(self) -> Tensor:
        if self._stored is not None and len(self._stored) == 1:
            return self._stored[0][1]
        return made_by("grow", self._growing_recipe(), (self._pixels, self._largest), torch.int32)

    def _all_members(self) -> Tensor:
        strips = [members for _, members in self._grow(backend_for(self._pilot.values).grow_members)]
        return strips[0] if len(strips) == 1 else torch.cat(strips, -2)

    def _width(self) -> int:
        return self._largest

    _count = _width

    def _ranges(self, members: int) -> list[tuple[int, int]]:
        """Runs of whole rows, or slices of a volume, with about so many members in all."""
        step = self._pixels // next((n for n in self._spatial if n > 1), 1)
        per_step = step * self._leading.numel() * self._largest
        check_memory(4 * per_step, f"one row or slice of neighbourhoods with up to {self._largest} pixels")
        length = step * max(members // per_step, 1)
        return [(begin, min(begin + length, self._pixels)) for begin in range(0, self._pixels, length)]

    def _grow(self, kernel: Callable[..., Tensor]) -> Strips:
        with progress_bar("regse" if self._growth.size else "amoebas", self._pixels, "px", self._progress) as bar:
            for begin, end in self._ranges(_STRIP):
                yield begin, kernel(self._pilot, self._growth, begin, end, self._largest)
                bar.update(end - begin)

    def _listings(self, planes: int) -> Listings:
        if self._stored is not None:
            return super()._listings(planes)
        grow = backend_for(self._pilot.values).grow_members

        def positions(begin: int, end: int) -> Tensor:
            return as_positions(grow(self._pilot, self._growth, begin, end, self._largest), begin)

        return (partial(positions, *run) for run in self._ranges(GATHERED * self._leading.numel() // planes))

    def _strips(self) -> Strips:
        if self._stored is None:
            strips = self._grow(backend_for(self._pilot.values).grow_members)
            if self.shape.numel() * self._largest > _MOST_STORED:
                return strips
            self._stored = [(begin, narrowed(members)) for begin, members in strips]
        return iter(self._stored)

    def _forget(self) -> None:
        self._stored = None

    def _measure(self, which: int) -> Tensor:
        if which == AREA and self._growth.size:
            return torch.full(self.shape, self._growth.size, device=self.device)
        if which == AREA and self._stored is not None:
            return super()._measure(which)
        if self._measured is None:
            strips = self._grow(backend_for(self._pilot.values).grow_measures)
            self._measured = torch.cat([measures for _, measures in strips], -2)
        return self._measured[..., which]

    def _move(self) -> None:
        self._pilot = self._pilot._replace(values=self._pilot.values.to(self.device))
        self._stored = self._stored and [(begin, members.to(self.device)) for begin, members in self._stored]


def regse_size(element: object) -> int:
    if not (isinstance(element, Grown) and element._growth.size):
        raise TypeError(f"element must come from regse, whose members have an order and a number, got {element!r}")
    return element._growth.size


@constant
def regse(
    pilot: Tensor,
    size: int,
    *,
    smoothing: float = 0.0,
    channel_dim: int | None = None,
    connectivity: int | None = None,
    ndim: int = 2,
    progress: bool = False,
) -> Neighborhoods:
    """Region-growing elements: `size` connected pixels of any shape, with values close to the seed's.

    From each seed, the neighbour whose value is closest to the seed's joins next, and the one that has waited
    longest among equals. So they are squares on flat zones, and follow thin structures however these wind.

    Args:
        pilot: The image to follow, of shape `(..., *spatial)`.
        size: The number of pixels in each neighbourhood.
        smoothing: The standard deviation of a Gaussian blur on the pilot, whose dtype is kept.
        channel_dim: The dimension of a colour pilot's channels. They share one element, by Euclidean distance.
        connectivity: Along how many axes a step may move, from 1 to `ndim`, which is the default.
        ndim: The number of spatial dimensions.
        progress: Whether to show a progress bar while the element grows.

    >>> signal = torch.tensor([0, 9, 0, 7, 7, 7, 0])
    >>> tm.opening(signal, regse(signal, 3, ndim=1))
    tensor([0, 0, 0, 7, 7, 7, 0])
    """
    size = check_int("size", size, 1)
    return Grown(make_pilot(pilot, smoothing, channel_dim, connectivity, ndim), Growth(size), progress)


@constant
def amoebas(
    pilot: Tensor,
    radius: float,
    penalty: float,
    *,
    smoothing: float = 0.0,
    channel_dim: int | None = None,
    connectivity: int | None = None,
    ndim: int = 2,
    progress: bool = False,
) -> Neighborhoods:
    """Morphological amoebas: the pixels within `radius` of the seed, where crossing an edge makes the way longer.

    A step to a neighbour costs `1 + penalty * |difference|`, in the pilot's units, rounded down to a multiple of
    2⁻³², so that a way is equally long on every machine. Members come nearest first, and in row-major order where they
    tie. The other arguments are those of `regse`.

    >>> amoebas(torch.tensor([0, 0, 0, 9, 9]), 2, 1.0, ndim=1).area()
    tensor([3, 3, 3, 2, 2])
    """
    growth = Growth(0, check_number("radius", radius, 0), check_number("penalty", penalty, 0))
    return Grown(make_pilot(pilot, smoothing, channel_dim, connectivity, ndim), growth, progress)
