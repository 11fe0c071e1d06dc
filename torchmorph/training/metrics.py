"""Measures of image quality."""

import math

from torch import Tensor

from ..support.checks import check_image, check_positive
from ..support.dtypes import white
from .checks import check_alike


def psnr(image: Tensor, reference: Tensor, peak: float | None = None) -> float:
    """The peak signal-to-noise ratio over all pixels, in decibels; infinite for equal images.

    Args:
        image: A tensor of any shape.
        reference: The clean one, of the same shape.
        peak: The value of white: by default 1 for floats, and the largest value of an integer dtype.

    Returns:
        The ratio. Higher is better, and 6 dB more means half the error.

    >>> round(psnr(torch.full((4,), 0.6), torch.full((4,), 0.5)), 3)
    20.0
    """
    check_alike("image", check_image(image), "reference", check_image(reference, "reference"))
    if peak is None:
        peaks = {white(x.dtype) for x in (image, reference)}
        if len(peaks) > 1:
            raise ValueError(f"image is {image.dtype} but reference is {reference.dtype}; bring them to one scale")
        peak = peaks.pop()
    peak = check_positive("peak", peak)
    error = (image.detach().cpu().double() - reference.detach().cpu().double()).square().mean().item()
    return math.inf if error == 0 else 20 * math.log10(peak) - 10 * math.log10(error)
