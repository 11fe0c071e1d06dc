"""Losses as modules."""

from typing import Any

from torch import Tensor

from ..functional import distance_losses
from ..functional.losses import Activation, Reduction, check_loss_options, cl_dice_loss
from ..functional.masks import Spacing
from ..support.checks import check_int, check_ndim, check_positive, check_spacing
from .layer import Layer


class ClDiceLoss(Layer):
    """`cl_dice_loss` as a module. It looks at skeletons alone, so give it a `dice_weight`, or add another loss.

    >>> loss = ClDiceLoss(3, activation="sigmoid", dice_weight=0.5)
    >>> loss(torch.randn(2, 1, 16, 16), torch.rand(2, 1, 16, 16) > 0.9).shape
    torch.Size([])
    """

    _shown = (
        *("smooth", "ndim", "activation", "include_background"),
        *("per_class", "ignore_index", "reduction", "dice_weight"),
    )

    def __init__(
        self,
        iterations: int = 10,
        *,
        smooth: float = 1.0,
        ndim: int = 2,
        activation: Activation = None,
        include_background: bool = True,
        per_class: bool = False,
        ignore_index: int | None = None,
        reduction: Reduction = "batch",
        dice_weight: float = 0.0,
    ) -> None:
        """
        Args:
            iterations, smooth, ndim, activation, include_background: As for `cl_dice_loss`.
            per_class, ignore_index, reduction, dice_weight: The same.
        """
        super().__init__()
        check_ndim(ndim)
        check_loss_options(smooth, activation, ignore_index, reduction, dice_weight)
        self.iterations, self.smooth, self.ndim = check_int("iterations", iterations, 0), float(smooth), ndim
        self.activation, self.include_background, self.per_class = activation, bool(include_background), bool(per_class)
        self.ignore_index, self.reduction, self.dice_weight = ignore_index, reduction, float(dice_weight)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A module that an earlier release pickled lacks some options."""
        super().__setstate__(vars(ClDiceLoss()) | state)

    def forward(self, prediction: Tensor, target: Tensor, valid: Tensor | None = None) -> Tensor:
        options = {name: getattr(self, name) for name in self._shown}
        return cl_dice_loss(prediction, target, self.iterations, valid=valid, **options)

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}{self._options()}"


class BoundaryLoss(Layer):
    """`boundary_loss` as a module.

    >>> BoundaryLoss(activation="softmax")(torch.randn(2, 3, 16, 16), torch.randint(3, (2, 16, 16))).shape
    torch.Size([])
    """

    _shown = ("spacing", "ndim", "activation", "include_background", "ignore_index", "reduction")

    def __init__(
        self,
        *,
        spacing: Spacing = None,
        ndim: int = 2,
        activation: Activation = None,
        include_background: bool = True,
        ignore_index: int | None = None,
        reduction: distance_losses.Reduction = "mean",
    ) -> None:
        """
        Args:
            spacing, ndim, activation, include_background, ignore_index, reduction: As for `boundary_loss`.
        """
        super().__init__()
        _keep_options(self, spacing, ndim, activation, include_background, ignore_index, reduction)

    def forward(self, prediction: Tensor, target: Tensor, valid: Tensor | None = None) -> Tensor:
        options = {name: getattr(self, name) for name in self._shown}
        return distance_losses.boundary_loss(prediction, target, valid=valid, **options)

    def extra_repr(self) -> str:
        return self._options().removeprefix(", ")


class HausdorffLoss(Layer):
    """`hausdorff_loss` as a module.

    >>> logits, labels = torch.randn(2, 3, 16, 16), torch.randint(3, (2, 16, 16))
    >>> HausdorffLoss(activation="softmax")(logits, labels).shape
    torch.Size([])
    """

    _shown = BoundaryLoss._shown

    def __init__(
        self,
        alpha: float = 2.0,
        *,
        spacing: Spacing = None,
        ndim: int = 2,
        activation: Activation = None,
        include_background: bool = True,
        ignore_index: int | None = None,
        reduction: distance_losses.Reduction = "mean",
    ) -> None:
        """
        Args:
            alpha, spacing, ndim, activation, include_background, ignore_index, reduction: As for `hausdorff_loss`.
        """
        super().__init__()
        self.alpha = check_positive("alpha", alpha)
        _keep_options(self, spacing, ndim, activation, include_background, ignore_index, reduction)

    def forward(self, prediction: Tensor, target: Tensor, valid: Tensor | None = None) -> Tensor:
        options = {name: getattr(self, name) for name in self._shown}
        return distance_losses.hausdorff_loss(prediction, target, self.alpha, valid=valid, **options)

    def extra_repr(self) -> str:
        return f"alpha={self.alpha}{self._options()}"


def _keep_options(
    loss: Any,
    spacing: Spacing,
    ndim: int,
    activation: Activation,
    include_background: bool,
    ignore_index: int | None,
    reduction: distance_losses.Reduction,
) -> None:
    check_ndim(ndim)
    distance_losses.check_options(activation, ignore_index, reduction)
    loss.spacing, loss.ndim = None if spacing is None else check_spacing(spacing, ndim), ndim
    loss.activation, loss.include_background = activation, bool(include_background)
    loss.ignore_index, loss.reduction = ignore_index, reduction
