"""Soft elliptical erosion and dilation as layers."""

import math
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor
from torch.types import Device

from ..elements.arguments import for_each_plane
from ..functional.soft_ellipses import soft_elliptical_dilation, soft_elliptical_erosion
from ..support.checks import check_image, check_int, check_positive
from ..support.dtypes import floating
from .layer import Layer
from .tempered import Tempered


class _SoftElliptical(Layer, Tempered):
    ndim = 2
    _operator: ClassVar[Callable[..., Tensor]]

    def __init__(
        self,
        channels: int,
        max_axis: float,
        temperature: float = 0.1,
        *,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        """Each channel has an ellipse of its own, which a prediction may bend at each pixel.

        The parameters are `axis_logits`, `(channels, 2)`, whose sigmoids times `max_axis` are the semi-axes, and
        `angle` and `log_temperature`, `(channels,)`. The ellipses start elongated, at angles spread over half a turn.

        Args:
            channels: How many the input has. A layer of 1 treats all alike.
            max_axis: The longest semi-axis that it can learn, in pixels.
            temperature: Where each channel starts, in the image's units.
            device, dtype: Those of the parameters.
        """
        super().__init__()
        self.channels, self.max_axis = check_int("channels", channels, 1), check_positive("max_axis", max_axis)
        self.axis_logits = torch.nn.Parameter(torch.empty(channels, 2, device=device, dtype=dtype))
        self.angle = torch.nn.Parameter(torch.empty(channels, device=device, dtype=dtype))
        self._add_temperature(temperature, channels, device, dtype)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        self.axis_logits.detach().fill_(0.5)[:, 1] = -1
        self.angle.detach().copy_(torch.arange(self.channels, device=self.angle.device) * (math.pi / self.channels))
        self._reset_temperature()

    def shapes(self, image: Tensor, prediction: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """The `a`, `b` and `angle` that `forward` uses; `Ellipses` makes the hard element from them at any size."""
        if check_image(image).ndim < 2:
            raise ValueError(f"image must have shape (..., H, W), got {tuple(image.shape)}")
        own = torch.cat([self.axis_logits, self.angle[:, None]], 1)
        own = for_each_plane("the layer", own, (3,), image, 2)[..., None, None]
        if prediction is not None:
            shape = tuple(check_image(prediction, "prediction").shape)
            counts = {3, 3 * image.shape[-3]} if image.ndim > 2 else {3}
            if (
                len(shape) < 3
                or shape[-3] not in counts
                or (*shape[:-3], *shape[-2:]) != image.shape[:-3] + image.shape[-2:]
            ):
                raise ValueError(
                    f"prediction must have the image's shape {tuple(image.shape)}, but with "
                    f"{' or '.join(map(str, sorted(counts)))} channels, got {shape}"
                )
            own = own + (prediction.unflatten(-3, (shape[-3] // 3, 3)) if image.ndim > 2 else prediction)
        a, b, angle = own.unbind(-3)
        return self.max_axis * a.sigmoid(), self.max_axis * b.sigmoid(), angle

    def forward(self, image: Tensor, prediction: Tensor | None = None) -> Tensor:
        """`prediction` is added to the two axis logits and the angle: `(..., 3, H, W)`, or 3 for each channel."""
        shapes = self.shapes(image, prediction)
        temperature = for_each_plane("the layer", self._temperature(), (), image, 2)[..., None, None]
        dtype = floating(image.dtype, self.angle.dtype)
        return (temperature * type(self)._operator(image / temperature, *shapes, 1.0, reach=self.max_axis)).to(dtype)

    def extra_repr(self) -> str:
        return f"{self.channels}, max_axis={self.max_axis}"


class SoftEllipticalErosion2d(_SoftElliptical):
    """`soft_elliptical_erosion` of `(..., C, H, W)` images, by ellipses that are learnt or predicted.

    >>> SoftEllipticalErosion2d(4, 3)(torch.rand(2, 4, 8, 8)).shape
    torch.Size([2, 4, 8, 8])
    """

    _operator = soft_elliptical_erosion


class SoftEllipticalDilation2d(_SoftElliptical):
    """`soft_elliptical_dilation` of `(..., C, H, W)` images, by ellipses that are learnt or predicted.

    >>> image, predict = torch.rand(2, 4, 16, 16), torch.nn.Conv2d(4, 3, 3, padding=1)
    >>> SoftEllipticalDilation2d(4, max_axis=5)(image, predict(image)).shape
    torch.Size([2, 4, 16, 16])
    """

    _operator = soft_elliptical_dilation
