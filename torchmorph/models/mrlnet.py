"""A small denoising network of rank and linear features."""

import warnings
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torch.types import Device

from ..nn.dynamic import MOST_STAGES, as_batch
from ..nn.layer import Layer
from ..ops.layout import in_layout_of
from ..support.checks import check_int
from ..support.dtypes import working
from ..support.tracing import require
from . import adaptive_stage, bank_stage


def _check_scale(image: Tensor) -> None:
    """A few outliers pass, and so do the standard normal values with which people try a model out."""
    message = "MRLNet takes floats in [0, 1], but the image lies far outside; scale it, or call torchmorph.denoise"
    require((image.detach().abs() > 8).float().mean() <= 0.01, message)


class MRLNet(Layer):
    """A denoiser for `(..., C, H, W)` images in [0, 1], made of stages that each revise the estimate before.

    A stage compares each pixel with rank and linear filters of its surroundings. A few small convolutions then propose
    a replacement, and a gate blends it with the noisy input, so that clean pixels can pass unchanged. In evaluation
    mode the result is clamped to [0, 1], and an image that is plainly on another scale is refused.

    Args:
        channels: 1 for grayscale, 3 for colour. A grayscale network treats each channel of its input on its own.
        width: The number of hidden features.
        stages: The number of stages. Each sees 4 pixels further.
        adaptive: Whether the replacement is an MRL filter whose weights the convolutions choose for each pixel, with
            ranks of colour differences among its terms. That design is made for impulses, and is several times faster
            on a CPU. Otherwise a stage has a bank of MRL filters that are the same everywhere.
        device, dtype: Those of the parameters.

    >>> MRLNet(channels=3)(torch.rand(2, 3, 32, 32)).shape
    torch.Size([2, 3, 32, 32])
    """

    ndim = 2
    _shown = ("adaptive",)

    def __init__(
        self,
        channels: int = 1,
        width: int = 16,
        stages: int = 3,
        *,
        adaptive: bool = False,
        device: Device = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.channels, self.width = check_int("channels", channels, 1), check_int("width", width, 1)
        self.stages = check_int("stages", stages, 1)
        if stages > MOST_STAGES:
            raise ValueError(f"stages must be at most {MOST_STAGES}, got {stages}")
        self._build(bool(adaptive), device, dtype)

    def _build(self, adaptive: bool, device: Device, dtype: torch.dtype | None) -> None:
        self.adaptive = adaptive
        self.cascade = torch.nn.ModuleList(
            adaptive_stage.AdaptiveStage(self.channels, self.width, device, dtype)
            if adaptive
            else bank_stage.BankStage(self.channels, self.width, not i, device, dtype)
            for i in range(self.stages)
        )

    def _adopt_design(self, state: Mapping[str, Any], prefix: str = "") -> None:
        """Become a network that can hold a state of the other design. `pretrained("impulse")` has had both."""
        heads = [state.get(f"{prefix}cascade.{i}.head.weight") for i in range(MOST_STAGES)]
        if not isinstance(heads[0], Tensor) or heads[0].ndim != (4 if self.adaptive else 2):
            return
        like, other = next(self.parameters()), not self.adaptive
        self.width, self.stages = heads[0].shape[1], sum(head is not None for head in heads)
        self._build(other, like.device, like.dtype)
        self.train(self.training)
        message = f"the saved state is that of an MRLNet({self.extra_repr()}), which this network has become"
        warnings.warn(f"{message}; its parameters are new, so make any optimizer again", stacklevel=2)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *others: Any, **options: Any) -> None:
        self._adopt_design(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *others, **options)

    def reset_parameters(self) -> None:
        for stage in self.cascade:
            stage.reset_parameters()  # type: ignore[operator]

    def forward(self, image: Tensor) -> Tensor:
        pictures = as_batch(image, self.channels, 2)
        if not image.numel():
            return image.clone()
        if not self.training:
            _check_scale(image)
        dtype = next(self.parameters()).dtype
        noisy = pictures.to(working(dtype) if self.adaptive else dtype)  # the kernels compute half types in float32
        stages: list[Any] = list(self.cascade)
        estimate: Tensor = (adaptive_stage if self.adaptive else bank_stage).restored(stages, noisy)
        estimate = estimate if self.training else estimate.clamp(0, 1)
        return in_layout_of(image, estimate.reshape(image.shape).to(image.dtype))

    def extra_repr(self) -> str:
        return f"channels={self.channels}, width={self.width}, stages={self.stages}{self._options()}"
