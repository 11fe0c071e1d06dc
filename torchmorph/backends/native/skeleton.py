"""The soft skeleton."""

from torch import Tensor

from ..window import neighbourhood, unwanted
from .extension import call, new_output


def soft_skeleton(image: Tensor, iterations: int, ndim: int, track: bool) -> tuple[Tensor, Tensor, Tensor]:
    room = new_output(image) if track else unwanted(image, neighbourhood(ndim, ndim))
    results = new_output(image), new_output(image), room
    call("soft_skeleton", image, ndim, iterations, *results)
    return results


def soft_skeleton_backward(grad: Tensor, image: Tensor, room: Tensor, iterations: int, ndim: int) -> Tensor:
    to_image = new_output(image).zero_()
    call("soft_skeleton_backward", grad.contiguous(), image, room.contiguous(), ndim, iterations, to_image)
    return to_image
