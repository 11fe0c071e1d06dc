"""Free training pictures: variations of CC0 and public-domain photographs, and generated dead leaves.

A tile is an array of `(SIDE, SIDE, 3)` floats, of which `tiles` makes 8-bit grey or colour.
"""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import skimage.data
import torch
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter
from torch import Tensor

SIDE = 96

Maker = Callable[[np.random.Generator], np.ndarray]

# The camera, the coffee, the coins, the horse and the phantom are left for tests.
_SAMPLES = ("astronaut", "astronaut", "astronaut", "rocket", "brick", "grass", "gravel", "text")


def photographs(paths: Sequence[Path]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Those to train on, and those to validate with."""
    files = [np.array(Image.open(path).convert("RGB")) for path in paths]
    samples = [np.array(Image.fromarray(getattr(skimage.data, name)()).convert("RGB")) for name in _SAMPLES]
    return files + samples, [skimage.data.cat(), *skimage.data.stereo_motorcycle()[:1]]


def _toned(tile: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random tone curve, which may clip, with other colours and a little grain."""
    tile = np.clip(tile, 0, 1) ** rng.uniform(0.6, 1.3)
    grey = tile.mean(-1, keepdims=True)
    tile = grey + (tile - grey)[..., rng.permutation(3)] * rng.uniform(0.6, 1.5)
    tile = (tile - tile.mean()) * rng.uniform(0.6, 1.25) + tile.mean() + rng.normal(0, 0.06, rng.choice([1, 1, 3]))
    tile = tile + rng.normal(0, rng.uniform(0, 0.012) * (rng.random() < 0.4), (*tile.shape[:2], 1))
    return 1 - tile if rng.random() < 0.3 else tile


def _cut(picture: np.ndarray, rng: np.random.Generator, reduction: float = 1) -> np.ndarray:
    """A tile at a random place, scale and angle."""
    is_turned = rng.random() < 0.4
    side = math.ceil(SIDE * math.sqrt(2)) + 4 if is_turned else SIDE
    zoom = 1 if rng.random() < 0.3 else math.exp(rng.uniform(-0.55, 0.7))
    source = min(round(side * zoom * reduction), *picture.shape[:2])
    top, left = (rng.integers(n - source + 1) for n in picture.shape[:2])
    tile = Image.fromarray(picture[top : top + source, left : left + source])
    tile = tile.rotate(rng.uniform(0, 360) * is_turned, Image.Resampling.BICUBIC)
    tile, margin = np.array(tile.resize((side, side), Image.Resampling.LANCZOS)), (side - SIDE) // 2
    return np.rot90(tile[margin : margin + SIDE, margin : margin + SIDE], rng.integers(4)) / np.float32(255)


def variation(pictures: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """A tile of one of the photographs. Smooth ones teach little, so most of them are drawn again."""
    while True:
        tile = _cut(pictures[rng.integers(len(pictures))], rng)
        if np.abs(np.diff(tile, axis=0)).mean() > rng.uniform(-0.002, 0.025):
            blur = rng.uniform(0.3, 0.7) * (rng.random() < 0.3)
            return _toned(gaussian_filter(tile, (blur, blur, 0)), rng)


def crisp(pictures: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """As a photograph is published: reduced, sharpened and often compressed, so that it has detail in every pixel."""
    while True:
        is_real = rng.random() < 0.8
        tile = _cut(pictures[rng.integers(len(pictures))], rng, rng.uniform(1, 2.5)) if is_real else dead_leaves(rng)
        if np.abs(np.diff(tile, axis=0)).mean() > rng.uniform(0, 0.04):
            break
    radius = rng.uniform(0.5, 1.5)
    tile = _toned(tile + rng.uniform(0, 0.8) * (tile - gaussian_filter(tile, (radius, radius, 0))), rng)
    picture, file = Image.fromarray(np.round(255 * tile.clip(0, 1)).astype(np.uint8)), io.BytesIO()
    picture.save(file, "JPEG", quality=int(rng.integers(75, 98)))
    return np.array(Image.open(file)) / 255 if rng.random() < 0.5 else tile


def grainy(pictures: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """As an instrument sees: soft, often dark, and with noise in every pixel."""
    blur = rng.uniform(0, 3)
    tile = gaussian_filter(variation(pictures, rng).clip(0, 1), (blur, blur, 0)) ** rng.uniform(1, 3)
    tile = tile.mean(-1, keepdims=True) * rng.uniform(0.2, 1) + rng.uniform(0, 0.15)
    deviation = math.exp(rng.uniform(-4.8, -2.6)) * (tile / tile.mean()) ** rng.choice([0, 0.5])
    return np.repeat(tile + deviation * rng.normal(size=tile.shape), 3, -1)


def dead_leaves(rng: np.random.Generator) -> np.ndarray:
    """Discs, polygons and twigs with a power law of sizes fall on each other. Some are shaded, rough or striped."""
    side, count = 2 * SIDE, 400
    labels = Image.new("I", (side, side))
    draw = ImageDraw.Draw(labels)
    radii = np.minimum(rng.uniform(4, 20) / np.sqrt(rng.uniform(1e-3, 1, count)), side / 2)
    for label, (radius, (x, y), kind) in enumerate(
        zip(radii, rng.uniform(0, side, (count, 2)), rng.random(count), strict=True)
    ):
        if kind < 0.5:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill=label)
        elif kind < 0.85:
            draw.regular_polygon((x, y, radius), int(rng.integers(3, 6)), rng.uniform(0, 360), fill=label)
        else:
            draw.line((x, y, *(rng.normal(0, 3 * radius, 2) + np.array([x, y]))), label, int(rng.integers(1, 6)))
    leaf, (y, x) = np.array(labels), np.mgrid[:side, :side].astype(np.float32)

    def some(share: float, scale: float) -> np.ndarray:
        return ((rng.random(count) < share) * rng.normal(0, scale, count)).astype(np.float32)[leaf]

    angle, frequency = rng.uniform((0, 0.15), (math.pi, 1.15), (count, 2)).astype(np.float32).T
    along = x * np.cos(angle)[leaf] + y * np.sin(angle)[leaf]
    grain = gaussian_filter(rng.standard_normal((side, side), np.float32), rng.uniform(0.7, 3))
    picture = rng.uniform(0.3, 0.7) + some(1, rng.uniform(0.06, 0.25)) + some(0.7, 0.08) * np.sin(along / 25)
    picture += some(0.4, 0.04) * grain / grain.std()
    picture += some(rng.choice([0, 0.1, 0.6]), 0.15) * np.sin(frequency[leaf] * along)
    tint = rng.uniform(0.02, 0.2)
    picture = np.stack([picture * (1 + some(1, tint)) + some(1, tint / 2) for _ in range(3)], -1)
    blur = rng.uniform(0.7, 1.8)
    return _toned(gaussian_filter(picture, (blur, blur, 0))[::2, ::2], rng)


def tiles(shares: Mapping[Maker, float], count: int, channels: int, seed: int) -> Tensor:
    """About `count` tiles, a share from each maker, as uint8 of shape `(count, channels, SIDE, SIDE)`."""
    rng, made = np.random.default_rng(seed), []
    for make, share in shares.items():
        for _ in range(math.ceil(share * count)):
            tile = make(rng) if channels == 3 else make(rng) @ rng.dirichlet([2, 2, 2])[:, None]
            made.append(np.round(np.clip(tile, 0, 1) * 255).astype(np.uint8))
    return torch.from_numpy(np.stack(made)).movedim(-1, 1).contiguous()
