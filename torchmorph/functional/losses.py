"""Losses that keep thin structures connected. Add them to a loss over all pixels."""

import math

import torch
from torch import Tensor

from ..elements.arguments import make_window
from ..elements.footprints import euclidean_ball
from ..ops import masks
from ..ops.persistence import wrong_merges
from ..support.advice import advise
from ..support.checks import as_connectivity, check_number
from ..support.tracing import values_are_at_hand
from .loss_inputs import Activation, Reduction, loss_inputs
from .morphology import dilation
from .skeletons import peeled, soft_skeleton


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
    shared = ndim, activation, include_background, valid, ignore_index, reduction
    given = loss_inputs(prediction, target, *shared, per_class=per_class, smooth=smooth, dice_weight=dice_weight)
    precision = given.share(soft_skeleton(given.prediction, iterations, ndim=given.ndim), given.target)
    skeleton, unreached = peeled(given.target, iterations, given.ndim)
    sensitivity = given.share(skeleton, given.prediction)
    if not dice_weight and values_are_at_hand(unreached) and unreached.numel() and unreached.max() > 0.5:
        advise(
            f"target has shapes that are thicker than iterations={iterations} reach, and clDice does not see those. "
            "Raise iterations to the radius of the thickest, or add a Dice loss with dice_weight"
        )
    return given.reduced(1 - 2 * precision * sensitivity / (precision + sensitivity))


def skeleton_recall_loss(
    prediction: Tensor,
    target: Tensor,
    *,
    radius: float = 2,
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
    """One minus the mean prediction along the target's centre lines, so that a thin line counts as much as a wide one.

    It follows Kirchhoff et al., "Skeleton Recall Loss for Connectivity Conserving and Resource Efficient Segmentation
    of Thin Tubular Structures". Only the target is thinned. The loss charges nothing for false pixels, so never use it
    alone.

    Args:
        prediction, target: As for `cl_dice_loss`, of shape `(..., *spatial)`. The target is true above one half.
        radius: The target's pixels within this distance of its centre lines count.
        smooth, ndim, activation, include_background, per_class, valid, ignore_index: As for `cl_dice_loss`.
        reduction, dice_weight: The same.

    Returns:
        A scalar, or with `reduction="none"` the unreduced losses.

    >>> road = torch.eye(9)
    >>> skeleton_recall_loss(road * (torch.arange(9) != 4), road)  # 1 - (8 + 1) / (9 + 1)
    tensor(0.1000)
    """
    shared = ndim, activation, include_background, valid, ignore_index, reduction
    given = loss_inputs(prediction, target, *shared, per_class=per_class, smooth=smooth, dice_weight=dice_weight)
    truth, ball = given.target > 0.5, euclidean_ball(check_number("radius", radius, 0), None, given.ndim)
    tubes = dilation(masks.thin(truth, rounds=-1, ndim=given.ndim), ball) & truth
    return given.reduced(1 - given.share(tubes.to(given.prediction.dtype), given.prediction))


def connectivity_loss(
    prediction: Tensor,
    target: Tensor,
    *,
    tolerance: float = 1,
    connectivity: int | None = None,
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
    """Charge for each gap in a true structure, and for each false island, by how sure the prediction is of it.

    A threshold falls through the prediction, as for `persistence`. Where two pieces merge, that costs
    `(peak - saddle)²`, with the lower of their peaks. What is to change depends on the true pieces that they touch:

    | the two sides touch | it is | the gradient |
    |---|---|---|
    | one and the same | a gap | raises the saddle |
    | none, on either side | an island | lowers the peak |
    | only different ones | right | none: the merge is free |

    A sample's loss is the sum over its merges, so it grows with the size of the crops. Few pixels get a gradient, so
    it needs a loss over all pixels beside it.

    Args:
        prediction, target: As for `cl_dice_loss`, of shape `(..., *spatial)`. The target is true above one half.
        tolerance: A piece touches the true ones that lie within this Euclidean distance, in pixels.
        connectivity: That of both, as for `label`.
        smooth, dice_weight: Those of a Dice loss that is mixed in, as for `cl_dice_loss`.
        ndim, activation, include_background, valid, ignore_index: As for `cl_dice_loss`.
        per_class: Whether each class has a loss of its own. Otherwise a sample's classes are added up.
        reduction: `"batch"` and `"mean"` give the mean, and differ only in the Dice loss. Also `"sum"` and `"none"`.

    Returns:
        A scalar, or with `reduction="none"` the unreduced losses.

    >>> connectivity_loss(torch.tensor([1.0, 0.25, 0.75]), torch.ones(3), ndim=1)  # (0.75 - 0.25)²
    tensor(0.2500)
    """
    shared = ndim, activation, include_background, valid, ignore_index, reduction
    given = loss_inputs(prediction, target, *shared, per_class=per_class, smooth=smooth, dice_weight=dice_weight)
    ball = euclidean_ball(check_number("tolerance", tolerance, 0), None, given.ndim)
    window, values = (
        make_window(given.prediction, ball, ball.shape, "constant", 0, None),
        given.prediction.flatten(-given.ndim),
    )
    codes = wrong_merges(given.prediction, given.target > 0.5, window, as_connectivity(connectivity, given.ndim))
    codes = codes.flatten(-given.ndim)
    is_island, positions = codes < 0, codes.maximum(~codes).long()
    saddles, is_peak = values.gather(-1, positions), positions != torch.arange(values.shape[-1], device=values.device)
    depths = torch.where(is_island, values - saddles.detach(), values.detach() - saddles) * is_peak
    samples = max(math.prod(values.shape[:-2]), 1) if reduction == "batch" else 1
    return given.reduced(given.total(depths.square().view(given.prediction.shape)) / samples)
