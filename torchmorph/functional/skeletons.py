"""The middle lines of bright shapes."""

from collections.abc import Callable
from functools import partial, reduce

import torch
from torch import Tensor

from ..backends.reference.borders import cells, seen_by
from ..backends.reference.lantuejoul import largest_tophat
from ..backends.window import Window, neighbourhood
from ..elements.fixed import FixedProbe
from ..ops import masks
from ..ops.derivatives import is_differentiated
from ..ops.layout import in_layout_of
from ..ops.reach import note_global
from ..ops.skeleton import soft_skeleton as peel
from ..ops.sums import window_sum
from ..support.advice import advise_on_layout, spatial_ndim
from ..support.checks import check_connectivity, check_image, check_int, check_mask, refuse_nan
from ..support.dtypes import floating, rounded_to, working
from ..support.tracing import require_values, values_are_at_hand
from .probing import Border, ElementLike, prepare
from .steps import dilate, erode

_SKELETON = "a skeleton erodes until nothing is left"


def skeleton(
    image: Tensor, element: ElementLike = 3, *, border: Border | None = None, fill: float | None = None
) -> Tensor:
    """The centres of the largest copies of the element that fit into a shape. For connected lines, use `thin`.

    Computes the maximum, over all `n`, of the white top-hat of the image eroded `n` times (Lantuéjoul's formula). It
    falls into many pieces.

    Args:
        image: A tensor of shape `(..., *spatial)`.
        element, border, fill: As for `erosion`.

    Returns:
        A tensor of the image's shape and dtype.

    >>> skeleton(torch.tensor([0, 4, 4, 4, 4, 4, 0]), (3,))
    tensor([0, 0, 0, 4, 0, 0, 0])
    """
    image, probe = prepare(image, element, None, border, fill, None)
    require_values(_SKELETON, image)
    refuse_nan(image)
    note_global(_SKELETON)
    if isinstance(probe, FixedProbe) and _has_kernel(image, probe.window):
        dtype = torch.float32 if image.element_size() <= 2 or image.dtype == torch.float32 else torch.float64
        return in_layout_of(image, rounded_to(masks.lantuejoul_skeleton(image.to(dtype), probe.window), image.dtype))
    return largest_tophat(image, partial(erode, probe=probe), partial(dilate, probe=probe))


def _has_kernel(image: Tensor, window: Window) -> bool:
    """The one that visits only the pixels that change. Otherwise each round is an erosion of the whole image."""
    if is_differentiated(image) or window.border not in ("ignore", "constant") or not image.numel():
        return False
    if (
        image.element_size() > 4
        and not image.is_floating_point()
        and max(float(image.double().abs().max()), abs(window.fill)) > 2**52
    ):
        return False
    fits = all(k <= 2 * n + 1 for k, n in zip(window.size, image.shape[-window.ndim :], strict=True))
    return fits and (window.mask is None or bool(window.mask[tuple(window.origin)]))


def _counter(names: Tensor, ndim: int) -> Callable[[Tensor], Tensor]:
    """What counts the pixels of a mask that are in the 3 x 3 box around each pixel, and have its name."""
    box = neighbourhood(ndim, ndim)
    if names.dtype == torch.bool:
        return lambda pixels: window_sum(pixels.float(), box)

    def views(image: Tensor) -> list[Tensor]:
        framed = torch.nn.functional.pad(image, [1] * 2 * ndim)
        return [seen_by(cell, framed, box) for _, cell in cells(box)]

    alike = [(other == names).byte() for other in views(names)]
    return lambda pixels: reduce(torch.add, map(torch.mul, alike, views(pixels.byte())))


def _pruned(names: Tensor, length: int, ndim: int) -> Tensor:
    """Eats `length` pixels off each end, then gives each line that still has an end its longest way back."""
    lines, around = names != 0, _counter(names, ndim)
    eaten: list[Tensor] = []
    for _ in range(min(length, lines.shape[-ndim:].numel())):
        ends = lines & (around(lines) == 2)
        ends = ends & (around(ends) == 1)  # two that are all of a line stay
        if values_are_at_hand(ends) and not ends.any():
            break
        lines, eaten = lines & ~ends, [ends, *eaten]
    tips = lines & (around(lines) <= 2)
    for ends in eaten:
        grown = ends & (around(tips) > 0)
        lines, tips = lines | grown, grown | (tips & (around(grown) == 0))
    return names * lines


def thinned(names: Tensor, iterations: int | None, prune: int, ndim: int) -> Tensor:
    """`thin` of a bool mask, or of each of its int32 labels."""
    rounds = -1 if iterations is None else min(check_int("iterations", iterations, 0), 2**31)
    lines = masks.thin(names, rounds=rounds, ndim=ndim)
    if check_int("prune", prune, 0) and lines.numel():
        lines = _pruned(lines, prune, ndim)
        lines = masks.thin(lines, rounds=-1, ndim=ndim) if iterations is None else lines  # where the branches stood
    return lines


def thin(mask: Tensor, *, iterations: int | None = None, prune: int = 0, ndim: int | None = None) -> Tensor:
    """Peel a mask down to lines one pixel wide. Unlike `skeleton`, it keeps each piece, hole and tunnel.

    Lines connect diagonally too, and beyond the edge is background. A cavity in a volume keeps a surface around it.

    Args:
        mask: A tensor of shape `(..., *spatial)`: bool, integers that are true unless 0, or floats that are 0 or 1.
        iterations: How many layers to peel off each side. By default it goes on until only lines are left.
        prune: Side branches of up to this many pixels are removed. The other lines keep their ends.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        A bool tensor.

    >>> thin(torch.ones(3, 7)).int()
    tensor([[0, 0, 0, 0, 0, 0, 0],
            [1, 1, 1, 1, 1, 1, 1],
            [0, 0, 0, 0, 0, 0, 0]], dtype=torch.int32)
    """
    ndim = spatial_ndim(mask, ndim)
    check_connectivity(lines := check_mask(mask), None, ndim)
    advise_on_layout(mask, ndim)
    return in_layout_of(mask, thinned(lines, iterations, prune, ndim))


def soft_skeleton(image: Tensor, iterations: int = 10, *, ndim: int | None = None) -> Tensor:
    """A skeleton of probabilities in [0, 1], as the clDice loss uses.

    It erodes by a cross and dilates by a box, and joins the top-hats by the soft union `a + b - a * b`.

    Args:
        image: Probabilities of shape `(..., *spatial)`.
        iterations: At least the radius of the thickest structure.
        ndim: The number of spatial dimensions, by default 2.

    Returns:
        Floats of the image's shape.

    >>> soft_skeleton(torch.tensor([0.0, 0.5, 0.5, 0.5, 0.0]), ndim=1)
    tensor([0.0000, 0.0000, 0.5000, 0.0000, 0.0000])
    """
    ndim = spatial_ndim(image, ndim)
    return peeled(image, iterations, ndim)[0]


def peeled(image: Tensor, iterations: int, ndim: int) -> tuple[Tensor, Tensor]:
    """The soft skeleton, and what it has not reached."""
    check_connectivity(check_image(image), None, ndim)
    iterations, dtype = check_int("iterations", iterations, 0), floating(image.dtype)
    advise_on_layout(image, ndim)
    track = is_differentiated(image)  # the backward pass reads the image, which the caller may change before then
    result, rest, _ = peel(image.to(working(dtype), copy=track), iterations, ndim, track=track)
    return in_layout_of(image, result).to(dtype), rest
