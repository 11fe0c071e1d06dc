"""The size of a pixel, for a whole batch or for each of its samples."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor

from ..elements.arguments import as_tensor
from ..ops import masks
from ..support.checks import SPACING_LIMITS, broadcasts_to, check_spacing
from ..support.dtypes import widest_float
from ..support.tracing import pinned, require

Spacing: TypeAlias = float | Sequence[float] | Sequence[Sequence[float]] | Tensor | None


def _is_for_each_sample(spacing: Any) -> bool:
    if isinstance(pinned(spacing), (list, tuple)):
        return any(isinstance(x, (list, tuple)) or getattr(x, "ndim", 0) > 0 for x in map(pinned, spacing))
    return getattr(pinned(spacing), "ndim", 0) > 1


def _for_each_plane(spacing: Any, image: Tensor, ndim: int) -> Tensor:
    """As floats of shape `(..., ndim)`. The samples are the image's first dimensions, and its channels share them."""
    if isinstance(spacing, (list, tuple)):
        spacing = [row.tolist() if hasattr(row, "tolist") else row for row in spacing]
    sizes = as_tensor("spacing", spacing, "a tensor with a row of sizes for each sample", torch.float64).detach()
    leading, given = image.shape[:-ndim], sizes.shape[:-1]
    if not broadcasts_to(given, leading[: len(given)]) or sizes.shape[-1] not in (1, ndim):
        raise ValueError(
            f"spacing has shape {tuple(sizes.shape)}, but needs a row of ndim={ndim} sizes, or of one, for each sample "
            f"of the shape {tuple(image.shape)}"
        )
    sizes, (low, high) = sizes.to(widest_float(image)).to(image.device), SPACING_LIMITS
    require(((sizes >= low) & (sizes <= high)).all(), f"spacing must hold finite numbers between {low} and {high}")
    return sizes.reshape(*given, *[1] * (len(leading) - len(given)), sizes.shape[-1]).expand(*leading, ndim)


def pixel_sizes(spacing: Spacing, image: Tensor, ndim: int) -> Tensor:
    """Any spacing, as floats of shape `(..., ndim)` on the image's device."""
    if _is_for_each_sample(spacing):
        return _for_each_plane(spacing, image, ndim)
    sizes = [image.new_full((), size, dtype=widest_float(image)) for size in check_spacing(spacing, ndim)]
    return torch.stack(sizes).expand(*image.shape[:-ndim], ndim)


def distances(mask: Tensor, spacing: Spacing, metric: str, track: bool, ndim: int) -> tuple[Tensor, Tensor]:
    """The primitive `distance`, with any spacing."""
    if _is_for_each_sample(spacing):
        return masks.distance_by_sample(mask, _for_each_plane(spacing, mask, ndim), metric, track=track)
    return masks.distance(mask, list(check_spacing(spacing, ndim)), metric, track=track)
