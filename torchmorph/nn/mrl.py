"""Learnable morphological/rank/linear filters."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.types import Device

from ..functional.mrl import Impulse, check_impulse, mrl_bank, mrl_filter
from ..functional.probing import Border
from ..support.advice import advise
from ..support.checks import check_image
from .tempered import Tempered
from .windowed import Windowed, check_groups


def check_floats(image: Tensor) -> Tensor:
    if not check_image(image).is_floating_point():
        raise TypeError(
            f"image has dtype {image.dtype}, but an MRL layer needs floats on the scale that it was trained on; "
            "for 8-bit images, pass image / 255"
        )
    return image


def advise_on_sigma(layer: object, sigma: object, arguments: str, way_out: str) -> None:
    if type(sigma) is int and sigma >= 1:
        advise(
            f"{type(layer).__name__} takes {arguments}, not a convolution's (in_channels, out_channels, kernel_size), "
            f"so {sigma} became sigma: {way_out}. If it is meant as sigma, write sigma={sigma}.0"
        )


class MRL(Windowed, Tempered):
    _default_border = "replicate"
    _shown = ("impulse", "out_channels", "groups")

    def __init__(
        self,
        channels: int = 1,
        kernel_size: int | Sequence[int] = 3,
        sigma: float = 1e-3,
        *,
        out_channels: int | None = None,
        groups: int | None = None,
        temperature: float | None = None,
        impulse: Impulse = "gaussian",
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """A new filter is half flat median and half identity.

        The parameters are `heights` and `weights`, of shape `(channels, *kernel_size)`, and `rho` and `mix`,
        of shape `(channels,)`. Freeze any of them with `requires_grad_(False)`.

        With `out_channels` or `groups` the layer is a bank, as in MRL networks. Each output then ranks and weighs
        the windows of all channels in its group, and `heights` and `weights` have shape
        `(out_channels, channels / groups, *kernel_size)`. The outputs of a group start at different ranks.

        With a `temperature`, the rank is that of `soft_rank_filter` at the quantile `sigmoid(rho)`. All gradients
        are then true ones, `sigma` has no effect, and `log_temperature` is one more parameter.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            kernel_size: The size of the window, for all axes or for each.
            sigma, impulse: As for `mrl_filter`.
            out_channels, groups: Either makes it a bank.
            temperature: Makes the rank a soft one.
            border, fill: As for `erosion`.
            device, dtype: Those of the parameters.
        """
        super().__init__(channels, kernel_size, border, fill)
        if out_channels is None:
            call = f"{type(self).__name__}({channels}, {sigma}, out_channels={kernel_size})"
            advise_on_sigma(self, sigma, "(channels, kernel_size, sigma)", f"call {call}")
        self.sigma, self.impulse = check_impulse(sigma, impulse), impulse
        self.out_channels, self.groups, outputs, window = out_channels, groups, channels, self.kernel_size
        if out_channels is not None or groups is not None:
            self.out_channels = outputs = channels if out_channels is None else out_channels
            self.groups = 1 if groups is None else groups
            check_groups(channels, outputs, self.groups)
            window = (channels // self.groups, *window)
        self.heights, self.weights, self.rho, self.mix = (
            torch.nn.Parameter(torch.empty(outputs, *shape, device=device, dtype=dtype))
            for shape in (window, window, (), ())
        )
        self._add_temperature(temperature, outputs, device, dtype)
        self.reset_parameters()

    @property
    def _is_plain(self) -> bool:
        """Whether this is the filter of the chapter: one for each channel, with a hard rank."""
        return self.groups is None and self.log_temperature is None

    def reset_parameters(self) -> None:
        self._reset_temperature()
        with torch.no_grad():
            self.heights.zero_()
            self.mix.fill_(0.5)
            if self.groups is None:
                self._centres(self.weights.zero_()).fill_(1)
                self.rho.zero_()
                return
            outputs, per_group = torch.arange(len(self.rho), device=self.rho.device), len(self.rho) // self.groups
            bound = 1 / math.sqrt(self.weights[0].numel())
            self._centres(self.weights.uniform_(-bound / 2, bound / 2))[outputs, outputs % self.weights.shape[1]] += 1
            self.rho.copy_(((outputs % per_group + 1) / (per_group + 1)).logit())

    def forward(self, image: Tensor) -> Tensor:
        check_floats(image)
        parameters: list[Tensor] = [self.heights, self.weights, self.rho, self.mix]
        options: dict[str, Any] = {"impulse": self.impulse, "border": self.border, "fill": self.fill}
        if self._is_plain:
            return mrl_filter(
                image, self.heights, self.weights, self.rho, self.mix, self.sigma, ndim=self.ndim, **options
            )
        options |= {"sigma": self.sigma, "temperature": self.temperature}
        if self.groups is not None:
            return mrl_bank(image, parameters, self.groups, **options)
        parameters[:2] = self.heights[:, None], self.weights[:, None]
        if self.channels > 1 or image.ndim < self.ndim:
            return mrl_bank(image, parameters, self.channels, **options)
        return mrl_bank(image.unsqueeze(-self.ndim - 1), parameters, 1, **options).squeeze(-self.ndim - 1)

    def to_hard(self) -> "MRL":
        """A copy that takes the nearest hard rank in place of the soft one."""
        hard = copy.deepcopy(self)
        hard.log_temperature = None
        return hard

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"temperature": None if self.log_temperature is None else self._first_temperature}

    def extra_repr(self) -> str:
        soft = "" if self.log_temperature is None else f", temperature={self._first_temperature}"
        window = f"{self.channels}, kernel_size={self.kernel_size}{self._border_options()}"
        return f"{window}, sigma={self.sigma}{self._options()}{soft}"


class MRL1d(MRL):
    """An MRL filter for each channel of `(..., C, L)` signals.

    >>> MRL1d(4, 3)(torch.rand(2, 4, 8)).shape
    torch.Size([2, 4, 8])
    """

    ndim = 1


class MRL2d(MRL):
    """An MRL filter for each channel of `(..., C, H, W)` images.

    >>> MRL2d(channels=3, kernel_size=5)(torch.rand(8, 3, 32, 32)).shape
    torch.Size([8, 3, 32, 32])
    """

    ndim = 2


class MRL3d(MRL):
    """An MRL filter for each channel of `(..., C, D, H, W)` volumes.

    >>> MRL3d(4, 3)(torch.rand(2, 4, 8, 8, 8)).shape
    torch.Size([2, 4, 8, 8, 8])
    """

    ndim = 3
