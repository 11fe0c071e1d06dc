"""From a grayscale image to a mask."""

import math

import torch
from torch import Tensor

from ..ops.reach import note_global
from ..support.advice import advise_on_layout, spatial_ndim
from ..support.checks import (
    broadcasts_to,
    check_connectivity,
    check_image,
    check_number,
    check_same_device,
    check_valid,
    refuse_if,
    refuse_nan,
)
from ..support.dtypes import LIMITS, comparable, widest_float, working
from ..support.tracing import is_symbolic, pinned, values_are_at_hand
from .connected import reconstruction

_BINS = 256  # for floats, as in scikit-image
_LEAST_FOR_BINCOUNT = 2**13  # pixels. It counts three times as fast as a scatter, but takes one plane at a time


def _level(name: str, value: float) -> float:
    """A number, which may be infinite. An int stays one, since a float may not hold it."""
    value = pinned(value)
    is_exact = type(value) is int or (isinstance(value, float) and abs(value) == math.inf)
    return value if is_exact else check_number(name, value)


def above(image: Tensor, threshold: float | Tensor, ndim: int, name: str = "threshold") -> Tensor:
    """`image > threshold`, for a number, one for each plane, or else one for each pixel.

    torch would round either side, or wrap it around.
    """
    values = image.byte() if image.dtype == torch.bool else comparable(image)
    if isinstance(threshold, Tensor):
        check_same_device(name, check_image(threshold, name), "image", image)
        is_planewise = broadcasts_to(threshold.shape, planes := tuple(image.shape[:-ndim]))
        if not (is_planewise or (threshold.ndim >= ndim and broadcasts_to(threshold.shape, image.shape))):
            raise ValueError(
                f"{name} has shape {tuple(threshold.shape)}, but needs one value a plane, {planes}, or one a pixel"
            )
        if not is_symbolic(threshold):
            refuse_nan(threshold, name)
        levels = comparable(threshold)[(..., *[None] * (ndim * is_planewise))]
        return values > levels.reshape([*[1] * (image.ndim - levels.ndim), *levels.shape])
    number, (low, high) = _level(name, threshold), LIMITS[values.dtype]
    if values.is_floating_point():
        return values.to(working(values.dtype)) > float(number)
    return (values > math.floor(min(max(number, low), high))) | (number < low)


def at_least(image: Tensor, level: float, name: str) -> Tensor:
    number = _level(name, level)
    if image.is_floating_point():
        return image.to(working(image.dtype)) >= float(number)
    return above(image, number if abs(number) == math.inf else math.ceil(number) - 1, 1)


def _histogram(bins: Tensor, valid: Tensor | None, count: int) -> Tensor:
    if valid is None and values_are_at_hand(bins) and bins.shape[-1] >= _LEAST_FOR_BINCOUNT:
        return torch.stack([x.bincount(minlength=count) for x in bins.reshape(-1, bins.shape[-1])]).view(
            *bins.shape[:-1], count
        )
    bins = bins.long()
    weights = bins.new_ones(()).expand(bins.shape) if valid is None else valid.long()
    return bins.new_zeros((*bins.shape[:-1], count)).scatter_add(-1, bins, weights)


def _best_cut(levels: Tensor, counts: Tensor) -> Tensor:
    """The place, among ascending levels, of the last one of the lower class. It is 0 if there is only one class."""
    heights, counts = levels.to(widest_float(counts)), counts.to(widest_float(counts))
    below, mass = counts.cumsum(-1), (counts * heights).cumsum(-1)
    above = below[..., -1:] - below
    variances = below * above * (mass / below - (mass[..., -1:] - mass) / above).square()
    return variances.where((counts > 0) & (above > 0), -1).argmax(-1, keepdim=True)


def _range(values: Tensor, counted: Tensor | None) -> tuple[Tensor, Tensor]:
    """Where nothing counts, the lowest is the dtype's top."""
    bottom, top = LIMITS[values.dtype]
    lows, highs = (values, values) if counted is None else (values.where(counted, top), values.where(counted, bottom))
    return lows.amin(-1, keepdim=True), highs.amax(-1, keepdim=True)


def _of_floats(values: Tensor, valid: Tensor | None) -> Tensor:
    low, high = _range(values, valid)
    if not (values_are_at_hand(values) and (low.isfinite() & high.isfinite()).all()):
        if not is_symbolic(values):
            refuse_if(low.isnan().any(), "image holds NaN; leave those pixels out with valid=~image.isnan()")
        low, high = _range(values, values.isfinite() if valid is None else values.isfinite() & valid)
    real = widest_float(values)
    first, width = low.to(real) / _BINS, high.to(real) / _BINS - low.to(real) / _BINS  # so that no difference overflows
    bins = (values.to(real) / _BINS - first).div_(width / _BINS).nan_to_num_(0).clamp(0, _BINS - 1).byte()
    cut = _best_cut(torch.arange(_BINS, device=values.device), _histogram(bins, valid, _BINS))
    return torch.where(low < high, ((first + (cut + 0.5) * (width / _BINS)) * _BINS).to(values.dtype), low)


