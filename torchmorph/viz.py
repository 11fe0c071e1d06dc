"""Pictures of elements."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .elements.neighborhoods import Neighborhoods
from .functional.morphology import erosion
from .support.checks import check_image, check_number
from .support.dtypes import white

__all__ = ["draw_neighborhoods"]

# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLORS = [(230, 159, 0), (86, 180, 233), (0, 158, 115), (240, 228, 66), (213, 94, 0), (204, 121, 167), (0, 114, 178)]


def draw_neighborhoods(
    image: Tensor, element: Neighborhoods, positions: Sequence[Sequence[int]], *, alpha: float = 0.55
) -> Tensor:
    """Paint the neighbourhoods of some pixels over an image, each in its own colour, with the seed in white.

    Args:
        image: Grey or RGB, of shape `(H, W)`, `(1, H, W)` or `(3, H, W)`. Floats are taken to lie in [0, 1].
        element: An adaptive element with one plane.
        positions: The `(row, column)` of each seed.
        alpha: How opaque the inside of a neighbourhood is. Its outline is solid.

    Returns:
        A `(3, H, W)` uint8 picture on the CPU. For matplotlib, pass `picture.movedim(0, -1)` to `imshow`.

    >>> image = torch.rand(32, 32)
    >>> draw_neighborhoods(image, tm.regse(image, 20), [(16, 16)]).shape
    torch.Size([3, 32, 32])
    """
    if check_image(image).shape[:-2] not in ((), (1,), (3,)) or image.ndim < 2:
        raise ValueError(f"image must have shape (H, W), (1, H, W) or (3, H, W), got {tuple(image.shape)}")
    if not isinstance(element, Neighborhoods):
        raise TypeError(f"element must be an adaptive element, got {type(element).__name__}")
    plane = image.shape[-2:]
    if element.ndim != 2 or element.shape[-2:] != plane or element.shape.numel() != plane.numel():
        raise ValueError(f"element must be one plane of shape {tuple(plane)}, got {tuple(element.shape)}")
    check_number("alpha", alpha, 0, 1)
    picture = (image.detach().cpu().float() * (255 / white(image.dtype))).nan_to_num().clamp(0, 255).expand(3, *plane)
    for number, position in enumerate(positions):
        mask = element.mask(position).view(plane).cpu()
        opacity = mask * torch.where(erosion(mask, [[0, 1, 0], [1, 1, 1], [0, 1, 0]]), alpha, 1.0)
        picture = picture.lerp(picture.new_tensor(_COLORS[number % len(_COLORS)])[:, None, None], opacity)
    picture = picture.round().byte()
    for row, column in positions:
        picture[:, row, column] = 255
    return picture
