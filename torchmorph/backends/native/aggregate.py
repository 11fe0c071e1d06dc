"""Banks of filters."""

from torch import Tensor

from ..window import Window, bank_shape, unwanted
from .extension import call, new_output
from .layout import planar


def aggregate(
    image: Tensor, heights: Tensor, parameters: Tensor, present: Tensor | None, kind: str, window: Window
) -> Tensor:
    values = new_output(image.narrow(-window.ndim - 1, 0, 1).expand(bank_shape(image, heights, window)))
    call("aggregate", planar(image), heights, parameters, present, kind, window, values)
    return values


def aggregate_backward(
    grad: Tensor,
    image: Tensor,
    heights: Tensor,
    parameters: Tensor,
    present: Tensor | None,
    kind: str,
    with_image: bool,
    window: Window,
    values: Tensor | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    to_image = new_output(image).zero_() if with_image else unwanted(image, window)
    gradients = to_image, image.new_zeros(heights.shape), image.new_zeros(parameters.shape)
    call(
        "aggregate_backward",
        planar(grad),
        values,
        planar(image),
        heights,
        parameters,
        present,
        kind,
        window,
        *gradients,
    )
    return gradients
