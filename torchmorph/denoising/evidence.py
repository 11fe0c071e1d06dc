"""The few figures that stand for a picture, and what they show.

They are shares, ratios and counts, so that dtype, gain, offset and transposition do not matter.
"""

from typing import NamedTuple

import torch

from ..models.adaptive_stage import Densities
from .impulses import RARE
from .levels import Levels
from .lone import NEAR, Lone

_DEVIATIONS, _STEPS = 2.4, 3  # of the noise and of the values, below which nothing stands out
_REACH = 0.25
_TAILS = 50  # times the cube of its deviation: a bound on the share of noise that passes for impulses
_MANY = 0.03  # a share of outliers that only impulse noise reaches


class Evidence(NamedTuple):
    #: The ends of the picture's range.
    levels: Levels
    dtype: torch.dtype
    #: The length of its shorter axis, and which is the longer.
    lines: int
    long_axis: int
    #: The deviation of the noise in every pixel, and the step between values, as shares of the range. Many
    #: impulses inflate the first.
    sigma: float
    step: float
    #: That deviation where the scene is calmer, so that texture adds less to it.
    calm_sigma: float
    #: The share of the range that the scene takes, without its outliers.
    contrast: float
    #: Of the finest detail, between neighbours: near 0 in noise, above in a scene, and below in a dither.
    correlation: float
    #: How strong that detail gets, as a share of the range. Noise alone gets to twice its deviation.
    detail: float
    #: The side of a colour mosaic's tile, or 1.
    period: int
    #: Whether there are three channels that differ.
    is_colour: bool
    #: The shares of the values that pass for impulses, as in `Densities`.
    uniform: float
    extreme: float
    is_smeared: bool
    #: Whether some parts have far more of them than the rest. The shares are then theirs.
    is_uneven: bool
    #: The share of them that lie far out: 0.4 or more for impulses, and little for the tails of noise or detail.
    reach: float
    #: A low estimate of their share, in which black and white ones count manifold, since few tails get so far.
    weight: float
    #: The share of them that lie on a lattice, as the dots of a halftone do.
    regularity: float
    #: All else comes from a sample, but these are counted everywhere, unless it has plenty of them or many impulses.
    lone: Lone = Lone()
    #: A share of outliers that the user vouches for.
    least_outliers: float = 0

    @property
    def is_thin(self) -> bool:
        """Whether there are too few rows or columns to surround a pixel."""
        return self.lines < len(NEAR) - 1

    @property
    def span(self) -> float:
        return self.levels[1] - self.levels[0]

    @property
    def floor(self) -> float:
        """In the picture's units."""
        count = not self.dtype.is_floating_point and self.dtype != torch.bool
        return max(self.span * max(_DEVIATIONS * self.sigma, _STEPS * self.step, 1e-6), _STEPS * count)

    @property
    def surveyed(self) -> float:
        """The share of the values that pass for impulses, unless they are rare or thin out."""
        density = self.uniform + self.extreme
        return density if density > RARE and self.reach > _REACH else 0

    @property
    def has_impulses(self) -> bool:
        """More than the tails of its noise would pass for. Texture has none, and a border makes them count for more."""
        tails = _TAILS * min(self.sigma, 0.38) ** 3 * min(1 - 2.5 * self.correlation, 1) * (1 + 4 / self.lines)
        if self.lines < 3 and self.sigma > 0.1:  # two or three neighbours cannot tell them from such noise
            return False
        # Of sparse ones, some would stand alone.
        return self.surveyed > (0 if self.lone.thin or self.lone.stark else _MANY / 10) and self.weight > tails

    @property
    def has_many_impulses(self) -> bool:
        """So many that none stands alone."""
        return self.has_impulses and self.surveyed > _MANY

    @property
    def outliers(self) -> float:
        """The share of the values, by whichever count finds more."""
        surveyed = self.surveyed if self.has_impulses or self.lone.stark else 0
        return max(surveyed, max(self.lone.thin, self.lone.stark) / self.lone.size, self.least_outliers)

    @property
    def densities(self) -> Densities:
        """A few lone outliers may be of either kind."""
        if self.surveyed:
            return Densities(self.uniform, self.extreme, self.is_smeared)
        return Densities(self.outliers, self.outliers)

    @property
    def is_dithered(self) -> bool:
        is_diffused = self.correlation < -0.1 and self.period == 1
        return (is_diffused or self.regularity > 0.15) and not self.is_thin

    @property
    def is_grainy(self) -> bool:
        """Whether noise in every pixel is its finest detail. Many impulses would pass for that."""
        is_noise = self.correlation < 0.35 and self.detail < 5 * self.sigma
        return is_noise and not (self.is_dithered or self.has_many_impulses)

    @property
    def is_faint(self) -> bool:
        return self.contrast <= 0.25

    @property
    def is_crisp(self) -> bool:
        """Whether its own detail may be as thin as a spot: that of a photograph, a drawing, or sharp stars."""
        has_sharp_stars = self.lone.narrow > 0.6 * self.lone.thin + 2
        return has_sharp_stars or (not self.is_grainy and not (self.is_faint and self.sigma))
