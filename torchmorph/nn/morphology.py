"""Erosions, dilations and their compositions, with learnable heights."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import torch
from torch import Tensor
from torch.types import Device

from ..functional.morphology import closing, dilation, erosion, opening
from ..functional.probing import Border
from ..functional.residuals import black_tophat, white_tophat
from .windowed import Windowed


class _Morphology(Windowed):
    _operator: ClassVar[Callable[..., Tensor]]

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
        """The parameter `heights` has shape `(channels, *kernel_size)`, and starts flat, at 0.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, border, fill)
        self.heights = self._new(self.kernel_size, device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        torch.nn.init.zeros_(self.heights)

    def forward(self, image: Tensor) -> Tensor:
        return type(self)._operator(image, self.kernel_size, self.heights, border=self.border, fill=self.fill)


class Dilation1d(_Morphology):
    """The dilation of `(..., C, L)` signals, with learnable heights for each channel.

    >>> Dilation1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _operator = 1, dilation


class Dilation2d(_Morphology):
    """The dilation of `(..., C, H, W)` images, with learnable heights for each channel.

    >>> Dilation2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim, _operator = 2, dilation


class Dilation3d(_Morphology):
    """The dilation of `(..., C, D, H, W)` volumes, with learnable heights for each channel.

    >>> Dilation3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _operator = 3, dilation


class Erosion1d(_Morphology):
    """The erosion of `(..., C, L)` signals, with learnable heights for each channel.

    >>> Erosion1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _operator = 1, erosion


class Erosion2d(_Morphology):
    """The erosion of `(..., C, H, W)` images, with learnable heights for each channel.

    >>> Erosion2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim, _operator = 2, erosion


class Erosion3d(_Morphology):
    """The erosion of `(..., C, D, H, W)` volumes, with learnable heights for each channel.

    >>> Erosion3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _operator = 3, erosion


class Opening1d(_Morphology):
    """The opening of `(..., C, L)` signals, with learnable heights for each channel.

    >>> Opening1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _operator = 1, opening


class Opening2d(_Morphology):
    """The opening of `(..., C, H, W)` images, with learnable heights for each channel.

    >>> Opening2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim, _operator = 2, opening


class Opening3d(_Morphology):
    """The opening of `(..., C, D, H, W)` volumes, with learnable heights for each channel.

    >>> Opening3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _operator = 3, opening


class Closing1d(_Morphology):
    """The closing of `(..., C, L)` signals, with learnable heights for each channel.

    >>> Closing1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _operator = 1, closing


class Closing2d(_Morphology):
    """The closing of `(..., C, H, W)` images, with learnable heights for each channel.

    >>> Closing2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim, _operator = 2, closing


class Closing3d(_Morphology):
    """The closing of `(..., C, D, H, W)` volumes, with learnable heights for each channel.

    >>> Closing3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _operator = 3, closing


class WhiteTopHat1d(_Morphology):
    """The bright details of `(..., C, L)` signals that an element with learnable heights does not fit into.

    >>> WhiteTopHat1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _operator = 1, white_tophat


class WhiteTopHat2d(_Morphology):
    """The bright details of `(..., C, H, W)` images that an element with learnable heights does not fit into.

    >>> WhiteTopHat2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim, _operator = 2, white_tophat


class WhiteTopHat3d(_Morphology):
    """The bright details of `(..., C, D, H, W)` volumes that an element with learnable heights does not fit into.

    >>> WhiteTopHat3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _operator = 3, white_tophat


class BlackTopHat1d(_Morphology):
    """The dark details of `(..., C, L)` signals that an element with learnable heights does not fit into.

    >>> BlackTopHat1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _operator = 1, black_tophat


class BlackTopHat2d(_Morphology):
    """The dark details of `(..., C, H, W)` images that an element with learnable heights does not fit into.

    >>> BlackTopHat2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim, _operator = 2, black_tophat


class BlackTopHat3d(_Morphology):
    """The dark details of `(..., C, D, H, W)` volumes that an element with learnable heights does not fit into.

    >>> BlackTopHat3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _operator = 3, black_tophat
