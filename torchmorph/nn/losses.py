"""Losses as modules."""

from typing import Any, ClassVar

from torch import Tensor

from ..functional import distance_losses
from ..functional.loss_inputs import Activation, Reduction, check_options
from ..functional.losses import cl_dice_loss, connectivity_loss, skeleton_recall_loss
from ..functional.spacing import Spacing
from ..support.checks import as_connectivity, check_int, check_ndim, check_number, check_positive, check_spacing
from .layer import Layer


class _Loss(Layer):
    _returns_image = False
    _is_ndim_given = True  # in a module that an earlier release pickled

    def __init__(
        self,
        ndim: int | None,
        activation: Activation,
        include_background: bool,
        ignore_index: int | None,
        reduction: str,
        smooth: float | None = None,
        dice_weight: float = 0,
    ) -> None:
        super().__init__()
        check_options(activation, ignore_index, reduction, smooth, dice_weight)
        self.ndim, self._is_ndim_given = 2 if ndim is None else ndim, ndim is not None
        check_ndim(self.ndim)
        self.activation, self.include_background = activation, bool(include_background)
        self.ignore_index, self.reduction = ignore_index, reduction

    def _settings(self) -> dict[str, Any]:
        """An `ndim` that was left to its default stays so, for the function to warn of volumes."""
        return {name: x for name, x in super()._settings().items() if name != "ndim" or self._is_ndim_given or x != 2}

    def _with_spacing(self, spacing: Spacing) -> dict[str, Any]:
        return self._settings() | ({} if spacing is None else {"spacing": spacing})

    def _arguments(self) -> dict[str, Any]:
        return {name: x for name, x in super()._arguments().items() if name != "ndim" or name in self._settings()}

    def extra_repr(self) -> str:
        return self._options().removeprefix(", ")


class _LossWithDice(_Loss):
    _shown: ClassVar[tuple[str, ...]] = (
        *("smooth", "ndim", "activation", "include_background"),
        *("per_class", "ignore_index", "reduction", "dice_weight"),
    )

    def __init__(self, shared: tuple[Any, ...], per_class: bool, smooth: float, dice_weight: float) -> None:
        super().__init__(*shared, smooth=check_positive("smooth", smooth), dice_weight=dice_weight)  # type: ignore[misc]
        self.per_class, self.smooth, self.dice_weight = bool(per_class), float(smooth), float(dice_weight)


