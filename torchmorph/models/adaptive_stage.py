"""The parts of an adaptive `MRLNet`: its first guess, what it may be told about the noise, and a stage's parameters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.types import Device

from ..backends.cascade import packed
from ..functional.rank import median_filter
from ..nn.dynamic import MRLStage
from ..ops.cascade import cascade, first_estimate

#: What a network gets that is told nothing about the noise.
NO_HINTS = [0.0] * 6

# Up to this density, the first few stages finish a grey picture, which is more than twice as fast.
_LIGHT_DENSITY, LIGHT_STAGES = 0.2, 3


class Densities(NamedTuple):
    """The shares of a picture's values that are impulses. They tell a network how readily to doubt a pixel."""

    uniform: float  # of any value
    extreme: float  # black or white
    is_smeared: bool = False  # whether compression or later noise has blurred the extreme ones

    def hints(self) -> list[float]:
        shares = self.uniform, self.extreme
        return [1, *(math.log10(x + 1e-4) / 2 + 1 for x in shares), *(2 * x for x in shares), float(self.is_smeared)]


class AdaptiveStage(MRLStage):
    def __init__(self, channels: int, width: int, device: Device, dtype: torch.dtype | None) -> None:
        super().__init__(channels, width, device, dtype, len(NO_HINTS))


def is_light(hints: Tensor) -> Tensor:
    is_told, *_, uniform, extreme, _ = hints.unbind(1)
    return (is_told > 0) & (uniform + extreme < 2 * _LIGHT_DENSITY)


def restored_with_hints(stages: Sequence[AdaptiveStage], noisy: Tensor, hints: Tensor) -> Tensor:
    """How the shipped networks are trained, and run by `denoise`. Each picture has a row of `Densities.hints`."""
    result, light = torch.empty_like(noisy), is_light(hints)
    for chosen, depth in ((light, LIGHT_STAGES if noisy.shape[1] == 1 else None), (~light, None)):
        if chosen.all():
            return restored(stages[:depth], noisy, hints)
        if chosen.any():
            result[chosen] = restored(stages[:depth], noisy[chosen], hints[chosen])
    return result


def restored(stages: Sequence[AdaptiveStage], noisy: Tensor, hints: Tensor | None = None) -> Tensor:
    """For `(N, C, H, W)` pictures."""
    biases = torch.stack([stage.merge.bias for stage in stages]).to(noisy.dtype)
    if hints is None and torch.is_grad_enabled() and any(stage.hints.weight.requires_grad for stage in stages):
        hints = noisy.new_zeros(1, len(NO_HINTS))  # every parameter that asks for a gradient gets one
    if hints is not None:  # sums rather than matrix products, which autocast would make coarser
        biases = biases + (torch.stack([stage.hints.weight for stage in stages]) * hints.to(noisy)[:, None, None]).sum(
            3
        )
    biases = biases.expand(noisy.shape[0], -1, -1)
    estimate = first_estimate(noisy)
    no_features = noisy.new_empty((noisy.shape[0], 0, *noisy.shape[2:]))
    weights = packed([stage.weights() for stage in stages]).to(noisy.dtype)
    return cascade(noisy, estimate, median_filter(estimate, 3), no_features, weights, biases)
