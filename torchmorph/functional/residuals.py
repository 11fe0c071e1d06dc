"""Differences between an image and its erosions and dilations. They take the arguments of `erosion`."""

from torch import Tensor

from ..ops.shortcut import remembered
from ..support.dtypes import saturating_sub, widened, wider_signed
from .probing import Border, ElementLike, Origin, prepare
from .steps import closing_steps, difference, dilate, dilating, erode, eroding, opening_steps


@remembered
def gradient(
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
    """Mark edges by the local contrast: `dilation - erosion`. Integers saturate.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> gradient(torch.tensor([0, 0, 0, 5, 5, 5]), (3,))
    tensor([0, 0, 5, 5, 0, 0])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return difference(image, probe, dilating(iterations), eroding(iterations))


@remembered
def white_tophat(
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
    """Keep only the bright details that the element does not fit into: `image - opening`. Integers saturate.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> white_tophat(torch.tensor([1, 9, 1, 7, 7, 7, 1]), (3,))
    tensor([0, 8, 0, 0, 0, 0, 0])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return difference(image, probe, [], opening_steps(iterations))


@remembered
def black_tophat(
    image: Tensor,
    element: ElementLike,
    heights: Tensor | None = None,
    *,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
    dual: bool | None = None,
    valid: Tensor | None = None,
) -> Tensor:
    """Keep only the dark details that the element does not fit into: `closing - image`. Integers saturate.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.
        dual: As for `closing`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> black_tophat(torch.tensor([9, 1, 9, 2, 2, 2, 9]), (3,))
    tensor([0, 8, 0, 0, 0, 0, 0])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return difference(image, probe, closing_steps(probe, iterations, dual), [])


def laplacian(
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
    """Tell the dark side of an edge from its bright side: `dilation + erosion - 2 * image`.

    The result has both signs, so bool and integer images give the next wider signed dtype.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A signed tensor of the image's shape.

    >>> laplacian(torch.tensor([0, 0, 200, 200], dtype=torch.uint8), (3,))
    tensor([   0,  200, -200,    0], dtype=torch.int16)
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    signed = wider_signed(image.dtype)
    dilated, eroded = (widened(step(image, probe, iterations), signed) for step in (dilate, erode))
    image = widened(image, signed)
    return probe.restored(saturating_sub(saturating_sub(dilated, image), saturating_sub(image, eroded)), image)
