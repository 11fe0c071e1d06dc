"""What follows from the depth within each object: distances, middle lines, and where to cut a mask into objects."""

import math

from torch import Tensor

from ..functional.connected import reconstruction
from ..functional.extrema import regional_maxima
from ..functional.masks import checked_connectivity, label, watershed
from ..functional.skeletons import thinned
from ..functional.spacing import Spacing, distances
from ..ops.labels import renumber
from ..ops.layout import in_layout_of
from ..ops.pixelwise import choose
from ..support.advice import spatial_ndim
from ..support.checks import check_mask, check_number
from .checks import check_labels, checked_ndim

_SLACK = 2**-10  # of `depth`, so that a peak that stands just that high counts, however its distances were rounded


def distance_transform(labels: Tensor, *, spacing: Spacing = None, ndim: int | None = None) -> Tensor:
    """The Euclidean distance from each labelled pixel to the nearest one of another label, or of the background.

    Objects that touch are boundaries to each other. The image's edge is none, so a label that fills it gets infinity.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        spacing: The size of a pixel, as for `torchmorph.distance_transform`.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        float32 of the labels' shape, which is 0 in the background.

    >>> distance_transform(torch.tensor([0, 1, 1, 1, 2, 2]), ndim=1)
    tensor([0., 1., 2., 1., 1., 2.])
    """
    ndim = checked_ndim(labels, ndim)
    check_labels(labels)
    return in_layout_of(labels, distances(labels, spacing, "euclidean", False, ndim)[0])


def thin(labels: Tensor, *, iterations: int | None = None, prune: int = 0, ndim: int | None = None) -> Tensor:
    """Peel each label down to lines one pixel wide, as `torchmorph.thin` would if it were alone.

    Args:
        labels: Integers of shape `(..., *spatial)`, where 0 is the background.
        iterations, prune, ndim: As for `torchmorph.thin`.

    Returns:
        A label map of the same shape and dtype.

    >>> thin(torch.tensor([1, 1, 1, 2, 2, 2]).expand(5, 6))[2]
    tensor([0, 1, 0, 0, 2, 0])
    """
    ndim = checked_ndim(labels, ndim)
    check_labels(labels)
    names = (renumber(labels, ndim) if labels.element_size() > 4 else labels).int()
    return in_layout_of(labels, choose(thinned(names, iterations, prune, ndim) != 0, labels, labels.new_zeros(())))


def split(
    mask: Tensor,
    depth: float = 2.0,
    *,
    spacing: Spacing = None,
    connectivity: int | None = None,
    ndim: int | None = None,
) -> Tensor:
    """Cut a mask into objects where it narrows, as it does between round cells that touch.

    This is the watershed of the distance transform, from the peaks that stand at least `depth` above their saddles.
    Every pixel of the mask gets a label, and a piece without such a peak, however thin, is one object.

    Args:
        mask: A mask of shape `(..., *spatial)`. Fill its holes first, or the cuts will run through them.
        depth: By how much an object's radius must exceed half the width of its neck, in the units of `spacing`. A lower
            one cuts more.
        spacing: The size of a pixel, as for `torchmorph.distance_transform`.
        connectivity, ndim: As for `torchmorph.label`.

    Returns:
        int32 labels from 1, of the mask's shape.

    >>> mask = torch.zeros(17, 28, dtype=torch.bool)
    >>> mask[8, 8] = mask[8, 19] = True
    >>> split(tm.dilation(mask, tm.disk(6)))[8, 2:26:3]
    tensor([1, 1, 1, 1, 2, 2, 2, 2], dtype=torch.int32)
    """
    ndim, inside = spatial_ndim(mask, ndim), check_mask(mask)
    connectivity, depth = checked_connectivity(inside, connectivity, ndim), check_number("depth", depth, 0)
    relief = distances(inside, spacing, "euclidean", False, ndim)[0].where(inside, -math.inf)
    # Peaks of one height with a shallow saddle between them become one plateau, and so one marker.
    cut = reconstruction(relief - min(depth, 1e30) * (1 - _SLACK), relief, "dilation", connectivity, ndim)
    markers = label(regional_maxima(cut, connectivity=connectivity, ndim=ndim) & inside, connectivity, ndim)
    return in_layout_of(mask, watershed(-relief, markers, mask=inside, connectivity=connectivity, ndim=ndim))
