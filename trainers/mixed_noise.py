"""The noises that the models "mixed" and "mixed-rgb" learn: Gaussian, photon and camera noise, and impulses."""

import io
import math
from functools import partial

import numpy as np
import torch
from PIL import Image
from scipy.ndimage import gaussian_filter, maximum_filter
from torch import Tensor
from torch.utils.data import Dataset

from torchmorph.models.multiscale import NOISE, MultiscaleMRLNet
from torchmorph.models.scale import scale_of

HEIGHT = 64

Rng = np.random.Generator


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _shared(noise: np.ndarray, rng: Rng) -> np.ndarray:
    """Neighbours share some of it, as after demosaicing or resampling, or along the lines of a scanning microscope."""
    blur = rng.uniform(0.35, 0.6 if rng.random() < 0.5 else 1.1)
    blurs = (0, blur, blur) if rng.random() < 0.6 else (0, 0, blur)
    return gaussian_filter(noise, blurs, mode="wrap") * (
        max(2 * math.sqrt(math.pi) * blur, 1) ** (np.count_nonzero(blurs) / 2)
    )


def _gaussian(clean: np.ndarray, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    sigma = (rng.uniform(10, 55) if rng.random() < 0.7 else _log_uniform(rng, 0.5, 30)) / 255
    return clean + sigma * rng.standard_normal(clean.shape), clean


def _photons(clean: np.ndarray, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    peak = _log_uniform(rng, 8, 400)
    reading = rng.uniform(0, 2) * (rng.random() < 0.5) * rng.standard_normal(clean.shape)
    return (rng.poisson(peak * clean) + reading) / peak, clean


def _faint(clean: np.ndarray, rng: Rng, is_hard: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """As a microscope or a telescope sees: blurred structures on a dark ground, by few photons."""
    scene = np.maximum(clean - np.quantile(clean, rng.uniform(0, 0.7)), 0)
    scene = (scene / (scene.max() + 0.03)) ** rng.uniform(1, 2)
    if rng.random() < 0.3:
        points = (rng.random(clean.shape[1:]) < _log_uniform(rng, 3e-4, 2e-2)) * rng.exponential(4, clean.shape)
        scene = scene * rng.random() + gaussian_filter(points, (0, 0.6, 0.6))
    blur = _log_uniform(rng, 0.5, 3)
    scene = gaussian_filter(scene, (0, blur, blur)) + _log_uniform(rng, 0.003, 0.3)
    scene *= _log_uniform(rng, 0.08, 0.9) / scene.max()
    photon = _log_uniform(rng, *((0.015, 2.5) if is_hard else (0.01, 1.2))) * scene.mean()
    counts = rng.poisson(scene / photon)
    multiplied = rng.gamma(counts * (shape := rng.uniform(1, 8)), 1 / shape) if rng.random() < 0.5 else counts
    noise = photon * (multiplied + _log_uniform(rng, 0.03, 2) * rng.standard_normal(clean.shape)) - scene
    bias = max(rng.uniform(-0.04, 0.05), 0)
    return scene + bias + (_shared(noise, rng) if rng.random() < 0.4 else noise), scene + bias


def _grainy(clean: np.ndarray, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Coarse grain on a smooth scene, as an intensifier or an enlargement gives. It is easily taken for texture."""
    scene = gaussian_filter(clean, (0, *[_log_uniform(rng, 0.8, 6)] * 2)) ** rng.uniform(1, 2.5)
    scene = scene * _log_uniform(rng, 0.1, 1) + rng.uniform(0, 0.2)
    grain = gaussian_filter(
        rng.standard_normal(clean.shape), (0, *rng.uniform(0.5, 1) * rng.uniform(0.9, 1.1, 2)), mode="wrap"
    )
    grain = grain / grain.std() + rng.uniform(0, 0.3) * rng.standard_normal(clean.shape)
    return scene + _log_uniform(rng, 4, 35) / 255 * grain * (scene / scene.mean() + 0.1) ** rng.uniform(0, 0.5), scene


def _camera(clean: np.ndarray, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Noise that neighbours and colours share, that follows the brightness, and that may have been compressed."""
    clean = gaussian_filter(clean, (0, *[rng.uniform(0.2, 1.2)] * 2))
    noise = _shared(rng.standard_normal((1, *clean.shape[1:])), rng)
    blotches = gaussian_filter(rng.standard_normal(clean.shape), (0, *[size := _log_uniform(rng, 0.4, 2.5)] * 2))
    noise = noise + rng.uniform(0, 1.2 if len(clean) > 1 else 0.3) * blotches * 3.5 * size
    noisy = clean + _log_uniform(rng, 1.5, 22) / 255 * noise * (2 * clean + 0.15) ** rng.uniform(-0.4, 0.5)
    if rng.random() < 0.35:
        pixels = (255 * noisy.clip(0, 1)).round().astype(np.uint8).transpose(1, 2, 0).squeeze()
        Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(80, 99)), subsampling=0)
        noisy = np.atleast_3d(Image.open(file)).transpose(2, 0, 1) / 255
    return noisy, clean


def _with_impulses(noisy: np.ndarray, rng: Rng, is_clipped: bool) -> np.ndarray:
    kind, shape = rng.random(), noisy.shape if rng.random() < 0.7 else noisy.shape[1:]
    if kind < 0.2:  # hot pixels, alone or in pairs, which may be far brighter than all else
        heat = (rng.random(shape) < _log_uniform(rng, 5e-4, 0.04)) * np.exp(rng.normal(rng.uniform(-1, 2), 0.7, shape))
        noisy = noisy + (maximum_filter(heat, 2, axes=-1) if rng.random() < 0.2 else heat)
        return noisy.clip(0, 1) if is_clipped else noisy
    is_hit = rng.random(shape) < (rng.uniform(0.03, 0.25) if rng.random() < 0.7 else _log_uniform(rng, 2e-3, 0.4))
    return np.where(is_hit, rng.random(shape) if kind < 0.8 else rng.random(shape) < 0.5, noisy)


_SHARES = {1: (0.47, 0.17, 0.22, 0.14), 3: (0.42, 0.14, 0.09, 0.35)}
_HARD = {_gaussian: 0.5, _photons: 0.13, partial(_faint, is_hard=True): 0.21, _camera: 0.07, _grainy: 0.09}


def spoilt(clean: np.ndarray, rng: Rng, is_hard: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """The noisy picture, what it shows, and whether it is clipped to [0, 1]."""
    kinds = _HARD if is_hard else dict(zip((_gaussian, _photons, _faint, _camera), _SHARES[len(clean)], strict=True))
    noisy, clean = list(kinds)[rng.choice(len(kinds), p=list(kinds.values()))](clean, rng)
    if is_clipped := rng.random() < 0.7:
        noisy, clean = (255 * noisy.clip(0, 1)).round() / 255, clean.clip(0, 1)
    return _with_impulses(noisy, rng, is_clipped) if rng.random() < 0.33 else noisy, clean, is_clipped


class Spoilt(Dataset[tuple[Tensor, Tensor]]):
    """Parts of colour tiles, in units of their noise. The input's last channel holds the value of white."""

    def __init__(self, tiles: Tensor, channels: int) -> None:
        self.tiles, self.channels = tiles.numpy(), channels
        #: Whether there are fainter scenes, and coarser grain.
        self.is_hard = False

    def __len__(self) -> int:
        return len(self.tiles)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        tile = np.rot90(self.tiles[index], rng.integers(4), (1, 2))
        tile = tile[:, (top := rng.integers(tile.shape[1] - HEIGHT + 1)) : top + HEIGHT] / 255
        tile = tile if self.channels == 3 else np.tensordot(rng.dirichlet([2, 2, 2]), tile, 1)[None]
        noisy, clean, is_clipped = spoilt(tile, rng, self.is_hard)
        black, white, noise = scale_of([torch.from_numpy(noisy)])
        # A whole picture reaches further than a part, and a trained model keeps one scale for many pictures.
        if is_clipped and rng.random() < 0.7:
            black, white = 0, 1
        elif rng.random() < 0.8:
            black, white = black - noise * _log_uniform(rng, 0.1, 30), white + noise * _log_uniform(rng, 0.1, 100)
        unit = max(noise, 1e-3) * math.exp(rng.normal(0, 0.12 if rng.random() < 0.75 else 0.5)) / NOISE
        given = np.concatenate([noisy, np.full_like(noisy[:1], white)])
        return torch.from_numpy((given - black) / unit).float(), torch.from_numpy((clean - black) / unit).float()


class InUnits(torch.nn.Module):
    def __init__(self, model: MultiscaleMRLNet) -> None:
        super().__init__()
        self.model = model

    def forward(self, given: Tensor) -> Tensor:
        return self.model._in_units(given[:, :-1].contiguous(), given[:, -1:, :1, :1])


def loss(output: Tensor, clean: Tensor) -> Tensor:
    """Minus each sample's PSNR. An error of less than a seventh of the noise counts little."""
    return 10 * ((output - clean).square().mean((1, 2, 3)) / NOISE**2 + 0.02).log10().mean()
