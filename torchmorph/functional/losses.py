"""Losses that are made of morphology."""

from typing import Literal, TypeAlias

import torch
from torch import Tensor

from ..support.advice import advise, spatial_ndim
from ..support.checks import (
    check_choice,
    check_connectivity,
    check_image,
    check_int,
    check_number,
    check_positive,
    check_same_device,
)
from ..support.dtypes import floating, working
from ..support.tracing import require, values_are_at_hand
from .skeletons import peeled, soft_skeleton

Activation: TypeAlias = Literal["sigmoid", "softmax"] | None
Reduction: TypeAlias = Literal["batch", "mean", "sum", "none"]


def check_loss_options(
    smooth: float, activation: Activation, ignore_index: int | None, reduction: Reduction, dice_weight: float
) -> None:
    check_positive("smooth", smooth)
    check_number("dice_weight", dice_weight, 0, 1)
    check_choice("reduction", reduction, ("batch", "mean", "sum", "none"))
    check_class_options(activation, ignore_index)


def check_class_options(activation: Activation, ignore_index: int | None) -> None:
    if activation is not None:
        check_choice("activation", activation, ("sigmoid", "softmax"))
    if ignore_index is not None:
        check_int("ignore_index", ignore_index)


def _where_classes_stand(ndim: int) -> str:
    return f"classes stand before the last ndim={ndim} dimensions" + ", so volumes need ndim=3" * (ndim == 2)


def _with_class_axis(name: str, tensor: Tensor, like: Tensor, ndim: int) -> Tensor:
    """A tensor of the shape of `like`, or of that without its classes, as one that broadcasts against it."""
    check_same_device(name, check_image(tensor, name), "prediction", like)
    leading, spatial = like.shape[: -ndim - 1], like.shape[-ndim:]
    if tensor.shape == like.shape or (like.ndim > ndim and tensor.shape == (*leading, 1, *spatial)):
        return tensor
    if like.ndim > ndim and tensor.shape == (*leading, *spatial):
        return tensor.unsqueeze(-ndim - 1)
    raise ValueError(
        f"prediction has shape {tuple(like.shape)} but {name} has {tuple(tensor.shape)}; {_where_classes_stand(ndim)}"
    )


def _one_hot(labels: Tensor, counts: Tensor | None, prediction: Tensor, ndim: int) -> Tensor:
    classes = prediction.shape[-ndim - 1]
    if labels.is_floating_point():
        raise ValueError(
            f"prediction has shape {tuple(prediction.shape)} but target has no axis of {classes} classes; "
            f"class numbers must be integers, got {labels.dtype}"
        )
    labels = labels.long()
    is_class = (labels >= 0) & (labels < classes)
    require(
        (is_class if counts is None else is_class | ~counts).all(),
        f"target must hold class numbers from 0 to {classes - 1}; leave others out with ignore_index",
    )
    return labels == torch.arange(classes, device=labels.device).view(-1, *[1] * ndim)


def _probabilities(
    prediction: Tensor,
    target: Tensor,
    valid: Tensor | None,
    activation: Activation,
    ignore_index: int | None,
    ndim: int,
) -> tuple[Tensor, Tensor]:
    """Both in the shape of the prediction, and 0 where they do not count."""
    if valid is not None and check_image(valid, "valid").dtype != torch.bool:
        raise TypeError(f"valid must be a bool tensor, got {valid.dtype}; pass valid > 0")
    counts = None if valid is None else _with_class_axis("valid", valid, prediction, ndim)
    if ignore_index is not None:
        is_kept = (target if target.is_floating_point() else target.long()) != ignore_index
        counts = is_kept if counts is None else counts & is_kept
    dtype = working(floating(prediction.dtype, target.dtype))
    if target.shape != prediction.shape:
        target = _one_hot(target, counts, prediction, ndim)
    prediction, target = prediction.to(dtype), target.to(dtype)
    if activation == "softmax":
        logits = prediction if counts is None else prediction.where(counts.any(-ndim - 1, keepdim=True), 0)
        prediction = logits.softmax(-ndim - 1)
    elif activation == "sigmoid":
        prediction = (prediction if counts is None else prediction.where(counts, 0)).sigmoid()
    if counts is not None:
        prediction, target = prediction.where(counts, 0), target.where(counts, 0)
    for name, values, way_out in (
        ("prediction", prediction, "apply a sigmoid, or for logits pass activation='sigmoid' or 'softmax'"),
        ("target", target, "pass target > 0"),
    ):
        if values_are_at_hand(values) and ((values < 0) | (values > 1)).any():
            raise ValueError(f"{name} must hold probabilities in [0, 1]; {way_out}")
    return prediction, target


