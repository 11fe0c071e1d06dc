"""Noise for images in [0, 1]. Each function returns a new tensor, and draws from `generator` if given one."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import torch
from torch import Tensor

from ..support.checks import check_choice, check_number, check_positive
from ..support.dtypes import working
from .checks import check_unit_floats

NoiseFunction: TypeAlias = Callable[[Tensor], Tensor]
Noise: TypeAlias = str | NoiseFunction | Sequence[str | NoiseFunction]


def _draw(image: Tensor, generator: torch.Generator | None, normal: bool = False) -> Tensor:
    device = image.device if generator is None else generator.device
    return (torch.randn if normal else torch.rand)(image.shape, generator=generator, device=device).to(image.device)


def gaussian_noise(image: Tensor, sigma: float, *, generator: torch.Generator | None = None) -> Tensor:
    """Add white noise of standard deviation `sigma`, and clip to [0, 1].

    Args:
        image: Floats in [0, 1], of any shape.
        sigma: The standard deviation of the Gaussian noise.
        generator: Where the random numbers come from; by default torch's own.

    Returns:
        A noisy copy.

    >>> gaussian_noise(torch.full((100, 100), 0.5), 0.1).std().round(decimals=1)
    tensor(0.1000)
    """
    check_unit_floats("image", image)
    noise = check_number("sigma", sigma, 0) * _draw(image, generator, normal=True)
    return (image + noise).clamp(0, 1).to(image.dtype)


def poisson_noise(image: Tensor, peak: float, *, generator: torch.Generator | None = None) -> Tensor:
    """Count photons, of which white gives `peak` on average, and clip to [0, 1].

    Args:
        image: Floats in [0, 1], of any shape.
        peak: The mean number of photons in a pixel of value 1. Fewer make more noise.
        generator: Where the random numbers come from; by default torch's own.

    Returns:
        A noisy copy.

    >>> poisson_noise(torch.full((100, 100), 0.25), 25).std().round(decimals=1)
    tensor(0.1000)
    """
    check_unit_floats("image", image)
    rates = image.to(image.device if generator is None else generator.device, working(image.dtype)).clamp(min=0)
    return (torch.poisson(check_positive("peak", peak) * rates, generator) / peak).clamp(0, 1).to(image)


def impulse_noise(image: Tensor, density: float, *, generator: torch.Generator | None = None) -> Tensor:
    """Replace a share `density` of the values by uniform ones in [0, 1].

    Args:
        image: Floats in [0, 1], of any shape.
        density: The share of the values that is replaced.
        generator: Where the random numbers come from; by default torch's own.

    Returns:
        A noisy copy.

    >>> (impulse_noise(torch.zeros(100, 100), 0.3) != 0).float().mean().round(decimals=1)
    tensor(0.3000)
    """
    check_unit_floats("image", image)
    hit = _draw(image, generator) < check_number("density", density, 0, 1)
    return torch.where(hit, _draw(image, generator).to(image.dtype), image)


def salt_and_pepper_noise(image: Tensor, density: float, *, generator: torch.Generator | None = None) -> Tensor:
    """Replace a share `density` of the values, half of them by 0 and half by 1.

    Args:
        image: Floats in [0, 1], of any shape.
        density: The share of the values that is replaced.
        generator: Where the random numbers come from; by default torch's own.

    Returns:
        A noisy copy.

    >>> salt_and_pepper_noise(torch.full((100, 100), 0.5), 0.1).unique()
    tensor([0.0000, 0.5000, 1.0000])
    """
    check_unit_floats("image", image)
    hit = _draw(image, generator) < check_number("density", density, 0, 1)
    return torch.where(hit, _draw(image, generator) < 0.5, image)


def mixed_noise(
    image: Tensor, sigma: float = 10 ** (-47 / 20), density: float = 0.1, *, generator: torch.Generator | None = None
) -> Tensor:
    """Gaussian noise and then random-valued impulses.

    The defaults, 47 dB and 10%, are the noise of Maragos, "Morphological Filtering for Image Enhancement and
    Feature Detection", section 6.4.

    Args:
        image: Floats in [0, 1], of any shape.
        sigma: The standard deviation of the Gaussian noise.
        density: The share of the values that is replaced.
        generator: Where the random numbers come from; by default torch's own.

    Returns:
        A noisy copy.

    >>> mixed_noise(torch.rand(2, 1, 8, 8)).shape
    torch.Size([2, 1, 8, 8])
    """
    return impulse_noise(gaussian_noise(image, sigma, generator=generator), density, generator=generator)


_KINDS: dict[str, Callable[[Tensor, float], Tensor]] = {
    "gaussian": gaussian_noise,
    "poisson": poisson_noise,
    "impulse": impulse_noise,
    "salt-and-pepper": salt_and_pepper_noise,
}


def make_noise(noise: Noise) -> NoiseFunction:
    """The function that adds the described noise to an image, drawing from torch's global generator.

    A description is `"gaussian:SIGMA"`, `"poisson:PEAK"`, `"impulse:DENSITY"`, `"salt-and-pepper:DENSITY"`, or
    `"mixed"` for the defaults of `mixed_noise`. A level may be a range `LOW..HIGH`, which is drawn anew for each call.
    Descriptions joined by `+` are applied in turn. Of a list of descriptions or functions, each call picks one.

    Args:
        noise: A description, a function, or a list of them.

    Returns:
        A function from an image to a noisy copy.

    >>> make_noise("gaussian:0..0.1 + salt-and-pepper:1")(torch.rand(100)).unique()
    tensor([0., 1.])
    """
    if callable(noise):
        return noise
    if isinstance(noise, str):
        terms = [_term(term.strip()) for term in noise.split("+")]
        return lambda image: functools.reduce(lambda x, term: term(x), terms, image)
    if not isinstance(noise, Sequence) or not noise:
        raise TypeError(f"noise must be a description such as 'impulse:0.1', a function, or a list, got {noise!r}")
    choices = [make_noise(choice) for choice in noise]
    return lambda image: choices[int(torch.randint(len(choices), (), device="cpu"))](image)


def _term(text: str) -> NoiseFunction:
    if text == "mixed":
        return mixed_noise
    kind, _, level = text.partition(":")
    check_choice("the kind of noise", kind, [*_KINDS, "mixed"])
    try:
        add = _KINDS[kind]
        low, high = map(float, level.split("..") if ".." in level else (level, level))
    except (KeyError, ValueError):
        raise ValueError(f"cannot read the noise {text!r}; write 'impulse:0.1', 'impulse:0..0.5' or 'mixed'") from None
    top = math.inf if kind in ("gaussian", "poisson") else 1
    if kind == "poisson":
        check_positive(f"the level in {text!r}", low)
    check_number(f"the level in {text!r}", high, check_number(f"the level in {text!r}", low, 0, top), top)
    return lambda image: add(image, low + (high - low) * torch.rand((), device="cpu").item())
