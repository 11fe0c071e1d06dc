"""Tells a label map from a picture of integers, in order to warn: neighbours are mostly equal in the one only."""

from collections.abc import Iterator

import torch
from torch import Tensor

from .devices import is_captured
from .dtypes import bits

_FLATNESS = 1.5  # equal neighbours for each pair that differs. Labels of 3 x 3 pixels have 2, and photographs under 1


def _neighbours(image: Tensor, ndim: int) -> Iterator[tuple[Tensor, Tensor]]:
    for axis in range(-ndim, 0):
        yield image.narrow(axis, 0, image.shape[axis] - 1), image.narrow(axis, 1, image.shape[axis] - 1)


def _neighbour_counts(image: Tensor, ndim: int) -> tuple[int, int]:
    """Among neighbours that are both not 0, how many pairs are equal, and how many differ."""
    equal = pairs = 0
    for a, b in _neighbours(bits(image), ndim):
        both = a.bool() & b.bool()
        equal, pairs = equal + int((both & (a == b)).count_nonzero()), pairs + int(both.count_nonzero())
    return equal, pairs - equal


def has_touching_labels(image: Tensor, ndim: int) -> bool:
    """Whether it is integers in flat regions, of which some touch, on a background of 0.

    A picture of few levels is as flat, but its black lies beside its darkest levels, and a background beside any.
    """
    if image.is_floating_point() or image.dtype == torch.bool or not image.numel() or is_captured(image):
        return False
    equal, different = _neighbour_counts(image, ndim)
    if not 0 < _FLATNESS * different < equal:
        return False
    values = image.float()
    rims = torch.cat([(a + b)[a.bool() ^ b.bool()] for a, b in _neighbours(values, ndim)])
    return bool(2 * rims.mean() > values.sum() / values.bool().count_nonzero())


def looks_like_a_picture(image: Tensor, ndim: int) -> bool:
    equal, different = _neighbour_counts(image, ndim)
    return _FLATNESS * different > equal
