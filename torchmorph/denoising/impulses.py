"""Measures how many of a picture's values are impulses, with no model.

An impulse strikes whatever surrounds it, so its rate can be read off where the surroundings are calm.
Detail passes for impulses under some such tests, but impulses show under all: the lowest rate is the one to believe.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..elements.footprints import box, diamond
from ..functional.morphology import dilation, erosion
from ..models.adaptive_stage import Densities

_MARGIN = 0.15  # by which an outlier lies further from its surroundings than their own range
_REACHES = (1, 0.4)  # the outer shares of the room beyond that. Impulses fill it evenly, and all else thins out
_NEAR = 0.15  # to black or white, for a smeared impulse
_SATURATED = 0.002
_PART = 32  # the side of the blocks that are compared; few larger ones would lie wholly within a noisy area
_LEAST_SHARE = 0.015  # of the pixels, in which dark or bright impulses must be able to show


def _ring(footprint: Tensor) -> Tensor:
    footprint[len(footprint) // 2, len(footprint) // 2] = False
    return footprint


#: Wide rings tell rare impulses from dots and lines. Among many impulses, only the narrow ones are ever calm.
_RINGS = _ring(box(9, 9)), _ring(box(5, 5)), _ring(box(3, 3)), _ring(diamond(1))


class Survey(NamedTuple):
    densities: Densities
    #: Whether some parts of the picture have far more impulses than the rest. The densities are theirs.
    is_uneven: bool
    #: Whether they are both darker and brighter than the picture, as a detector's spots seldom are.
    is_two_sided: bool

    @property
    def density(self) -> float:
        return self.densities.uniform + self.densities.extreme


def _room(unit: Tensor, ring: Tensor) -> Tensor:
    """How much of [0, 1] lies well below and well above each pixel's ring. There is none at or beside a NaN."""
    low, high = erosion(unit, ring), dilation(unit, ring)
    spread = high - low
    return torch.stack([low - spread, 1 - high - spread]).add_(unit * 0).nan_to_num_(0, 0, 0)


def _tallies(unit: Tensor, ring: Tensor) -> Tensor:
    """Shape `(reaches, 2, 2, 2, blocks)`: of any value or extreme, dark or bright, then found or possible."""
    room = _room(unit, ring).sub_(_MARGIN).relu_().flatten(2)
    distances = torch.stack([unit, 1 - unit]).nan_to_num_(1).flatten(2)
    extreme = (_SATURATED - distances).relu_().sign_().mul_(room.sign()).sum(2), room.sign().sum(2)
    rows = [
        torch.stack([(reach * room - distances).relu_().sign_().sum(2) - extreme[0], reach * room.sum(2), *extreme])
        for reach in _REACHES
    ]
    return torch.stack(rows).view(len(rows), 2, 2, 2, -1).transpose(2, 3).double()


def _lowest_rate(found: Tensor, possible: Tensor) -> tuple[Tensor, Tensor]:
    """Over the tests in the first dimension: the rate whose upper confidence bound is lowest, and that bound."""
    bound, test = ((found + 3 * found.sqrt() + 8) / possible).min(0, keepdim=True)
    return (found / possible.clamp(min=1)).gather(0, test)[0], bound[0]


def _rates(tallies: Tensor) -> tuple[Tensor, Tensor]:
    """The densities of uniform and of extreme impulses."""
    uniform, _ = _lowest_rate(*tallies[:, 0].sum(1).unbind(1))
    sides, bounds = _lowest_rate(*tallies[:, 1].unbind(2))
    # Salt cannot be seen on white paper, and is taken to be as common as the pepper.
    return uniform, sides.maximum(sides.flip(0).minimum(bounds) * (sides > 0).logical_or(bounds > 0.02)).sum(0)


def _struck(tallies: Tensor) -> Tensor:
    """Which blocks have many impulses by every test that they leave room for."""
    found, possible = tallies.sum(2).unbind(2)
    is_telling = possible[:, 0] >= 30
    return ((found / possible.clamp(min=1)).sum(1) > 0.015).logical_or(~is_telling).all(0) & is_telling.any(0)


def _smeared_density(blocks: Tensor) -> float:
    """That of salt and pepper, if nearly all outliers are close to black or white and many are not quite."""
    free, distances = (_room(blocks, _RINGS[2]) - 0.05), torch.stack([blocks, 1 - blocks])
    is_roomy = free > 2 * _NEAR
    found = distances[is_roomy & (distances < free)]
    near = (found < _NEAR) & (found >= _SATURATED)
    if near.sum() < max(20, len(found) / 5) or (found >= _NEAR).sum() > near.sum() / 2:
        return 0
    return 2 * len(found) / int(is_roomy.sum())


def survey(blocks: Tensor) -> Survey:
    """For `(N, H, W)` parts of a picture in [0, 1], with NaN for the pixels that do not count."""
    height, width = (n // max(n // _PART, 1) for n in blocks.shape[1:])
    blocks = blocks.unfold(1, height, height).unfold(2, width, width).flatten(0, 2)
    tallies = torch.cat([_tallies(blocks, ring) for ring in _RINGS])
    pooled, is_struck = tallies.sum(-1), _struck(tallies)
    among_struck = tallies[..., is_struck].sum(-1)
    is_uneven = bool(is_struck.float().mean() > 0.06 and sum(_rates(pooled)) < sum(_rates(among_struck)) / 4)
    pooled = among_struck if is_uneven else pooled
    # What a test finds in a few odd places, such as the gaps in dense ink, says nothing about the picture.
    counted = blocks[is_struck] if is_uneven else blocks
    pooled = pooled * (pooled[:, 1:, :, 1:].amax(0) >= _LEAST_SHARE * (counted == counted).sum())
    uniform, extreme = (min(rate.item(), 0.95) for rate in _rates(pooled))
    lesser, greater = _lowest_rate(*pooled.unbind(3))[0].aminmax(dim=1)
    if uniform > 0.002 and (smeared := _smeared_density(blocks)):
        densities = Densities(0, min(smeared, 0.3), True)
    else:  # amid dense salt and pepper, a clean pixel is the outlier
        densities = Densities(uniform if extreme < 0.35 else 0, extreme)
    return Survey(densities, is_uneven, bool((lesser > (greater / 3).clamp(min=2e-4)).any()))


def lone_impulses(unit: Tensor) -> int:
    """How many pixels of `(N, H, W)` floats pass the strictest test. It is for those too rare to be in a sample."""
    return int((torch.stack([unit, 1 - unit]) < _room(unit, _RINGS[0]) - _MARGIN).sum())
