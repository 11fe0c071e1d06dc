"""Chooses the model and the levels for a picture, from a sample of it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..functional.morphology import erosion
from ..functional.rank import mean_filter, median_filter
from ..functional.residuals import gradient
from ..models.adaptive_stage import Densities
from ..models.scale import Scale
from ..models.spotnet import Suspects
from .holes import filled
from .impulses import Survey, lone_impulses, survey
from .levels import Levels, bands, extremes, levels_for, to_unit
from .sample import sample

_MOST_INKS = 32  # levels in a dithered picture, whose dots are no impulses
_CERTAIN = 6.0  # log-odds that hot pixels reach, and stars seldom do
_LIKELY = -1.0  # on generated frames this leaves a fifth fewer spots than 0, and 99% of the starlight
_RARE = 3e-4  # a share of outliers that fine detail reaches too
_MANY = 0.03  # a share of outliers that only impulse noise reaches


class Diagnosis(NamedTuple):
    #: The name of a shipped model, or None for a picture that is best left as it is.
    model: str | None
    levels: Levels
    #: What an impulse model is told, unless it had better judge each part of the picture for itself.
    densities: Densities | None = None
    #: The log-odds from which the model for spots acts.
    least_odds: float = 0
    #: For a `MultiscaleMRLNet`, in the picture's own units.
    scale: Scale | None = None


def _quantile(values: Tensor, share: float) -> float:
    """Of two thousand of the values."""
    return values.flatten()[:: values.numel() // 2048 | 1].quantile(share).item()


def _detail(unit: Tensor) -> Tensor:
    """What a blur takes from each block, with its outliers tamed."""
    detail = unit - mean_filter(unit, 7)
    limit = _quantile(detail.abs(), 0.95)
    detail = detail.clamp_(-limit, limit)
    return detail - detail.mean()


def _correlation(detail: Tensor) -> float:
    """Between neighbours, along the axis where it is higher: near 0 in noise, above in pictures, below in a dither."""
    products = (detail[:, 1:] * detail[:, :-1]).sum(), (detail[..., 1:] * detail[..., :-1]).sum()
    return (torch.maximum(*products) / detail.square().sum()).item()


def _is_mosaic(detail: Tensor) -> bool:
    """Whether much of it repeats every two pixels, in most blocks."""
    if min(detail.shape[1:]) < 16:
        return False
    colours = torch.stack([detail[:, y::2, x::2].mean((1, 2)) for y in range(2) for x in range(2)])
    return bool((colours.var(0, correction=0) / detail.square().mean((1, 2))).nanmedian() > 0.15)


def _distinct(values: Tensor) -> Tensor:
    """The different values among some thousands."""
    distinct: Tensor = values.flatten()[:: values.numel() // 8192 | 1].unique()
    return distinct


def _impulse_levels(values: Tensor, dtype: torch.dtype, low: float, high: float) -> Levels:
    """Impulses reach from black to white, so where they stop short of the usual range, that range is wrong."""
    black, white = levels_for(dtype, low, high)
    if dtype in (torch.bool, torch.uint8) or high <= low:
        return black, white
    distinct = _distinct(values)
    if 2 < len(distinct) < 40 and (values >= high).float().mean() < 0.002:
        return low, max(high, low + 255 * distinct.diff().min().item())  # counts of a few photons, which thin out
    is_salted = any(
        end != level and (values == end).float().mean() > 0.005 for end, level in ((low, black), (high, white))
    )
    if (is_salted or high - low < 0.75 * (white - black)) and (dtype.is_floating_point or high - low >= 255):
        return low, high
    return black, white


def _has_8_bits(values: Tensor, low: float, high: float) -> bool:
    """Whether it has the 256 levels of an 8-bit picture or fewer, whatever its dtype is now."""
    distinct = _distinct(values)
    return len(distinct) < 2 or (len(distinct) <= 256 and high - low < 272 * distinct.diff().min().item())


def _is_bell_shaped(unit: Tensor, detail: Tensor, density: float) -> bool:
    """Whether what passes for impulses is only the tails of strong normal noise.

    Impulses would put a tenth of their `density` in each outer tenth of the range. With no texture to mistake, that
    test can be lenient. In normal noise the two quantiles of the errors are 5 to 1.
    """
    most = 0.04 if _correlation(detail) < 0.1 else 0.075 * density
    if min((unit < 0.1).float().mean().item(), (unit > 0.9).float().mean().item()) > most:
        return False
    errors = (unit - median_filter(unit, 5)).abs()
    return _quantile(errors, 0.98) < 6.5 * _quantile(errors, 0.35)


def _is_a_frame(values: Tensor, unit: Tensor, detail: Tensor, found: Survey, is_shallow: bool) -> bool:
    """Whether it comes from a detector, whose outliers the model for spots knows best."""
    if _is_mosaic(detail):
        return True
    if found.density > _MANY:
        return found.densities.extreme < _MANY and _is_bell_shaped(unit, detail, found.density)
    scene = median_filter(unit, 3)
    grain = mean_filter((unit - scene).abs(), 9)
    is_noisy = _correlation(detail) < 0.35 and _quantile(grain, 0.1) > 0.55 * _quantile(grain, 0.5)
    is_faint = _quantile(scene, 0.99) - _quantile(scene, 0.01) < 0.25
    is_drawn = bool(erosion(gradient(values, 2) > 0, 7).float().mean() < 0.05)  # noise leaves no 2 x 2 pixels equal
    if is_shallow or is_drawn:
        return is_noisy and (is_faint or not found.is_two_sided)
    return is_noisy or is_faint or not found.is_two_sided


def _least_odds(values: Tensor, detail: Tensor) -> float:
    """Many of a detector's spots are one pixel thin, so their share of the narrow peaks hints at what the rest are.

    Where there are hardly any, the rest are sharp stars. A mosaic's hot pixels say nothing about its glints.
    """
    widths = Suspects(values).peak_widths()
    narrow, thin = int((widths < 0.5).sum()), int((widths < 0.15).sum())
    if narrow >= 8 and thin < narrow / 8:
        return _CERTAIN
    return _LIKELY if thin >= max(8, narrow / 3) and not _is_mosaic(detail) else 0


def diagnose(picture: Tensor, valid: Tensor | None, name: str, levels: Levels | None) -> Diagnosis:
    """For a `(C, H, W)` picture, and `"auto"` or the name of a shipped model."""
    low, high = extremes([picture], valid)
    by_channel = sample(picture, valid)
    if not by_channel.numel():
        return Diagnosis(None, (0, 1))
    values = filled(by_channel.flatten(0, 1))
    levels = levels or _impulse_levels(values, picture.dtype, low, high)
    unit = to_unit(values, *levels).clamp_(0, 1)
    detail = _detail(unit)
    if name == "spots":
        return Diagnosis(name, levels, least_odds=_least_odds(values, detail))
    found = survey(unit.masked_fill(by_channel.flatten(0, 1).isnan(), math.nan))
    if name == "auto":
        if _correlation(detail) < -0.08 and len(_distinct(values)) <= _MOST_INKS:
            return Diagnosis(None, levels)
        if _is_a_frame(values, unit, detail, found, _has_8_bits(values, low, high)):
            return Diagnosis("spots", levels, least_odds=_least_odds(values, detail))
    densities = found.densities
    if found.density < _RARE:
        parts = (to_unit(band, *levels).clamp_(0, 1) for band in bands(picture, valid))
        rare = sum(lone_impulses(part.reshape(-1, *part.shape[-2:])) for part in parts) / picture.numel()
        if name == "auto" and not rare:
            return Diagnosis(None, levels)
        densities = Densities(max(densities.uniform, rare), max(densities.extreme, rare))
    if name == "auto":
        is_colour = len(picture) == 3 and bool((by_channel - by_channel[:1]).nan_to_num_(0).any())
        name = "impulse-rgb" if is_colour else "impulse"
    return Diagnosis(name, levels, None if found.is_uneven else densities)
