"""Learnable morphological/rank/linear filters."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.types import Device

from .._checks import check_image
from ..functional.mrl import Impulse, check_impulse, mrl_filter
from ..functional.probing import Border
from .windowed import Windowed


class MRL(Windowed):
    _default_border = "replicate"

    def __init__(
        self,
        channels: int = 1,
        kernel_size: int | Sequence[int] = 3,
        sigma: float = 1e-3,
        *,
        impulse: Impulse = "gaussian",
        border: Border | None = None,
        fill: float | None = None,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """A new filter is half flat median and half identity. `mrl_filter` describes the arguments.

        The parameters are `heights` and `weights`, of shape `(channels, *kernel_size)`, and `rho` and `mix`,
        of shape `(channels,)`. Freeze any of them with `requires_grad_(False)`.
        """
        super().__init__(channels, kernel_size, border, fill)
        self.sigma, self.impulse = check_impulse(sigma, impulse), impulse
        self.heights, self.weights, self.rho, self.mix = (
            torch.nn.Parameter(torch.empty(channels, *shape, device=device, dtype=dtype))
            for shape in (self.kernel_size, self.kernel_size, (), ())
        )
        self.reset_parameters()

    def reset_parameters(self) -> None:
        with torch.no_grad():
            self.heights.zero_()
            self.weights.zero_()[(slice(None), *(slice(k // 2, k // 2 + 1) for k in self.kernel_size))] = 1
            self.rho.zero_()
            self.mix.fill_(0.5)

    def forward(self, image: Tensor) -> Tensor:
        if not check_image(image).is_floating_point():
            raise TypeError(
                f"image has dtype {image.dtype}, but an MRL layer needs floats on the scale that it was trained on; "
                "for 8-bit images, pass image / 255"
            )
        return mrl_filter(
            image,
            self.heights,
            self.weights,
            self.rho,
            self.mix,
            self.sigma,
            impulse=self.impulse,
            border=self.border,
            fill=self.fill,
            ndim=self.ndim,
        )

    def extra_repr(self) -> str:
        impulse = "" if self.impulse == "gaussian" else f", impulse={self.impulse!r}"
        return f"{super().extra_repr()}, sigma={self.sigma}{impulse}"


class MRL1d(MRL):
    """An MRL filter for each channel of `(..., C, L)` signals."""

    ndim = 1


class MRL2d(MRL):
    """An MRL filter for each channel of `(..., C, H, W)` images.

    >>> MRL2d(channels=3, kernel_size=5)(torch.rand(8, 3, 32, 32)).shape
    torch.Size([8, 3, 32, 32])
    """

    ndim = 2


class MRL3d(MRL):
    """An MRL filter for each channel of `(..., C, D, H, W)` volumes."""

    ndim = 3
