"""Smooth maxima as layers. The functions of the same names describe them."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.types import Device

from ..functional.probing import Border
from ..functional.soft import check_not_negative, lmorph_filter, logsumexp_filter, pconv_filter, smorph_filter
from ..support.checks import check_image, check_number
from ..support.dtypes import floating, working
from .tempered import Tempered
from .windowed import Windowed


class _LogSumExp(Windowed, Tempered):
    _shown = ("minimum",)

    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int],
        temperature: float = 0.1,
        *,
        minimum: bool = False,
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """The parameters are `heights`, `(channels, *kernel_size)`, which start flat, and `log_temperature`.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            temperature: Where each channel starts, in the image's units.
            minimum: Whether it approaches the minimum instead.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, border, fill)
        self.minimum = bool(minimum)
        self.heights = self._new(self.kernel_size, device, dtype)
        self._add_temperature(temperature, channels, device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        torch.nn.init.zeros_(self.heights)
        self._reset_temperature()

    def forward(self, image: Tensor) -> Tensor:
        settings = self.kernel_size, self._temperature(), self.heights
        return logsumexp_filter(image, *settings, minimum=self.minimum, border=self.border, fill=self.fill)


class _SMorph(Windowed):
    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int],
        alpha: float = 0.0,
        *,
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """The parameters are `heights`, `(channels, *kernel_size)`, and `alpha`, `(channels,)`.

        By default it starts as the mean, from where it can become an erosion or a dilation.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            alpha: Where each channel starts: negative is like an erosion, and positive like a dilation.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, border, fill)
        self._first_alpha = check_number("alpha", alpha)
        self.heights, self.alpha = self._new(self.kernel_size, device, dtype), self._new((), device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        torch.nn.init.zeros_(self.heights)
        torch.nn.init.constant_(self.alpha, self._first_alpha)

    def forward(self, image: Tensor) -> Tensor:
        return smorph_filter(image, self.kernel_size, self.alpha, self.heights, border=self.border, fill=self.fill)


class _Power(Windowed):
    _shown = ("offset",)
    _per_cell: str

    def __init__(
        self,
        channels: int,
        kernel_size: int | Sequence[int],
        power: float = 0.0,
        *,
        offset: float = 1.0,
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """Powers need positive values, so the layer filters `image + offset`, and takes `offset` off the result.

        The parameter `power` has shape `(channels,)`. By default the layer starts as the mean.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            power: Where each channel starts: 0 is the mean.
            offset: Added before the filter, and taken off after it.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, border, fill)
        self._first_power, self.offset = check_number("power", power), check_number("offset", offset)
        self.register_parameter(self._per_cell, self._new(self.kernel_size, device, dtype))
        self.power = self._new((), device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        torch.nn.init.zeros_(getattr(self, self._per_cell))
        torch.nn.init.constant_(self.power, self._first_power)

    def _filter(self, image: Tensor, fill: float | None) -> Tensor:
        raise NotImplementedError

    def forward(self, image: Tensor) -> Tensor:
        dtype = floating(check_image(image).dtype, self.power.dtype)
        raised = image.to(working(dtype)) + self.offset
        check_not_negative("image + offset", raised, "give the layer a larger offset=, or put a sigmoid before it")
        fill = (self.fill or 0) + self.offset if self.border == "constant" else None
        return (self._filter(raised, fill) - self.offset).to(dtype)


class _LMorph(_Power):
    _per_cell = "heights"
    heights: torch.nn.Parameter

    def _filter(self, image: Tensor, fill: float | None) -> Tensor:
        return lmorph_filter(image, self.kernel_size, self.power, self.heights, border=self.border, fill=fill)


class _PConv(_Power):
    _per_cell = "log_weights"
    log_weights: torch.nn.Parameter

    def _filter(self, image: Tensor, fill: float | None) -> Tensor:
        weights = self.log_weights.flatten(1).softmax(1, image.dtype).view_as(self.log_weights)
        return pconv_filter(image, self.kernel_size, self.power, weights, border=self.border, fill=fill)


class LogSumExp1d(_LogSumExp):
    """A log-sum-exp filter of `(..., C, L)` signals, with learnable `heights` and temperature.

    >>> LogSumExp1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim = 1


class LogSumExp2d(_LogSumExp):
    """A log-sum-exp filter of `(..., C, H, W)` images, with learnable `heights` and temperature.

    >>> LogSumExp2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim = 2


class LogSumExp3d(_LogSumExp):
    """A log-sum-exp filter of `(..., C, D, H, W)` volumes, with learnable `heights` and temperature.

    >>> LogSumExp3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim = 3


class SMorph1d(_SMorph):
    """An SMorph filter of `(..., C, L)` signals, with learnable `heights` and `alpha`.

    >>> SMorph1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim = 1


class SMorph2d(_SMorph):
    """An SMorph filter of `(..., C, H, W)` images, with learnable `heights` and `alpha`.

    >>> SMorph2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim = 2


class SMorph3d(_SMorph):
    """An SMorph filter of `(..., C, D, H, W)` volumes, with learnable `heights` and `alpha`.

    >>> SMorph3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim = 3


class LMorph1d(_LMorph):
    """An LMorph filter of `(..., C, L)` signals, with learnable `heights` and `power`.

    >>> LMorph1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim = 1


class LMorph2d(_LMorph):
    """An LMorph filter of `(..., C, H, W)` images, with learnable `heights` and `power`.

    >>> LMorph2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim = 2


class LMorph3d(_LMorph):
    """An LMorph filter of `(..., C, D, H, W)` volumes, with learnable `heights` and `power`.

    >>> LMorph3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim = 3


class PConv1d(_PConv):
    """A counter-harmonic mean of `(..., C, L)` signals, with learnable `log_weights` and `power`.

    >>> PConv1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim = 1


class PConv2d(_PConv):
    """A counter-harmonic mean of `(..., C, H, W)` images, with learnable `log_weights` and `power`.

    >>> PConv2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    ndim = 2


class PConv3d(_PConv):
    """A counter-harmonic mean of `(..., C, D, H, W)` volumes, with learnable `log_weights` and `power`.

    >>> PConv3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim = 3