class ClDiceLoss(_LossWithDice):
    """`cl_dice_loss` as a module. It looks at skeletons alone, so give it a `dice_weight`, or add another loss.

    >>> loss = ClDiceLoss(3, activation="sigmoid", dice_weight=0.5)
    >>> loss(torch.randn(2, 1, 16, 16), torch.rand(2, 1, 16, 16) > 0.9).shape
    torch.Size([])
    """

    def __init__(
        self,
        iterations: int = 10,
        *,
        smooth: float = 1.0,
        ndim: int | None = None,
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
        super().__init__(
            (ndim, activation, include_background, ignore_index, reduction), per_class, smooth, dice_weight
        )
        self.iterations = check_int("iterations", iterations, 0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A module that an earlier release pickled lacks some options."""
        super().__setstate__(vars(ClDiceLoss(ndim=2)) | state)

    def forward(self, prediction: Tensor, target: Tensor, valid: Tensor | None = None) -> Tensor:
        return cl_dice_loss(prediction, target, self.iterations, valid=valid, **self._settings())

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}{self._options()}"


class SkeletonRecallLoss(_LossWithDice):
    """`skeleton_recall_loss` as a module. Add it to a loss that charges for false pixels.

    >>> SkeletonRecallLoss(activation="sigmoid")(torch.randn(2, 1, 16, 16), torch.rand(2, 1, 16, 16) > 0.9).shape
    torch.Size([])
    """

    _shown = ("radius", *_LossWithDice._shown)

    def __init__(
        self,
        *,
        radius: float = 2,
        smooth: float = 1.0,
        ndim: int | None = None,
        activation: Activation = None,
        include_background: bool = True,
        per_class: bool = False,
        ignore_index: int | None = None,
        reduction: Reduction = "batch",
        dice_weight: float = 0.0,
    ) -> None:
        """
        Args:
            radius, smooth, ndim, activation, include_background: As for `skeleton_recall_loss`.
            per_class, ignore_index, reduction, dice_weight: The same.
        """
        super().__init__(
            (ndim, activation, include_background, ignore_index, reduction), per_class, smooth, dice_weight
        )
        self.radius = check_number("radius", radius, 0)

    def forward(self, prediction: Tensor, target: Tensor, valid: Tensor | None = None) -> Tensor:
        return skeleton_recall_loss(prediction, target, valid=valid, **self._settings())


class ConnectivityLoss(_LossWithDice):
    """`connectivity_loss` as a module. Add it, with a small weight, to a loss over all pixels.

    >>> ConnectivityLoss(activation="sigmoid")(torch.randn(2, 1, 16, 16), torch.rand(2, 1, 16, 16) > 0.9).shape
    torch.Size([])
    """

    _shown = ("tolerance", "connectivity", *_LossWithDice._shown)

    def __init__(
        self,
        *,
        tolerance: float = 1,
        connectivity: int | None = None,
        smooth: float = 1.0,
        ndim: int | None = None,
        activation: Activation = None,
        include_background: bool = True,
        per_class: bool = False,
        ignore_index: int | None = None,
        reduction: Reduction = "batch",
        dice_weight: float = 0.0,
    ) -> None:
        """
        Args:
            tolerance, connectivity, smooth, ndim, activation, include_background: As for `connectivity_loss`.
            per_class, ignore_index, reduction, dice_weight: The same.
        """
        super().__init__(
            (ndim, activation, include_background, ignore_index, reduction), per_class, smooth, dice_weight
        )
        self.tolerance = check_number("tolerance", tolerance, 0)
        self.connectivity = None if connectivity is None else as_connectivity(connectivity, self.ndim)

    def forward(self, prediction: Tensor, target: Tensor, valid: Tensor | None = None) -> Tensor:
        return connectivity_loss(prediction, target, valid=valid, **self._settings())


class BoundaryLoss(_Loss):
    """`boundary_loss` as a module.

    >>> BoundaryLoss(activation="softmax")(torch.randn(2, 3, 16, 16), torch.randint(3, (2, 16, 16))).shape
    torch.Size([])
    """

    _shown = ("spacing", "ndim", "activation", "include_background", "ignore_index", "reduction")

    def __init__(
        self,
        *,
        spacing: Spacing = None,
        ndim: int | None = None,
        activation: Activation = None,
        include_background: bool = True,
        ignore_index: int | None = None,
        reduction: distance_losses.Reduction = "mean",
    ) -> None:
        """
        Args:
            spacing, ndim, activation, include_background, ignore_index, reduction: As for `boundary_loss`.
        """
        super().__init__(ndim, activation, include_background, ignore_index, reduction)
        self.spacing = None if spacing is None else check_spacing(spacing, self.ndim)

    def forward(
        self, prediction: Tensor, target: Tensor, valid: Tensor | None = None, *, spacing: Spacing = None
    ) -> Tensor:
        """`spacing`, such as one for each sample, takes the place of the module's."""
        return distance_losses.boundary_loss(prediction, target, valid=valid, **self._with_spacing(spacing))


class HausdorffLoss(_Loss):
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
        ndim: int | None = None,
        activation: Activation = None,
        include_background: bool = True,
        ignore_index: int | None = None,
        reduction: distance_losses.Reduction = "mean",
    ) -> None:
        """
        Args:
            alpha, spacing, ndim, activation, include_background, ignore_index, reduction: As for `hausdorff_loss`.
        """
        super().__init__(ndim, activation, include_background, ignore_index, reduction)
        self.alpha = check_positive("alpha", alpha)
        self.spacing = None if spacing is None else check_spacing(spacing, self.ndim)

    def forward(
        self, prediction: Tensor, target: Tensor, valid: Tensor | None = None, *, spacing: Spacing = None
    ) -> Tensor:
        """`spacing`, such as one for each sample, takes the place of the module's."""
        return distance_losses.hausdorff_loss(
            prediction, target, self.alpha, valid=valid, **self._with_spacing(spacing)
        )

    def extra_repr(self) -> str:
        return f"alpha={self.alpha}{self._options()}"
