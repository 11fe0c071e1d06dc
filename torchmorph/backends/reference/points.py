"""Points that keep their distance."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..window import Window
from .selection import Extremum, extremum


def spread_out(mask: Tensor, distance: Sequence[int], *, extremum: Extremum = extremum) -> Tensor:
    """Keeps each true pixel, in row-major order, unless one that was kept is within `distance` along every axis."""
    spatial, box = mask.shape[-len(distance) :], Window(None, [2 * k + 1 for k in distance], distance, "ignore", 0)
    positions = torch.arange(spatial.numel(), dtype=torch.int32, device=mask.device).view(spatial)
    kept = mask.new_zeros(mask.shape)
    while mask.any():
        kept |= extremum(positions.where(mask, spatial.numel()), None, False, False, box)[0] == positions
        mask = mask & ~extremum(kept, None, True, False, box)[0]
    return kept
