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
        """The parameter `weights` has shape `(channels, cells)`, from the smallest up. It starts as the median.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, border, fill)
        self.weights = self._new((math.prod(self.kernel_size),), device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        self.weights.detach().zero_()[:, self.weights.shape[1] // 2] = 1

    def forward(self, image: Tensor) -> Tensor:
        return l_filter(image, self.kernel_size, self.weights, border=self.border, fill=self.fill)


class LFilter1d(LFilter):
    """A learnable weighted sum of the sorted values in each window of `(..., C, L)` signals.

    >>> LFilter1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim = 1


class LFilter2d(LFilter):
    """A learnable weighted sum of the sorted values in each window of `(..., C, H, W)` images.

    >>> LFilter2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim = 2


class LFilter3d(LFilter):
    """A learnable weighted sum of the sorted values in each window of `(..., C, D, H, W)` volumes.

    >>> LFilter3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim = 3
