"""Losses that are made of morphology."""

from torch import Tensor

from ..support.advice import advise
from ..support.checks import check_connectivity, check_image, check_positive, check_same_device
from ..support.dtypes import floating, working
from ..support.tracing import values_are_at_hand
from .skeletons import peeled, soft_skeleton


def cl_dice_loss(
    prediction: Tensor, target: Tensor, iterations: int = 10, *, smooth: float = 1.0, ndim: int = 2
) -> Tensor:
    """One minus the centre-line Dice score, which punishes gaps in thin structures more than errors in their width.

    The precision is the share of the prediction's `soft_skeleton` that lies in the target, and the sensitivity the
    share of the target's that lies in the prediction. The score is their harmonic mean, over the whole batch.

    Args:
        prediction: Probabilities in [0, 1], of shape `(..., *spatial)`.
        target: A mask or probabilities, of the same shape.
        iterations: At least the radius of the thickest structure.
        smooth: Added above and below in both shares, so that empty images score 1.
        ndim: The number of spatial dimensions.

    >>> road = torch.eye(9)
    >>> cl_dice_loss(road * (torch.arange(9) != 4), road)  # one of its nine pixels is missed
    tensor(0.0526)
    """
    check_connectivity(check_image(prediction, "prediction"), None, ndim)
    check_same_device("target", check_image(target, "target"), "prediction", prediction)
    if prediction.shape != target.shape:
        raise ValueError(f"prediction has shape {tuple(prediction.shape)} but target has {tuple(target.shape)}")
    dtype, smooth = working(floating(prediction.dtype, target.dtype)), check_positive("smooth", smooth)
    prediction, target = prediction.to(dtype), target.to(dtype)
    for name, values, way_out in (("prediction", prediction, "apply a sigmoid"), ("target", target, "pass target > 0")):
        if values_are_at_hand(values) and ((values < 0) | (values > 1)).any():
            raise ValueError(f"{name} must hold probabilities in [0, 1]; {way_out}")

    def share(skeleton: Tensor, within: Tensor) -> Tensor:
        # With a number added to a tensor of no dimensions, torch's forward mode would give float64.
        return ((skeleton * within).sum().view(1) + smooth) / (skeleton.sum().view(1) + smooth)

    precision = share(soft_skeleton(prediction, iterations, ndim=ndim), target)
    skeleton, unreached = peeled(target, iterations, ndim)
    sensitivity = share(skeleton, prediction)
    if values_are_at_hand(unreached) and unreached.numel() and unreached.detach().max() > 0.5:
        advise(
            f"target has shapes that are thicker than iterations={iterations} reach, and clDice does not see those. "
            "Raise iterations to the radius of the thickest, or add a Dice loss"
        )
    return (1 - 2 * precision * sensitivity / (precision + sensitivity)).sum()
