"""Rank filters as layers: soft ones that learn their rank, and the hard ones that they become."""

import math
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor
from torch.types import Device

from ..elements.arguments import for_each_plane
from ..functional.probing import Border
from ..functional.rank import rank_filter
from ..functional.soft import soft_rank_filter
from ..ops.layout import in_layout_of
from ..ops.selection import check_rank
from ..support.checks import check_image, check_int, check_number
from .tempered import Tempered
from .windowed import Windowed

_NEAREST_END = 1e-3  # how close a starting quantile comes to 0 or 1, where its logit could no longer move


class _Rank(Windowed):
    _default_border = "replicate"
    _shown = ("rank", "flat")
    heights: torch.nn.Parameter | None

    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int],
        rank: int | Sequence[int] | None = None,
        *,
        flat: bool = False,
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """The parameter `heights`, of shape `(channels, *kernel_size)`, starts at 0. A `flat` layer has none, and
        is faster.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            rank: That of `rank_filter`, for all channels or for each. By default it is the median.
            flat: Whether it has no heights.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, border, fill)
        cells = math.prod(self.kernel_size)
        given = rank if isinstance(rank, Sequence) else [cells // 2 if rank is None else rank] * channels
        ranks = [check_int("rank", each) for each in given]
        if len(ranks) != channels:
            raise ValueError(f"rank must be an int, or one for each of the {channels} channels, got {rank}")
        for each in ranks:
            check_rank(each, cells)
        self.rank, self.flat = ranks[0] if len(set(ranks)) == 1 else tuple(ranks), bool(flat)
        self.register_parameter("heights", None if flat else self._new(self.kernel_size, device, dtype))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        if self.heights is not None:
            torch.nn.init.zeros_(self.heights)

    def forward(self, image: Tensor) -> Tensor:
        def select(planes: Tensor, rank: int, heights: Tensor | None) -> Tensor:
            return rank_filter(planes, self.kernel_size, rank, heights, border=self.border, fill=self.fill)

        if isinstance(self.rank, int):
            return select(image, self.rank, self.heights)
        for_each_plane("rank", torch.empty(self.channels), (), check_image(image), self.ndim)
        dim, heights = -self.ndim - 1, [None] * self.channels if self.heights is None else self.heights
        planes = [select(*each) for each in zip(image.unbind(dim), self.rank, heights, strict=True)]
        return in_layout_of(image, torch.stack(planes, dim))


class Rank1d(_Rank):
    """A rank filter of `(..., C, L)` signals, with learnable heights for each channel.

    >>> Rank1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim = 1


class Rank2d(_Rank):
    """A rank filter of `(..., C, H, W)` images, with learnable heights for each channel.

    >>> Rank2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim = 2


class Rank3d(_Rank):
    """A rank filter of `(..., C, D, H, W)` volumes, with learnable heights for each channel.

    >>> Rank3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim = 3


class _SoftRank(Windowed, Tempered):
    _default_border = "replicate"
    _shown = ("flat",)
    _hard: ClassVar[type[_Rank]]
    heights: torch.nn.Parameter | None

    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int],
        quantile: float = 0.5,
        temperature: float = 0.1,
        *,
        flat: bool = False,
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """The parameters are `quantile_logit` and `log_temperature`, of shape `(channels,)`, and unless the layer is
        `flat`, `heights`, of shape `(channels, *kernel_size)`.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            quantile, temperature: Where each channel starts; `soft_rank_filter` describes them.
            flat: Whether it has no heights.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, border, fill)
        quantile = min(max(check_number("quantile", quantile, 0, 1), _NEAREST_END), 1 - _NEAREST_END)
        self._first_logit, self.flat = math.log(quantile / (1 - quantile)), bool(flat)
        self.register_parameter("heights", None if flat else self._new(self.kernel_size, device, dtype))
        self.quantile_logit = self._new((), device, dtype)
        self._add_temperature(temperature, channels, device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        if self.heights is not None:
            torch.nn.init.zeros_(self.heights)
        torch.nn.init.constant_(self.quantile_logit, self._first_logit)
        self._reset_temperature()

    @property
    def quantile(self) -> Tensor:
        return self.quantile_logit.sigmoid()

    def forward(self, image: Tensor) -> Tensor:
        settings = self.quantile, self._temperature(), self.heights
        return soft_rank_filter(image, self.kernel_size, *settings, border=self.border, fill=self.fill)

    def to_hard(self) -> _Rank:
        """A new layer with a copy of the heights, and for each channel the rank that is nearest to its quantile."""
        ranks = [round(q * (math.prod(self.kernel_size) - 1)) for q in self.quantile.tolist()]
        hard = self._hard(self.channels, self.kernel_size, ranks, flat=self.flat, border=self.border, fill=self.fill)
        if self.heights is not None:
            hard.heights = torch.nn.Parameter(self.heights.detach().clone(), self.heights.requires_grad)
        return hard.train(self.training)


class SoftRank1d(_SoftRank):
    """A soft rank filter of `(..., C, L)` signals, with a learnable quantile, temperature and heights.

    >>> SoftRank1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim, _hard = 1, Rank1d


class SoftRank2d(_SoftRank):
    """A soft rank filter of `(..., C, H, W)` images, with a learnable quantile, temperature and heights.

    >>> SoftRank2d(3, 5, quantile=0.25).to_hard()
    Rank2d(3, kernel_size=(5, 5), rank=6)
    """

    ndim, _hard = 2, Rank2d


class SoftRank3d(_SoftRank):
    """A soft rank filter of `(..., C, D, H, W)` volumes, with a learnable quantile, temperature and heights.

    >>> SoftRank3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim, _hard = 3, Rank3d
