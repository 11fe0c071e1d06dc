"""Max-plus and min-plus convolutions, which mix channels."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import torch
from torch import Tensor
from torch.types import Device

from ..functional.banks import max_plus_conv, min_plus_conv
from ..functional.probing import Border
from ..support.checks import check_int
from .windowed import Windowed, check_groups


class _PlusConv(Windowed):
    _shown = ("groups",)
    _operator: ClassVar[Callable[..., Tensor]]

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        kernel_size: int | Sequence[int],
        *,
        groups: int = 1,
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """The parameter `heights` has shape `(out_channels, in_channels / groups, *kernel_size)`.

        The output keeps the input's spatial size.

        Args:
            in_channels, out_channels, groups: As in torch's convolutions.
            kernel_size: The size of the window, for all axes or for each.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(check_int("in_channels", in_channels, 1), kernel_size, border, fill)
        check_groups(in_channels, out_channels, groups)
        self.in_channels, self.out_channels, self.groups = in_channels, out_channels, groups
        shape = out_channels, in_channels // groups, *self.kernel_size
        self.heights = torch.nn.Parameter(torch.empty(shape, device=device, dtype=dtype))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Each output has one channel's centre at 0, and its other heights up to 0.1 below.

        Equal heights would make all outputs the same, and a cell that starts far down never wins, so never learns.
        """
        heights = self.heights.detach().uniform_(-0.1, 0)
        outputs = torch.arange(self.out_channels, device=heights.device)
        self._centres(heights)[outputs, outputs % heights.shape[1]] = 0

    def forward(self, image: Tensor) -> Tensor:
        return type(self)._operator(image, self.heights, groups=self.groups, border=self.border, fill=self.fill)

    def extra_repr(self) -> str:
        return super().extra_repr().replace(",", f", {self.out_channels},", 1)


class MaxPlusConv1d(_PlusConv):
    """`max_plus_conv` of `(..., C, L)` signals, with learnable heights.

    >>> MaxPlusConv1d(4, 6, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 6, 8])
    """

    ndim, _operator = 1, max_plus_conv


class MaxPlusConv2d(_PlusConv):
    """`max_plus_conv` of `(..., C, H, W)` images, with learnable heights.

    >>> MaxPlusConv2d(4, 6, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 6, 8, 8])
    """

    ndim, _operator = 2, max_plus_conv


class MaxPlusConv3d(_PlusConv):
    """`max_plus_conv` of `(..., C, D, H, W)` volumes, with learnable heights.

    >>> MaxPlusConv3d(4, 6, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 6, 8, 8, 8])
    """

    ndim, _operator = 3, max_plus_conv


class MinPlusConv1d(_PlusConv):
    """`min_plus_conv` of `(..., C, L)` signals, with learnable heights.

    >>> MinPlusConv1d(4, 6, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 6, 8])
    """

    ndim, _operator = 1, min_plus_conv


class MinPlusConv2d(_PlusConv):
    """`min_plus_conv` of `(..., C, H, W)` images, with learnable heights.

    >>> MinPlusConv2d(4, 6, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 6, 8, 8])
    """

    ndim, _operator = 2, min_plus_conv


class MinPlusConv3d(_PlusConv):
    """`min_plus_conv` of `(..., C, D, H, W)` volumes, with learnable heights.

    >>> MinPlusConv3d(4, 6, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 6, 8, 8, 8])
    """

    ndim, _operator = 3, min_plus_conv
