"""Spikes in signals, such as the cosmic rays in a spectrum. It takes no network to find them."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..functional.rank import median_filter

_FLANKS = 4  # times their own rise. A line that is two samples wide at half its height has less
#: Windows in which noise is measured, and by how many of its deviations a spike exceeds both its flanks. The short one
#: follows the noise up a line, and the long one is steady.
_DEVIATIONS = {21: 5, 81: 6}
REACH = max(_DEVIATIONS) // 2 + 3
_MEDIAN_BEND = 0.6745 * math.sqrt(6)  # of the second differences of normal noise


def without_spikes(signals: Tensor, floors: Tensor, sensitivity: float) -> Tensor:
    """Runs of one or two samples of `(..., L)` floats give way to the line between their flanks.

    No spike is lower than `floors`, which broadcast.
    """
    length = signals.shape[-1]
    if length < 5:
        return signals
    padded = pad(signals.reshape(-1, 1, length), (3, 3), "reflect").view(*signals.shape[:-1], -1)
    far, left, own, right, further, farthest = (padded[..., i : i + length] for i in range(1, 7))
    bends = (left + right - 2 * own).abs_()
    least = torch.maximum(*(k * median_filter(bends, (n,), border="reflect") for n, k in _DEVIATIONS.items()))
    least, result = (least / (_MEDIAN_BEND * sensitivity)).maximum(floors), signals
    level = median_filter(signals, (9,), border="reflect")
    for last, after, beyond, width in ((own, right, further, 1), (right, further, farthest, 2)):
        rises = left - far, after - beyond
        above = own.minimum(last) - left.maximum(after) > least.maximum(_FLANKS * torch.minimum(*rises))
        below = left.minimum(after) - own.maximum(last) > least.maximum(-_FLANKS * torch.maximum(*rises))
        # Between two spikes, the clean samples stand out too, but their flanks are far from the level around.
        is_spike = (above | below) & ((own - level).abs() > (left - level).abs().maximum((after - level).abs()))
        for i in range(width):
            fills = left.lerp(after, (i + 1) / (width + 1))
            result = fills.roll(i, -1).where(pad(is_spike, (i, -i)), result)
    return result