def _of_integers(values: Tensor, valid: Tensor | None, dtype: torch.dtype) -> Tensor:
    """Each value is a level. Where there could be more of those than pixels, each pixel is one."""
    low, high = _range(values, valid)
    span = int(LIMITS[dtype][1] - LIMITS[dtype][0])
    if values_are_at_hand(values):
        span = max(0, *(b - a for a, b in zip(low.flatten().tolist(), high.flatten().tolist(), strict=True)))
    values = values if valid is None else values.where(valid, low)
    if span < _BINS or span < values.shape[-1]:
        levels = torch.arange(span + 1, device=values.device)
        bins = (values if span <= LIMITS[values.dtype][1] else values.long()) - low
        return (low + _best_cut(levels, _histogram(bins, valid, span + 1))).to(low.dtype)
    levels, order = values.long().sort(-1)
    counts = torch.ones_like(levels) if valid is None else valid.gather(-1, order)
    halved = (levels >> 1) - (low.long() >> 1)  # the difference itself may not fit
    return levels.gather(-1, _best_cut(halved.to(widest_float(levels)) + (levels & 1) / 2, counts)).to(low.dtype)


def threshold_otsu(image: Tensor, *, valid: Tensor | None = None, ndim: int | None = None) -> Tensor:
    """The level that best divides each plane into a dark and a bright class. The bright pixels are those above it.

    It maximises the variance between the classes, after Otsu, "A Threshold Selection Method from Gray-Level
    Histograms". As in scikit-image, every integer is a level, and floats are counted in 256 bins that span their finite
    values. A plane with one value gets that, and one without valid pixels the highest value of the dtype.

    Args:
        image: A grayscale image of shape `(..., *spatial)`. NaN is refused, unless `valid` leaves it out.
        valid: Which pixels count: a bool tensor that broadcasts to the image.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A threshold for each plane or volume, of shape `(...)`, without a gradient. It has the image's dtype, or a wider
        one for bool, for half precision, and for the unsigned dtypes that torch cannot compare: for uint16, write
        `image.int() > threshold`.

    >>> image = torch.tensor([[1, 2, 1], [8, 9, 2]])
    >>> image > threshold_otsu(image)[..., None, None]
    tensor([[False, False, False],
            [ True,  True, False]])
    """
    ndim = spatial_ndim(image, ndim)
    check_connectivity(check_image(image), None, ndim)
    advise_on_layout(image, ndim)
    note_global("a threshold depends on the whole histogram")
    valid, values = check_valid(valid, image), image.detach().flatten(-ndim)
    valid = None if valid is None else valid.flatten(-ndim) != 0
    values = values.to(working(image.dtype)) if image.is_floating_point() else comparable(values)
    values = (values != 0).byte() if image.dtype == torch.bool else values
    if not values.numel():
        return values.new_full(values.shape[:-1], math.inf if values.is_floating_point() else LIMITS[values.dtype][1])
    found = _of_floats(values, valid) if values.is_floating_point() else _of_integers(values, valid, image.dtype)
    return found.squeeze(-1).contiguous()


def hysteresis(
    image: Tensor, low: float | Tensor, high: float | Tensor, connectivity: int | None = None, ndim: int | None = None
) -> Tensor:
    """Keep the pieces above `low` that somewhere rise above `high`. A faint line then stays whole, but faint specks go.

    It is the `reconstruction` of `image > high` under `image > low`, as in Canny's edge detector.

    Args:
        image: A tensor of shape `(..., *spatial)` without NaN, such as a network's logits.
        low, high: Numbers, or tensors with a value for each plane, or for each pixel.
        connectivity, ndim: As for `label`. scikit-image's `apply_hysteresis_threshold` has a connectivity of 1.

    Returns:
        A bool tensor of the image's shape.

    >>> hysteresis(torch.tensor([2, 0, 2, 9, 2, 0]), 1, 5, ndim=1).int()
    tensor([0, 0, 1, 1, 1, 0], dtype=torch.int32)
    """
    ndim = spatial_ndim(image, ndim)
    connectivity = check_connectivity(check_image(image), connectivity, ndim)
    faint, strong = above(image, low, ndim, "low"), above(image, high, ndim, "high")
    if not (isinstance(low, Tensor) or isinstance(high, Tensor)) and low > high:
        raise ValueError(f"low must be at most high, got {low} and {high}")
    if not is_symbolic(image):
        refuse_nan(image)
    return reconstruction(strong, faint, "dilation", connectivity, ndim)
