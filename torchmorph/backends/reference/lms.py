"""The averaged LMS algorithm for MRL filters (Maragos, equation 65), one sample at a time."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..window import Window
from .borders import extend, flat_offsets
from .mrl import rank_of, smoothed_impulse


def lms(
    noisy: Tensor,
    clean: Tensor,
    parameters: Tensor,
    steps: Sequence[float],
    memory: int,
    sigma: float,
    impulse: str,
    begin: int,
    end: int,
    window: Window,
) -> float:
    """Make the updates `begin` to `end` of the scan over `(batch, channels, *spatial)` pairs.

    A row of `parameters` holds one channel's heights, weights, rho and mix, and `steps` the step size of
    each. Returns the sum of squared errors, or NaN once an update is not finite; that one is left out.
    """
    n, width, area = window.volume, noisy.shape[-1], noisy.shape[2:].numel()
    extended = extend(noisy, window)
    pixels, offsets = flat_offsets(extended, window)
    planes, targets = extended.flatten(2), clean.flatten(2)
    rates = parameters.new_tensor([steps[0]] * n + [steps[1]] * n + [steps[2], steps[3]])

    def locate(sample: int) -> tuple[int, int]:
        scan, position = divmod(sample, len(noisy) * area)
        image, pixel = divmod(len(noisy) * area - 1 - position if scan % 2 else position, area)
        row, x = divmod(pixel, width)
        return image, row * width + (width - 1 - x if row % 2 else x)

    squared_errors = 0.0
    for update in range(begin, end):
        heights, weights, rho, mix = parameters.split([n, n, 1, 1], dim=1)
        change = []
        for image, pixel in map(locate, range(max(update + 1 - memory, 0), update + 1)):
            x = planes[image, :, pixels[pixel] + offsets]
            alpha = (x + heights).sort().values.gather(1, rank_of(rho, n))
            beta = (x * weights).sum(1, keepdim=True)
            q = smoothed_impulse(alpha, x + heights, sigma, impulse)
            total = q.sum(1, keepdim=True)
            error = targets[image, :, pixel, None] - (mix * alpha + (1 - mix) * beta)
            change.append(error * torch.cat([mix * q / total, (1 - mix) * x, mix * (1 - total / n), alpha - beta], 1))
        updated = parameters + rates * torch.stack(change).mean(0)
        if not updated.isfinite().all():
            return math.nan
        parameters.copy_(updated)
        squared_errors += error.double().square().sum().item()
    return squared_errors
