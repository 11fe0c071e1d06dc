"""The losses that `fit` knows by name."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import torch
from torch import Tensor

from ..support.checks import check_choice
from .checks import check_alike

LossFunction: TypeAlias = Callable[[Tensor, Tensor], Tensor]
Loss: TypeAlias = Literal["mse", "l1", "charbonnier", "psnr"] | LossFunction

_BEST_ERROR = 1e-5  # 50 dB: without a floor, a sample that is already perfect would take all of the gradient


def _negative_psnr(output: Tensor, target: Tensor) -> Tensor:
    errors = (output - target).square().reshape(len(output) if output.ndim > 2 else 1, -1).mean(1)
    return 10 * (errors + _BEST_ERROR).log10().mean()


_NAMED: dict[str, LossFunction] = {
    "mse": torch.nn.functional.mse_loss,
    "l1": torch.nn.functional.l1_loss,
    "charbonnier": lambda output, target: ((output - target).square() + 1e-6).sqrt().mean(),
    "psnr": _negative_psnr,
}


def loss_function(loss: Loss) -> LossFunction:
    """`loss` as a function that checks its arguments or its result."""
    if not callable(loss):
        check_choice("loss", loss, _NAMED)

    def checked(output: Tensor, target: Tensor) -> Tensor:
        if not callable(loss):
            check_alike("the model's output", output, "clean", target)
            return _NAMED[loss](output, target)
        value = loss(output, target)
        if not isinstance(value, Tensor) or value.numel() != 1:
            got = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
            raise ValueError(f"loss must return a tensor with one value, got {got}; take the mean")
        return value

    return checked
