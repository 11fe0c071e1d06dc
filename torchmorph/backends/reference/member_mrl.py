"""The MRL filter over lists of members that have no padding, for the pixels of one strip.

Images are `(..., pixels, lanes)`, heights and weights `(..., lanes, width)`, and `rho` and `mix` `(..., lanes)`.
"""

import torch
from torch import Tensor

from ..members import as_positions
from .members import collect, returned
from .mrl import rank_of, smoothed_impulse


def _per_member(parameter: Tensor) -> Tensor:
    return parameter.mT.unsqueeze(-3)


def member_mrl(
    image: Tensor, members: Tensor, begin: int, heights: Tensor, weights: Tensor, rho: Tensor, mix: Tensor
) -> tuple[Tensor, Tensor]:
    """The filtered strip, and its rank part `alpha`."""
    x = collect(image, as_positions(members, begin))
    t, ranks = x + _per_member(heights), rank_of(rho, members.shape[-1])[..., None, None, :]
    alpha = t.sort(-2).values.gather(-2, ranks.expand(*t.shape[:-2], 1, -1)).squeeze(-2)
    alpha, mix = alpha.masked_fill(t.isnan().any(-2), torch.nan), torch.where(rho.isnan(), rho, mix).unsqueeze(-2)
    return mix * alpha + (1 - mix) * (x * _per_member(weights)).sum(-2), alpha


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
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """What the strip adds to the gradients in the image, heights, weights, rho and mix. A NaN passes none by rank."""
    positions = as_positions(members, begin)
    x, grad, mix = collect(image, positions), grad.unsqueeze(-2), mix[..., None, None, :]
    t = x + _per_member(heights)
    holds = t == alpha.unsqueeze(-2)
    is_number = holds.any(-2, keepdim=True)
    # `alpha` again, as the copy of a pixel plus a height that it is, for derivatives of higher order.
    alpha = t.gather(-2, holds.int().argmax(-2, keepdim=True)).where(is_number, torch.nan)
    q = smoothed_impulse(alpha, t, sigma, impulse)
    total, ranked = q.sum(-2, keepdim=True).where(is_number, 1), (grad * mix).where(is_number, 0)
    by_rank, by_weights = ranked * q / total, grad * (1 - mix)
    return (
        returned(by_rank + by_weights * _per_member(weights), positions, image),
        by_rank.sum(-3).mT,
        (by_weights * x).sum(-3).mT,
        (ranked * (1 - total / members.shape[-1])).sum((-3, -2)),
        (grad * (alpha - (x * _per_member(weights)).sum(-2, keepdim=True))).sum((-3, -2)),
    )
