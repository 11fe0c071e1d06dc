"""Losses that weigh each error by its distance from a boundary, and so punish those that Dice hardly notices.

They take the predictions and targets of `cl_dice_loss`, and its `activation`, `include_background`, `valid` and
`ignore_index`. `spacing` is that of `distance_transform`. `reduction` is `"mean"`, `"sum"` over the samples, or
`"none"`. A class that is absent from a sample, or fills it, has no boundary there, and its distances count as 0.
"""

from typing import Literal, TypeAlias

from torch import Tensor

from ..support.checks import check_positive
from .loss_inputs import Activation, LossInputs, loss_inputs
from .masks import distance_transform
from .spacing import Spacing

Reduction: TypeAlias = Literal["mean", "sum", "none"]


def _depth(probabilities: Tensor, spacing: Spacing, ndim: int) -> Tensor:
    depths = distance_transform(probabilities > 0.5, spacing=spacing, signed=True, ndim=ndim)
    return depths.nan_to_num(0, 0, 0).to(probabilities.dtype)


def _averaged(terms: Tensor, given: LossInputs) -> Tensor:
    return given.reduced(terms.mean(given.dims)[None])


def boundary_loss(
    prediction: Tensor,
    target: Tensor,
    *,
    spacing: Spacing = None,
    ndim: int | None = None,
    activation: Activation = None,
    include_background: bool = True,
    valid: Tensor | None = None,
    ignore_index: int | None = None,
    reduction: Reduction = "mean",
) -> Tensor:
    """The mean of the prediction times the target's signed distance, which is negative inside.

    It follows Kervadec et al., "Boundary loss for highly unbalanced segmentation". It is lowest, and negative, for a
    perfect prediction. Add it to a Dice or cross-entropy loss with a small weight, since alone it lets a network
    predict nothing.

    Args:
        prediction, target: As for `cl_dice_loss`, of shape `(..., *spatial)`.
        spacing: The size of a pixel, as for `distance_transform`.
        ndim, activation, include_background, valid, ignore_index: As for `cl_dice_loss`.
        reduction: `"mean"` or `"sum"` over the samples, or `"none"`.

    Returns:
        A scalar, or with `reduction="none"` the unreduced losses.

    >>> boundary_loss(torch.tensor([1.0, 0.0, 0.0, 1.0]), torch.tensor([1, 0, 0, 0]), ndim=1)  # (-1 + 3) / 4
    tensor(0.5000)
    """
    given = loss_inputs(prediction, target, ndim, activation, include_background, valid, ignore_index, reduction)
    return _averaged(given.prediction * -_depth(given.target, spacing, given.ndim), given)


def hausdorff_loss(
    prediction: Tensor,
    target: Tensor,
    alpha: float = 2.0,
    *,
    spacing: Spacing = None,
    ndim: int | None = None,
    activation: Activation = None,
    include_background: bool = True,
    valid: Tensor | None = None,
    ignore_index: int | None = None,
    reduction: Reduction = "mean",
) -> Tensor:
    """The mean squared error, weighted by the distances to both boundaries, each to the power `alpha`.

    This is the distance-transform loss of Karimi and Salcudean, "Reducing the Hausdorff Distance in Medical Image
    Segmentation with Convolutional Neural Networks". The prediction's boundary is where it crosses 0.5.

    Args:
        prediction, target: As for `cl_dice_loss`, of shape `(..., *spatial)`.
        alpha: The power of the distances.
        spacing: The size of a pixel, as for `distance_transform`.
        ndim, activation, include_background, valid, ignore_index: As for `cl_dice_loss`.
        reduction: `"mean"` or `"sum"` over the samples, or `"none"`.

    Returns:
        A scalar, or with `reduction="none"` the unreduced losses.

    >>> hausdorff_loss(torch.tensor([1.0, 0.0, 0.0, 1.0]), torch.tensor([1, 0, 0, 0]), ndim=1)  # (1 + 9) / 4
    tensor(2.5000)
    """
    alpha = check_positive("alpha", alpha)
    given = loss_inputs(prediction, target, ndim, activation, include_background, valid, ignore_index, reduction)
    ours, theirs = (_depth(x, spacing, given.ndim).abs() ** alpha for x in (given.prediction, given.target))
    return _averaged((given.prediction - given.target).square() * (ours + theirs), given)
