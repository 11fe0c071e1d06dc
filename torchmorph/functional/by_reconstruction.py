"""Openings and closings that restore the exact outline of whatever survives.

They take the arguments of `erosion`, and the `connectivity` of `reconstruction`.
"""

from torch import Tensor

from ..elements.probe import Probe
from ..support.dtypes import saturating_sub
from .connected import reconstruction
from .probing import Border, ElementLike, Origin, prepare
from .steps import closing_steps, erode, filtered


def reopen(image: Tensor, probe: Probe, iterations: int, connectivity: int | None) -> Tensor:
    return reconstruction(erode(image, probe, iterations), image, "dilation", connectivity, probe.ndim)


def reclose(image: Tensor, probe: Probe, iterations: int, connectivity: int | None) -> Tensor:
    marker = filtered(image, probe, closing_steps(probe, iterations)[:1])
    return reconstruction(marker, image, "erosion", connectivity, probe.ndim)


def opening_by_reconstruction(
    image: Tensor,
    element: ElementLike,
    *,
    connectivity: int | None = None,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
) -> Tensor:
    """Keep, whole, each bright structure that the element fits into somewhere.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin, iterations: As for `erosion`.
        connectivity: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> opening_by_reconstruction(torch.tensor([0, 9, 0, 2, 7, 7, 7, 0]), (3,))
    tensor([0, 0, 0, 2, 7, 7, 7, 0])
    """
    image, probe = prepare(image, element, None, border, fill, origin)
    return reopen(image, probe, iterations, connectivity)


def closing_by_reconstruction(
    image: Tensor,
    element: ElementLike,
    *,
    connectivity: int | None = None,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
) -> Tensor:
    """Keep, whole, each dark structure that the element fits into somewhere.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin, iterations: As for `erosion`.
        connectivity: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> closing_by_reconstruction(torch.tensor([9, 1, 9, 2, 2, 2, 9]), (3,))
    tensor([9, 9, 9, 2, 2, 2, 9])
    """
    image, probe = prepare(image, element, None, border, fill, origin)
    return reclose(image, probe, iterations, connectivity)


def white_tophat_by_reconstruction(
    image: Tensor,
    element: ElementLike,
    *,
    connectivity: int | None = None,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
) -> Tensor:
    """The bright structures that the element fits into nowhere: `image - opening_by_reconstruction`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin, iterations: As for `erosion`.
        connectivity: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> white_tophat_by_reconstruction(torch.tensor([1, 9, 1, 7, 7, 7, 1]), (3,))
    tensor([0, 8, 0, 0, 0, 0, 0])
    """
    image, probe = prepare(image, element, None, border, fill, origin)
    return saturating_sub(image, reopen(image, probe, iterations, connectivity))


def black_tophat_by_reconstruction(
    image: Tensor,
    element: ElementLike,
    *,
    connectivity: int | None = None,
    border: Border | None = None,
    fill: float | None = None,
    origin: Origin | None = None,
    iterations: int = 1,
) -> Tensor:
    """The dark structures that the element fits into nowhere: `closing_by_reconstruction - image`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill, origin, iterations: As for `erosion`.
        connectivity: As for `label`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> black_tophat_by_reconstruction(torch.tensor([9, 1, 9, 2, 2, 2, 9]), (3,))
    tensor([0, 8, 0, 0, 0, 0, 0])
    """
    image, probe = prepare(image, element, None, border, fill, origin)
    return saturating_sub(reclose(image, probe, iterations, connectivity), image)
