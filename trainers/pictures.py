"""Free training pictures: variations of scikit-image's CC0 and public-domain ones, and generated dead leaves."""

import math

import numpy as np
import skimage.data
import torch
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter
from torch import Tensor

SIDE = 96

#: How often each picture is drawn. The smooth and the empty ones teach little.
TRAINING = {
    "astronaut": 6, "camera": 6, "coffee": 5, "rocket": 2, "brick": 1, "grass": 1, "gravel": 1.5, "text": 1,
    "retina": 0.4, "hubble_deep_field": 0.3, "cell": 0.2, "clock": 0.2,
}  # fmt: skip
VALIDATION = {"cat": 1}


def _toned(tile: np.ndarray, rng: np.random.Generator) -> Tensor:
    """A random tone curve, which may clip, and 8 bits."""
    tile = np.clip(tile, 0, 1) ** rng.uniform(0.7, 1.4)
    tile = (tile - tile.mean()) * rng.uniform(0.6, 1.25) + tile.mean() + rng.normal(0, 0.06)
    tile = 1 - tile if rng.random() < 0.3 else tile
    return torch.from_numpy(np.round(np.clip(tile, 0, 1) * 255) / 255).float()[None]


def _variation(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A tile at a random place, scale and angle, with a random mix of the colours."""
    is_turned = rng.random() < 0.4
    side = math.ceil(SIDE * math.sqrt(2)) + 4 if is_turned else SIDE
    source = min(round(side * (1 if rng.random() < 0.35 else rng.uniform(1, 2.6))), *picture.shape[:2])
    top, left = (rng.integers(n - source + 1) for n in picture.shape[:2])
    tile = picture[top : top + source, left : left + source] / 255
    tile = Image.fromarray((tile @ rng.dirichlet([2, 2, 2]) if tile.ndim == 3 else tile).astype(np.float32))
    tile = tile.rotate(rng.uniform(0, 360) * is_turned, Image.Resampling.BICUBIC)
    tile, margin = np.array(tile.resize((side, side), Image.Resampling.LANCZOS)), (side - SIDE) // 2
    return np.rot90(tile[margin : margin + SIDE, margin : margin + SIDE], rng.integers(4))


def _dead_leaves(rng: np.random.Generator) -> np.ndarray:
    """Discs, polygons and twigs with a power law of sizes fall on each other. Some are shaded, rough or striped."""
    side, count = 2 * SIDE, 700
    labels = Image.new("I", (side, side))
    draw = ImageDraw.Draw(labels)
    radii = np.minimum(rng.uniform(3, 16) / np.sqrt(rng.uniform(1e-3, 1, count)), side / 2)
    for label, (radius, (x, y), kind) in enumerate(
        zip(radii, rng.uniform(0, side, (count, 2)), rng.random(count), strict=True)
    ):
        if kind < 0.5:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill=label)
        elif kind < 0.9:
            draw.regular_polygon((x, y, radius), int(rng.integers(3, 6)), rng.uniform(0, 360), fill=label)
        else:
            draw.line((x, y, *(rng.normal(0, 3 * radius, 2) + np.array([x, y]))), label, int(rng.integers(1, 6)))
    leaf, (y, x) = np.array(labels), np.mgrid[:side, :side]

    def some(share: float, scale: float) -> np.ndarray:
        return ((rng.random(count) < share) * rng.normal(0, scale, count))[leaf]

    angle, frequency = rng.uniform(0, math.pi, count)[leaf], rng.uniform(0.15, 1.15, count)[leaf]
    along = x * np.cos(angle) + y * np.sin(angle)
    grain = gaussian_filter(rng.normal(size=(side, side)), rng.uniform(0.7, 3))
    picture = rng.uniform(0.3, 0.7) + some(1, rng.uniform(0.06, 0.22)) + some(0.7, 0.08) * np.sin(along / 25)
    picture += some(0.4, 0.04) * grain / grain.std() + some(rng.choice([0, 0.1, 0.5]), 0.15) * np.sin(frequency * along)
    picture = gaussian_filter(picture, rng.uniform(0.7, 1.8))[::2, ::2]
    return picture + rng.normal(0, rng.uniform(0, 0.012), picture.shape)


def tiles(pictures: dict[str, float], variations: int, leaves: int, seed: int) -> Tensor:
    """Grey tiles of shape `(variations + leaves, 1, SIDE, SIDE)`."""
    rng = np.random.default_rng(seed)
    loaded, weights = [getattr(skimage.data, name)() for name in pictures], np.array(list(pictures.values()))
    made = [_variation(loaded[i], rng) for i in rng.choice(len(loaded), variations, p=weights / weights.sum())]
    return torch.stack([_toned(tile, rng) for tile in made + [_dead_leaves(rng) for _ in range(leaves)]])
