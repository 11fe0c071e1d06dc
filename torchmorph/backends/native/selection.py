"""Minimum, maximum and rank over a fixed window."""

import torch
from torch import Tensor

from ..window import Window, unwanted
from .extension import call, new_output


def _select(
    kernel: str, image: Tensor, heights: Tensor | None, track: bool, window: Window, *choice: float
) -> tuple[Tensor, Tensor]:
    if image.dtype in (torch.float16, torch.bfloat16) and (track or heights is not None):
        heights = None if heights is None else heights.float()
        values, winners = _select(kernel, image.float(), heights, track, window, *choice)
        return values.to(image.dtype), winners
    values, winners = (
        new_output(image),
        new_output(image, window.winner_dtype) if track else unwanted(image, window, window.winner_dtype),
    )
    call(kernel, image, heights, window, *choice, values, winners)
    return values, winners


def extremum(
    image: Tensor, heights: Tensor | None, maximum: bool, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    return _select("extremum", image, heights, track, window, maximum)


def rank(
    image: Tensor, heights: Tensor | None, rank: int, quantile: float, track: bool, window: Window
) -> tuple[Tensor, Tensor]:
    return _select("rank", image, heights, track, window, rank, quantile)
