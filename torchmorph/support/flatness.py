"""Tells a label map from a picture of integers, in order to warn: neighbours are mostly equal in the one only."""

import torch
from torch import Tensor

from .devices import is_captured
from .dtypes import bits

_FLATNESS = 1.5  # equal neighbours for each pair that differs. Labels of 3 x 3 pixels have 2, and photographs under 1


def _neighbour_counts(image: Tensor, ndim: int) -> tuple[int, int]:
    """Among neighbours that are both not 0, how many pairs are equal, and how many differ."""
    values, counts = bits(image), []
    is_on = values != 0
    for axis in range(-ndim, 0):
        (a, b), (has_a, has_b) = ([x.narrow(axis, i, x.shape[axis] - 1) for i in (0, 1)] for x in (values, is_on))
        both = has_a & has_b
        counts.append(torch.stack([(both & (a == b)).count_nonzero(), both.count_nonzero()]))
    equal, pairs = torch.stack(counts).sum(0).tolist()
    return equal, pairs - equal


def has_touching_labels(image: Tensor, ndim: int) -> bool:
    """Whether it is integers on a background of 0, in flat regions of which some touch. A picture has few of those."""
    if image.is_floating_point() or image.dtype == torch.bool or not image.numel() or is_captured(image):
        return False
    equal, different = _neighbour_counts(image, ndim)
    return 0 < _FLATNESS * different < equal and int(bits(image).count_nonzero()) < image.numel()


def looks_like_a_picture(image: Tensor, ndim: int) -> bool:
    equal, different = _neighbour_counts(image, ndim)
    return _FLATNESS * different > equal
