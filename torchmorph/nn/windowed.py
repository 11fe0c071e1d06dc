"""What the layers with a fixed window share."""

from collections.abc import Sequence
from typing import ClassVar

import torch

from .._checks import check_choice, check_int
from ..backends.window import BORDERS
from ..elements.footprints import check_box
from ..functional.probing import Border, border_or


class Windowed(torch.nn.Module):
    """A layer over `(..., channels, *spatial)` tensors. One with a single channel treats all channels alike."""

    ndim: ClassVar[int]
    _default_border: ClassVar[Border]

    def __init__(
        self, channels: int, kernel_size: int | Sequence[int], border: Border | None, fill: float | None
    ) -> None:
        super().__init__()
        sizes = tuple(kernel_size) if isinstance(kernel_size, Sequence) else (kernel_size,) * self.ndim
        if len(sizes) != self.ndim:
            raise ValueError(f"kernel_size must be an int or {self.ndim} ints, got {kernel_size}")
        self.channels = check_int("channels", channels, 1)
        self.kernel_size = check_box("kernel_size", sizes)
        self.border = border_or(self._default_border, border, fill)
        self.fill = fill
        check_choice("border", self.border, BORDERS)

    def extra_repr(self) -> str:
        border = "" if self.border == self._default_border else f", border={self.border!r}"
        fill = "" if self.fill is None else f", fill={self.fill}"
        return f"{self.channels}, kernel_size={self.kernel_size}{border}{fill}"
