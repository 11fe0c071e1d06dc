"""The fused MRL filter, over a window or over lists of members."""

import torch
import triton.language as tl
from torch import Tensor

from .. import reference
from ..window import Window, optional_output, unwanted
from .bank import (
    Bank,
    accumulate,
    credit,
    in_lane,
    in_strip,
    locate,
    member_bank,
    ordinals,
    read,
    sample,
    send,
    window_bank,
)
from .launch import Tile, bits_of, dense, kernel, wanted
from .numbers import along_cells, from_bits, from_key, smoothed_impulse, top_of
from .ranking import rank_of, select, survey
from .small_mrl import mrl_backward_in_registers, mrl_in_registers


@kernel
def _mrl(
    first: tl.tensor,
    bank: Bank,
    weights: tl.tensor,
    rhos: tl.tensor,
    mixes: tl.tensor,
    values: tl.tensor,
    alphas: tl.tensor,
) -> None:
    at = locate(first, bank)
    rho, held = tl.load(rhos + in_lane(bank, at, at.plane)), sample(bank, at, 0)
    _, low, high = survey(bank, at, held)
    low = tl.where(high == top_of(high), high, low)
    alpha = from_key(select(bank, at, held, rank_of(rho, bank.n), low, high), held[0])
    beta = tl.zeros_like(alpha)
    for start in range(0, bank.n, bank.N):
        pixel, has, place = read(bank, at, ordinals(bank, start))
        beta += along_cells(tl.where(has, pixel * tl.load(weights + place), 0.0))
    mix = tl.where(rho != rho, rho, tl.load(mixes + in_lane(bank, at, at.plane)))
    tl.store(values + in_strip(bank, at), mix * alpha + (1 - mix) * beta, at.live)
    if alphas is not None:
        tl.store(alphas + in_strip(bank, at), alpha, at.live)


@kernel
def _mrl_backward(
    first: tl.tensor,
    bank: Bank,
    grads: tl.tensor,
    alphas: tl.tensor,
    weights: tl.tensor,
    mixes: tl.tensor,
    sigma: tl.tensor,
    to_image: tl.tensor,
    to_heights: tl.tensor,
    to_weights: tl.tensor,
    to_rho: tl.tensor,
    to_mix: tl.tensor,
    GAUSSIAN: tl.constexpr,
) -> None:
    at = locate(first, bank)
    grad, alpha = tl.load(grads + in_strip(bank, at)), tl.load(alphas + in_strip(bank, at))
    owner = in_lane(bank, at, at.plane)
    mix = tl.load(mixes + owner)
    width = from_bits(sigma).to(grad.dtype)
    total, beta = tl.zeros_like(grad), tl.zeros_like(grad)
    for start in range(0, bank.n, bank.N):
        pixel, has, place = read(bank, at, ordinals(bank, start))
        total += along_cells(
            tl.where(has, smoothed_impulse(alpha, pixel + tl.load(bank.heights + place), width, GAUSSIAN), 0.0)
        )
        beta += along_cells(tl.where(has, pixel * tl.load(weights + place), 0.0))
    ranked = grad * mix
    if bank.BORDER == "members":
        ranked, total = tl.where(alpha == alpha, ranked, 0.0), tl.where(alpha == alpha, total, 1.0)
    accumulate(bank, at, to_rho + owner, ranked * (1 - total / bank.n))
    accumulate(bank, at, to_mix + owner, grad * (alpha - beta))
    share, linear = ranked / total, grad * (1 - mix)
    for start in range(0, bank.n, bank.N):
        ordinal = ordinals(bank, start)
        pixel, has, place = read(bank, at, ordinal)
        by_rank = share * smoothed_impulse(alpha, pixel + tl.load(bank.heights + place), width, GAUSSIAN)
        credit(bank, at, ordinal, by_rank, to_heights)
        credit(bank, at, ordinal, linear * pixel, to_weights)
        if to_image is not None:
            send(bank, at, ordinal, by_rank + linear * tl.load(weights + place), to_image)


def mrl(
    image: Tensor, heights: Tensor, weights: Tensor, rho: Tensor, mix: Tensor, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    values, alpha = image.new_empty(image.shape), optional_output(image, window, track, image.shape)
    others = dense(weights), dense(rho), dense(mix), values, wanted(alpha)
    if not mrl_in_registers(image, window, heights, *others):
        window_bank(image, heights, window, Tile.holding).run(_mrl, *others)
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
    if torch.are_deterministic_algorithms_enabled():
        return reference.mrl_backward(grad, alpha, image, heights, weights, mix, sigma, impulse, with_image, window)
    to_image = image.new_zeros(image.shape) if with_image else unwanted(image, window)
    others = [image.new_zeros(like.shape) for like in (heights, weights, mix, mix)]
    outputs = wanted(to_image), *others
    if not mrl_backward_in_registers(image, window, sigma, impulse, (grad, alpha, heights, weights, mix), outputs):
        inputs = *map(dense, (grad, alpha, weights, mix)), bits_of(sigma)
        window_bank(image, heights, window, Tile.streaming).run(_mrl_backward, *inputs, *outputs, impulse == "gaussian")
    return to_image, *others


def member_mrl(
    image: Tensor, members: Tensor, begin: int, heights: Tensor, weights: Tensor, rho: Tensor, mix: Tensor
) -> tuple[Tensor, Tensor]:
    values, alpha = (image.new_empty(image.narrow(-2, begin, members.shape[-2]).shape) for _ in range(2))
    bank = member_bank(image, members, begin, Tile.holding, heights)
    bank.run(_mrl, dense(weights), dense(rho), dense(mix), values, alpha)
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
    if torch.are_deterministic_algorithms_enabled():
        return reference.member_mrl_backward(grad, alpha, image, members, begin, heights, weights, mix, sigma, impulse)
    gradients = tuple(image.new_zeros(like.shape) for like in (image, heights, weights, mix, mix))
    bank = member_bank(image, members, begin, Tile.streaming, heights)
    bank.run(_mrl_backward, *map(dense, (grad, alpha, weights, mix)), bits_of(sigma), *gradients, impulse == "gaussian")
    return gradients
