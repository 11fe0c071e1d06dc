"""Domes and basins of a learnable height."""

import math
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor
from torch.types import Device

from ..elements.arguments import for_each_plane
from ..functional.extrema import basins, domes
from ..support.checks import as_connectivity, check_connectivity, check_image, check_int, check_positive
from .layer import Layer


class _Extrema(Layer):
    ndim: ClassVar[int]
    _operator: ClassVar[Callable[..., Tensor]]
    _shown = ("connectivity",)

    def __init__(
        self,
        channels: int,
        height: float = 0.1,
        *,
        connectivity: int | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """The parameter is `log_height`, of shape `(channels,)`.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            height: Where each channel starts.
            connectivity: As for `label`.
            device, dtype: Those of the parameters.
        """
        super().__init__()
        self.channels = check_int("channels", channels, 1)
        self.connectivity = None if connectivity is None else as_connectivity(connectivity, self.ndim)
        self._first_height = check_positive("height", height)
        self.log_height = torch.nn.Parameter(torch.empty(channels, device=device, dtype=dtype))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        torch.nn.init.constant_(self.log_height, math.log(self._first_height))

    @property
    def height(self) -> Tensor:
        return self.log_height.exp()

    def forward(self, image: Tensor) -> Tensor:
        check_connectivity(check_image(image), self.connectivity, self.ndim)
        height = for_each_plane("the layer", self.height, (), image, self.ndim)[(..., *[None] * self.ndim)]
        return type(self)._operator(image, height, connectivity=self.connectivity, ndim=self.ndim)

    def extra_repr(self) -> str:
        return f"{self.channels}{self._options()}"


class Domes1d(_Extrema):
    """The tops of the peaks of `(..., C, L)` signals, down to a learnable height below each summit.

    >>> Domes1d(4)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _operator = 1, domes


class Domes2d(_Extrema):
    """The tops of the peaks of `(..., C, H, W)` images, down to a learnable height below each summit.

    >>> Domes2d(4)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim, _operator = 2, domes


class Domes3d(_Extrema):
    """The tops of the peaks of `(..., C, D, H, W)` volumes, down to a learnable height below each summit.

    >>> Domes3d(4)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _operator = 3, domes


class Basins1d(_Extrema):
    """The bottoms of the pits of `(..., C, L)` signals, up to a learnable height above each.

    >>> Basins1d(4)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _operator = 1, basins


class Basins2d(_Extrema):
    """The bottoms of the pits of `(..., C, H, W)` images, up to a learnable height above each.

    >>> Basins2d(4)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim, _operator = 2, basins


class Basins3d(_Extrema):
    """The bottoms of the pits of `(..., C, D, H, W)` volumes, up to a learnable height above each.

    >>> Basins3d(4)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _operator = 3, basins
