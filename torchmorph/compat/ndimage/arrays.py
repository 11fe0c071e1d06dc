"""Between SciPy's arguments and ours: arrays or tensors, outputs, axes, and windows along any of those."""

import numbers
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from ...backends.regular import regular
from ...support.tracing import values_are_at_hand

_NUMPY_TYPES = "bool uint8 int8 uint16 int16 uint32 int32 uint64 int64 float16 float32 float64"
_DTYPES = {np.dtype(name): getattr(torch, name) for name in _NUMPY_TYPES.split()}


def as_tensor(values: Any, like: Tensor | None = None) -> Tensor:
    """It shares the memory of an array where torch can."""
    if not isinstance(values, Tensor):
        array = np.asarray(values)
        if (native := array.dtype.newbyteorder("=")) not in _DTYPES:
            raise TypeError(f"arrays of {array.dtype} are not supported")
        values = torch.from_numpy(np.require(array, native, ["C", "A", "W"]).view(native.name))
    return values if like is None else values.to(like.device)  # type: ignore[no-any-return]


def as_mask(values: Any, like: Tensor | None = None) -> Tensor:
    mask = as_tensor(values, like)
    return regular(mask) if mask.dtype == torch.bool and values_are_at_hand(mask) else mask.bool()


def as_array(values: Any) -> np.ndarray:
    return values.detach().cpu().numpy() if isinstance(values, Tensor) else np.asarray(values)


def is_array(output: Any) -> bool:
    return isinstance(output, (np.ndarray, Tensor))


def dtype_of(output: Any, default: torch.dtype) -> torch.dtype:
    """That of an `output` argument: an array, a dtype of either library, or None."""
    dtype = default if output is None else output.dtype if is_array(output) else output
    if isinstance(dtype, torch.dtype):
        return dtype
    if (native := np.dtype(dtype).newbyteorder("=")) not in _DTYPES:
        raise TypeError(f"an output of {native} is not supported")
    return _DTYPES[native]  # type: ignore[no-any-return]


def converted(values: Tensor, dtype: torch.dtype) -> Tensor:
    """As C converts: floats are cut towards 0, and integers wrap around."""
    is_cut = values.is_floating_point() and not dtype.is_floating_point and dtype not in (torch.bool, torch.uint64)
    return (values.long() if is_cut else values).to(dtype)


def delivered(result: Tensor, given: Any, output: Any = None, dtype: torch.dtype | None = None) -> Any:
    """The result in `output`, or else as the kind of array that was `given`."""
    result = converted(result, dtype_of(output, dtype or result.dtype))
    if not is_array(output):
        return result if isinstance(given, Tensor) else as_array(result)
    if output.shape != result.shape:
        raise RuntimeError(f"output has the shape {tuple(output.shape)}, but must have {tuple(result.shape)}")
    output[...] = result if isinstance(output, Tensor) else as_array(result)
    return output


def checked_axes(axes: Any, ndim: int) -> tuple[int, ...]:
    if axes is None:
        return tuple(range(ndim))
    if not isinstance(axes, (Iterable, numbers.Number)):
        raise ValueError(f"axes must be an integer, several of them or None, got {axes!r}")
    given = [operator.index(axis) for axis in cast(Any, axes if isinstance(axes, Iterable) else [axes])]
    for axis in given:
        if not -ndim <= axis < ndim:
            raise ValueError(f"specified axis: {axis} is out of range for {ndim} dimensions")
    if len({axis % ndim for axis in given}) < len(given):
        raise ValueError(f"axes must be unique, got {axes}")
    return tuple(axis % ndim for axis in given)


def for_each(value: Any, count: int) -> list[Any]:
    values = [value] * count if isinstance(value, str) or not np.iterable(value) else list(value)
    if len(values) != count:
        raise RuntimeError(f"sequence argument must have length equal to input rank, {count}, got {value}")
    return values


class Footprint(NamedTuple):
    """Cells along some axes of an image. The origin is the index of a cell."""

    cells: np.ndarray
    axes: Sequence[int]
    origin: Sequence[int]
    heights: np.ndarray | None = None

    @staticmethod
    def of(
        cells: np.ndarray, axes: Sequence[int], shifts: Any, heights: np.ndarray | None = None, sorts: bool = True
    ) -> "Footprint":
        """`shifts` are SciPy's `origin`. It lays all but separable boxes along the axes in ascending order."""
        if cells.ndim != len(axes) or not cells.size:
            raise RuntimeError(
                f"footprint.ndim ({cells.ndim}) must match len(axes) ({len(axes)}), and it must have cells"
            )
        by_axis = dict(zip(axes, for_each(shifts, len(axes)), strict=True))
        axes = sorted(axes) if sorts else axes
        origin = [k // 2 + operator.index(by_axis[axis]) for k, axis in zip(cells.shape, axes, strict=True)]
        if not all(0 <= i < k for i, k in zip(origin, cells.shape, strict=True)):
            raise ValueError(f"invalid origin {shifts} for a footprint of shape {cells.shape}")
        return Footprint(cells, axes, origin, heights)

    def apply(self, function: Callable[..., Tensor], image: Tensor, **options: Any) -> Tensor:
        """Run one of our operators, with the axes along which the footprint extends moved to the end."""
        wide = sorted((i for i, k in enumerate(self.cells.shape) if k > 1), key=self.axes.__getitem__)
        if len(wide) > 3:
            raise NotImplementedError(f"a footprint may extend along three axes, but has the shape {self.cells.shape}")
        order = [*(i for i in range(self.cells.ndim) if i not in wide), *wide]
        size, origin = [self.cells.shape[i] for i in wide] or [1], [self.origin[i] for i in wide] or [0]
        if self.heights is not None:
            options["heights"] = as_tensor(self.heights.transpose(order).reshape(size), image).to(image.dtype)
        cells = self.cells.transpose(order).reshape(size)
        axes, ends = [self.axes[i] for i in wide], list(range(-len(wide), 0))
        moved = image.movedim(axes, ends) if wide else image.reshape(-1)
        element = tuple(size) if cells.all() else as_tensor(cells)
        is_centred = origin == [k // 2 for k in size]  # which a remembered probe serves
        result = function(moved, element, origin=None if is_centred else origin, **options)
        return result.movedim(ends, axes).contiguous() if wide else result.view(image.shape)
