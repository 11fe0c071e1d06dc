"""The fused MRL filter, and its fused backward pass."""

from collections.abc import Container
from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor
from typing_extensions import Self

from ..backends import REFERENCE, backend_for
from ..backends.interface import Backend
from ..backends.reference.borders import cells, extend, seen_by, value_at
from ..backends.reference.mrl import mrl_tangent
from ..backends.roles import Constant
from ..backends.window import Window, optional_output
from .fused import FusedBackward, filled
from .primitive import Gradients, Primitive
from .registration import register
from .window import checked_window

#: The result, and with `track` its rank part `alpha`.
_Filtered = tuple[Tensor, Constant]
_Five = tuple[Tensor, Tensor, Tensor, Tensor, Tensor]


def _differentiable(alpha: Tensor, image: Tensor, heights: Tensor, window: Window) -> Tensor:
    """`alpha` again, as the copy of a pixel plus a height that it is, for derivatives of higher order."""
    extended, found = extend(image, window), alpha
    for _, cell in reversed(list(cells(window))):
        t = seen_by(cell, extended, window) + value_at(cell, heights)
        found = torch.where(t == alpha, t, found)
    return found


@dataclass
class _Mrl(Primitive[_Filtered]):
    image: Tensor
    heights: Tensor
    weights: Tensor
    rho: Tensor
    mix: Tensor
    sigma: float
    impulse: str
    window: Window
    _: KW_ONLY
    track: bool
    keeps_operands = True

    def operands(self) -> _Five:
        return self.image, self.heights, self.weights, self.rho, self.mix

    def compute(self) -> _Filtered:
        return backend_for(self.image).mrl(*self.operands(), self.track, checked_window(self.image, self.window))

    def allocate(self) -> _Filtered:
        image = self.image
        return image.new_empty(image.shape), optional_output(image, self.window, self.track, image.shape)

    def note(self, result: _Filtered) -> Tensor:
        # A graph that was traced without gradients may be run with them.
        _, alpha = result if self.track else mrl(*self.operands(), self.sigma, self.impulse, self.window, track=True)
        return alpha

    def backward(self, grad: _Filtered, needed: Container[str]) -> Gradients:
        saved = self.noted, self.image, self.heights, self.weights, self.mix
        return mrl_backward(grad[0], *saved, self.sigma, self.impulse, self.window, with_image="image" in needed)

    def jvp(self, d: Self) -> list[Tensor]:
        alpha = _differentiable(self.noted, self.image, self.heights, self.window)
        saved = alpha, self.image, self.heights, self.weights, self.mix
        return [mrl_tangent(filled(d, self).operands(), *saved, self.sigma, self.impulse, self.window)]


@dataclass
class _MrlBackward(FusedBackward[_Five]):
    grad: Tensor
    alpha: Constant
    image: Tensor
    heights: Tensor
    weights: Tensor
    mix: Tensor
    sigma: float
    impulse: str
    window: Window
    _: KW_ONLY
    with_image: bool

    def on(self, backend: Backend, alpha: Tensor) -> _Five:
        tensors = self.grad, alpha, self.image, self.heights, self.weights, self.mix
        return backend.mrl_backward(*tensors, self.sigma, self.impulse, self.with_image, self.window)

    def compute(self) -> _Five:
        return self.on(backend_for(self.grad), self.alpha)

    def plain(self) -> _Five:
        return self.on(REFERENCE, _differentiable(self.alpha, self.image, self.heights, self.window))

    def allocate(self) -> _Five:
        to_image, new = (
            optional_output(self.image, self.window, self.with_image, self.image.shape),
            self.image.new_empty,
        )
        return to_image, new(self.heights.shape), new(self.weights.shape), new(self.mix.shape), new(self.mix.shape)


mrl, mrl_backward = register(_Mrl), register(_MrlBackward)
