"""How far the surface of a predicted mask lies from the true one.

A surface is the mask's pixels that have background, or the image's edge, on some side.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ..elements.arguments import as_tensor
from ..elements.footprints import unit_ball
from ..functional.masks import checked_connectivity, distance_transform
from ..functional.morphology import erosion
from ..functional.spacing import Spacing, pixel_sizes
from ..labels import measure
from ..support.advice import spatial_ndim
from ..support.checks import broadcasts_to, check_mask, check_number, check_same_device
from ..support.tracing import require_values

_ROUNDING = 2**-22  # what a float32 distance may be too long by, relative to itself


def _checked(prediction: Tensor, target: Tensor, ndim: int | None) -> tuple[Tensor, Tensor, int]:
    ndim = spatial_ndim(prediction, ndim)
    found, truth = check_mask(prediction, "prediction"), check_mask(target, "target")
    checked_connectivity(found, None, ndim)
    check_same_device("target", truth, "prediction", found)
    if found.shape != truth.shape:
        raise ValueError(f"prediction has shape {tuple(found.shape)} but target has {tuple(truth.shape)}")
    require_values("each mask is cropped to its box", found, truth)
    return found, truth, ndim


def _surface_distances(found: Tensor, truth: Tensor, spacing: Spacing, ndim: int) -> Iterator[list[Tensor]]:
    """For each plane, the distances from each surface to the other. An empty mask's are one infinity, or none."""
    boxes = torch.stack(
        [measure(x, properties=["box"], count=1, ndim=ndim)["box"][..., 1, :] for x in (found, truth)], -2
    )
    planes, cross = itertools.product(*map(range, found.shape[:-ndim])), unit_ball(1, ndim)
    sizes = pixel_sizes(spacing, found, ndim).reshape(-1, ndim).tolist()
    for plane, size, (ours, theirs) in zip(planes, sizes, boxes.view(-1, 2, 2 * ndim).tolist(), strict=True):
        if not (ours[-1] and theirs[-1]):
            yield [found.new_full((int(ours[-1] + theirs[-1] > 0),), math.inf, dtype=torch.float32)]
            continue
        box = tuple(map(slice, map(min, ours[:ndim], theirs[:ndim]), map(max, ours[ndim:], theirs[ndim:])))
        masks = torch.stack([found[plane][box], truth[plane][box]])
        surfaces = masks & ~erosion(masks, cross, border="constant", fill=0)
        distances = distance_transform(~surfaces, spacing=size, ndim=ndim)
        yield [distances[1][surfaces[0]], distances[0][surfaces[1]]]


def _percentile(distances: Tensor, percentile: float) -> Tensor:
    """Linear between the two nearest ranks. torch's `quantile` sorts, and refuses large inputs."""
    if len(distances) < 2 or percentile == 100:
        return distances.amax() if len(distances) else distances.new_full((), math.nan)
    rank = (len(distances) - 1) * percentile / 100
    low, high = (distances.kthvalue(k + 1).values for k in (math.floor(rank), math.ceil(rank)))
    return low.lerp(high, rank % 1)


def _stacked(scores: Sequence[Tensor], masks: Tensor, ndim: int) -> Tensor:
    shape = masks.shape[:-ndim]
    return torch.stack(list(scores)).view(shape) if scores else masks.new_empty(shape, dtype=torch.float32)


def hausdorff(
    prediction: Tensor, target: Tensor, *, percentile: float = 100, spacing: Spacing = None, ndim: int | None = None
) -> Tensor:
    """The Hausdorff distance: the longest way from a pixel of one mask's surface to the other's, as in MONAI.

    It is infinite if one mask is empty, and NaN if both are. `nanmean` then leaves out the classes that are absent.

    Args:
        prediction, target: Masks of one shape, `(..., *spatial)`.
        percentile: The percentile of the distances that is taken in each direction, of which the larger counts. 95 is
            usual, so that a few stray pixels do not decide.
        spacing: The size of a pixel, as for `torchmorph.distance_transform`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        float32 of shape `(...)`, in the units of `spacing`.

    >>> hausdorff(torch.tensor([1, 1, 0, 0, 0]), torch.tensor([1, 1, 1, 1, 1]), ndim=1)
    tensor(3.)
    """
    found, truth, ndim = _checked(prediction, target, ndim)
    percentile = check_number("percentile", percentile, 0, 100)
    pairs = _surface_distances(found, truth, spacing, ndim)
    return _stacked([torch.stack([_percentile(x, percentile) for x in pair]).amax() for pair in pairs], found, ndim)


def surface_dice(
    prediction: Tensor,
    target: Tensor,
    tolerance: float | Sequence[float] | Tensor,
    *,
    spacing: Spacing = None,
    ndim: int | None = None,
) -> Tensor:
    """The share of both masks' surface pixels that lie within `tolerance` of the other surface, as in MONAI.

    It is also called the normalised surface distance (NSD). It is 0 if one mask is empty, and NaN if both are.

    Args:
        prediction, target: Masks of one shape, `(..., *spatial)`.
        tolerance: The longest distance that is no error, in the units of `spacing`: a number, or one for each channel.
        spacing: The size of a pixel, as for `torchmorph.distance_transform`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        float32 of shape `(...)`, from 0 to 1.

    >>> surface_dice(torch.tensor([1, 1, 1, 0, 0]), torch.tensor([1, 1, 1, 1, 1]), 1, ndim=1)
    tensor(0.5000)
    """
    found, truth, ndim = _checked(prediction, target, ndim)
    limits = as_tensor("tolerance", tolerance, "a number, or one for each channel", torch.float64)
    if not broadcasts_to(limits.shape, leading := tuple(found.shape[:-ndim])):
        raise ValueError(f"tolerance has shape {tuple(limits.shape)}, which does not broadcast to {leading} planes")
    bounds = [check_number("tolerance", x, 0) * (1 + _ROUNDING) for x in limits.expand(leading).flatten().tolist()]
    pairs = zip(_surface_distances(found, truth, spacing, ndim), bounds, strict=True)
    return _stacked([(torch.cat(pair) <= min(bound, 1e38)).float().mean() for pair, bound in pairs], found, ndim)
