"""The fused MRL filter."""

import torch
from torch import Tensor

from ..reference.mrl import rank_of
from ..window import Window, unwanted
from .extension import call, new_output


def mrl(
    image: Tensor, heights: Tensor, weights: Tensor, rho: Tensor, mix: Tensor, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    values, alpha = new_output(image), new_output(image) if track else unwanted(image, window)
    mix = torch.where(rho.isnan(), rho, mix)
    call("mrl", image, heights, weights, rank_of(rho, window.volume), mix, window, values, alpha)
    return values, alpha


def mrl_backward(
    grad: Tensor,
    alpha: Tensor,
    image: Tensor,
    heights: Tensor,
    weights: Tensor,
    mix: Tensor,
    sigma: float,
    impulse: str,
    with_image: bool,
    window: Window,
) -> tuple[Tensor, ...]:
    to_image = new_output(image).zero_() if with_image else unwanted(image, window)
    gradients = to_image, *(image.new_empty(like.shape) for like in (heights, weights, mix, mix))
    call("mrl_backward", grad, alpha, image, heights, weights, mix, window, sigma, impulse, *gradients)
    return gradients
