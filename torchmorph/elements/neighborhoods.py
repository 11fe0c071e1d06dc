"""What all adaptive elements can do, given a few kernels of their own."""

import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from ..backends import backend_for
from ..backends.members import as_positions, neutral_like
from ..backends.order import Order
from ..backends.reference.growth import measures_of
from ..ops.adaptive import Recipe, find, made_by, member_sum
from ..ops.opaque import Map, apply_map, constant
from ..ops.reach import note_global, note_reach
from ..ops.selection import check_rank
from ..support.checks import check_images_fit, check_int, check_memory, check_same_device
from ..support.tracing import is_symbolic, require_values
from .adaptive_probe import AdaptiveProbe
from .keys import to_keys, to_positions
from .pilots import check_plane
from .probe import Element, Probe

AREA, INERTIA, EXTENSION = range(3)
_MEASURES = "area", "inertia", "extension"
Method = TypeVar("Method", bound=Callable[..., Any])
Strips = Iterator[tuple[int, Tensor]]
Listings = Iterator[Callable[[], Tensor]]

_BYTES_PER_PIXEL = 24  # keys, positions and the result
GATHERED = 1 << 21  # the values of members that are held at a time


def reads_values(reason: str) -> Callable[[Method], Method]:
    """Decorates a function of an element that no graph can hold. It runs outside any transform."""

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def wrapper(element: "Neighborhoods", *arguments: Any, **options: Any) -> Any:
            require_values(reason, *element._sources())
            if torch.compiler.is_dynamo_compiling():
                return torch.compiler.disable(wrapper)(element, *arguments, **options)
            return constant(method)(element, *arguments, **options)

        return cast(Method, wrapper)

    return decorate


