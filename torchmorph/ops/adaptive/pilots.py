"""From a `(..., channels, *spatial)` image to what an element follows.

Each is one operator, since a compiler would round its steps differently, and so change the element.
"""

from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from ...backends import backend_for
from ...backends.roles import Constant
from ...support.checks import refuse_if, refuse_nan
from ...support.dtypes import as_signed, widest_float
from ...support.tracing import is_symbolic
from ..layout import laid_out
from ..registration import register
from ..smoothing import gaussian, is_surely_finite, slope_products, tamed
from .sets import Adaptive


def _exact_float(dtype: torch.dtype) -> torch.dtype:
    return torch.float64 if dtype.itemsize >= 4 and dtype != torch.float32 else torch.float32


def as_floats(name: str, image: Tensor, ndim: int) -> tuple[Tensor, bool]:
    """float32 or float64 values with exactly the differences of the image, and whether they are surely finite."""
    is_checked, is_finite = not is_symbolic(image), is_surely_finite(image)
    if is_checked and not is_finite:
        refuse_nan(image, name)
    if image.dtype in (torch.int64, torch.uint64) and image.numel():
        image = as_signed(image)
        image = image - image.amin(tuple(range(-ndim, 0)), keepdim=True)
        if is_checked:
            message = f"{name} spans more than 2**53, so its differences cannot be exact; pass {name}.double()"
            refuse_if((image.min() < 0) | (image.max() > 2**53), message)
    return image.to(_exact_float(image.dtype)), is_finite


def as_finite_floats(name: str, image: Tensor, ndim: int) -> Tensor:
    values, is_finite = as_floats(name, image, ndim)
    return values if is_finite else tamed(values, ndim)


@dataclass
class _SmoothPilot(Adaptive[Constant]):
    """A private copy, so that an element that is grown later does not follow changes to the user's tensor."""

    channels: Constant
    smoothing: float
    ndim: int

    def compute(self) -> Constant:
        values, is_finite = as_floats("pilot", self.channels, self.ndim)
        if not self.smoothing:
            return backend_for(values).copy_to_layout(values.resolve_neg(), self.ndim, False)
        # Double precision and one rounding give the same pilot on every backend.
        values = laid_out(values, self.ndim, False)
        exact = values.to(widest_float(values), copy=True)
        smooth = gaussian(exact if is_finite else tamed(exact, self.ndim), self.smoothing, self.ndim)
        smooth = smooth.to(self.channels.dtype) if self.channels.is_floating_point() else smooth.round()
        smooth = smooth.to(values.dtype)
        return smooth if is_finite else values.where(values.isinf(), smooth)

    def allocate(self) -> Tensor:
        return self.channels.new_empty(self.channels.shape, dtype=_exact_float(self.channels.dtype))


@dataclass
class _Orient(Adaptive[tuple[Constant, Constant]]):
    """How much each pixel has one direction, from 0 to 1, and the angle of that direction."""

    channels: Constant
    _: KW_ONLY
    bandwidth: float
    smoothing: float

    def compute(self) -> tuple[Constant, Constant]:
        channels, dims = as_finite_floats("pilot", laid_out(self.channels, 2, False), 2), (-3, -2, -1)
        # A power of two changes no rounding, and keeps the squares in range whatever the image's scale.
        largest = channels.amax(dims, keepdim=True).maximum(-channels.amin(dims, keepdim=True))
        channels = channels / (largest / (2 * largest.frexp().mantissa)).where(largest > 0, 1)
        return backend_for(channels).ellipse_shapes(*slope_products(channels, self.bandwidth, self.smoothing))

    def allocate(self) -> tuple[Tensor, Tensor]:
        shape, dtype = (*self.channels.shape[:-3], *self.channels.shape[-2:]), _exact_float(self.channels.dtype)
        return self.channels.new_empty(shape, dtype=dtype), self.channels.new_empty(shape, dtype=dtype)


smooth_pilot, orient = register(_SmoothPilot), register(_Orient)
