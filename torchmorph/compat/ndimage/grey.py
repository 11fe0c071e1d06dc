"""Grey morphology and rank filters."""

import operator
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...backends.native.layout import as_bits
from ...functional.morphology import dilation, erosion
from ...functional.rank import rank_filter as our_rank_filter
from ...support.dtypes import LIMITS, comparable
from .arrays import Footprint, as_array, as_tensor, checked_axes, converted, delivered, dtype_of, for_each

_BORDERS = {
    **dict.fromkeys(("reflect", "grid-mirror"), "symmetric"),
    **dict.fromkeys(("constant", "grid-constant"), "constant"),
    **dict.fromkeys(("wrap", "grid-wrap"), "circular"),
    **{"nearest": "replicate", "mirror": "reflect"},
}


class _Window(NamedTuple):
    footprint: Footprint
    mode: Any
    cval: float

    def count(self) -> int:  # type: ignore[override]
        return int(np.count_nonzero(self.footprint.cells))

    def _apply(self, function: Callable[..., Tensor], image: Tensor, **options: Any) -> Tensor:
        """In float64 if there are heights, or if the image's dtype cannot hold `cval`."""
        if not isinstance(self.mode, str):
            raise RuntimeError("A sequence of modes is not supported for non-separable footprints, or for ranks")
        if self.mode not in _BORDERS:
            raise RuntimeError(f"boundary mode {self.mode!r} is not supported; choose one of {', '.join(_BORDERS)}")
        (low, high), fill = LIMITS[image.dtype], self.cval if _BORDERS[self.mode] == "constant" else None
        is_held = fill is None or image.is_floating_point() or (low <= fill <= high and fill == int(fill))
        image = image if is_held and self.footprint.heights is None else image.double()
        return self.footprint.apply(function, image, border=_BORDERS[self.mode], fill=fill, **options)

    def _extremum(self, function: Callable[..., Tensor], image: Tensor, **options: Any) -> Tensor:
        """A box that has more axes than ours, or a mode for each, goes one axis after another."""
        cells, axes, origin, heights = self.footprint
        if heights is not None or (isinstance(self.mode, str) and len(axes) <= 3) or not cells.all():
            return self._apply(function, image, **options)
        for k, axis, centre, mode in zip(cells.shape, axes, origin, for_each(self.mode, len(axes)), strict=True):
            image = _Window(Footprint(np.ones(k, bool), [axis], [centre]), mode, self.cval)._apply(
                function, image, **options
            )
        return image

    def _of_integers(self, function: Callable[..., Tensor], image: Tensor, heights: np.ndarray) -> Tensor:
        """SciPy adds a window's first height in float64. It cuts the others to the image's dtype, and adds in that."""
        cells, axes, origin, _ = self.footprint
        sign, better = (1, torch.maximum) if function is dilation else (-1, torch.minimum)
        first = np.zeros(cells.shape, bool)
        first.flat[np.flatnonzero(cells)[-1 if function is dilation else 0]] = True

        def shifted(values: Tensor, height: float) -> Tensor:
            signed = as_bits(values)  # torch adds no wide unsigned integers
            return comparable((signed + torch.tensor(sign * int(height)).to(signed.dtype)).view(image.dtype))

        fill, whole, best = converted(torch.tensor(self.cval), image.dtype), np.trunc(heights), None
        for height in np.unique(whole[cells & ~first]):
            level = Footprint(cells & ~first & (whole == height), axes, origin)
            found = _Window(level, self.mode, shifted(fill, height).item())._apply(function, shifted(image, height))
            best = found if best is None else better(best, found)
        found = _Window(Footprint(first, axes, origin), self.mode, fill.item())._apply(function, image)
        found = found.double() + sign * heights[first].item()
        return found if best is None else better(found, best.double())

    def _with_heights(self, function: Callable[..., Tensor], image: Tensor) -> Tensor:
        heights = self.footprint.heights
        if heights is None or image.is_floating_point() or image.dtype == torch.bool or not np.isfinite(heights).all():
            return self._extremum(function, image)
        return self._of_integers(function, image, heights)

    def erode(self, image: Tensor) -> Tensor:
        return self._with_heights(erosion, image)

    def dilate(self, image: Tensor) -> Tensor:
        return self._with_heights(dilation, image)

    def eroded(self, image: Tensor) -> Tensor:
        """A step on the way, which SciPy keeps in the image's dtype."""
        return converted(self.erode(image), image.dtype)

    def dilated(self, image: Tensor) -> Tensor:
        return converted(self.dilate(image), image.dtype)

    def ranked(self, image: Tensor, rank: int) -> Tensor:
        if not -(count := self.count()) <= rank < count:
            raise RuntimeError(f"rank {rank} is not within the footprint's {count} cells")
        if rank % count == 0:
            return self.erode(image)
        if rank % count < count - 1:
            return self._apply(our_rank_filter, image, rank=rank)
        cells, axes, origin, _ = self.footprint  # a dilation reflects its footprint
        reflected = Footprint(np.flip(cells), axes, [k - 1 - i for k, i in zip(cells.shape, origin, strict=True)])
        return self._replace(footprint=reflected).dilate(image)


