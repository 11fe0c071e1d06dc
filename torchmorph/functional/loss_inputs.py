"""What all losses share: their options, the forms of their inputs, and how their terms are reduced."""

from typing import Literal, NamedTuple, TypeAlias

import torch
from torch import Tensor

from ..support.advice import spatial_ndim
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

Activation: TypeAlias = Literal["sigmoid", "softmax"] | None
Reduction: TypeAlias = Literal["batch", "mean", "sum", "none"]


def check_options(
    activation: Activation,
    ignore_index: int | None,
    reduction: str,
    smooth: float | None = None,
    dice_weight: float = 0,
) -> None:
    """A loss that has no `smooth` is no ratio of sums, and so cannot pool a batch."""
    if smooth is not None:
        check_positive("smooth", smooth)
    check_number("dice_weight", dice_weight, 0, 1)
    check_choice("reduction", reduction, ("batch", "mean", "sum", "none")[smooth is None :])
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


def _leaves_the_unit_range(values: Tensor) -> bool:
    low, high = values.aminmax()
    return not (low >= 0 and high <= 1) and bool(((values < 0) | (values > 1)).any())  # NaN may pass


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
        if values_are_at_hand(values) and values.numel() and _leaves_the_unit_range(values.detach()):
            raise ValueError(f"{name} must hold probabilities in [0, 1]; {way_out}")
    return prediction, target


class LossInputs(NamedTuple):
    """Probabilities of shape `(..., classes, *spatial)`, and what is to become of a loss's terms."""

    prediction: Tensor
    target: Tensor
    ndim: int
    dims: list[int]  # those that one score covers
    reduction: str
    smooth: float
    dice_weight: float

    def total(self, values: Tensor) -> Tensor:
        # With a number added to a tensor of no dimensions, torch's forward mode would give float64.
        return values.sum(self.dims)[None]

    def share(self, part: Tensor, within: Tensor) -> Tensor:
        return (self.total(part * within) + self.smooth) / (self.total(part) + self.smooth)

    def reduced(self, losses: Tensor) -> Tensor:
        """The result, from losses that are shaped like a `total`."""
        if self.dice_weight:
            both, sizes = (
                self.total(self.prediction * self.target),
                self.total(self.prediction) + self.total(self.target),
            )
            dice = (2 * both + self.smooth) / (sizes + self.smooth)
            losses = self.dice_weight * (1 - dice) + (1 - self.dice_weight) * losses
        return losses[0] if self.reduction == "none" else losses.sum() if self.reduction == "sum" else losses.mean()


def loss_inputs(
    prediction: Tensor,
    target: Tensor,
    ndim: int | None,
    activation: Activation,
    include_background: bool,
    valid: Tensor | None,
    ignore_index: int | None,
    reduction: str,
    *,
    per_class: bool = False,
    smooth: float | None = None,
    dice_weight: float = 0,
) -> LossInputs:
    """Checks the options, and takes any form that a prediction and a target may have."""
    ndim = spatial_ndim(prediction, ndim)
    check_connectivity(check_image(prediction, "prediction"), None, ndim)
    check_options(activation, ignore_index, reduction, smooth, dice_weight)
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
    samples = range(prediction.ndim - ndim - 1) if reduction == "batch" else ()
    dims = [*samples, *range(-ndim if per_class else -ndim - 1, 0)]
    return LossInputs(prediction, target, ndim, dims, reduction, smooth or 0, dice_weight)
