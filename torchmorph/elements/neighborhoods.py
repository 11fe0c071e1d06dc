"""The public face of adaptive elements, and the two kinds that any other leads to: lists and transposes."""

import copy
from abc import abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor

from ..backends.members import as_positions
from ..ops.adaptive.graphs import Graphs
from ..ops.adaptive.members import AnySets, invert_members, member_measures
from ..ops.adaptive.sets import cache_breaker
from ..ops.adaptive.stored import Stored, check_positions, narrowed
from ..support.advice import spatial_ndim
from ..support.checks import check_image, check_images_fit, check_int, check_memory, check_same_device
from ..support.tracing import is_symbolic, require_values
from .adaptive import AdaptiveElement, lasting, members_of
from .adaptive_probe import AdaptiveProbe
from .pilots import check_plane
from .probe import Probe

_BYTES_PER_PIXEL = 24  # keys, positions and the result
_INERTIA, _EXTENSION = 1, 2  # columns of `member_measures`
_LISTED = 1 << 22  # members that `indices` converts at a time


class Neighborhoods(AdaptiveElement):
    """An adaptive element: a neighbourhood `A(x)` of its own for each pixel `x`.

    Make one with `regse`, `amoebas`, `ellipses`, `ganse` or `from_indices`, and pass it to any operator, as often
    as you like. It never changes, and no gradient flows into it.

    Attributes:
        shape: `(..., *spatial)`. The leading dimensions broadcast against those of an image.
        ndim: The number of spatial dimensions.
        device: Where the element, and the images that it probes, must be.
    """

    _keeps_padding = False

    @abstractmethod
    def __init__(self, sets: AnySets) -> None:
        super().__init__(sets)
        self._measured: Tensor | None = None

    @staticmethod
    def from_indices(indices: Tensor, ndim: int | None = None) -> "Neighborhoods":
        """Neighbourhoods of your own.

        Args:
            indices: Integers of shape `(..., *spatial, N)`: each pixel's members, as positions in the flattened
                plane, padded with -1. A member that is listed twice counts twice in ranks, means and measures.
            ndim: The number of spatial dimensions, by default 2.

        >>> right = Neighborhoods.from_indices(torch.tensor([[0, 1], [1, 2], [2, -1]]), ndim=1)
        >>> tm.erosion(torch.tensor([5, 3, 4]), right)
        tensor([3, 3, 4])
        """
        pixels = check_image(indices, "indices").new_empty([0] * max(indices.ndim - 1, 0))
        return Listed(indices, spatial_ndim(pixels, ndim))

    def indices(self) -> Tensor:
        """Each pixel's members, as int64 positions in the flattened plane: `(..., *spatial, N)`, padded with -1.

        A REGSE lists them in the order of growth, and an amoeba by distance, both with the seed first.
        """
        require_values("the shape of indices() depends on the element's values", self._sets.source)
        sets, width = self._sets_to_list(), self._count()
        check_memory(8 * self.shape.numel() * width, f"indices() of shape {(*self.shape, width)}")
        runs, used = sets.runs(_LISTED) if width and self.shape.numel() else [], width if self._keeps_padding else 0
        indices = torch.full((*sets.leading, sets.pixels, width), -1, device=self.device)
        for begin, end in runs:
            indices[..., begin:end, :] = positions = as_positions(members_of(sets, begin, end, width), begin)
            columns = (positions >= 0).flatten(0, -2).any(0).nonzero()
            used = max(used, int(columns[-1]) + 1 if len(columns) else 0)
        return indices[..., :used].reshape(*self.shape, used).contiguous()

    def mask(self, position: int | Sequence[int]) -> Tensor:
        """The neighbourhood of the pixel at `position`, such as `(row, column)`, as a bool tensor of `shape`."""
        point = [check_int("position", i) for i in (position if hasattr(position, "__len__") else [position])]  # type: ignore[union-attr]
        if len(point) != self.ndim or not all(-n <= i < n for i, n in zip(point, self._sets.spatial, strict=True)):
            raise ValueError(
                f"position must be a pixel of the spatial shape {tuple(self._sets.spatial)}, got {position}"
            )
        flat = 0
        for i, n in zip(point, self._sets.spatial, strict=True):
            flat = flat * n + i % n
        seed = torch.arange(self._sets.pixels, device=self.device) == flat
        return self._sum(seed.view(*self._sets.spatial).expand(self.shape), transposed=True) > 0

    def transposed(self) -> "Neighborhoods":
        """The element whose neighbourhood of `y` is every `x` that has `y` in its own."""
        return Transposed(self)

    def to(self, device: torch.device | str | int) -> "Neighborhoods":
        """The same element on another device."""
        moved = copy.copy(self)
        moved.device, moved._measured = torch.empty(0, device=torch.device(device)).device, None
        moved._sets = self._sets.to(moved.device)
        moved._move()
        return moved

    def area(self) -> Tensor:
        """The number of pixels in each neighbourhood, as int64."""
        return self._area()

    def inertia(self) -> Tensor:
        """The mean squared distance of the members from their barycentre: large where a neighbourhood is elongated."""
        return self._measure(_INERTIA)

    def extension(self) -> Tensor:
        """The largest distance of a member from the barycentre."""
        return self._measure(_EXTENSION)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={tuple(self.shape)}, ndim={self.ndim}, device='{self.device}')"

    def _move(self) -> None:
        """Bring whatever else this copy holds to its new device."""

    def _sets_to_measure(self) -> AnySets:
        return self._sets_to_list()

    def _measure(self, which: int) -> Tensor:
        measures = self._measured
        if measures is None:
            sets = self._sets_to_measure()
            assert not isinstance(sets, Graphs), "GANSE have measures of their own"
            measures = member_measures(sets)
            if not self._is_symbolic():
                self._measured = lasting(measures)
        return measures[..., which].to(torch.get_default_dtype(), copy=True).reshape(self.shape)

    def _probe(self, image: Tensor) -> tuple[Tensor, Probe]:
        check_same_device("element", self, "image", image)
        leading = self._sets.leading
        while leading[:1] == (1,) and len(leading) > image.ndim - self.ndim:
            leading = leading[1:]
        pairs = zip(leading[::-1], image.shape[: -self.ndim][::-1], strict=False)
        if image.shape[-self.ndim :] != self.shape[-self.ndim :] or any(a != b and 1 not in (a, b) for a, b in pairs):
            raise ValueError(
                f"element was built for shape {tuple(self.shape)}, but image has shape {tuple(image.shape)}; "
                f"the last {self.ndim} sizes must be equal and the others must broadcast"
            )
        sizes = [1] * (len(leading) + self.ndim - image.ndim) + list(image.shape)
        for dim, size in enumerate(leading, -self.ndim - len(leading)):
            sizes[dim] = size if sizes[dim] == 1 else sizes[dim]
        check_images_fit(sizes, _BYTES_PER_PIXEL, image, "filtering by an adaptive element")
        return image.expand(sizes), AdaptiveProbe(self)


