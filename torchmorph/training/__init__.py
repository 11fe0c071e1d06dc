"""Training denoisers on pairs of noisy and clean images, or on noisy ones alone."""

from .denoiser import train_denoiser
from .descent import fit
from .history import DivergenceError, History
from .metrics import psnr
from .noise import gaussian_noise, impulse_noise, make_noise, mixed_noise, poisson_noise, salt_and_pepper_noise
from .sequential import lms
from .unpaired import fit_noisy

__all__ = [
    "DivergenceError",
    "History",
    "fit",
    "fit_noisy",
    "gaussian_noise",
    "impulse_noise",
    "lms",
    "make_noise",
    "mixed_noise",
    "poisson_noise",
    "psnr",
    "salt_and_pepper_noise",
    "train_denoiser",
]
