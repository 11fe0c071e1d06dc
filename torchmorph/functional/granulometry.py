"""How the bright matter of an image is shared among sizes."""

from typing import Any

import torch
from torch import Tensor

from ..support.checks import check_int
from ..support.dtypes import widened, working
from .probing import Border, ElementLike, Origin, prepare
from .steps import dilate, erode, open_


def granulometry(
    image: Tensor,
    element: ElementLike,
    scales: int,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
) -> Tensor:
    """The sum of the image after openings of 0, 1, ... `scales` iterations.

    True discs measure round grains better than iterations do, but on a grid a larger one now and then removes a little
    less.

    For dark structures, pass the inverted image.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element: The structuring element of scale 1, or a function that gives that of each scale, such as `disk`.
        scales: The largest scale.
        border, fill, origin: As for `erosion`.

    Returns:
        The sums, of shape `(..., scales + 1)`: int64, or floats of at least 32 bits.

    >>> granulometry(torch.tensor([0, 1, 0, 2, 2, 2, 0]), (3,), 2)
    tensor([7, 6, 0])
    """
    family: Any = element if callable(element) else None
    image, probe = prepare(image, family(1) if family else element, None, border, fill, origin)
    sums = [widened(image, working(image.dtype)).flatten(-probe.ndim).sum(-1)]
    for scale in range(1, check_int("scales", scales, 1) + 1):
        if family:
            opened = open_(*prepare(image, family(scale), None, border, fill, origin))
        else:
            opened = dilate(image := erode(image, probe), probe, scale)
        sums.append(opened.to(sums[0].dtype).flatten(-probe.ndim).sum(-1))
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
    """How much each further iteration of the opening removes. Peaks show common sizes.

    Args:
        image, element, scales, border, fill, origin: As for `granulometry`, over `(..., *spatial)`.

    Returns:
        A tensor of shape `(..., scales)`.

    >>> pattern_spectrum(torch.tensor([0, 1, 0, 2, 2, 2, 0]), (3,), 2)
    tensor([1, 6])
    """
    sums = granulometry(image, element, scales, border=border, fill=fill, origin=origin)
    return sums[..., :-1] - sums[..., 1:]
