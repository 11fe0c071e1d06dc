"""Noise for images in [0, 1]. Each function returns a new tensor, and draws from `generator` if given one."""

import torch
from torch import Tensor

from .._checks import check_number
from .checks import check_unit_floats


def _draw(image: Tensor, generator: torch.Generator | None, normal: bool = False) -> Tensor:
    device = image.device if generator is None else generator.device
    return (torch.randn if normal else torch.rand)(image.shape, generator=generator, device=device).to(image.device)


def gaussian_noise(image: Tensor, sigma: float, *, generator: torch.Generator | None = None) -> Tensor:
    """Add white noise of standard deviation `sigma`, and clip to [0, 1]."""
    check_unit_floats("image", image)
    noise = check_number("sigma", sigma, 0) * _draw(image, generator, normal=True)
    return (image + noise).clamp(0, 1).to(image.dtype)


def impulse_noise(image: Tensor, density: float, *, generator: torch.Generator | None = None) -> Tensor:
    """Replace a share `density` of the values by uniform ones in [0, 1]."""
    check_unit_floats("image", image)
    hit = _draw(image, generator) < check_number("density", density, 0, 1)
    return torch.where(hit, _draw(image, generator).to(image.dtype), image)


def mixed_noise(
    image: Tensor, sigma: float = 10 ** (-47 / 20), density: float = 0.1, *, generator: torch.Generator | None = None
) -> Tensor:
    """Gaussian noise and then random-valued impulses.

    The defaults, 47 dB and 10%, are the noise of Maragos, "Morphological Filtering for Image Enhancement and
    Feature Detection", section 6.4.
    """
    return impulse_noise(gaussian_noise(image, sigma, generator=generator), density, generator=generator)