def scored_classes(
    prediction: Tensor,
    target: Tensor,
    valid: Tensor | None,
    activation: Activation,
    include_background: bool,
    ignore_index: int | None,
    ndim: int,
    per_class: bool = False,
) -> tuple[Tensor, Tensor]:
    """Both as probabilities of shape `(..., classes, *spatial)`, from any form that a loss takes."""
    target = _with_class_axis("target", target, prediction, ndim)
    has_classes = activation == "softmax" or not include_background or target.shape != prediction.shape
    if has_classes and (prediction.ndim == ndim or prediction.shape[-ndim - 1] < 2):
        raise ValueError(
            f"a softmax, or leaving out the background, needs two classes or more, but prediction has shape "
            f"{tuple(prediction.shape)}; {_where_classes_stand(ndim)}"
        )
    prediction, target = _probabilities(prediction, target, valid, activation, ignore_index, ndim)
    if not (prediction.ndim > ndim + 1 or (prediction.ndim > ndim and (has_classes or per_class))):
        prediction, target = prediction.unsqueeze(-ndim - 1), target.unsqueeze(-ndim - 1)
    if not include_background:
        prediction, target = (x.narrow(-ndim - 1, 1, x.shape[-ndim - 1] - 1) for x in (prediction, target))
    return prediction, target


def cl_dice_loss(
    prediction: Tensor,
    target: Tensor,
    iterations: int = 10,
    *,
    smooth: float = 1.0,
    ndim: int | None = None,
    activation: Activation = None,
    include_background: bool = True,
    per_class: bool = False,
    valid: Tensor | None = None,
    ignore_index: int | None = None,
    reduction: Reduction = "batch",
    dice_weight: float = 0.0,
) -> Tensor:
    """One minus the centre-line Dice score, which punishes gaps in thin structures more than errors in their width.

    The precision is the share of the prediction's `soft_skeleton` that lies in the target, and the sensitivity the
    share of the target's that lies in the prediction. The score is their harmonic mean.

    Args:
        prediction: Probabilities in [0, 1], or logits, of shape `(..., *spatial)`. Classes stand just before the
            spatial dimensions, as in `(N, C, H, W)`. `(N, H, W)` is read as samples, unless an option needs classes.
        target: A mask or probabilities of the same shape, or integer class numbers without the axis of classes, or
            with 1 there.
        iterations: At least the radius of the thickest structure.
        smooth: Added above and below in each share, so that empty images score 1.
        ndim: The number of spatial dimensions, by default 2.
        activation: `"sigmoid"`, or `"softmax"` over the classes, if the prediction holds logits.
        include_background: Whether class 0 is scored.
        per_class: Whether each class has a score of its own, so that a rare one counts as much as a common one.
        valid: A bool tensor, shaped like either kind of target. Where it is false, prediction and target count as 0.
        ignore_index: A value of the target that marks such pixels too.
        reduction: `"batch"` scores the pixels of all samples together. `"none"` gives a loss for each sample, and with
            `per_class` for each class. `"mean"` and `"sum"` reduce those.
        dice_weight: The result is this share of the Dice loss, and the rest of the clDice loss.

    Returns:
        A scalar, or with `reduction="none"` the unreduced losses.

    >>> road = torch.eye(9)
    >>> cl_dice_loss(road * (torch.arange(9) != 4), road)  # one of its nine pixels is missed
    tensor(0.0526)
    >>> logits, labels = torch.randn(2, 3, 16, 16), torch.randint(3, (2, 16, 16))
    >>> cl_dice_loss(logits, labels, activation="softmax", include_background=False, reduction="none").shape
    torch.Size([2])
    """
    ndim = spatial_ndim(prediction, ndim)
    check_connectivity(check_image(prediction, "prediction"), None, ndim)
    check_loss_options(smooth, activation, ignore_index, reduction, dice_weight)
    options = activation, include_background, ignore_index, ndim
    prediction, target = scored_classes(prediction, target, valid, *options, per_class)
    samples = range(prediction.ndim - ndim - 1) if reduction == "batch" else ()
    dims = [*samples, *range(-ndim if per_class else -ndim - 1, 0)]

    def total(values: Tensor) -> Tensor:
        # With a number added to a tensor of no dimensions, torch's forward mode would give float64.
        return values.sum(dims)[None]

    def share(skeleton: Tensor, within: Tensor) -> Tensor:
        return (total(skeleton * within) + smooth) / (total(skeleton) + smooth)

    precision = share(soft_skeleton(prediction, iterations, ndim=ndim), target)
    skeleton, unreached = peeled(target, iterations, ndim)
    sensitivity = share(skeleton, prediction)
    if not dice_weight and values_are_at_hand(unreached) and unreached.numel() and unreached.max() > 0.5:
        advise(
            f"target has shapes that are thicker than iterations={iterations} reach, and clDice does not see those. "
            "Raise iterations to the radius of the thickest, or add a Dice loss with dice_weight"
        )
    score = 2 * precision * sensitivity / (precision + sensitivity)
    if dice_weight:
        dice = (2 * total(prediction * target) + smooth) / (total(prediction) + total(target) + smooth)
        score = dice_weight * dice + (1 - dice_weight) * score
    losses = 1 - score
    return losses[0] if reduction == "none" else losses.sum() if reduction == "sum" else losses.mean()
