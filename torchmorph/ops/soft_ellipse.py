"""The soft maximum over per-pixel ellipses, which the reference backend defines."""

from collections.abc import Container
from dataclasses import KW_ONLY, dataclass

from torch import Tensor

from ..backends import REFERENCE, backend_for
from ..backends.interface import Backend
from ..backends.window import Window
from ..support.checks import check_memory
from .fused import FusedBackward, Recomputed
from .primitive import Gradients
from .registration import register
from .window import checked_window

_BYTES_PER_CELL = 2048  # scratch memory of two threads, whose tiles grow with the window


@dataclass
class _Ellipses:
    image: Tensor
    fields: Tensor
    temperature: float
    window: Window
    _: KW_ONLY
    scatter: bool


@dataclass
class _SoftEllipse(_Ellipses, Recomputed):
    suits_onnx = False  # it would take minutes to export an ellipse of radius 3

    def compute(self) -> Tensor:
        window = checked_window(self.image, self.window)
        check_memory(window.volume * _BYTES_PER_CELL, f"ellipses within a window of size {tuple(window.size)}")
        return backend_for(self.image).soft_ellipse(self.image, self.fields, self.temperature, self.scatter, window)

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return soft_ellipse_backward(self.image, self.fields, self.temperature, self.window, grad, scatter=self.scatter)


@dataclass
class _SoftEllipseBackward(_Ellipses, FusedBackward[tuple[Tensor, Tensor]]):
    grad: Tensor

    def on(self, backend: Backend) -> tuple[Tensor, Tensor]:
        tensors = self.grad, self.image, self.fields
        return backend.soft_ellipse_backward(*tensors, self.temperature, self.scatter, self.window)

    def compute(self) -> tuple[Tensor, Tensor]:
        return self.on(backend_for(self.grad))

    def plain(self) -> tuple[Tensor, Tensor]:
        return self.on(REFERENCE)

    def allocate(self) -> tuple[Tensor, Tensor]:
        return self.image.new_empty(self.image.shape), self.fields.new_empty(self.fields.shape)


soft_ellipse, soft_ellipse_backward = register(_SoftEllipse), register(_SoftEllipseBackward)
