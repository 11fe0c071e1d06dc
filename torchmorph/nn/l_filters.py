"""Learnable weighted sums of sorted values."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.types import Device

from ..functional.probing import Border
from ..functional.rank import l_filter
from .windowed import Windowed


class LFilter(Windowed):
    _default_border = "replicate"

    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int],
        *,
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """The parameter `weights` has shape `(channels, cells)`, from the smallest up. It starts as the median."""
        super().__init__(channels, kernel_size, border, fill)
        self.weights = self._new((math.prod(self.kernel_size),), device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        self.weights.detach().zero_()[:, self.weights.shape[1] // 2] = 1

    def forward(self, image: Tensor) -> Tensor:
        return l_filter(image, self.kernel_size, self.weights, border=self.border, fill=self.fill)


class LFilter1d(LFilter):
    """A learnable weighted sum of the sorted values in each window of `(..., C, L)` signals."""

    ndim = 1


class LFilter2d(LFilter):
    """A learnable weighted sum of the sorted values in each window of `(..., C, H, W)` images."""

    ndim = 2


class LFilter3d(LFilter):
    """A learnable weighted sum of the sorted values in each window of `(..., C, D, H, W)` volumes."""

    ndim = 3
