"""What stands beyond the edges of an image."""

import triton
import triton.language as tl
from torch import Tensor

from ...support.dtypes import LIMITS
from .launch import bits_of
from .numbers import from_bits


def packed_fill(fill: float, image: Tensor) -> int:
    """A pixel's value as the argument of a kernel."""
    return bits_of(fill) if image.is_floating_point() else int(fill)


def fill_for_extrema(border: str, fill: float, image: Tensor, maximum: bool) -> int:
    """An ignored border is filled with the value that never wins."""
    return packed_fill(LIMITS[image.dtype][not maximum] if border == "ignore" else fill, image)


@triton.jit
def fill_like(packed: tl.tensor, pixel: tl.tensor) -> tl.tensor:
    return from_bits(packed).to(pixel.dtype) if pixel.dtype.is_floating() else tl.cast(packed, pixel.dtype)


@triton.jit
def stand(i: tl.tensor, n: tl.tensor, BORDER: tl.constexpr) -> tl.tuple:
    """The pixel that stands at position `i` of an axis, or else the nearest one, and whether one stands there."""
    if BORDER == "circular":
        j = (i % n + n) % n
    elif BORDER == "symmetric":
        j = tl.maximum(i, -1 - i) % (2 * n)
        j = tl.minimum(j, 2 * n - 1 - j)
    elif BORDER == "reflect":
        j = tl.abs(i) % tl.maximum(2 * n - 2, 1)
        j = tl.minimum(j, 2 * n - 2 - j)
    else:
        j = tl.minimum(tl.maximum(i, 0), n - 1)
    return j, j == i if BORDER == "ignore" or BORDER == "constant" else tl.full(j.shape, True, tl.int1)