class Listed(Neighborhoods):
    """Neighbourhoods that are stored as they were given."""

    _may_be_empty = _keeps_padding = True

    def __init__(self, indices: Tensor, ndim: int) -> None:
        if check_image(indices, "indices").is_floating_point() or indices.dtype == torch.bool:
            raise TypeError(f"indices must be integers, got {indices.dtype}")
        if not 1 <= check_int("ndim", ndim) <= 3 or indices.ndim <= ndim:
            raise ValueError(
                f"indices must have shape (..., *spatial, N) with ndim={ndim} from 1 to 3, got {tuple(indices.shape)}"
            )
        spatial, self._width = indices.shape[-ndim - 1 : -1], indices.shape[-1]
        check_plane(spatial)
        if not self._width:
            indices = indices.new_full((*indices.shape[:-1], 1), -1, dtype=torch.int64)
        members = check_positions(indices.flatten(-ndim - 1, -2))
        super().__init__(Stored(members if is_symbolic(members) else narrowed(members), spatial, -1))

    def _count(self) -> int:
        return self._width


class Transposed(Neighborhoods):
    """Reduces through its original. Only what needs lists of members inverts those of the original, once."""

    _is_transposed = True

    def __init__(self, original: Neighborhoods) -> None:
        super().__init__(original._sets)
        self._original, self._may_be_empty = original, original._may_be_empty
        self._inverted: Stored | None = None

    def transposed(self) -> Neighborhoods:
        return self._original

    def _sets_to_use(self) -> AnySets:
        return self._original._sets_to_use()

    def _sets_to_list(self) -> Stored:
        if self._inverted is not None:
            return self._inverted
        members, spatial, reach = (
            invert_members(self._sets_to_use(), cache_breaker()),
            self._sets.spatial,
            self._sets.reach,
        )
        if self._is_symbolic():
            return Stored(members, spatial, reach)
        self._inverted = Stored(lasting(narrowed(members)), spatial, reach)
        return self._inverted

    def _move(self) -> None:
        self._original, self._inverted = self._original.to(self.device), None
