"""The skeleton by Lantuéjoul's formula."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...support.dtypes import larger, saturating_sub, smaller, where
from ..window import Window
from .selection import extremum

Step = Callable[[Tensor], Tensor]


def largest_tophat(image: Tensor, erode: Step, dilate: Step) -> Tensor:
    """Over the image and all its erosions."""
    result = torch.zeros_like(image)
    while True:
        eroded = erode(image)
        opened = dilate(eroded)
        result = where(opened == image, result, larger(result, saturating_sub(image, opened)))
        eroded = smaller(eroded, image)  # so that the loop ends even for an element without its origin
        if torch.equal(eroded, image):
            return result
        image = eroded


def lantuejoul_skeleton(image: Tensor, window: Window) -> Tensor:
    """For float32 or float64, and a window that holds its origin, with an ignored or constant border."""
    return largest_tophat(
        image,
        lambda x: extremum(x, None, False, False, window)[0],
        lambda x: extremum(x, None, True, False, window.reflected())[0],
    ).contiguous()
