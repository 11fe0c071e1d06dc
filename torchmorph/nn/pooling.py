"""Pooling by a dilation or an erosion with learnable heights."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor
from torch.types import Device

from ..functional.morphology import dilation, erosion
from ..support.checks import check_choice, check_image, per_axis
from ..support.dtypes import floating
from .windowed import Windowed


class _MorphPool(Windowed):
    _shown = ("stride", "padding", "operator")

    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int],
        stride: int | Sequence[int] | None = None,
        padding: int | Sequence[int] = 0,
        *,
        operator: Literal["dilation", "erosion"] = "dilation",
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """The windows, and the default stride, are those of torch's max pooling, which is what the layer starts as.

        The parameter `heights` has shape `(channels, *kernel_size)`. A dilation reflects it, as everywhere.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            stride, padding: As in torch's max pooling.
            operator: `"dilation"` or `"erosion"`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, None, None)
        check_choice("operator", operator, ("dilation", "erosion"))
        self.stride = self.kernel_size if stride is None else per_axis("stride", stride, self.ndim, 1)
        self.padding = per_axis("padding", padding, self.ndim, 0)
        if any(2 * pad > k for pad, k in zip(self.padding, self.kernel_size, strict=True)):
            raise ValueError(f"padding must be at most half of kernel_size={self.kernel_size}, got {padding}")
        self.operator = operator
        self.heights = self._new(self.kernel_size, device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        torch.nn.init.zeros_(self.heights)

    def _lengthened(self, image: Tensor) -> Tensor:
        """With padding of half an even kernel there is one more window than there are pixels."""
        extra = [int(2 * pad == k) for pad, k in zip(self.padding, self.kernel_size, strict=True)]
        if not any(extra) or image.ndim < self.ndim:
            return image
        sides = [side for n in extra[::-1] for side in (0, n)]
        neutral = -math.inf if self.operator == "dilation" else math.inf
        return torch.nn.functional.pad(image.to(floating(image.dtype, self.heights.dtype)), sides, value=neutral)

    def forward(self, image: Tensor) -> Tensor:
        after = [k - 1 - pad for k, pad in zip(self.kernel_size, self.padding, strict=True)]
        operator, origin = (dilation, after) if self.operator == "dilation" else (erosion, list(self.padding))
        dense = operator(self._lengthened(check_image(image)), self.kernel_size, self.heights, origin=origin)
        stops = [n + pad - reach for n, pad, reach in zip(image.shape[-self.ndim :], self.padding, after, strict=True)]
        if min(stops) < 1:
            raise ValueError(
                f"image of shape {tuple(image.shape)} is smaller than kernel_size={self.kernel_size}; add padding"
            )
        kept: list[Any] = [..., *(slice(0, stop, step) for stop, step in zip(stops, self.stride, strict=True))]
        return dense[tuple(kept)].clone()


class MorphPool1d(_MorphPool):
    """Pools `(..., C, L)` signals by a dilation or an erosion with learnable heights and a stride.

    >>> MorphPool1d(4, 2)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 4])
    """

    ndim = 1


class MorphPool2d(_MorphPool):
    """Pools `(..., C, H, W)` images by a dilation or an erosion with learnable heights and a stride.

    >>> MorphPool2d(4, 2)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 4, 4])
    """

    ndim = 2


class MorphPool3d(_MorphPool):
    """Pools `(..., C, D, H, W)` volumes by a dilation or an erosion with learnable heights and a stride.

    >>> MorphPool3d(4, 2)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 4, 4, 4])
    """

    ndim = 3
