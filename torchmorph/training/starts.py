"""Other places for an MRL filter to start from.

From a flat median, gradient descent stays near the median of the whole window. A smaller median or another
rank is often better, but no gradient leads that far: the descent would rather push one cell out of the window.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from ..nn.mrl import MRL

_MOST_MEDIANS = 3
_MOST_RANKS = 9


def other_starts(model: torch.nn.Module, value_range: float) -> Iterator[dict[str, Tensor]]:
    """For an untrained MRL filter: one free parameter at a time, with another value. Other models have none."""
    if not isinstance(model, MRL) or not model._is_plain or model.heights.any() or model.rho.any():
        return
    for name, values in (("heights", _smaller_medians(model, value_range)), ("rho", _other_ranks(model))):
        for value in values if model.get_parameter(name).requires_grad else ():
            yield {name: value}


def _smaller_medians(model: MRL, value_range: float) -> Iterator[Tensor]:
    """Heights that leave out a window's outer cells, half of them upwards and half downwards."""
    offsets = torch.meshgrid([torch.arange(k) - k // 2 for k in model.kernel_size], indexing="ij")
    distances = torch.stack(offsets).square().sum(0).flatten()
    for radius in distances.unique()[1:-1][:_MOST_MEDIANS]:
        outer = distances > radius
        signs = outer * (outer.cumsum(0) % 2 * 2 - 1)
        yield (signs * value_range / 2).view(model.kernel_size)


def _other_ranks(model: MRL) -> Iterator[Tensor]:
    """The rho of ranks spread evenly from the smallest value to the largest, without the median."""
    n = model.heights[0].numel()
    quantiles = torch.linspace(0, 1, min(n, _MOST_RANKS))
    yield from quantiles[quantiles != 0.5].logit(0.1 / n)
