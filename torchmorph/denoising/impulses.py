"""Measures how many of each picture's values are impulses, with no model.

An impulse strikes whatever surrounds it, so its rate can be read off where the surroundings are calm.
Detail passes for impulses under some such tests, but impulses show under all: the lowest rate is the one to believe.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..elements.footprints import box, diamond
from ..functional.morphology import dilation, erosion

RARE = 3e-4  # a share of impulses that fine detail reaches too
MARGIN = 0.15  # by which an outlier lies further from its surroundings than their own range
_COUNTS, _WIDEST_MARGIN = 2.5, 0.4  # among few photons it is so many of them, but leaves room beside mid-grey
_OUTER = 0.4  # the outer share of the room beyond that. Impulses fill the room evenly, and all else thins out
_TAIL = 3  # deviations, within which a value may be the noise of every pixel
_NEAR = 0.15  # to black or white, for a smeared impulse
_PITCH = 7  # the furthest that the dots of a screen lie apart, along an axis
_SATURATED = 0.002
_LEAST_SHARE = 0.015  # of the pixels, in which dark or bright impulses must be able to show


def _ring(footprint: Tensor) -> Tensor:
    footprint[len(footprint) // 2, len(footprint) // 2] = False
    return footprint


#: Wide rings tell rare impulses from dots and lines. Among many impulses, only the narrow ones are ever calm.
_USUAL_RING, _OTHER_RINGS = _ring(box(3, 3)), (_ring(box(9, 9)), _ring(box(5, 5)), _ring(diamond(1)))


class Survey(NamedTuple):
    """Each has a value for each picture. `Evidence` says what they mean."""

    uniform: Tensor
    extreme: Tensor
    is_smeared: Tensor
    is_uneven: Tensor
    reach: Tensor
    weight: Tensor
    regularity: Tensor


def no_impulses(blocks: Tensor) -> Survey:
    none, no = blocks.new_zeros(len(blocks)), blocks.new_zeros(len(blocks), dtype=torch.bool)
    return Survey(none, none, no, no, none, none, none)


def _tally(room: Tensor, distances: Tensor, is_extreme: Tensor, shares: tuple[float, ...]) -> Tensor:
    """Shape `(shares, 2, 2, 2, N, blocks)`: of any value or extreme, dark or bright, then found or possible."""
    is_roomy, total = room.sign(), room.sum(-1)
    possible, piled = is_roomy.sum(-1), is_roomy.mul_(is_extreme).sum(-1)
    found = (torch.sub(distances, room, alpha=share).clamp_(max=0).sign_().sum(-1).neg_() for share in shares)
    rows = [
        x for count, share in zip(found, shares, strict=True) for x in (count - piled, share * total, piled, possible)
    ]
    return torch.stack(rows).view(-1, 2, 2, *total.shape).transpose(2, 3)


def _smeared_density(room: Tensor, distances: Tensor) -> Tensor:
    """That of salt and pepper, if nearly all outliers are close to black or white and many are not quite. Else 0."""
    room = room + (MARGIN - 0.05)
    is_roomy = (room - 2 * _NEAR).relu_().sign_()
    found, near, piled = (
        (limit - distances).relu_().sign_().mul_(is_roomy).sum((0, 2, 3)) for limit in (room, _NEAR, _SATURATED)
    )
    is_smeared = (near - piled >= (found / 5).clamp(min=20)) & (found - near <= (near - piled) / 2)
    return (2 * found / is_roomy.sum((0, 2, 3))).where(is_smeared, 0)


def _regularity(marks: Tensor) -> Tensor:
    """The share of the marked pixels that have another at one and the same short distance, beyond chance."""
    size = [n + _PITCH for n in marks.shape[2:]]
    power = torch.view_as_real(torch.fft.rfft2(marks, size)).square_().sum((1, 4))
    pairs: Tensor = torch.fft.irfft2(power, size).roll((_PITCH, _PITCH), (1, 2))[:, : 2 * _PITCH + 1, : 2 * _PITCH + 1]
    pairs = torch.sort(pairs.flatten(1)).values  # the most are those of each pixel with itself
    chance = pairs[:, pairs.shape[1] // 2].relu()
    return (pairs[:, -2] - chance - 4 * (chance + 1).sqrt()) / (pairs[:, -1] + 1)


def _lowest_rate(counts: Tensor, doubt: float) -> tuple[Tensor, Tensor]:
    """Of the test whose upper confidence bound is lowest: the rate, less `doubt` deviations, and that bound."""
    found, possible = counts[0].clamp(min=0), counts[1]
    bound, test = ((found + 3 * found.sqrt() + 8) / possible).min(0, keepdim=True)
    return ((found - doubt * found.sqrt()).relu_() / possible.clamp(min=1)).gather(0, test)[0], bound[0]


def _rates(tallies: Tensor, doubt: float = 0) -> tuple[Tensor, Tensor]:
    """The densities of uniform and of extreme impulses."""
    uniform, _ = _lowest_rate(tallies[:, 0].sum(1).movedim(1, 0), doubt)
    sides, bounds = _lowest_rate(tallies[:, 1].movedim(2, 0), doubt)
    # Salt cannot be seen on white paper, and is taken to be as common as the pepper.
    return uniform, sides.maximum(sides.flip(0).minimum(bounds) * (sides > 0).logical_or(bounds > 0.02)).sum(0)


def _struck(tallies: Tensor) -> Tensor:
    """Which blocks have many impulses by every test that they leave room for."""
    found, possible = tallies.sum(2).unbind(2)
    is_telling = possible[:, 0] >= 30
    return ((found / possible.clamp(min=1)).sum(1) > 0.015).logical_or(~is_telling).all(0) & is_telling.any(0)


def survey(blocks: Tensor, sigmas: Tensor, steps: Tensor) -> Survey:
    """For `(N, blocks, h, w)` parts of pictures in [0, 1], with NaN in the holes.

    Each block has the deviation of its noise, and each picture the step between its values.
    """
    margins = (_COUNTS * steps).clamp(MARGIN, _WIDEST_MARGIN).view(-1, 1, 1)
    holes = (blocks * 0).flatten(2)
    distances = torch.stack([blocks, 1 - blocks]).flatten(3).nan_to_num_(1)
    is_extreme, sizes = (_SATURATED - distances).relu_().sign_(), (holes == 0).sum(2)

    def around(ring: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Also how much of [0, 1] lies well below and well above each ring. There is none at or beside a NaN."""
        low, high = (extremum(blocks, ring).flatten(2).add_(holes) for extremum in (erosion, dilation))
        ends, spread = torch.stack([low, 1 - high]), high.sub_(low)
        return ends, spread, (ends - (spread + margins)).nan_to_num_(0, 0, 0).relu_()

    ends, spread, room = around(_USUAL_RING)
    first = _tally(room, distances, is_extreme, (1, _OUTER))
    has_any = first[1, :, :, 0].sum((0, 1, 3)) + 1 > RARE * first[1, 0, :, 1].sum((0, 2))
    if not has_any.any():  # the other tests could only find fewer
        return no_impulses(blocks)
    smeared = _smeared_density(room, distances)
    beyond = ends.add_(spread.mul_(0.5).sub_(_TAIL * sigmas[..., None])).nan_to_num_(0, 0, 0).relu_()
    past_the_noise = _tally(beyond.clamp_(max=room), distances, is_extreme, (1,))
    rooms = [around(ring)[2] for ring in _OTHER_RINGS]
    others = (_tally(room, distances, is_extreme, (1, _OUTER)) for room in rooms)
    regularity = _regularity((rooms[1] - distances).amax(0).relu_().sign_().view(blocks.shape)) * has_any
    tallies = torch.cat([first, *others, past_the_noise]) * has_any[:, None]
    is_struck = _struck(tallies)
    is_uneven = is_struck.sum(1) > 0.06 * (sizes > 0).sum(1)
    if is_uneven.any():
        is_uneven &= sum(_rates(tallies.sum(-1))) < sum(_rates((tallies * is_struck).sum(-1))) / 4
    is_counted = is_struck | ~is_uneven[:, None]
    pooled = (tallies * is_counted).sum(-1)
    # What a test finds in a few odd places, such as the gaps in dense ink, says nothing about the picture.
    pooled *= pooled[:, 1:, :, 1:].amax(0) >= _LEAST_SHARE * (sizes * is_counted).sum(1)
    uniform, extreme = (rate.clamp(max=0.95) for rate in _rates(pooled))
    everywhere, outer = pooled[:-1, :, :, 0].sum((1, 2)).unflatten(0, (-1, 2)).clamp(min=0).unbind(1)
    # Detail hides it from the narrow rings, and a small picture has few for any one.
    reach = ((outer - outer.sqrt()) / (everywhere + 2)).amax(0).maximum(outer.sum(0) / (everywhere.sum(0) + 5))
    surely_uniform, surely_extreme = _rates(pooled, 1.5)
    weight = surely_uniform + surely_extreme * (5 + 30 * surely_extreme)
    is_smeared = (uniform > 0.002) & (smeared > 0)
    uniform = uniform * (~is_smeared & (extreme < 0.35))  # amid dense salt and pepper, a clean pixel is the outlier
    return Survey(
        uniform, smeared.clamp(max=0.3).where(is_smeared, extreme), is_smeared, is_uneven, reach, weight, regularity
    )
