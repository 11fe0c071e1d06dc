"""How a mask hangs together, and whether it does so as the true one does."""

import torch
from torch import Tensor

from ..elements.footprints import euclidean_ball
from ..functional.masks import checked_connectivity, label
from ..functional.morphology import dilation
from ..functional.skeletons import thin
from ..labels import measure, overlap
from ..support.advice import spatial_ndim
from ..support.checks import check_mask, check_number
from .pairs import checked_pair


def _pieces(mask: Tensor, connectivity: int, ndim: int) -> Tensor:
    return label(mask, connectivity, ndim).flatten(-ndim).amax(-1).long()


def betti_numbers(mask: Tensor, *, ndim: int | None = None) -> Tensor:
    """Count a mask's pieces and holes. In a volume, count its pieces, tunnels and cavities.

    The mask connects diagonally too, and the background does not. Beyond the edge is background.

    Args:
        mask: A mask of shape `(..., *spatial)`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        int64 of shape `(..., ndim)`.

    >>> betti_numbers(torch.tensor([[1, 1, 1, 0, 1], [1, 0, 1, 0, 0], [1, 1, 1, 0, 0]]))
    tensor([2, 1])
    """
    ndim, inside = spatial_ndim(mask, ndim), check_mask(mask)
    checked_connectivity(inside, None, ndim)
    framed = torch.nn.functional.pad(inside, [1] * 2 * ndim)
    pieces = _pieces(framed, ndim, ndim)
    if ndim == 1:
        return torch.stack([pieces], -1)
    euler = measure(framed, properties=["euler"], count=1, ndim=ndim)["euler"][..., 1]
    if ndim == 2:
        return torch.stack([pieces, pieces - euler], -1)
    cavities = _pieces(~framed, 1, ndim) - 1
    return torch.stack([pieces, pieces + cavities - euler, cavities], -1)


def cl_dice(prediction: Tensor, target: Tensor, *, ndim: int | None = None) -> Tensor:
    """The centre-line Dice score (clDice), which counts a thin line as much as a wide one.

    It is the harmonic mean of two shares: that of the prediction's centre lines which lies in the target, and that of
    the target's which lies in the prediction. The lines are those of `thin`. It is 0 if one mask is empty, and NaN if
    both are.

    Args:
        prediction, target: Masks of one shape, `(..., *spatial)`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        float32 of shape `(...)`, from 0 to 1.

    >>> cl_dice(torch.tensor([1, 0, 0, 0]), torch.tensor([1, 1, 1, 1]), ndim=1)  # of 1 and 1/4
    tensor(0.4000)
    """
    found, truth, ndim = checked_pair(prediction, target, ndim)
    masks = torch.stack([found, truth])
    lines = thin(masks, ndim=ndim)
    lengths, within = (x.flatten(-ndim).sum(-1) for x in (lines, lines & masks.flip(0)))
    return (2 / (lengths.clamp(min=1).float() / within).sum(0)).masked_fill(lengths.sum(0) == 0, torch.nan)


def joined(prediction: Tensor, target: Tensor, *, tolerance: float = 1, ndim: int | None = None) -> Tensor:
    """Of the pairs of true centre-line pixels that the target connects, the share that the prediction connects too.

    One gap in the middle of a line halves it, where it hardly changes a Dice score. Unlike an error in the number of
    pieces, it cannot be improved by deleting. False pixels never lower it, so report it beside a score that counts
    those. It is NaN if the target has no such pair. Both masks connect diagonally too.

    Args:
        prediction, target: Masks of one shape, `(..., *spatial)`.
        tolerance: The prediction is first grown by this Euclidean distance, in pixels.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        float32 of shape `(...)`, from 0 to 1.

    >>> joined(torch.tensor([1, 1, 0, 1, 1]), torch.ones(5), tolerance=0, ndim=1)  # 2 of 10 pairs
    tensor(0.2000)
    """
    found, truth, ndim = checked_pair(prediction, target, ndim)
    grown = dilation(found, euclidean_ball(check_number("tolerance", tolerance, 0), None, ndim))
    lines, planes = thin(truth, ndim=ndim), truth.shape[:-ndim]
    pieces = [
        (label(x, ndim=ndim) * lines).reshape(planes.numel(), truth.shape[-ndim:].numel()) for x in (truth, grown)
    ]
    table, lengths = overlap(*pieces, sparse=True, ndim=1), measure(pieces[0], properties="area", ndim=1)["area"][:, 1:]
    (plane, _, piece), shared = table.indices(), table.values()
    connected = lengths.new_zeros(planes.numel()).index_add(0, plane, shared * (shared - 1) * (piece > 0))
    return (connected.float() / (lengths * (lengths - 1)).sum(1)).view(planes)