def _prepared(
    input: Any,
    size: Any,
    footprint: Any,
    structure: Any,
    mode: Any,
    cval: float,
    origin: Any,
    axes: Any,
    refusal: type[Exception] = ValueError,
    is_rank: bool = False,
) -> tuple[Tensor, _Window]:
    image, heights = as_tensor(input), None if structure is None else as_array(structure).astype(np.float64)
    along = checked_axes(axes, image.ndim)
    if footprint is not None:
        if size is not None:
            warnings.warn("ignoring size because footprint is set", UserWarning, stacklevel=3)
        if not (cells := as_array(footprint) != 0).any():
            raise ValueError("footprint is all zeros; set at least one cell")
    elif heights is None and size is None:
        raise refusal("no footprint or size was given")
    else:
        shape = [max(int(k), 1) for k in for_each(size, len(along))] if heights is None else heights.shape
        cells = np.broadcast_to(True, shape)
    if is_separable := heights is None and not is_rank and cells.all():
        for_each(cells.shape, len(along))
    return image, _Window(Footprint.of(cells, along, origin, heights, not is_separable), mode, np.asarray(cval).item())


def _sum(a: Tensor, b: Tensor, sign: int, dtype: torch.dtype) -> Tensor:
    """`a + sign * b`, as NumPy puts it into an array of `dtype`. It wraps around only where that cannot hold it."""
    if a.dtype == b.dtype == dtype == torch.bool:
        return a ^ b
    if a.dtype == b.dtype == dtype and (dtype.is_signed or dtype == torch.uint8):
        return torch.add(a, b) if sign > 0 else torch.sub(a, b)
    wide = torch.float64 if a.is_floating_point() or b.is_floating_point() else torch.int64
    return converted(torch.add(a.to(wide), b.to(wide), alpha=sign), dtype)


def grey_erosion(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `grey_erosion`."""
    image, window = _prepared(input, size, footprint, structure, mode, cval, origin, axes)
    return delivered(window.erode(image), input, output, image.dtype)


def grey_dilation(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `grey_dilation`."""
    image, window = _prepared(input, size, footprint, structure, mode, cval, origin, axes)
    return delivered(window.dilate(image), input, output, image.dtype)


def grey_opening(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `grey_opening`."""
    image, window = _prepared(input, size, footprint, structure, mode, cval, origin, axes)
    return delivered(window.dilate(window.eroded(image)), input, output, image.dtype)


def grey_closing(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `grey_closing`."""
    image, window = _prepared(input, size, footprint, structure, mode, cval, origin, axes)
    return delivered(window.erode(window.dilated(image)), input, output, image.dtype)


def morphological_gradient(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `morphological_gradient`."""
    image, window = _prepared(input, size, footprint, structure, mode, cval, origin, axes)
    dtype = dtype_of(output, image.dtype)
    return delivered(_sum(window.dilated(image), converted(window.erode(image), dtype), -1, dtype), input, output)


def morphological_laplace(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `morphological_laplace`."""
    image, window = _prepared(input, size, footprint, structure, mode, cval, origin, axes)
    dtype = dtype_of(output, image.dtype)
    total = _sum(window.dilated(image), converted(window.erode(image), dtype), 1, dtype)
    return delivered(_sum(_sum(total, image, -1, dtype), image, -1, dtype), input, output)


def white_tophat(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `white_tophat`."""
    image, window = _prepared(input, size, footprint, structure, mode, cval, origin, axes)
    opened = converted(window.dilate(window.eroded(image)), dtype := dtype_of(output, image.dtype))
    return delivered(_sum(image, opened, -1, dtype), input, output)


def black_tophat(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `black_tophat`."""
    image, window = _prepared(input, size, footprint, structure, mode, cval, origin, axes)
    closed = converted(window.erode(window.dilated(image)), dtype := dtype_of(output, image.dtype))
    return delivered(_sum(closed, image, -1, dtype), input, output)


def minimum_filter(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `minimum_filter`."""
    image, window = _prepared(input, size, footprint, None, mode, cval, origin, axes, RuntimeError)
    return delivered(window.ranked(image, 0), input, output, image.dtype)


def maximum_filter(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `maximum_filter`."""
    image, window = _prepared(input, size, footprint, None, mode, cval, origin, axes, RuntimeError)
    return delivered(window.ranked(image, -1), input, output, image.dtype)


def rank_filter(
    input: Any,
    rank: int,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `rank_filter`."""
    image, window = _prepared(input, size, footprint, None, mode, cval, origin, axes, RuntimeError, is_rank=True)
    return delivered(window.ranked(image, operator.index(rank)), input, output, image.dtype)


def median_filter(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `median_filter`."""
    image, window = _prepared(input, size, footprint, None, mode, cval, origin, axes, RuntimeError, is_rank=True)
    return delivered(window.ranked(image, window.count() // 2), input, output, image.dtype)


def percentile_filter(
    input: Any,
    percentile: float,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    """SciPy's `percentile_filter`."""
    image, window = _prepared(input, size, footprint, None, mode, cval, origin, axes, RuntimeError, is_rank=True)
    if not -100 <= percentile <= 100:
        raise RuntimeError(f"invalid percentile {percentile}")
    rank = int(window.count() * (percentile + 100 * (percentile < 0)) / 100)
    return delivered(window.ranked(image, min(rank, window.count() - 1)), input, output, image.dtype)


def minimum_filter1d(
    input: Any, size: int, axis: int = -1, output: Any = None, mode: str = "reflect", cval: float = 0.0, origin: int = 0
) -> Any:
    """SciPy's `minimum_filter1d`."""
    if size < 1:
        raise RuntimeError(f"incorrect filter size {size}")
    return minimum_filter(input, size, None, output, mode, cval, origin, axes=axis)


def maximum_filter1d(
    input: Any, size: int, axis: int = -1, output: Any = None, mode: str = "reflect", cval: float = 0.0, origin: int = 0
) -> Any:
    """SciPy's `maximum_filter1d`."""
    if size < 1:
        raise RuntimeError(f"incorrect filter size {size}")
    return maximum_filter(input, size, None, output, mode, cval, origin, axes=axis)
