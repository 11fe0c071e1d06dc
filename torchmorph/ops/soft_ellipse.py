"""The soft maximum over per-pixel ellipses, which the reference backend defines."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ..backends import backend_for, reference
from ..support.checks import check_memory
from .fused import FusedBackward, Recomputed
from .primitive import Tensors
from .window import WINDOW, checked_window, window_of

_ARGUMENTS = f"Tensor image, Tensor fields, float temperature, bool scatter, {WINDOW}"
_BYTES_PER_CELL = 2048  # scratch memory of two threads, whose tiles grow with the window


class _SoftEllipseBackward(FusedBackward):
    schema = f"soft_ellipse_backward(Tensor grad, {_ARGUMENTS}) -> (Tensor, Tensor)"
    operands = 3
    results = 2

    def compute(self, *arguments: Any) -> Any:
        return backend_for(arguments[0]).soft_ellipse_backward(*arguments[:5], window_of(arguments))

    def allocate(self, *arguments: Any) -> tuple[Tensor, ...]:
        return tuple(like.new_empty(like.shape) for like in arguments[1:3])

    def plain(self, operands: Tensors, options: Sequence[Any]) -> Tensors:
        grad, image, fields = operands
        temperature, scatter = options[:2]
        return reference.soft_ellipse_backward(grad, image, fields, temperature, scatter, window_of(options))


class _SoftEllipse(Recomputed):
    schema = f"soft_ellipse({_ARGUMENTS}) -> Tensor"
    operands = 2
    suits_onnx = False  # it would take minutes to export an ellipse of radius 3

    def compute(self, *arguments: Any) -> Any:
        window = checked_window(arguments[0], arguments)
        check_memory(window.volume * _BYTES_PER_CELL, f"ellipses within a window of size {tuple(window.size)}")
        return backend_for(arguments[0]).soft_ellipse(*arguments[:4], window)

    def allocate(self, *arguments: Any) -> Tensor:
        image: Tensor = arguments[0]
        return image.new_empty(image.shape)

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return tuple(soft_ellipse_backward(grads[0], *saved, *options))


soft_ellipse, soft_ellipse_backward = _SoftEllipse(), _SoftEllipseBackward()