class Neighborhoods(Element):
    """An adaptive element: a neighbourhood `A(x)` of its own for each pixel `x`.

    Make one with `regse`, `amoebas`, `ellipses`, `ganse` or `from_indices`, and pass it to any operator, as often
    as you like. It never changes, and no gradient flows into it.

    Attributes:
        shape: `(..., *spatial)`. The leading dimensions broadcast against those of an image.
        ndim: The number of spatial dimensions.
        device: Where the element, and the images that it probes, must be.
    """

    _prefers_dual_closing = False
    _may_be_empty = False
    _keeps_padding = False
    _reach: int | None = None

    def __init__(self, shape: Sequence[int], ndim: int, device: torch.device) -> None:
        self.shape, self.ndim, self.device = torch.Size(shape), ndim, device
        self._leading, self._spatial = self.shape[:-ndim], self.shape[-ndim:]
        self._pixels = math.prod(self._spatial)
        self._measured: Tensor | None = None
        check_plane(self._spatial)

    @staticmethod
    def from_indices(indices: Tensor, ndim: int = 2) -> "Neighborhoods":
        """Neighbourhoods of your own.

        Args:
            indices: Integers of shape `(..., *spatial, N)`: each pixel's members, as positions in the flattened
                plane, padded with -1. A member that is listed twice counts twice in ranks, means and measures.
            ndim: The number of spatial dimensions.

        >>> right = Neighborhoods.from_indices(torch.tensor([[0, 1], [1, 2], [2, -1]]), ndim=1)
        >>> tm.erosion(torch.tensor([5, 3, 4]), right)
        tensor([3, 3, 4])
        """
        from .listed import from_indices

        return from_indices(indices, ndim)

    @reads_values("the shape of indices() depends on the element's values")
    def indices(self) -> Tensor:
        """Each pixel's members, as int64 positions in the flattened plane: `(..., *spatial, N)`, padded with -1.

        A REGSE lists them in the order of growth, and an amoeba by distance, both with the seed first.
        """
        width = self._width() if self.shape.numel() else 0
        check_memory(8 * self.shape.numel() * width, f"indices() of shape {(*self.shape, width)}")
        indices = torch.full((*self._leading, self._pixels, width), -1, device=self.device)
        used = width if self._keeps_padding else 0
        for begin, members in self._strips() if width else ():
            positions = as_positions(members, begin)
            indices[..., begin : begin + members.shape[-2], : members.shape[-1]] = positions
            columns = (positions >= 0).flatten(0, -2).any(0).nonzero()
            used = max(used, int(columns[-1]) + 1 if len(columns) else 0)
        return indices[..., :used].reshape(*self.shape, used).contiguous()

    def mask(self, position: int | Sequence[int]) -> Tensor:
        """The neighbourhood of the pixel at `position`, such as `(row, column)`, as a bool tensor of `shape`."""
        point = [check_int("position", i) for i in (position if hasattr(position, "__len__") else [position])]  # type: ignore[union-attr]
        if len(point) != self.ndim or not all(-n <= i < n for i, n in zip(point, self._spatial, strict=True)):
            raise ValueError(f"position must be a pixel of the spatial shape {tuple(self._spatial)}, got {position}")
        seed = torch.zeros(self.shape, dtype=self._sum_dtype, device=self.device)
        seed[(..., *point)] = 1  # type: ignore[index]
        return self._sum(seed, transposed=True) > 0

    def transposed(self) -> "Neighborhoods":
        """The element whose neighbourhood of `y` is every `x` that has `y` in its own."""
        from .listed import Transposed

        return Transposed(self)

    def to(self, device: torch.device | str | int) -> "Neighborhoods":
        """The same element on another device."""
        moved = copy.copy(self)
        moved.device, moved._measured = torch.empty(0, device=torch.device(device)).device, None
        moved._move()
        return moved

    def area(self) -> Tensor:
        """The number of pixels in each neighbourhood, as int64."""
        return self._measure_as(AREA, torch.int64)

    def inertia(self) -> Tensor:
        """The mean squared distance of the members from their barycentre: large where a neighbourhood is elongated."""
        return self._measure_as(INERTIA, torch.get_default_dtype())

    def extension(self) -> Tensor:
        """The largest distance of a member from the barycentre."""
        return self._measure_as(EXTENSION, torch.get_default_dtype())

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={tuple(self.shape)}, ndim={self.ndim}, device='{self.device}')"

    @abstractmethod
    def _width(self) -> int:
        """No neighbourhood has more members."""

    @abstractmethod
    def _strips(self) -> Strips:
        """The first pixel and the members of each strip."""

    @abstractmethod
    def _sources(self) -> tuple[Tensor, ...]:
        """The tensors that it is made of."""

    @abstractmethod
    def _recipe(self) -> Recipe:
        """What a graph holds in its place. Its class's `_from_recipe` makes the element again."""

    @abstractmethod
    def _move(self) -> None:
        """Bring what this copy holds to its new device."""

    def _is_symbolic(self) -> bool:
        return is_symbolic(*self._sources())

    @reads_values("the largest number of members depends on the element's values")
    def _count(self) -> int:
        """`_width`, for callers that may be traced."""
        return self._width()

    def _members(self) -> Tensor | None:
        """All members in one strip, if a graph can know its shape."""
        return None

    def _note_reach(self) -> None:
        """Tell `tiled` how far a member can be from its pixel."""
        if self._reach is None:
            note_global("its neighbourhoods may hold any pixel")
        else:
            note_reach([self._reach] * self.ndim)

    def _forget(self) -> None:
        """Free whatever can be made again."""

    def _listings(self, planes: int) -> Listings:
        """For each strip, a function that gives the positions of its members. It is to serve so many planes."""
        for begin, members in self._strips():
            step = max(GATHERED // (planes * members.shape[-1]), 1)
            for start in range(0, members.shape[-2], step):
                yield functools.partial(as_positions, members[..., start : start + step, :], begin + start)

    def _find(self, planes: Tensor, order: Order, transposed: bool = False) -> Tensor:
        """The position of the member that holds the wanted value. Only an extremum may be `transposed`."""
        if self._is_symbolic():
            return find(planes, (self.transposed() if transposed else self)._recipe(), order)
        if order.is_extreme:
            return apply_map(planes, lambda x: to_positions(self._reduce(to_keys(x, order.from_top), transposed)))
        if order.quantile < 0:
            check_rank(order.rank, self._count())
        return apply_map(planes, lambda x: to_positions(self._select(to_keys(x, True), order)))

    def _reduce(self, values: Tensor, transposed: bool) -> Tensor:
        result = neutral_like(values)
        for begin, members in self._strips():
            members = members.expand(*values.shape[:-1], -1, -1)
            backend_for(values).member_reduce(values, members, begin, transposed, result)
        return result

    def _select(self, keys: Tensor, order: Order) -> Tensor:
        result = neutral_like(keys)
        for begin, members in self._strips():
            backend_for(keys).member_select(keys, members.expand(*keys.shape[:-1], -1, -1), begin, *order, result)
        return result

    def _measure(self, which: int) -> Tensor:
        if which == AREA:
            return self._reduce(
                torch.ones(*self._leading, self._pixels, dtype=self._sum_dtype, device=self.device), False
            )
        if self._measured is None:
            parts = [
                measures_of(part, begin + start, self._spatial)
                for begin, members in self._strips()
                for step in [max(2**18 // members[..., 0, :].numel(), 1)]
                for start, part in zip(range(0, members.shape[-2], step), members.split(step, -2), strict=True)
            ]
            self._measured = torch.cat(parts, -2)
        return self._measured[..., which]

    def _measure_as(self, which: int, dtype: torch.dtype) -> Tensor:
        if self._is_symbolic():
            return made_by(_MEASURES[which], self._measuring_recipe(which), self._spatial, dtype)
        if not self.shape.numel():
            return torch.empty(self.shape, dtype=dtype, device=self.device)
        return constant(self._measure)(which).to(dtype, copy=True).reshape(self.shape)

    def _measuring_recipe(self, which: int) -> Recipe:
        return self._recipe()

    @property
    def _sum_dtype(self) -> torch.dtype:
        return torch.float32 if self.device.type == "mps" else torch.float64

    def _sum(self, image: Tensor, transposed: bool = False) -> Tensor:
        def reduction(direction: bool) -> Map:
            return lambda planes: self._reduce(planes.contiguous(), direction) if planes.numel() else planes.clone()

        self._note_reach()
        planes = image.flatten(-self.ndim).to(self._sum_dtype)
        if self._is_symbolic():
            return member_sum(planes, (self.transposed() if transposed else self)._recipe()).reshape(image.shape)
        return apply_map(planes, reduction(transposed), reduction(not transposed)).reshape(image.shape)

    def _probe(self, image: Tensor) -> tuple[Tensor, Probe]:
        check_same_device("element", self, "image", image)
        leading = self._leading
        while leading[:1] == (1,) and len(leading) > image.ndim - self.ndim:
            leading = leading[1:]
        pairs = zip(leading[::-1], image.shape[: -self.ndim][::-1], strict=False)
        if image.shape[-self.ndim :] != self._spatial or any(a != b and 1 not in (a, b) for a, b in pairs):
            raise ValueError(
                f"element was built for shape {tuple(self.shape)}, but image has shape {tuple(image.shape)}; "
                f"the last {self.ndim} sizes must be equal and the others must broadcast"
            )
        sizes = [1] * (len(leading) + self.ndim - image.ndim) + list(image.shape)
        for dim, size in enumerate(leading, -self.ndim - len(leading)):
            sizes[dim] = size if sizes[dim] == 1 else sizes[dim]
        check_images_fit(sizes, _BYTES_PER_PIXEL, image, "filtering by an adaptive element")
        return image.expand(sizes), AdaptiveProbe(self)
