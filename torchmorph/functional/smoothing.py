"""Openings and closings in sequence and in union. The arguments that they share with `erosion` are described there."""

import functools
import math
from collections.abc import Sequence
from typing import Literal

from torch import Tensor

from ..elements.footprints import line
from ..ops.pixelwise import larger, smaller
from ..ops.shortcut import remembered
from ..support.checks import check_choice, check_int
from ..support.tracing import pinned
from .by_reconstruction import reclose, reopen
from .morphology import closing, opening
from .probing import Border, ElementLike, Origin, prepare
from .steps import closing_steps, filtered, opening_steps


@remembered
def open_close(
    image: Tensor,
    element: ElementLike,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Smooth by removing bright details and then dark ones: the closing of the opening.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> open_close(torch.tensor([5, 5, 9, 5, 5, 5, 0, 5, 5, 5]), (3,))
    tensor([5, 5, 5, 5, 5, 5, 5, 5, 5, 5])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return filtered(image, probe, opening_steps(iterations), closing_steps(probe, iterations))


@remembered
def close_open(
    image: Tensor,
    element: ElementLike,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    valid: Tensor | None = None,
) -> Tensor:
    """Smooth by removing dark details and then bright ones: the opening of the closing.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> close_open(torch.tensor([5, 5, 0, 5, 5, 5, 9, 5, 5, 5]), (3,))
    tensor([5, 5, 5, 5, 5, 5, 5, 5, 5, 5])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return filtered(image, probe, closing_steps(probe, iterations), opening_steps(iterations))


def alternating_sequential_filter(
    image: Tensor,
    element: ElementLike,
    scales: int | Sequence[int],
    *,
    first: Literal["opening", "closing"] = "opening",
    by_reconstruction: bool = False,
    connectivity: int | None = None,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    valid: Tensor | None = None,
) -> Tensor:
    """Smooth from fine to coarse, by an opening and a closing at each of growing scales.

    The scale `t` iterates the element `t` times. With GANSE this is Debayle and Pinoli's adaptive filter.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element: The element of scale 1.
        scales: The largest scale, or a list of the scales to use.
        first: Which of the two comes first at each scale.
        by_reconstruction: Whether to use the opening and closing by reconstruction, which move no contour.
        connectivity: That of the reconstruction.
        border: As for `erosion`.
        fill: The value of a constant border.
        origin: The index of the cell that lies on the output pixel.
        valid: As for `erosion`, but not by reconstruction.

    Returns:
        A tensor of the image's shape and dtype.

    >>> alternating_sequential_filter(torch.tensor([5, 9, 5, 5, 5, 5, 0, 0, 0, 5, 5, 5, 5, 5]), (3,), 2)
    tensor([5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5])
    """
    check_choice("first", first, ("opening", "closing"))
    image, probe = prepare(image, element, None, border, fill, origin, valid=valid)
    scales = scales if isinstance(scales, Sequence) else range(1, check_int("scales", scales, 1) + 1)
    order = (True, False) if first == "opening" else (False, True)
    filters = [(opens, check_int("each of scales", scale, 1)) for scale in scales for opens in order]
    if not by_reconstruction:
        return filtered(image, probe, *[opening_steps(n) if opens else closing_steps(probe, n) for opens, n in filters])
    if valid is not None:
        raise ValueError("valid does not go with by_reconstruction, which would spread through the missing pixels")
    for opens, n in filters:
        image = (reopen if opens else reclose)(image, probe, n, connectivity)
    return image


def _lines(length: int, angles: int | Sequence[float] | None) -> list[Tensor]:
    if angles is None:  # one for each pair of opposite pixels on the square that the ends lie on
        reach = max(check_int("length", length, 1) // 2, 1)
        angles = [math.atan(i / reach) + turn for turn in (0, math.pi / 2) for i in range(-reach, reach)]
    elif not hasattr(pinned(angles), "__len__"):
        count = check_int("angles", angles, 1)
        angles = [math.pi * i / count for i in range(count)]
    if not len(angles):  # type: ignore[arg-type]
        raise ValueError("angles is empty; give a count, or at least one angle")
    return [line(length, float(angle)) for angle in angles]  # type: ignore[union-attr]


def radial_opening(
    image: Tensor,
    length: int,
    angles: int | Sequence[float] | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    valid: Tensor | None = None,
) -> Tensor:
    """Remove bright blobs but keep lines and corners: the maximum of the openings by a `line` at many angles.

    Args:
        image: A tensor of shape `(..., H, W)`.
        length: That of the lines, in pixels.
        angles: A number of evenly spaced directions, or a list in radians. By default each pair of end pixels gets a
            line.
        border, fill, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> image = torch.eye(7)
    >>> image[1, 5] = 1  # a spot beside the diagonal
    >>> torch.equal(radial_opening(image, 3), torch.eye(7))
    True
    """
    return functools.reduce(
        larger, (opening(image, each, border=border, fill=fill, valid=valid) for each in _lines(length, angles))
    )


def radial_closing(
    image: Tensor,
    length: int,
    angles: int | Sequence[float] | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    valid: Tensor | None = None,
) -> Tensor:
    """Fill dark blobs but keep dark lines: the minimum of the closings by the lines of `radial_opening`.

    Args:
        image: A tensor of shape `(..., H, W)`.
        length, angles: As for `radial_opening`.
        border, fill, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> radial_closing(1 - torch.eye(7), 3).trace()  # the dark diagonal stays
    tensor(0.)
    """
    return functools.reduce(
        smaller, (closing(image, each, border=border, fill=fill, valid=valid) for each in _lines(length, angles))
    )


def radial_alternating_filter(
    image: Tensor,
    lengths: int | Sequence[int],
    angles: int | Sequence[float] | None = None,
    *,
    first: Literal["opening", "closing"] = "opening",
    border: Border | None = None,
    fill: float | None = None,
    valid: Tensor | None = None,
) -> Tensor:
    """Smooth and keep lines and corners: a `radial_opening` and a `radial_closing` at each of growing lengths.

    Args:
        image: A tensor of shape `(..., H, W)`.
        lengths: A list, or the largest of 3, 5, 7 and so on.
        angles: As for `radial_opening`.
        first: Which of the two comes first at each length.
        border, fill, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> radial_alternating_filter(torch.eye(7), 3).trace()
    tensor(7.)
    """
    check_choice("first", first, ("opening", "closing"))
    for length in lengths if isinstance(lengths, Sequence) else range(3, check_int("lengths", lengths, 3) + 1, 2):
        for step in (radial_opening, radial_closing) if first == "opening" else (radial_closing, radial_opening):
            image = step(image, length, angles, border=border, fill=fill, valid=valid)
    return image
