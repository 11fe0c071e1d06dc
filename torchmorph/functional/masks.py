"""Measuring and splitting masks. Each plane or volume of a batch stands alone, and only `keep_largest` has a gradient.

A mask is a bool tensor, or one of integers, of which any but 0 is true, or of floats that are 0 or 1.
`connectivity` is as for the connected operators.
"""

import math
from typing import Literal, TypeAlias, overload

import torch
from torch import Tensor

from ..backends.metrics import METRICS
from ..ops import masks
from ..ops.layout import in_layout_of
from ..ops.pixelwise import choose
from ..ops.shortcut import remembered
from ..support.advice import advise_on_layout, spatial_ndim
from ..support.checks import (
    advise_on_fractions,
    check_choice,
    check_connectivity,
    check_image,
    check_int,
    check_mask,
    check_same_device,
    check_valid,
)
from ..support.dtypes import LIMITS
from .extrema import regional_minima
from .spacing import Spacing, distances

Metric: TypeAlias = Literal["euclidean", "taxicab", "chessboard"]


def checked_connectivity(image: Tensor, connectivity: int | None, ndim: int) -> int:
    connectivity = check_connectivity(check_image(image), connectivity, ndim)
    advise_on_layout(image, ndim)
    return connectivity


@overload
def distance_transform(
    mask: Tensor,
    *,
    spacing: Spacing = ...,
    metric: Metric = ...,
    signed: bool = ...,
    return_indices: Literal[False] = ...,
    ndim: int | None = ...,
) -> Tensor: ...
@overload
def distance_transform(
    mask: Tensor,
    *,
    spacing: Spacing = ...,
    metric: Metric = ...,
    signed: bool = ...,
    return_indices: Literal[True],
    ndim: int | None = ...,
) -> tuple[Tensor, Tensor]: ...
@remembered
def distance_transform(
    mask: Tensor,
    *,
    spacing: Spacing = None,
    metric: Metric = "euclidean",
    signed: bool = False,
    return_indices: bool = False,
    ndim: int | None = None,
) -> Tensor | tuple[Tensor, Tensor]:
    """The distance from each true pixel to the nearest false one, as float32. It is infinite where there is none.

    Distances run between the centres of pixels, and are exact but for their rounding. The image's edge is no boundary.

    Args:
        mask: A mask of shape `(..., *spatial)`.
        spacing: The size of a pixel, or its size along each spatial axis. For a batch whose samples differ, a tensor of
            shape `(N, ndim)` has a row for each; the channels of a sample share it.
        metric: `"euclidean"`; `"taxicab"`, the sum of the lengths along the axes; or `"chessboard"`, their largest.
        signed: Whether false pixels get minus their distance to the nearest true one, rather than 0.
        return_indices: Whether to return the coordinates of the pixel that each distance was measured to as well, as
            int64 of shape `(..., ndim, *spatial)`. They are -1 where there is none.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        float32 of the mask's shape, and with `return_indices` also the indices.

    >>> distance_transform(torch.tensor([0, 1, 1, 1, 0, 0]), signed=True, ndim=1)
    tensor([-1.,  1.,  2.,  1., -1., -2.])
    """
    ndim = spatial_ndim(mask, ndim)
    inside = check_mask(mask)
    checked_connectivity(inside, None, ndim)
    check_choice("metric", metric, METRICS)
    track = bool(return_indices)
    lengths, nearest = distances(inside, spacing, metric, track, ndim)
    if signed:
        outside, to_inside = distances(~inside, spacing, metric, track, ndim)
        lengths, nearest = lengths - outside, nearest.where(inside, to_inside) if track else nearest
    if not track:
        return in_layout_of(mask, lengths)
    spatial = [max(n, 1) for n in mask.shape[-ndim:]]
    indices = torch.stack([nearest.long() // math.prod(spatial[i + 1 :]) % n for i, n in enumerate(spatial)], -ndim - 1)
    return in_layout_of(mask, lengths), indices.masked_fill((nearest < 0).unsqueeze(-ndim - 1), -1)


@remembered
def label(
    image: Tensor, connectivity: int | None = None, ndim: int | None = None, *, dtype: torch.dtype = torch.int32
) -> Tensor:
    """Number the connected components: neighbours of equal value join, and 0 is the background.

    They are numbered from 1 in each plane, in the row-major order of their first pixels, so the largest label is their
    count. If the integer `dtype` cannot hold that, a `ValueError` says so.

    Args:
        image: A mask or label map of shape `(..., *spatial)`. Probabilities need a threshold first.
        connectivity: Along how many axes two neighbours may differ. In 2-D, 1 gives 4 neighbours, and 2 gives 8. The
            default is `ndim`.
        ndim: How many of the last dimensions are spatial. Each plane or volume stands alone. The default is 2, with a
            warning if the tensor has five dimensions or more, as a batch of volumes does.
        dtype: That of the result.

    Returns:
        The labels, of the image's shape.

    >>> label(torch.tensor([0, 5, 5, 7, 0, 5]), ndim=1)
    tensor([0, 1, 1, 2, 0, 3], dtype=torch.int32)
    """
    ndim = spatial_ndim(image, ndim)
    connectivity = checked_connectivity(image, connectivity, ndim)
    if dtype not in LIMITS or dtype.is_floating_point or dtype == torch.bool:
        raise TypeError(f"dtype must be one of torch's integer dtypes, got {dtype}")
    advise_on_fractions(image)
    return in_layout_of(image, masks.label(image, dtype, connectivity=connectivity, ndim=ndim))


def kept_components(
    image: Tensor, area: int, count: int, per_value: bool, connectivity: int | None, ndim: int
) -> Tensor:
    """The components of at least `area` pixels that are among the `count` largest, of all or of their value."""
    connectivity, count = checked_connectivity(image, connectivity, ndim), min(check_int("count", count, 1), 2**31)
    kept = masks.keep_components(
        image, area=min(area, 2**31), count=count, per_value=per_value, connectivity=connectivity, ndim=ndim
    )
    return in_layout_of(image, choose(kept, image, image.new_zeros(())))


def keep_largest(image: Tensor, count: int = 1, connectivity: int | None = None, ndim: int | None = None) -> Tensor:
    """Set all but the `count` largest of the components that `label` finds to 0. Of equal ones, the first are kept.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        count: How many components stay in each plane or volume.
        connectivity, ndim: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> keep_largest(torch.tensor([5, 0, 7, 7, 0, 9, 9]), ndim=1)
    tensor([0, 0, 7, 7, 0, 0, 0])
    """
    ndim = spatial_ndim(image, ndim)
    kept = kept_components(image, 1, count, False, connectivity, ndim)
    advise_on_fractions(image)
    return kept


def watershed(
    image: Tensor,
    markers: Tensor | None = None,
    *,
    mask: Tensor | None = None,
    lines: bool = False,
    connectivity: int | None = None,
    ndim: int | None = None,
) -> Tensor:
    """Split an image into basins: water rises from each marker, and a pixel takes the label of the first to reach it.

    It floods as scikit-image does. Where markers tie in height, the first in row-major order goes first.

    Args:
        image: The relief, of shape `(..., *spatial)`, such as a `gradient` or a negated `distance_transform`.
        markers: Integers of that shape, positive where the water starts and otherwise 0. A bool tensor is labelled
            first. By default they are the image's `regional_minima`, of which a noisy one has very many.
        mask: Where the water may go. Other pixels get 0, and so do those that no marker reaches.
        lines: Whether to leave a line of zeros between basins.
        connectivity: Along how many axes the water may move in a step. scikit-image's default is 1.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        Labels in the dtype of the markers, or int32.

    >>> watershed(torch.tensor([2, 0, 1, 5, 3, 1]), lines=True, ndim=1)
    tensor([1, 1, 1, 0, 2, 2], dtype=torch.int32)
    """
    ndim = spatial_ndim(image, ndim)
    connectivity, image = checked_connectivity(image, connectivity, ndim), image.detach()
    mask = None if mask is None else check_valid(check_mask(mask), image, "mask")
    if markers is None:
        markers = regional_minima(image, connectivity=connectivity, ndim=ndim)
    check_same_device("markers", check_image(markers, "markers"), "image", image)
    if markers.shape != image.shape:
        raise ValueError(
            f"markers has shape {tuple(markers.shape)} but image has {tuple(image.shape)}; "
            "it must be an image of labels, not a list of positions"
        )
    if markers.is_floating_point():
        raise TypeError(f"markers has dtype {markers.dtype}, but labels are integers; pass markers.int()")
    if markers.dtype == torch.bool:
        markers = label(markers if mask is None else markers & mask, connectivity, ndim)
    return in_layout_of(
        image, masks.watershed(markers, image, mask, lines=bool(lines), connectivity=connectivity, ndim=ndim)
    )
