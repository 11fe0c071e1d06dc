"""Choices between pixels. On the CPU, torch makes them one at a time, which takes longer than a small filter."""

from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from ..backends import backend_for, reference
from ..backends.roles import Constant
from ..support import dtypes
from ..support.dtypes import WITHOUT_KERNELS, as_signed, from_signed, where
from .derivatives import is_differentiated
from .primitive import Primitive
from .registration import is_plain, register

_LEAST_PIXELS = 2**13  # for fewer, a call of a primitive takes longer than it saves


@dataclass
class _Choose(Primitive[Constant]):
    """All three have one shape, and the last two one dtype."""

    condition: Constant
    a: Constant
    b: Constant

    def compute(self) -> Constant:
        return backend_for(self.condition).choose(self.condition, self.a, self.b)

    def allocate(self) -> Tensor:
        return self.a.new_empty(self.a.shape)


@dataclass
class _StandsOut(Primitive[Constant]):
    image: Constant
    usual: Constant
    limit: int | float
    _: KW_ONLY
    dark: bool
    bright: bool

    def compute(self) -> Constant:
        return backend_for(self.image).stands_out(self.image, self.usual, self.limit, self.dark, self.bright)

    def allocate(self) -> Tensor:
        return self.image.new_empty(self.image.shape, dtype=torch.bool)


_choose, _stands_out = register(_Choose), register(_StandsOut)


def _suit_kernels(*tensors: Tensor) -> bool:
    """A graph or a GPU does better with torch's own operators. Those also keep the layout, whatever it is."""
    if not is_plain(tensors) or is_differentiated(*tensors) or max(x.numel() for x in tensors) < _LEAST_PIXELS:
        return False
    strides = [[s for s, n in zip(x.stride(), x.shape, strict=True) if s and n > 1] for x in tensors]
    return all(x.is_cpu for x in tensors) and all(each == sorted(each, reverse=True) for each in strides)


def choose(condition: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """`a` where the condition holds, and otherwise `b`, in the dtype of `a`."""
    if a.dtype == b.dtype and _suit_kernels(condition, a, b):
        return _choose(*torch.broadcast_tensors(condition, a, b))
    return where(condition, a, b)


def stands_out(image: Tensor, usual: Tensor, limit: Tensor | float, dark: bool, bright: bool) -> Tensor:
    """Which pixels are not finite, or are darker or brighter than usual by more than the limit."""
    image, usual = image.detach(), usual.detach()
    if isinstance(limit, Tensor) or image.dtype in WITHOUT_KERNELS or not _suit_kernels(image, usual):
        return reference.stands_out(image, usual, limit, dark, bright)
    return _stands_out(image, usual, limit, dark=dark, bright=bright)


def larger(a: Tensor, b: Tensor) -> Tensor:
    """The maximum, whose gradient goes to `a` alone on a tie. A NaN in either is the result."""
    if a.dtype == b.dtype != torch.bool and _suit_kernels(a, b):
        return from_signed(torch.maximum(as_signed(a), as_signed(b)), a.dtype)
    return dtypes.larger(a, b)


def smaller(a: Tensor, b: Tensor) -> Tensor:
    if a.dtype == b.dtype != torch.bool and _suit_kernels(a, b):
        return from_signed(torch.minimum(as_signed(a), as_signed(b)), a.dtype)
    return dtypes.smaller(a, b)
