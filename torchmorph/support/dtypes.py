"""The supported dtypes, their limits, and arithmetic that never wraps around."""

import functools
import math

import torch
from torch import Tensor

from .tracing import require

_INTEGERS = (torch.uint8, torch.int8, torch.uint16, torch.int16, torch.uint32, torch.int32, torch.uint64, torch.int64)
_FLOATS = (torch.float16, torch.bfloat16, torch.float32, torch.float64)

#: The smallest and the largest value of each supported dtype.
LIMITS: dict[torch.dtype, tuple[float, float]] = {
    torch.bool: (0, 1),
    **{dtype: (torch.iinfo(dtype).min, torch.iinfo(dtype).max) for dtype in _INTEGERS},
    **dict.fromkeys(_FLOATS, (-math.inf, math.inf)),
}

_WIDER_SIGNED = {
    torch.bool: torch.int8,
    torch.uint8: torch.int16,
    torch.int8: torch.int16,
    torch.uint16: torch.int32,
    torch.int16: torch.int32,
    torch.uint32: torch.int64,
    torch.int32: torch.int64,
    torch.uint64: torch.int64,
}

#: torch stores these, but can hardly compute with them.
_SIGNED_TWINS = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}
#: The dtypes that no kernel takes. They are filtered `as_signed`.
WITHOUT_KERNELS = torch.uint32, torch.uint64


def white(dtype: torch.dtype) -> float:
    """The brightest value of a picture: 1 for floats, and otherwise the dtype's top."""
    return 1 if dtype.is_floating_point else LIMITS[dtype][1]


def wider_signed(dtype: torch.dtype) -> torch.dtype:
    """The signed dtype that holds differences of `dtype`; floats and 64 bits get no wider."""
    return _WIDER_SIGNED.get(dtype, dtype)


def widened(values: Tensor, dtype: torch.dtype) -> Tensor:
    """`values.to(dtype)` for a wider dtype, of which uint64 has none."""
    result = converted(values, dtype)
    if (values.dtype, dtype) == (torch.uint64, torch.int64):
        message = "sums and differences of uint64 are formed in int64, so values must be below 2**63; use .double()"
        require(~(result < 0).any(), message)
    return result


def as_signed(values: Tensor) -> Tensor:
    """The wide unsigned dtypes as signed ones of their width, in the same order: 0 becomes the lowest value."""
    twin = _SIGNED_TWINS.get(values.dtype)
    return values if twin is None else values.to(twin) ^ int(LIMITS[twin][0])


def from_signed(values: Tensor, dtype: torch.dtype) -> Tensor:
    """The inverse of `as_signed`."""
    return (values ^ int(LIMITS[values.dtype][0])).to(dtype) if dtype in _SIGNED_TWINS else values


def floating(*dtypes: torch.dtype) -> torch.dtype:
    """The float dtype to which these promote; for integers alone, what torch's true division gives."""
    floats = [dtype for dtype in dtypes if dtype.is_floating_point]
    return functools.reduce(torch.promote_types, floats) if floats else torch.get_default_dtype()


def working(dtype: torch.dtype) -> torch.dtype:
    """The dtype in which sums are formed: at least float32, or int64."""
    if dtype.is_floating_point:
        return torch.float64 if dtype == torch.float64 else torch.float32
    return torch.int64


def widest_float(like: Tensor) -> torch.dtype:
    """float64, where the tensor's device has it."""
    return torch.float32 if like.is_mps else torch.float64


def converted(values: Tensor, dtype: torch.dtype) -> Tensor:
    """`values.to(dtype)`, which takes 2 µs even when there is nothing to do."""
    return values if values.dtype == dtype else values.to(dtype)


def saturate(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Convert to a narrower dtype, clamping integers to its range."""
    if values.dtype == dtype or dtype.is_floating_point:
        return converted(values, dtype)
    low, high = LIMITS[dtype]
    return values.clamp(low, min(high, 2**63 - 1)).to(dtype)


def rounded_to(values: Tensor, dtype: torch.dtype) -> Tensor:
    """The nearest values of any dtype."""
    if dtype.is_floating_point or not values.is_floating_point():
        return saturate(values, dtype)
    low, high = LIMITS[dtype]
    nearest = values.round().clamp(min=low)
    # The top of a wide integer type is no float, and the float above it would wrap around.
    return where(nearest >= high, torch.full((), high, dtype=dtype, device=values.device), nearest.to(dtype))


def exact_floats(pixels: Tensor) -> Tensor:
    """In float32, unless that would round them."""
    return pixels.to(torch.float64 if pixels.element_size() > 2 and pixels.dtype != torch.float32 else torch.float32)


def with_holes(pixels: Tensor, valid: Tensor | None) -> Tensor:
    """New floats, which are NaN where a pixel is infinite or not valid."""
    values = exact_floats(pixels)
    values = values.nan_to_num(math.nan, math.nan, math.nan) if pixels.is_floating_point() else values
    return values if valid is None else values.where(valid, math.nan)


def bits(pixels: Tensor) -> Tensor:
    """A view in which NaN equals itself, and with which torch can do more than with uint16."""
    return pixels.resolve_neg().view(
        {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}[pixels.element_size()]
    )


def saturating_add(a: Tensor, b: Tensor) -> Tensor:
    """`a + b` for floats or signed integers, stopping at the limits of the dtype."""
    if a.is_floating_point():
        return a + b
    low, high = LIMITS[a.dtype]
    return a.clamp(low - b.clamp(max=0), high - b.clamp(min=0)) + b


def saturating_sub(a: Tensor, b: Tensor) -> Tensor:
    """`a - b` for two tensors of one dtype, stopping at its limits."""
    if a.is_floating_point():
        return a - b
    if a.dtype == torch.bool:
        return a & ~b
    if a.dtype == torch.uint8:
        return torch.maximum(a, b) - b
    if a.dtype in _SIGNED_TWINS:  # the difference wraps around in the twin, and back
        dtype, a, b = a.dtype, as_signed(a), as_signed(b)
        return (torch.maximum(a, b) - b).to(dtype)
    low, high = LIMITS[a.dtype]
    return a.clamp(low + b.clamp(min=0), high + b.clamp(max=0)) - b


def comparable(values: Tensor) -> Tensor:
    """The same numbers, in a dtype that torch can compute with."""
    return widened(values, wider_signed(values.dtype)) if values.dtype in _SIGNED_TWINS else values


def where(condition: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """`torch.where` for every dtype, in that of `a`."""
    if a.dtype == torch.bool:  # torch would copy a true byte other than 1 as it is
        return (condition & a) | (~condition & b.to(a.dtype))
    twin = _SIGNED_TWINS.get(a.dtype)
    chosen = torch.where(condition, a, b) if twin is None else torch.where(condition, a.to(twin), b.to(twin))
    return chosen.to(a.dtype)


def larger(a: Tensor, b: Tensor) -> Tensor:
    """The maximum, whose gradient goes to `a` alone on a tie. A NaN in either is the result."""
    return where((as_signed(a) >= as_signed(b)) | a.isnan(), a, b)


def smaller(a: Tensor, b: Tensor) -> Tensor:
    return where((as_signed(a) <= as_signed(b)) | a.isnan(), a, b)
