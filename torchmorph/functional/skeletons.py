"""The middle lines of bright shapes."""

import torch
from torch import Tensor

from ..ops.derivatives import is_differentiated
from ..ops.layout import in_layout_of
from ..ops.reach import note_global
from ..ops.skeleton import soft_skeleton as peel
from ..support.advice import advise_on_layout
from ..support.checks import check_connectivity, check_image, check_int, refuse_nan
from ..support.dtypes import choose, floating, larger, saturating_sub, smaller, working
from ..support.tracing import require_values
from .morphology import dilate, erode
from .probing import Border, ElementLike, prepare

_SKELETON = "a skeleton erodes until nothing is left"


def skeleton(
    image: Tensor, element: ElementLike = 3, *, border: Border | None = None, fill: float | None = None
) -> Tensor:
    """The centres of the largest copies of the element that fit into a shape. They need not be connected.

    Computes the maximum, over all `n`, of the white top-hat of the image eroded `n` times (Lantuéjoul's formula).

    >>> skeleton(torch.tensor([0, 4, 4, 4, 4, 4, 0]), (3,))
    tensor([0, 0, 0, 4, 0, 0, 0])
    """
    image, probe = prepare(image, element, None, border, fill, None)
    require_values(_SKELETON, image)
    refuse_nan(image)
    note_global(_SKELETON)
    result = torch.zeros_like(image)
    while True:
        eroded = erode(image, probe)
        opened = dilate(eroded, probe)
        result = choose(opened == image, result, larger(result, saturating_sub(image, opened)))
        eroded = smaller(eroded, image)  # so that the loop ends even for an element without its origin
        if torch.equal(eroded, image):
            return result
        image = eroded


def soft_skeleton(image: Tensor, iterations: int = 10, *, ndim: int = 2) -> Tensor:
    """A skeleton of probabilities in [0, 1], as the clDice loss uses.

    It erodes by a cross and dilates by a box, and joins the top-hats by the soft union `a + b - a * b`.
    `iterations` must be at least the radius of the thickest structure.

    >>> soft_skeleton(torch.tensor([0.0, 0.5, 0.5, 0.5, 0.0]), ndim=1)
    tensor([0.0000, 0.0000, 0.5000, 0.0000, 0.0000])
    """
    return peeled(image, iterations, ndim)[0]


def peeled(image: Tensor, iterations: int, ndim: int) -> tuple[Tensor, Tensor]:
    """The soft skeleton, and what it has not reached."""
    check_connectivity(check_image(image), None, ndim)
    iterations, dtype = check_int("iterations", iterations, 0), floating(image.dtype)
    advise_on_layout(image, ndim)
    track = is_differentiated(image)  # the backward pass reads the image, which the caller may change before then
    result, rest, _ = peel(image.to(working(dtype), copy=track), iterations, ndim, track=track)
    return in_layout_of(image, result).to(dtype), rest
