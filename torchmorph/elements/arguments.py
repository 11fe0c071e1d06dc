"""Turns what users pass as footprints, heights and borders into what the primitives take."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..backends.window import BORDERS, Window
from ..support.advice import advise, advise_on_layout, advise_on_volumes
from ..support.checks import check_choice, check_image, check_int, check_same_device
from ..support.dtypes import LIMITS
from ..support.tracing import is_symbolic, pinned
from .footprints import check_box

#: Our names for the borders of SciPy, NumPy, OpenCV, kornia and torch's convolutions.
_PEERS_BORDERS = {
    "geodesic": "ignore",
    **dict.fromkeys(("zeros", "zero", "grid-constant"), "constant"),
    **dict.fromkeys(("nearest", "edge"), "replicate"),
    **dict.fromkeys(("mirror", "reflect_101", "reflect101"), "reflect"),
    "grid-mirror": "symmetric",
    **dict.fromkeys(("wrap", "grid-wrap", "periodic"), "circular"),
}


def check_border(border: object) -> None:
    if isinstance(border, str) and border in _PEERS_BORDERS:
        raise ValueError(f"border={border!r} is another library's name; here it is border={_PEERS_BORDERS[border]!r}")
    check_choice("border", border, BORDERS)


def as_footprint(element: Any) -> tuple[Tensor | None, Sequence[int]]:
    """The mask, or None for a box, and the size of whatever a user may pass as a footprint."""
    if isinstance(element, (int, float)) or getattr(element, "ndim", None) == 0:
        return None, check_box("element", (element, element))
    if isinstance(element, tuple) and not any(hasattr(pinned(size), "__len__") for size in element):
        return None, check_box("element", element)
    mask = as_tensor("element", element, "an int, a tuple of ints, an array of 0s and 1s, or an adaptive element")
    if not 1 <= mask.ndim <= 3:
        hint = "; it has no batch or channel dimensions, so pass element[0, 0]" if mask.shape[:2] == (1, 1) else ""
        raise ValueError(f"element must have 1, 2 or 3 dimensions, got shape {tuple(mask.shape)}{hint}")
    if not mask.numel():
        raise ValueError(f"element is an empty footprint of shape {tuple(mask.shape)}; it needs at least one cell")
    if mask.dtype != torch.bool:
        if not is_symbolic(mask) and ((mask != 0) & (mask != 1)).any():
            raise ValueError(
                "element must hold only 0s and 1s; pass grey values as heights=, and the sizes of a box as a tuple"
            )
        if mask.requires_grad:
            advise(
                "element requires a gradient, but gets none: it only says which cells count. To learn a shape, pass "
                "the parameter as heights, as in dilation(image, (3, 3), heights=parameter), or else element.detach()"
            )
        mask = mask != 0
    return mask.cpu(), mask.shape


def advise_on_element(image: Tensor, element: Any, ndim: int) -> None:
    advise_on_layout(image, ndim)
    advise_on_box(image, element)


def advise_on_box(image: Tensor, element: Any) -> None:
    """A bare number leaves the dimensions open, as a missing `ndim` does."""
    if image.ndim > 4 and not torch.compiler.is_dynamo_compiling() and isinstance(element, numbers.Integral):
        way_out = f"Pass {(int(element),) * 3} for a 3-D box, or {(int(element),) * 2} if slices are meant"
        advise_on_volumes(image, f"element={element} is a 2-D box", way_out)


def as_tensor(name: str, values: Any, expected: str, dtype: torch.dtype | None = None) -> Tensor:
    """A small argument as a tensor. Python floats take `dtype`, so that they lose no precision on the way."""
    if isinstance(values, Tensor):
        return values
    try:
        if hasattr(values, "strides"):  # torch refuses NumPy arrays that are flipped or read-only
            return torch.as_tensor(values.copy(), device="cpu")
        tensor = torch.tensor(values, device="cpu")
        return torch.tensor(values, dtype=dtype, device="cpu") if dtype and tensor.is_floating_point() else tensor
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"{name} must be {expected}, got {values!r}") from error


def as_parameter(name: str, values: Any, image: Tensor) -> Tensor:
    """Heights or the like, as a tensor on the device of the image."""
    if isinstance(values, (int, float)) and not isinstance(values, bool) and image.is_floating_point():
        return image.new_full((), as_fill(values, image.dtype))  # made on the device, so nothing waits for a copy
    if not isinstance(values, Tensor):
        dtype = image.dtype if image.is_floating_point() else None
        values = as_tensor(name, values, "a tensor or a nested list of numbers", dtype).to(image.device)
    check_same_device(name, check_image(values, name), "image", image)
    return values  # type: ignore[no-any-return]


def for_each_plane(name: str, values: Tensor, shape: Sequence[int], image: Tensor, ndim: int) -> Tensor:
    """Expand `values` of `shape`, or of `(channels, *shape)`, to one for each plane of `image`."""
    leading, given = image.shape[:-ndim], tuple(values.shape)
    if given == (1, *shape):
        values = values if leading else values[0]
    elif given != tuple(shape):
        if not given or given[1:] != tuple(shape):
            per_channel = ", ".join(["channels", *map(str, shape)])
            raise ValueError(f"{name} must have shape {tuple(shape)} or ({per_channel}), got {given}")
        if not leading or leading[-1] != len(values):
            raise ValueError(
                f"{name} has {len(values)} channels, but the image of shape {tuple(image.shape)} has "
                f"{leading[-1] if leading else 'none'}; channels stand just before the {ndim} spatial dimensions"
            )
    return values.expand((*leading, *shape)) if leading else values


def make_window(
    image: Tensor, mask: Tensor | None, size: Sequence[int], border: str, fill: float | None, origin: Any
) -> Window:
    """Check the options of a fixed window against the image that it will slide over."""
    if image.ndim < len(size):
        raise ValueError(
            f"element has {len(size)} dimensions, but image has shape {tuple(image.shape)}; "
            "for a 1-D signal, write a box of k cells as (k,)"
        )
    check_border(border)
    fill = as_fill(fill, image.dtype) if border == "constant" and fill is not None else 0
    return Window(mask, size, [k // 2 for k in size] if origin is None else _as_origin(origin, size), border, fill)


def _as_origin(origin: Any, size: Sequence[int]) -> list[int]:
    cell = [check_int("origin", o) for o in (origin if isinstance(origin, (tuple, list)) else [origin] * len(size))]
    if len(cell) != len(size) or not all(0 <= o < k for o, k in zip(cell, size, strict=True)):
        raise ValueError(f"origin must be the index of a cell within the element's shape {tuple(size)}, got {origin}")
    return cell


def as_fill(fill: Any, dtype: torch.dtype) -> float:
    """`fill` as an image of `dtype` would hold it."""
    fill = pinned(fill)
    if not isinstance(fill, (int, float)):
        if getattr(fill, "ndim", None) != 0 or getattr(fill, "requires_grad", False):
            raise TypeError(f"fill must be a plain number, got {fill!r}")
        fill = fill.item()
    if dtype == torch.float64:
        return float(fill)
    if dtype.is_floating_point:
        return _rounded(float(fill), dtype)
    low, high = LIMITS[dtype]
    if not (low <= fill <= high and fill == int(fill)):
        raise ValueError(f"fill must be a whole number from {low} to {high} for a {dtype} image, got {fill}")
    return int(fill)


def _rounded(value: float, dtype: torch.dtype) -> float:
    """The nearest value of a float dtype, in plain Python so that torch.compile sees a constant."""
    info = torch.finfo(dtype)
    if not 0 < abs(value) < math.inf:
        return value
    spacing = max(2.0 ** (math.frexp(value)[1] - 1), info.tiny) * info.eps
    value = round(value / spacing) * spacing
    return value if abs(value) <= info.max else math.copysign(math.inf, value)
