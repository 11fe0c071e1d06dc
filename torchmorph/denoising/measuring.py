"""Turns a batch of pictures into the `Evidence` of each."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ..functional.rank import mean_filter, median_filter
from ..models.sample import sample
from ..support.dtypes import exact_floats
from . import mosaics, spikes
from .evidence import Evidence
from .groups import groups, taken
from .holes import filled
from .impulses import no_impulses, survey
from .levels import Levels, bands, extremes
from .lone import FAR, NEAR, Lone, lone

_MOST_SAMPLED, _BLOCK = 1 << 16, 32
_LEAST_COUNTS = 16  # in the range of integers, so that a count or two is never an outlier
_QUIET, _QUIET_RESIDUAL = 0.3, 0.282  # that quantile of normal noise's residuals, in deviations
_PLENTY = 16  # lone outliers


def _ranges(pictures: Tensor, valid: Tensor | None) -> list[Levels]:
    """Each channel has its own strays, so that grey has the same range when it is stored as colour."""
    planes = (extremes(pictures[:, i], None if valid is None else valid[:, i], 0) for i in range(pictures.shape[1]))
    filled_planes = ([x for x in each if x != (0, 0)] or [(0.0, 0.0)] for each in zip(*planes, strict=True))
    ends = [(min(x[0] for x in each), max(x[1] for x in each)) for each in filled_planes]
    if pictures.is_floating_point() or pictures.dtype == torch.bool:
        return [(low, high if high > low else low + (abs(low) or 1)) for low, high in ends]
    return [(low, max(high, low + max(_LEAST_COUNTS, abs(low) * 2**-48))) for low, high in ends]


def _steps(blocks: Tensor) -> tuple[Tensor, Tensor]:
    """Between neighbours: a small difference that is common but not the only one, and the share that differ."""
    differences = torch.cat([blocks.diff(dim=dim).flatten(2) for dim in (2, 3)], 2).abs_().nan_to_num_(0, 0, 0)
    if not differences.numel():
        return blocks.new_zeros(len(blocks)), blocks.new_zeros(blocks.shape[:2])
    rows = differences.flatten(1)
    step = torch.threshold(rows[:, :: rows.shape[1] // 4096 | 1], 0, math.nan).nanquantile(0.1, 1).nan_to_num_(0)
    alike = (rows - step[:, None]).abs_().sub_(step[:, None] / 8).clamp_(max=0).sign_().sum(1).neg_()
    is_not_alone, differing = rows.amax(1) > 1.5 * step, differences.sign_().sum(2)
    return step * (is_not_alone & (alike >= (differing.sum(1) / 10).clamp(min=32))), differing / differences.shape[2]


def _quantiles(blocks: Tensor, *shares: float) -> Tensor:
    """Of a lattice of each picture's values."""
    stride = math.isqrt(blocks.shape[1:].numel() // 2048) | 1
    return blocks[..., ::stride, ::stride].flatten(1).nanquantile(blocks.new_tensor(shares), 1)


def _fine_detail(whole: Tensor, holes: Tensor) -> tuple[Tensor, Tensor]:
    """What a blur takes away, with its outliers tamed, and how strong it gets."""
    detail = (whole - mean_filter(whole, 7)).add_(holes)
    limit = _quantiles(detail.abs(), 0.95).view(-1, 1, 1, 1)
    detail = detail.clamp_(-limit, limit)
    return detail.sub_(detail.nanmean((1, 2, 3), keepdim=True)).nan_to_num_(0), limit.flatten()


def _correlation(detail: Tensor) -> Tensor:
    """Along the axis where it is higher."""
    products = detail[:, :, 1:] * detail[:, :, :-1], detail[..., 1:] * detail[..., :-1]
    highest = torch.maximum(*(x.sum((1, 2, 3)) for x in products))
    return (highest / detail.square().sum((1, 2, 3))).nan_to_num(1)


def _of_a_sample(pictures: Tensor, values: Tensor, levels: Sequence[Levels], is_surveyed: bool) -> list[Evidence]:
    is_copy = (values[:, 1:] == values[:, :1]).logical_or(values[:, 1:].isnan()).flatten(1).all(1)
    values[:, 1:].masked_fill_(is_copy.view(-1, 1, 1, 1, 1), math.nan)  # grey counts once, however it is stored
    is_colour = ~is_copy & (pictures.shape[1] == 3)
    black, span = values.new_tensor([(low, high - low) for low, high in levels]).T[..., None, None, None]
    unit = values.flatten(1, 2).sub(black).div_(span).clamp_(0, 1).float()
    step, differing = _steps(unit)
    whole, holes = filled(unit), unit * 0
    detail, strength = _fine_detail(whole, holes)
    period = mosaics.periods(detail)
    for side in set(period.tolist()) - {1}:
        whole = (whole - mosaics.pattern(whole, side)).where((period == side).view(-1, 1, 1, 1), whole)
        detail, strength = _fine_detail(whole, holes)
    scene = median_filter(whole, 3)
    residuals = (whole - mean_filter(scene, 3)).abs_().flatten(2)
    sigmas = residuals.kthvalue(math.ceil(_QUIET * residuals.shape[2]), 2).values / _QUIET_RESIDUAL
    sigmas = sigmas.maximum(step[:, None] * (differing / 2).sqrt())
    found = survey(unit, sigmas, step) if is_surveyed else no_impulses(unit)
    sigmas = sigmas.where(differing > 0, math.nan)
    contrast = _quantiles(scene.add_(holes), 0.01, 0.99).diff(dim=0)[0]
    noise = sigmas.nanmedian(1).values, step, sigmas.nanquantile(_QUIET, 1)
    figures = *noise, contrast, _correlation(detail), strength, period, is_colour, *found
    rows = zip(*(x.nan_to_num(0).tolist() for x in figures), strict=True)
    height, width = pictures.shape[2:]
    shape = pictures.dtype, min(height, width), -2 if height > width else -1
    return [Evidence(ends, *shape, *row) for ends, row in zip(levels, rows, strict=True)]


def periods_of(pictures: Tensor, valid: Tensor | None) -> list[int]:
    values = sample(pictures, valid, _MOST_SAMPLED, _BLOCK)
    return [x.period for x in _of_a_sample(pictures, values, _ranges(pictures, valid), False)]


def _lone(
    pictures: Tensor, valid: Tensor | None, ring: Tensor, found: Sequence[Evidence], sensitivity: float
) -> list[Lone]:
    units = exact_floats(pictures[:0]).new_tensor([(x.floor, x.span) for x in found])
    if not found[0].is_thin:
        return lone(pictures, valid, ring, units, found[0].period, sensitivity)
    if found[0].long_axis == -1:
        pictures, valid = pictures.mT, None if valid is None else valid.mT
    counts = []
    for band, rows in bands(pictures, valid, spikes.REACH):
        signals = band.mT.contiguous()
        changes = spikes.without_spikes(filled(signals, 1), units[:, :1, None, None], sensitivity) - signals
        counts.append((changes[..., rows].abs_() > 0).sum((1, 2, 3)))
    return [Lone(pictures[0].numel(), count) for count in torch.stack(counts).sum(0).tolist()]


def measure(
    pictures: Tensor, valid: Tensor | None, levels: Sequence[Levels] | None = None, sensitivity: float = 1
) -> list[Evidence]:
    """For `(N, C, H, W)` pictures or `(N, C, L)` signals, on their device, in as many operations for any `N`."""
    if are_signals := pictures.ndim == 3:  # no model knows their impulses as such
        pictures, valid = pictures[:, :, None], None if valid is None else valid[:, :, None]
    values = sample(pictures, valid, _MOST_SAMPLED, _BLOCK)
    found = _of_a_sample(pictures, values, levels or _ranges(pictures, valid), not are_signals)

    def count(part: Tensor, known: Tensor | None, ring: Tensor, is_open: Callable[[Evidence], bool]) -> None:
        for _, places in groups(x.period if is_open(x) and not x.has_many_impulses else None for x in found):
            some = taken(part, places), None if known is None else taken(known, places)
            for i, counts in zip(places, _lone(*some, ring, [found[i] for i in places], sensitivity), strict=True):
                found[i] = found[i]._replace(lone=counts)

    if pictures.numel() > 2 * values.numel():
        count(values.flatten(1, 2), None, NEAR, lambda x: not x.is_thin)
    count(pictures, valid, NEAR, lambda x: x.lone.surplus < _PLENTY)
    count(pictures, valid, FAR, lambda x: x.is_faint and not (x.outliers or x.is_crisp or x.lines < len(FAR)))
    return found
