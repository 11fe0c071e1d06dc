"""The averaged LMS algorithm for MRL and L-filters (Maragos, equation 65), one sample at a time."""

import math
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from ..window import Window
from .borders import extend, flat_offsets
from .mrl import rank_of, smoothed_impulse


def _samples(
    noisy: Tensor, clean: Tensor, memory: int, window: Window
) -> Callable[[int], Iterator[tuple[Tensor, Tensor]]]:
    """Gives each channel's window and target, for the samples that an update averages over."""
    width, area, extended = noisy.shape[-1], noisy.shape[2:].numel(), extend(noisy, window)
    pixels, offsets = flat_offsets(extended, window)

    def sample(number: int) -> tuple[Tensor, Tensor]:
        scan, position = divmod(number, len(noisy) * area)
        image, pixel = divmod(len(noisy) * area - 1 - position if scan % 2 else position, area)
        row, x = divmod(pixel, width)
        pixel = row * width + (width - 1 - x if row % 2 else x)
        return extended[image].flatten(1)[:, pixels[pixel] + offsets], clean[image].flatten(1)[:, pixel, None]

    return lambda update: map(sample, range(max(update + 1 - memory, 0), update + 1))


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
    n, samples = window.volume, _samples(noisy, clean, memory, window)
    rates = parameters.new_tensor([steps[0]] * n + [steps[1]] * n + [steps[2], steps[3]])
    squared_errors = 0.0
    for update in range(begin, end):
        heights, weights, rho, mix = parameters.split([n, n, 1, 1], dim=1)
        change = []
        for x, target in samples(update):
            alpha = (x + heights).sort().values.gather(1, rank_of(rho, n))
            beta = (x * weights).sum(1, keepdim=True)
            q = smoothed_impulse(alpha, x + heights, sigma, impulse)
            total = q.sum(1, keepdim=True)
            error = target - (mix * alpha + (1 - mix) * beta)
            change.append(error * torch.cat([mix * q / total, (1 - mix) * x, mix * (1 - total / n), alpha - beta], 1))
        updated = parameters + rates * torch.stack(change).mean(0)
        if not updated.isfinite().all():
            return math.nan
        parameters.copy_(updated)
        squared_errors += error.double().square().sum().item()
    return squared_errors


def sorted_lms(
    noisy: Tensor, clean: Tensor, weights: Tensor, step: float, memory: int, begin: int, end: int, window: Window
) -> float:
    """`lms` for the weights of L-filters."""
    samples, squared_errors = _samples(noisy, clean, memory, window), 0.0
    for update in range(begin, end):
        windows, targets = map(torch.stack, zip(*samples(update), strict=True))
        errors = targets - ((ordered := windows.sort().values) * weights).sum(2, keepdim=True)
        updated = weights + step * (errors * ordered).mean(0)
        if not updated.isfinite().all():
            return math.nan
        weights.copy_(updated)
        squared_errors += errors[-1].double().square().sum().item()
    return squared_errors
