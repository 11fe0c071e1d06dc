"""Morphology with a paraboloid, which has three parameters however large its window is."""

import math
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor
from torch.types import Device

from ..functional.by_name import MORPHOLOGY
from ..functional.probing import Border
from ..support.checks import check_choice, check_positive
from .windowed import Windowed

_FIRST_ASPECT = 1.25  # a round paraboloid would give its angle no gradient


class Quadratic2d(Windowed):
    """An operator on `(..., C, H, W)` images, with a quadratic structuring function for each channel.

    The heights are `-(u / scale[0]) ** 2 - (v / scale[1]) ** 2`, with `u` along `angle` and `v` across it. The
    parameters are `log_scale`, of shape `(channels, 2)`, and `angle`, of shape `(channels,)`, in radians from +x
    towards +y. The channels start slightly elongated, at angles spread over half a turn.

    Args:
        channels: The number of channels.
        kernel_size: The window within which the paraboloid counts.
        operator: `"dilation"`, `"erosion"`, `"opening"` or `"closing"`.
        scale: The distance in pixels at which the heights first fall to -1. By default it is the window's size.
        border, fill: As for `erosion`.
        device, dtype: Those of the parameters.

    >>> Quadratic2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim = 2
    _shown = ("operator",)

    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int],
        operator: Literal["dilation", "erosion", "opening", "closing"] = "dilation",
        scale: float | None = None,
        *,
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__(channels, kernel_size, border, fill)
        check_choice("operator", operator, MORPHOLOGY)
        self.operator = operator
        self._first_scale = max(self.kernel_size) if scale is None else check_positive("scale", scale)
        self.log_scale, self.angle = self._new((2,), device, dtype), self._new((), device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        log_scale = self.log_scale.detach().fill_(math.log(self._first_scale) - math.log(_FIRST_ASPECT) / 2)
        log_scale[:, 0] += math.log(_FIRST_ASPECT)
        self.angle.detach().copy_(torch.arange(self.channels, device=self.angle.device) * (math.pi / self.channels))

    @property
    def scale(self) -> Tensor:
        return self.log_scale.exp()

    @property
    def heights(self) -> Tensor:
        y, x = (torch.arange(k, device=self.angle.device) - k // 2 for k in self.kernel_size)
        cos, sin = self.angle.cos()[:, None, None], self.angle.sin()[:, None, None]
        along, across = self.scale[..., None, None].unbind(1)
        return -(((x * cos + y[:, None] * sin) / along) ** 2) - ((y[:, None] * cos - x * sin) / across) ** 2

    def forward(self, image: Tensor) -> Tensor:
        return MORPHOLOGY[self.operator](image, self.kernel_size, self.heights, border=self.border, fill=self.fill)
