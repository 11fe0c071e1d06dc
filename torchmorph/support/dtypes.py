"""The supported dtypes, their limits, and arithmetic that never wraps around."""

import functools
import math

import torch
from torch import Tensor

_INTEGERS = (torch.uint8, torch.int8, torch.uint16, torch.int16, torch.int32, torch.int64)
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
    torch.int32: torch.int64,
}


def white(dtype: torch.dtype) -> float:
    """The brightest value of a picture: 1 for floats, and otherwise the dtype's top."""
    return 1 if dtype.is_floating_point else LIMITS[dtype][1]


def wider_signed(dtype: torch.dtype) -> torch.dtype:
    """The signed dtype that holds differences of `dtype`; int64 and floats stay as they are."""
    return _WIDER_SIGNED.get(dtype, dtype)


def floating(*dtypes: torch.dtype) -> torch.dtype:
    """The float dtype to which these promote; for integers alone, what torch's true division gives."""
    floats = [dtype for dtype in dtypes if dtype.is_floating_point]
    return functools.reduce(torch.promote_types, floats) if floats else torch.get_default_dtype()


def working(dtype: torch.dtype) -> torch.dtype:
    """The dtype in which sums are formed: at least float32, or int64."""
    if dtype.is_floating_point:
        return torch.float64 if dtype == torch.float64 else torch.float32
    return torch.int64


def converted(values: Tensor, dtype: torch.dtype) -> Tensor:
    """`values.to(dtype)`, which takes 2 µs even when there is nothing to do."""
    return values if values.dtype == dtype else values.to(dtype)


def saturate(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Convert to a narrower dtype, clamping integers to its range."""
    if values.dtype == dtype or dtype.is_floating_point:
        return converted(values, dtype)
    return values.clamp(*LIMITS[dtype]).to(dtype)


def rounded_to(values: Tensor, dtype: torch.dtype) -> Tensor:
    """The nearest values of any dtype."""
    if dtype.is_floating_point or not values.is_floating_point():
        return saturate(values, dtype)
    low, high = LIMITS[dtype]
    nearest = values.round().clamp(min=low)
    # The top of a wide integer type is no float, and the float above it would wrap around.
    return choose(nearest >= high, torch.full((), high, dtype=dtype, device=values.device), nearest.to(dtype))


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
    if a.dtype == torch.uint16:
        return saturate(a.int() - b.int(), a.dtype)
    low, high = LIMITS[a.dtype]
    return a.clamp(low + b.clamp(min=0), high + b.clamp(max=0)) - b


def comparable(values: Tensor) -> Tensor:
    """torch stores uint16 but can hardly compute with it."""
    return values.int() if values.dtype == torch.uint16 else values


def choose(condition: Tensor, a: Tensor, b: Tensor) -> Tensor:
    return torch.where(condition, comparable(a), comparable(b)).to(a.dtype)


def larger(a: Tensor, b: Tensor) -> Tensor:
    """The maximum, whose gradient goes to `a` alone on a tie. A NaN in either is the result."""
    return choose((comparable(a) >= comparable(b)) | a.isnan(), a, b)


def smaller(a: Tensor, b: Tensor) -> Tensor:
    return choose((comparable(a) <= comparable(b)) | a.isnan(), a, b)
