"""The fused MRL filter, and its fused backward pass."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..backends import backend_for
from ..backends.reference import mrl_backward as plain_backward
from ..backends.reference.borders import cells, extend, seen_by, value_at
from ..backends.reference.mrl import mrl_tangent
from ..backends.window import Window, optional_output
from .fused import FusedBackward
from .primitive import Primitive, Tensors
from .window import WINDOW, checked_window, window_of


def _differentiable(alpha: Tensor, image: Tensor, heights: Tensor, window: Window) -> Tensor:
    """`alpha` again, as the copy of a pixel plus a height that it is, for derivatives of higher order."""
    extended, found = extend(image, window), alpha
    for _, cell in reversed(list(cells(window))):
        t = seen_by(cell, extended, window) + value_at(cell, heights)
        found = torch.where(t == alpha, t, found)
    return found


class _MrlBackward(FusedBackward):
    schema = (
        "mrl_backward(Tensor grad, Tensor alpha, Tensor image, Tensor heights, Tensor weights, Tensor mix, "
        f"float sigma, str impulse, bool with_image, {WINDOW}) -> (Tensor, Tensor, Tensor, Tensor, Tensor)"
    )
    operands = 6
    results = 5
    constants = (1,)

    def compute(self, *arguments: Any) -> Any:
        return backend_for(arguments[0]).mrl_backward(*arguments[:9], window_of(arguments))

    def allocate(self, *arguments: Any) -> tuple[Tensor, ...]:
        _, _, image, heights, weights, mix, _, _, with_image = arguments[:9]
        to_image = optional_output(image, window_of(arguments), with_image, image.shape)
        return to_image, *(image.new_empty(like.shape) for like in (heights, weights, mix, mix))

    def plain(self, operands: Tensors, options: Sequence[Any]) -> Tensors:
        grad, alpha, image, heights, weights, mix = operands
        window = window_of(options)
        alpha = _differentiable(alpha, image, heights, window)
        return plain_backward(grad, alpha, image, heights, weights, mix, options[0], options[1], options[2], window)


class _Mrl(Primitive):
    schema = (
        "mrl(Tensor image, Tensor heights, Tensor weights, Tensor rho, Tensor mix, float sigma, str impulse, "
        f"bool track, {WINDOW}) -> (Tensor, Tensor)"
    )
    operands = 5

    def compute(self, *arguments: Any) -> Any:
        return backend_for(arguments[0]).mrl(*arguments[:5], arguments[7], checked_window(arguments[0], arguments))

    def allocate(self, *arguments: Any) -> tuple[Tensor, Tensor]:
        image = arguments[0]
        return image.new_empty(image.shape), optional_output(image, window_of(arguments), arguments[7], image.shape)

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        image, heights, weights, _, mix = operands
        if not options[2]:  # a graph that was traced without gradients is run with them
            outputs = self.op(*operands, *options[:2], True, *window_of(options))
        return outputs[1], image, heights, weights, mix

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return tuple(mrl_backward(grads[0], *saved, *options[:2], needed[0], *window_of(options)))

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        alpha, image, heights, weights, mix = saved
        window = window_of(options)
        likes = image, heights, weights, mix, mix
        filled = tuple(torch.zeros_like(like) if t is None else t for t, like in zip(tangents, likes, strict=True))
        alpha = _differentiable(alpha, image, heights, window)
        return [mrl_tangent(filled, alpha, image, heights, weights, mix, options[0], options[1], window)]


mrl, mrl_backward = _Mrl(), _MrlBackward()
