"""How long each bright piece lasts as a threshold falls."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..ops import persistence as primitives
from ..support.advice import spatial_ndim
from ..support.dtypes import comparable, exact_floats
from ..support.tracing import require_values
from .masks import checked_connectivity
from .thresholds import at_least


class Persistence(NamedTuple):
    """What `persistence` returns. Each tensor has a row for each piece, in the order of planes and then of peaks.

    Attributes:
        birth: The value of its peak.
        death: The value of the saddle where it joins an elder piece, or minus infinity.
        birth_position, death_position: Their coordinates, `(pieces, ndim)`. They are -1 for a piece that never dies.
        batch: The number of its plane, counted through all leading dimensions.
    """

    birth: Tensor
    death: Tensor
    birth_position: Tensor
    death_position: Tensor
    batch: Tensor


def _coordinates(positions: Tensor, spatial: torch.Size) -> Tensor:
    axes = [positions // max(spatial[axis + 1 :].numel(), 1) % max(n, 1) for axis, n in enumerate(spatial)]
    return torch.stack(axes, -1).masked_fill(positions[:, None] < 0, -1)


def persistence(
    image: Tensor, *, floor: float | None = None, connectivity: int | None = None, ndim: int | None = None
) -> Persistence:
    """Lower a threshold, and note where each piece above it is born, at a peak, and where it joins a higher one.

    This is persistent homology in dimension 0. `birth - death` says how far a peak stands out, and a threshold `t`
    gives as many pieces as have `birth > t >= death`. For dark pieces, negate the image.

    Of equal pixels, the first in row-major order counts as higher. So a plateau is born at its first pixel, and of two
    equal peaks the later one dies. Pieces that die at the level of their birth are left out.

    Args:
        image: A tensor of shape `(..., *spatial)`, without NaN.
        floor: Lower values are not flooded, which saves time. Pieces that are still apart there never die.
        connectivity, ndim: As for `label`.

    Returns:
        A `Persistence`. Births and deaths are floats, and send their gradients to the pixels that they come from.

    >>> pieces = persistence(torch.tensor([0.0, 5.0, 1.0, 3.0, 0.0]), ndim=1)
    >>> pieces.birth, pieces.death
    (tensor([5., 3.]), tensor([-inf, 1.]))
    """
    ndim = spatial_ndim(image, ndim)
    connectivity, spatial = checked_connectivity(image, connectivity, ndim), image.shape[-ndim:]
    require_values("the number of pieces depends on the image", image)
    flooded = None if floor is None else at_least(image, floor, "floor")
    saddles = primitives.persistence(image, flooded, connectivity=connectivity, ndim=ndim)
    saddles = saddles.view(image.shape[:-ndim].numel(), spatial.numel())
    batch, peaks = (
        (saddles != torch.arange(spatial.numel(), dtype=torch.int32, device=image.device)).nonzero().unbind(1)
    )
    saddles, values = saddles[batch, peaks].long(), image.flatten()
    both = (values if image.is_floating_point() else comparable(values))[
        batch * spatial.numel() + torch.stack([peaks, saddles.clamp(min=0)])
    ]
    kept = torch.where(saddles < 0, both[0] != -math.inf, both[0] != both[1]).nonzero()[:, 0]
    birth, death = (both if image.is_floating_point() else exact_floats(both.to(image.dtype)))[:, kept]
    peaks, saddles = peaks[kept], saddles[kept]
    death = death.masked_fill(saddles < 0, -math.inf)
    return Persistence(birth.clone(), death, _coordinates(peaks, spatial), _coordinates(saddles, spatial), batch[kept])
