"""Erosion, dilation, opening and closing."""

from torch import Tensor

from ..ops.shortcut import remembered
from .probing import Border, ElementLike, Origin, prepare
from .steps import close, dilate, erode, open_


@remembered
def erosion(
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
    """Shrink bright regions: each pixel takes the smallest value under the element.

    Computes `min f(x + s) - h(s)` over the cells `s`. On a label map that would let the smaller number eat into its
    neighbours; use `torchmorph.labels` for those.

    Args:
        image: A tensor of shape `(..., *spatial)`, with as many spatial dimensions as the element has.
        element: The structuring element: an int `k` for a `k x k` box, a tuple for a box of that shape, an array of
            0s and 1s, or an adaptive element.
        heights: What each cell adds, in the footprint's shape or `(channels, *shape)`. Float heights
            promote the image; integer ones saturate.
        border: How the image goes on past its edges. By default, what lies there is ignored.
        fill: The value of a `"constant"` border, 0 by default.
        origin: The index of the cell that lies on the output pixel, `size // 2` by default.
        iterations: How often to apply the operator.
        valid: A bool tensor that broadcasts to the image. Where it is false, pixels are in no window and keep their
            values, which may be NaN. It takes no heights.

    Returns:
        A tensor of the image's shape, and of its dtype unless float heights promote it.

    >>> erosion(torch.tensor([5, 5, 1, 5, 5]), (3,))
    tensor([5, 1, 1, 1, 5])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, "ignore", valid)
    return erode(image, probe, iterations)


@remembered
def dilation(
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
    """Grow bright regions: one bright pixel turns into a copy of the element.

    Computes `max f(x - s) + h(s)` over the cells `s`.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape, and of its dtype unless float heights promote it.

    >>> dilation(torch.tensor([0, 0, 1, 0]), [1, 1])
    tensor([0, 1, 1, 0])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, "ignore", valid)
    return dilate(image, probe, iterations)


@remembered
def opening(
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
    """Remove the bright details that the element does not fit into.

    Computes `iterations` erosions and then as many dilations.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> opening(torch.tensor([0, 9, 0, 7, 7, 7, 0]), (3,))
    tensor([0, 0, 0, 7, 7, 7, 0])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return open_(image, probe, iterations)


@remembered
def closing(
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
    """Fill the dark details that the element does not fit into.

    Computes `iterations` dilations and then as many erosions.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, heights, border, fill, origin, iterations, valid: As for `erosion`.
        dual: Whether to compute `-opening(-image)`, which differs where the element is not symmetric. By default the
            kind of element decides.

    Returns:
        A tensor of the image's shape and dtype.

    >>> closing(torch.tensor([9, 0, 9, 2, 2, 2, 9]), (3,))
    tensor([9, 9, 9, 2, 2, 2, 9])
    """
    image, probe = prepare(image, element, heights, border, fill, origin, valid=valid)
    return close(image, probe, iterations, dual)
