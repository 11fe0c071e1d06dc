"""Counts the outliers that are too rare for a sample: peaks and pits that stand alone, anywhere in a picture."""

import itertools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..elements.footprints import box
from ..functional.morphology import dilation, erosion
from . import mosaics
from .holes import filled
from .impulses import MARGIN
from .levels import bands

#: What a peak must stand out from. A spot may spill as far as the first, and a particle's track ends within the second.
NEAR, FAR = box(9, 9), box(33, 33)
NEAR[2:-2, 2:-2] = FAR[1:-1, 1:-1] = False
# To the pixels within the near ring, the nearest first: two along each axis, and then the four on the diagonals.
_MOVES = sorted(itertools.product(range(-2, 3), repeat=2), key=lambda m: (math.hypot(*m), abs(m[0])))[1:]
_RUNGS = 4  # of height, from a half on, and each twice the one before
_KINDS = 5
# The mean share of a peak that its two neighbours along an axis have. A star two pixels wide gives them a half.
_SPILL, _NARROW = 0.25, 0.45
_APART = 0.5  # the share of those on a rung that reach the next. Noise and detail thin out much faster


class Lone(NamedTuple):
    """Counts of a picture's peaks and pits."""

    #: The number of values among which they were found.
    size: int = 1
    #: Thinner along some axis than optics can draw, and apart from the tail of the noise.
    thin: int = 0
    #: Those of them that are one pixel.
    single: int = 0
    #: Single ones that pass the strictest test for impulses.
    stark: int = 0
    #: Others that are under two pixels wide, and so might be taken for spots.
    narrow: int = 0
    #: How many thin ones there surely are, beyond those that come with a scene's glints.
    surplus: int = 0


def _counts(frames: Tensor, rows: slice, ring: Tensor, units: Tensor, sensitivity: float) -> Tensor:
    """For `(N, C, H, W)` floats: `(N, rungs, kinds)` counts. Each kind is a stricter one than that before."""
    height, width = frames.shape[2:]
    has_holes = bool(frames.sum().isnan())
    low = erosion(frames.nan_to_num(math.inf) if has_holes else frames, ring)
    high = dilation(frames.nan_to_num(-math.inf) if has_holes else frames, ring)
    excess = frames.clamp(low, high).sub_(frames).abs_()
    picture, plane, y, x = (excess[:, :, rows] > units[:, :1, None, None] / (2 * sensitivity)).nonzero().T
    place = picture, plane, y.add_(rows.start), x
    spread = high[place] - low[place]
    heights = excess[place] / spread.maximum(units[picture, 0]) * (2 * sensitivity)
    kept = ((heights > 1) & (spread >= 0)).nonzero()  # a ring of holes has no spread
    picture, plane, y, x = place = picture[kept], plane[kept], y[kept], x[kept]
    own, spread, rung = frames[place], spread[kept], heights[kept].log2()
    peak = own - low[place] - spread / 2  # from the middle of the ring's range
    half, (down, across) = (spread / (2 * peak.abs()))[:, 0], y.new_tensor(_MOVES).T
    mirrored = ((n - 1 - (n - 1 - i.abs()).abs()).clamp(min=0) for i, n in ((y + down, height), (x + across, width)))
    shares = (1 + (frames[(picture, plane, *mirrored)] - own) / peak).nan_to_num(0)  # of the peak, like `half`
    nearest, least, most = shares[:, :8].amax(1), shares.amin(1).minimum(-half), shares.amax(1).maximum(half)
    spill = shares[:, :4].unflatten(1, (2, 2)).clamp(min=0).mean(2).amin(1) + 0.3 * half
    is_narrow, is_thin = spill < _NARROW, spill < _SPILL
    is_single = is_thin & (nearest < _SPILL)
    is_stark = is_single & ((1 - 2 * most + least) * peak[:, 0].abs() > MARGIN / sensitivity * units[picture[:, 0], 1])
    bins = (picture * _RUNGS + rung.clamp(0, _RUNGS - 1).long())[:, 0] * _KINDS
    kinds: Tensor = bins + is_narrow + is_thin + is_single + is_stark
    return kinds[nearest <= 1].bincount(minlength=len(frames) * _RUNGS * _KINDS).view(-1, _RUNGS, _KINDS)


def lone(
    pictures: Tensor, valid: Tensor | None, ring: Tensor, units: Tensor, period: int, sensitivity: float
) -> list[Lone]:
    """For `(N, C, H, W)` pictures, each with a row of `units`: its floor and its range.

    A peak's height is its excess over a ring around it, in units of that ring's range or of the floor.
    """
    counts = torch.zeros((), dtype=torch.int64, device=pictures.device)
    for band, rows in bands(pictures, valid, len(ring) // 2 + 2 * period):
        band = band - mosaics.pattern(filled(band), period) if period > 1 else band
        counts = counts + _counts(band, rows, ring, units, sensitivity)
    peaks, narrow, thin, single, stark = counts.flip(1, 2).cumsum(1).cumsum(2).flip(1, 2).unbind(2)
    is_apart = thin[:, 1:] >= _APART / sensitivity**2 * thin[:, :-1]
    found, rung = (thin[:, 1:] * is_apart).max(1, keepdim=True)
    single = single[:, 1:].gather(1, rung).minimum(found)
    # For each glint of any width and height there may be a thin one. Few are very high, but outliers are.
    counted, glints = (
        thin[:, -2:],
        torch.stack([(peaks - thin)[:, 0], (narrow - thin)[:, -1]], 1),
    )
    surplus = (counted - 2 * counted.sqrt() - glints).amax(1, keepdim=True).clamp(min=0).ceil().long()
    columns = found, single, stark[:, 1:2], (narrow - thin)[:, 1:2], surplus
    return [Lone(pictures[0].numel(), *row) for row in torch.cat(columns, 1).tolist()]
