"""What the layers with a fixed window share."""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor
from torch.types import Device

from ..elements.arguments import check_border
from ..elements.footprints import check_box
from ..functional.probing import Border, border_or
from ..support.checks import check_int, per_axis
from .layer import Layer


class Windowed(Layer):
    """A layer over `(..., channels, *spatial)` tensors. One with a single channel treats all channels alike."""

    ndim: ClassVar[int]
    _default_border: ClassVar[Border] = "ignore"

    def __init__(
        self, channels: int, kernel_size: int | Sequence[int], border: Border | None, fill: float | None
    ) -> None:
        super().__init__()
        self.channels = check_int("channels", channels, 1)
        self.kernel_size = check_box("kernel_size", per_axis("kernel_size", kernel_size, self.ndim))
        self.border = border_or(self._default_border, border, fill)
        self.fill = fill
        check_border(self.border)

    def _new(self, shape: Sequence[int], device: Device, dtype: torch.dtype | None) -> torch.nn.Parameter:
        """An uninitialised parameter with values of `shape` for each channel."""
        return torch.nn.Parameter(torch.empty(self.channels, *shape, device=device, dtype=dtype))

    def _centres(self, values: Tensor) -> Tensor:
        """A view of the central cell of each window."""
        for k in reversed(self.kernel_size):
            values = values[..., k // 2]
        return values

    def _border_options(self) -> str:
        border = "" if self.border == self._default_border else f", border={self.border!r}"
        return border + ("" if self.fill is None else f", fill={self.fill}")

    def extra_repr(self) -> str:
        return f"{self.channels}, kernel_size={self.kernel_size}{self._border_options()}{self._options()}"


def check_groups(channels: int, out_channels: int, groups: int) -> None:
    if channels % check_int("groups", groups, 1) or check_int("out_channels", out_channels, 1) % groups:
        raise ValueError(f"groups is {groups}, but must divide the {channels} input and {out_channels} output channels")
