"""The soft skeleton of the clDice loss.

Each round erodes a level by a cross, dilates that by a box, and joins the top-hat `d` to the skeleton `s`:
`s += d (1 - s)`, where both factors are positive. Another backend may lend its `extremum`.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ..window import Window, neighbourhood, unwanted
from .selection import extremum

Extremum = Callable[[Tensor, None, bool, bool, Window], tuple[Tensor, Tensor]]


class _Round(NamedTuple):
    hat: Tensor
    before: Tensor
    after: Tensor
    rest: Tensor
    own: Tensor  # if traced, the positions in the flattened plane of the top-hat's two terms
    opened: Tensor


def _followed(positions: Tensor, winners: Tensor, ndim: int) -> Tensor:
    """The positions that the winners of a window of three cells a side point at."""
    cells, sources = winners.long(), torch.arange(winners.shape[-ndim:].numel(), device=winners.device)
    sources = sources.view(winners.shape[-ndim:])
    for axis, stride in enumerate(reversed(sources.stride())):
        sources = sources + (cells // 3**axis % 3 - 1) * stride
    return positions.gather(-1, sources.flatten(-ndim))


def _rounds(image: Tensor, iterations: int, ndim: int, traced: bool, extremum: Extremum) -> Iterator[_Round]:
    level, skeleton = image.detach() if traced else image, torch.zeros_like(image)
    own = opened = following = planes = image.flatten(-ndim)
    if traced:
        own = torch.arange(planes.shape[-1], device=image.device).expand(planes.shape)
    for _ in range(iterations + 1):
        eroded, lowest = extremum(level, None, False, traced, neighbourhood(1, ndim))
        dilated, highest = extremum(eroded, None, True, traced, neighbourhood(ndim, ndim))
        if traced:  # copies of the image, so that they have its derivatives
            following = _followed(own, lowest, ndim)
            opened = _followed(following, highest, ndim)
            level, dilated = (planes.gather(-1, x).view(image.shape) for x in (own, opened))
        hat = (level - dilated).relu()
        after = skeleton + (hat * (1 - skeleton)).relu()
        yield _Round(hat, skeleton, after, eroded, own, opened)
        level, skeleton, own = eroded, after, following


def _room(rounds: Iterator[_Round], like: Tensor) -> tuple[_Round, Tensor]:
    room = torch.ones_like(like)
    for step in rounds:
        room = room * (1 - step.hat.where(step.hat * (1 - step.before) > 0, 0))
    return step, room.where(step.after.isfinite(), torch.nan)


def soft_skeleton(
    image: Tensor, iterations: int, ndim: int, track: bool, extremum: Extremum = extremum
) -> tuple[Tensor, Tensor, Tensor]:
    """The skeleton, what all erosions have left, and with `track` the *room*.

    That is the product of `1 - d` over the rounds that counted, or NaN where the skeleton is not finite.
    """
    rounds = _rounds(image, iterations, ndim, False, extremum)
    if track:
        last, room = _room(rounds, image)
    else:
        last, room = deque(rounds, maxlen=1)[0], unwanted(image, neighbourhood(ndim, ndim))
    return last.after.contiguous(), last.rest, room.contiguous()


def soft_skeleton_backward(
    grad: Tensor, image: Tensor, room: Tensor | None, iterations: int, ndim: int, extremum: Extremum = extremum
) -> Tensor:
    """A top-hat moves the skeleton by the product of `1 - d` over the other rounds that counted.

    Without a room it makes one that has derivatives. A pixel whose skeleton is not finite passes no gradient.
    """
    room = _room(_rounds(image, iterations, ndim, True, extremum), image)[1] if room is None else room
    sums, is_number = torch.zeros_like(image).flatten(-ndim), ~room.isnan()
    for step in _rounds(image, iterations, ndim, True, extremum):
        is_below = step.hat < 1
        others = torch.where(is_below, room / (1 - step.hat.where(is_below, 0)), 1 - step.before)
        slopes = (grad * others).where(is_number & (step.hat * (1 - step.before) > 0), 0).flatten(-ndim)
        sums = sums.scatter_add(-1, step.own, slopes).scatter_add(-1, step.opened, -slopes)
    return sums.view(image.shape).contiguous()
