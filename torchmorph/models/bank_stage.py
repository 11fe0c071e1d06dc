"""The stages of an `MRLNet` that is not adaptive, each with a bank of MRL filters."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import conv2d
from torch.types import Device

from ..functional.mrl import mrl_window
from ..functional.rank import mean_filter
from ..nn.mrl import MRL2d
from ..nn.ranks import Rank2d
from ..ops.borders import extend

_RANKS = 7  # of the 3 x 3 bank: all but the extremes
_FEATURES = _RANKS + 5  # for each channel
_TAPS = 5
_GAIN = 4.0  # brings differences between pixels, and the steps of the outputs, near to 1


def _is_saturated(image: Tensor) -> Tensor:
    return (image <= 0) | (image >= 1)


def _channels_last(values: Tensor) -> Tensor:
    """The layout in which convolutions are fastest. vmap refuses `memory_format`."""
    if torch.compiler.is_compiling():  # Inductor chooses its own layouts, and fails on this view with dynamic sizes
        return values
    return values.movedim(1, -1).clone(memory_format=torch.contiguous_format).movedim(-1, 1)


def _first_estimate(noisy: Tensor) -> Tensor:
    """Black and white pixels take the mean of the nearest others, since no median survives dense salt and pepper."""
    is_saturated = _is_saturated(noisy)
    parts = noisy.masked_fill(is_saturated, 0), (~is_saturated).to(noisy.dtype)
    total, count = (mean_filter(part, 3) + 0.1 * mean_filter(part, 5) for part in parts)
    return torch.where(is_saturated & (count > 1e-3), total / count.clamp(min=1e-3), noisy)


class BankStage(torch.nn.Module):
    """Revises two guesses: how likely each pixel is to be wrong, and what should stand there."""

    def __init__(self, channels: int, width: int, is_first: bool, device: Device, dtype: torch.dtype | None) -> None:
        super().__init__()

        def convolution(inputs: int, outputs: int, size: int, bias: bool = True) -> torch.nn.Conv2d:
            return torch.nn.Conv2d(inputs, outputs, size, padding=size // 2, bias=bias, device=device, dtype=dtype)

        wide = width * 3 // 2
        self.ranks = MRL2d(channels, 3, out_channels=_RANKS * channels, groups=channels, device=device, dtype=dtype)
        self.ranks.rho.requires_grad_(False)  # a rank that jumps would undo what the later layers have learnt
        self.median = Rank2d(channels, 5, flat=True)
        self.taps = convolution(channels, wide, _TAPS if channels == 1 else 3, bias=False)
        self.merge = convolution(_FEATURES * channels + (0 if is_first else width), wide, 1)
        self.first, self.second = convolution(wide, width, 3), convolution(width, width, 3)
        self.head = convolution(width, 2 * channels, 1)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        for layer in (self.ranks, self.taps, self.merge, self.first, self.second):
            layer.reset_parameters()
        with torch.no_grad():
            quantiles = (torch.arange(len(self.ranks.rho), device=self.ranks.rho.device) % _RANKS + 1) / (_RANKS + 1)
            self.ranks.rho.copy_(quantiles.logit())
            self.ranks.heights.zero_()
            self.ranks.mix.fill_(1)
            for parameter in self.head.parameters():
                parameter.zero_()

    def forward(self, noisy: Tensor, estimate: Tensor, state: tuple[Tensor, Tensor] | None) -> tuple[Tensor, ...]:
        """Returns the new estimate, then the state: the replacement for each pixel, and the hidden features."""
        ranks = self.ranks(estimate).unflatten(1, (noisy.shape[1], _RANKS))
        middle = ranks[:, :, _RANKS // 2]
        contrasts = [
            (ranks - estimate[:, :, None]).flatten(1, 2),
            self.median(estimate) - estimate,
            noisy - estimate,
            (noisy - (middle if state is None else estimate)).abs(),
        ]
        features = torch.cat([_GAIN * torch.cat(contrasts, 1), noisy - 0.5, _is_saturated(noisy)], 1)
        features = _channels_last(features)
        features = features if state is None else torch.cat([features, state[1]], 1)

        # Taps that sum to 0 see differences between neighbours, whatever the brightness.
        taps = _GAIN * (self.taps.weight - self.taps.weight.mean((2, 3), keepdim=True))
        padded = extend(estimate, mrl_window(estimate, taps.shape[-2:], "replicate", None, None))
        linear = conv2d(padded, _channels_last(taps))
        hidden = self.first((self.merge(features) + linear).relu_()).relu_()
        hidden = hidden + self.second(hidden).relu_()

        doubt, correction = self.head(hidden).contiguous().chunk(2, 1)
        replacement = (middle if state is None else state[0]) + correction / _GAIN
        return noisy + (_GAIN * doubt).sigmoid() * (replacement - noisy), replacement, hidden


def restored(stages: Sequence[BankStage], noisy: Tensor) -> Tensor:
    estimate, state = _first_estimate(noisy), None
    for stage in stages:
        estimate, *state = stage(noisy, estimate, state)
    return estimate
