"""How a mask hangs together."""

import torch
from torch import Tensor

from ..functional.masks import checked_connectivity, label
from ..labels import measure
from ..support.advice import spatial_ndim
from ..support.checks import check_mask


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
