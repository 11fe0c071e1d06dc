"""The soft maximum over per-pixel ellipses."""

from torch import Tensor

from ..window import Window
from .extension import call, new_output


def soft_ellipse(image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window) -> Tensor:
    values = new_output(image)
    call("soft_ellipse", image, fields, temperature, scatter, window, values)
    return values


def soft_ellipse_backward(
    grad: Tensor, image: Tensor, fields: Tensor, temperature: float, scatter: bool, window: Window
) -> tuple[Tensor, Tensor]:
    gradients = new_output(image).zero_(), new_output(fields).zero_()
    call("soft_ellipse_backward", grad, image, fields, temperature, scatter, window, *gradients)
    return gradients
