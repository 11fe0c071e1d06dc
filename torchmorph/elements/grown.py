"""Elements that grow from each pixel: REGSEs and amoebas.

Both follow Morard, Decencière and Dokládal, "Region Growing Structuring Elements and New Operators Based on
Their Shape".
"""

import contextlib
import copy
import math
from collections.abc import Iterator
from typing import cast

import torch
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks

from ..backends.members import Growth, Pilot
from ..ops.adaptive.members import AnySets, grow_members, member_count
from ..ops.adaptive.regrown import Regrown
from ..ops.adaptive.stored import Stored
from ..ops.derivatives import is_differentiated
from ..support.advice import spatial_ndim
from ..support.checks import check_int, check_number
from ..support.internals import is_transformed
from ..support.tracing import is_certain, is_symbolic
from .adaptive import lasting
from .neighborhoods import Neighborhoods
from .pilots import make_pilot

_MOST_STORED = 1 << 27  # members, in 256 to 512 MB; a larger element is grown again at each use


class Grown(Neighborhoods):
    """Keeps its pilot, and grows when it is first used."""

    _prefers_dual_closing = True

    def __init__(self, pilot: Pilot, growth: Growth, progress: bool) -> None:
        reach = growth.size - 1 if growth.size else min(int(growth.radius), 2**30)
        source = pilot.values.flatten(-pilot.ndim)
        self._regrown = Regrown(source, pilot.spatial, reach, pilot.connectivity, growth, bool(progress))
        super().__init__(self._regrown)
        if not is_symbolic():
            self._regrown.check_size()
        if self._is_symbolic() and self._fits():  # at once, so that all its uses in a graph share the node
            self._sets = Stored(self._all_members(), pilot.spatial, reach)

    def _fits(self) -> bool:
        return not is_certain(math.prod(self.shape) * self._count() > _MOST_STORED)

    def _count(self) -> int:
        return self._regrown.width()

    def _all_members(self) -> Tensor:
        sets = self._sets
        if not isinstance(sets, Regrown):
            return sets.source
        farthest = sets.reach * sum(math.prod(sets.spatial[axis + 1 :]) for axis in range(self.ndim))
        is_near = is_certain(farthest < 2**15) or is_certain(sets.pixels <= 2**15)
        return grow_members(sets, torch.int16 if is_near else torch.int32)

    def _sets_to_use(self) -> AnySets:
        if isinstance(self._sets, Regrown) and not self._is_symbolic() and self._fits():
            self._sets = Stored(lasting(self._all_members()), self._sets.spatial, self._sets.reach)
        return self._sets

    def _is_light_beside(self, image: Tensor) -> bool:
        """Whether the members take no more memory than the image, as they do once enough channels share them."""
        return is_certain(math.prod(self.shape) * self._count() <= 2 * image.numel())

    def _sets_to_keep(self, image: Tensor) -> Stored | Regrown:
        """For a backward pass, which grows the members again unless they are at hand or light."""
        return cast(Stored | Regrown, self._sets_to_use() if self._is_light_beside(image) else self._sets)

    @contextlib.contextmanager
    def _forgetting(self, image: Tensor) -> Iterator[None]:
        """Autograd keeps no heavy members that are used in here. It has them grown again, once."""
        if is_transformed() or not is_differentiated(image) or self._is_light_beside(image):
            yield
            return
        address, regrown = self._sets_to_use().source.data_ptr(), copy.copy(self)
        regrown._sets = self._regrown

        def unpack(kept: Tensor | torch.Size) -> Tensor:
            return kept if isinstance(kept, Tensor) else regrown._sets_to_use().source.view(kept)

        with saved_tensors_hooks(lambda x: x.shape if x.data_ptr() == address else x.detach(), unpack):
            yield

    def _sets_to_measure(self) -> AnySets:
        return self._regrown

    def _area(self) -> Tensor:
        return member_count(self._regrown if self._regrown.growth.size else self._sets, transposed=False).view(
            self.shape
        )

    def _move(self) -> None:
        self._regrown = self._regrown.to(self.device)


def check_regse(element: object) -> Grown:
    if not (isinstance(element, Grown) and element._regrown.growth.size):
        raise TypeError(f"element must come from regse, whose members have an order and a number, got {element!r}")
    return element


def regse(
    pilot: Tensor,
    size: int,
    *,
    smoothing: float = 0.0,
    channel_dim: int | None = None,
    connectivity: int | None = None,
    ndim: int | None = None,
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
        ndim: The number of spatial dimensions, by default 2.
        progress: Whether to show a progress bar while the element grows.

    Returns:
        An adaptive element for images of the pilot's size.

    >>> signal = torch.tensor([0, 9, 0, 7, 7, 7, 0])
    >>> tm.opening(signal, regse(signal, 3, ndim=1))
    tensor([0, 0, 0, 7, 7, 7, 0])
    """
    ndim = spatial_ndim(pilot, ndim)
    size = check_int("size", size, 1)
    return Grown(make_pilot(pilot, smoothing, channel_dim, connectivity, ndim), Growth(size), progress)


def amoebas(
    pilot: Tensor,
    radius: float,
    penalty: float,
    *,
    smoothing: float = 0.0,
    channel_dim: int | None = None,
    connectivity: int | None = None,
    ndim: int | None = None,
    progress: bool = False,
) -> Neighborhoods:
    """Morphological amoebas: the pixels within `radius` of the seed, where crossing an edge makes the way longer.

    A step to a neighbour costs `1 + penalty * |difference|`, in the pilot's units, rounded down to a multiple of 2⁻³²,
    so that a way is equally long on every machine. Members come nearest first, and in row-major order where they tie.

    Args:
        pilot: The image that the element follows, of shape `(..., *spatial)`.
        radius: The longest way from the seed, in pixels.
        penalty: What a difference of 1 between neighbours adds to a step.
        smoothing, channel_dim, connectivity, ndim, progress: As for `regse`.

    Returns:
        An adaptive element for images of the pilot's size.

    >>> amoebas(torch.tensor([0, 0, 0, 9, 9]), 2, 1.0, ndim=1).area()
    tensor([3, 3, 3, 2, 2])
    """
    ndim = spatial_ndim(pilot, ndim)
    growth = Growth(0, check_number("radius", radius, 0), check_number("penalty", penalty, 0))
    return Grown(make_pilot(pilot, smoothing, channel_dim, connectivity, ndim), growth, progress)
