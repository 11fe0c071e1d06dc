"""The MRL filter over lists of members."""

import torch
from torch import Tensor

from ..reference.mrl import rank_of
from .extension import call, new_output


def member_mrl(
    image: Tensor, members: Tensor, begin: int, heights: Tensor, weights: Tensor, rho: Tensor, mix: Tensor
) -> tuple[Tensor, Tensor]:
    values, alpha = (new_output(image.narrow(-2, begin, members.shape[-2])) for _ in range(2))
    mix, ranks = torch.where(rho.isnan(), rho, mix), rank_of(rho, members.shape[-1])
    call("member_mrl", image, members, begin, heights, weights, mix, ranks, values, alpha)
    return values, alpha


def member_mrl_backward(
    grad: Tensor,
    alpha: Tensor,
    image: Tensor,
    members: Tensor,
    begin: int,
    heights: Tensor,
    weights: Tensor,
    mix: Tensor,
    sigma: float,
    impulse: str,
) -> tuple[Tensor, ...]:
    to_image = new_output(image).zero_()
    sums = [like.new_zeros(like.shape, dtype=torch.float64) for like in (heights, weights, mix, mix)]
    given = grad.contiguous(), alpha.contiguous(), sigma, impulse == "gaussian"
    call("member_mrl_backward", image, members, begin, heights, weights, mix, *given, to_image, *sums)
    return to_image, *(x.to(image.dtype) for x in sums)
