"""Losses as modules."""

from torch import Tensor

from ..functional.losses import cl_dice_loss
from ..support.checks import check_int, check_ndim, check_positive
from .layer import Layer


class ClDiceLoss(Layer):
    """`cl_dice_loss` as a module. It looks at skeletons alone, so add it to a loss that sees every pixel."""

    _shown = ("smooth", "ndim")

    def __init__(self, iterations: int = 10, *, smooth: float = 1.0, ndim: int = 2) -> None:
        super().__init__()
        check_ndim(ndim)
        self.iterations, self.ndim = check_int("iterations", iterations, 0), ndim
        self.smooth = check_positive("smooth", smooth)

    def forward(self, prediction: Tensor, target: Tensor) -> Tensor:
        return cl_dice_loss(prediction, target, self.iterations, smooth=self.smooth, ndim=self.ndim)

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}{self._options()}"
