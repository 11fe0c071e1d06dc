"""How the bright matter of an image is shared among sizes."""

import torch
from torch import Tensor

from ..support.checks import check_int
from ..support.dtypes import widened, working
from .morphology import dilate, erode
from .probing import Border, ElementLike, Origin, prepare


def granulometry(
    image: Tensor,
    element: ElementLike,
    scales: int,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """The sum of the image after openings of 0, 1, ... `scales` iterations, as a tensor `(..., scales + 1)`.

    The sums are int64, or floats of at least 32 bits. For dark structures, pass the inverted image.

    >>> granulometry(torch.tensor([0, 1, 0, 2, 2, 2, 0]), (3,), 2)
    tensor([7, 6, 0])
    """
    image, probe = prepare(image, element, None, border, fill, origin)
    sums = [widened(image, working(image.dtype)).flatten(-probe.ndim).sum(-1)]
    for scale in range(1, check_int("scales", scales, 1) + 1):
        image = erode(image, probe)
        sums.append(dilate(image, probe, scale).to(sums[0].dtype).flatten(-probe.ndim).sum(-1))
    return torch.stack(sums, -1)


def pattern_spectrum(
    image: Tensor,
    element: ElementLike,
    scales: int,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """How much each further iteration of the opening removes, as a tensor `(..., scales)`. Peaks show common sizes.

    >>> pattern_spectrum(torch.tensor([0, 1, 0, 2, 2, 2, 0]), (3,), 2)
    tensor([1, 6])
    """
    sums = granulometry(image, element, scales, border=border, fill=fill, origin=origin)
    return sums[..., :-1] - sums[..., 1:]
