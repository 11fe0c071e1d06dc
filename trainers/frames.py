"""Generated detector frames: a scene with stars, its photon and read noise, and spots."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, median_filter
from scipy.special import ndtr

from . import pictures
from .pictures import SIDE

_Y, _X = np.mgrid[:SIDE, :SIDE].astype(np.float32)
_SIGMAS_PER_WIDTH = 1 / 2.355  # a width is the full one at half the maximum
_SAME_COLOUR = np.outer(*[[1, 0, 1, 0, 1]] * 2)
_SCENES = {"field": 0.35, "spectrum": 0.05, "survey": 0.17, "soft": 0.15, "sharp": 0.28}


class Frame(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray  # the same, without the spots
    deviation: np.ndarray  # of the noise, and of detail that is as fine
    stars: np.ndarray  # their light alone
    is_mosaic: bool
    kind: str


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _field(rng: np.random.Generator, contrast: float) -> np.ndarray:
    field = gaussian_filter(rng.normal(size=(SIDE, SIDE)), rng.uniform(1, 10, 2))
    return np.exp(field / field.std() * contrast)


def _scene(kind: str, photographs: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """`(SIDE, SIDE, 3)` light of about 1."""
    if kind in ("soft", "sharp"):
        tile = pictures.variation(photographs, rng) if rng.random() < 0.8 else pictures.dead_leaves(rng)
        if rng.random() < 0.4:  # glints on edges, and scratches
            tile = tile + _glints(rng)[..., None]
        blur = rng.uniform(0.6, 2) if kind == "soft" else 0
        return gaussian_filter(np.clip(2 * tile, 0, 2) ** rng.uniform(1, 2), (blur, blur, 0)) + _between(rng, 0.01, 1)
    light = _field(rng, _between(rng, 0.001, 0.4))
    if kind == "survey":  # a nebula
        light = light * _field(rng, rng.uniform(0, 1.3)) * _field(rng, rng.uniform(0, 0.5))
    along = _X + _Y * rng.choice([0, rng.normal(0, 0.05), rng.normal(0, 0.5)])
    for _ in range(rng.integers(2, 10) * (kind == "spectrum")):
        distances = (along - rng.uniform(0, SIDE)) / (rng.uniform(2.2, 6) * _SIGMAS_PER_WIDTH)
        light += _between(rng, 0.1, 30) * np.exp(-(distances**2) / 2)
    return np.repeat(np.rot90(light, rng.integers(4))[..., None], 3, -1)


def _glints(rng: np.random.Generator) -> np.ndarray:
    """Thin curves that come and go."""
    field = np.log(_field(rng, 1) * _field(rng, 0.1))
    distances = field / np.maximum(np.hypot(*np.gradient(field)), 1e-3)
    strength = np.log(_field(rng, rng.uniform(0.1, 0.5))) - rng.uniform(0, 0.3)
    return np.exp(-((distances / rng.uniform(0.6, 1.6)) ** 2)) * strength.clip(0)


def _stars(deviation: float, is_survey: bool, rng: np.random.Generator) -> np.ndarray:
    """Gaussian and Moffat profiles. Those of a survey crowd and are narrow, and only their wings give them away."""
    narrowest = rng.uniform(1.9, 2.6) if rng.random() < 0.55 else _between(rng, 2.4, 8)
    narrowest, light = rng.uniform(1.4, 2.2) if is_survey else narrowest, np.zeros((SIDE, SIDE))
    roughness = is_survey * rng.uniform(0, 0.2)  # from resampling and adding up exposures
    for _ in range(int(_between(rng, 5, 70) * (3 if is_survey else 2.1 / narrowest))):
        (y, x), angle, reach = rng.uniform(-1, SIDE, 2), rng.uniform(0, math.pi), int(6 * narrowest)
        window = np.s_[max(int(y) - reach, 0) : int(y) + reach, max(int(x) - reach, 0) : int(x) + reach]
        rows, columns = _Y[window] - y, _X[window] - x
        along = (columns * math.cos(angle) + rows * math.sin(angle)) / (1 + abs(rng.normal(0, 0.15)))
        squared = (along**2 + (rows * math.cos(angle) - columns * math.sin(angle)) ** 2) / (narrowest / 2) ** 2
        beta = rng.uniform(1.5, 5) if is_survey or rng.random() < 0.3 else 100
        profile = (1 + (2 ** (1 / beta) - 1) * squared) ** -beta + is_survey * rng.uniform(0, 0.06) * 0.5 ** (
            squared / 8
        )
        profile *= rng.lognormal(0, roughness, profile.shape)
        light[window] += deviation * _between(rng, 4, 100 if rng.random() < 0.75 else 3000) * profile
    return light


def _track(length: float, rng: np.random.Generator) -> np.ndarray:
    """The charge that a particle leaves, with a peak of 1. It comes in bursts, and spreads more the deeper it lies."""
    count, is_straight = 2 + int(2.5 * length), rng.random() < 0.3
    turns = rng.uniform(0, 2 * math.pi) + rng.normal(0, 0 if is_straight else rng.uniform(0.03, 0.3), count).cumsum()
    path = rng.uniform(0, SIDE, 2) + (length / count * np.stack([np.sin(turns), np.cos(turns)], 1)).cumsum(0)
    deepest = rng.uniform(0.25, min(0.62 + 0.1 * length, 0.9))
    spread = np.linspace(rng.uniform(0.1, min(deepest, 0.6)), deepest, count)[:, None, None]
    charge = rng.lognormal(0, rng.uniform(0.2, 0.8), count)
    charge[rng.choice([0, -1])] *= 1 + rng.exponential(2) * (rng.random() < 0.5)
    rows, columns = np.diff(ndtr((np.arange(SIDE + 1) - path[..., None]) / spread), axis=-1).swapaxes(0, 1)
    track = (rows * charge[:, None]).T @ columns
    return track / max(track.max(), 0.1)


def _with_spots(clean: np.ndarray, usual: float, tracks: int, rng: np.random.Generator) -> np.ndarray:
    """Tracks, hot pixels and dead ones. They stand out from the `usual` variation."""
    noisy = clean.copy()
    least, tail = _between(rng, 4, 15 if rng.random() < 0.7 else 200), rng.uniform(0.6, 1.6)
    for _ in range(tracks):
        length = rng.exponential(1.3) if rng.random() < 0.87 else rng.uniform(3, 30)
        noisy += usual * least * min(rng.lognormal(1, tail), 1000) * _track(length, rng)
    is_hot = rng.random(clean.shape) < _between(rng, 3e-4, 0.03) * (rng.random() < 0.7)
    is_hot |= np.roll(is_hot, 1, rng.integers(2)) & (rng.random(clean.shape) < rng.uniform(0, 0.3))
    noisy += is_hot * usual * least * rng.lognormal(1, rng.choice([0, tail, tail]), clean.shape)
    is_dead = rng.random(clean.shape) < _between(rng, 3e-4, 0.01) * (rng.random() < 0.4)
    for axis in range(2):
        is_dead |= np.roll(is_dead, 1, axis) & (rng.random(clean.shape) < 0.15)
    return np.where(is_dead, clean * rng.uniform(0, 0.8, clean.shape) * (rng.random() < 0.5), noisy)


def frame(photographs: Sequence[np.ndarray], rng: np.random.Generator) -> Frame:
    """In units of photons."""
    kind = rng.choice(list(_SCENES), p=list(_SCENES.values()))
    is_mosaic = rng.random() < {"sharp": 0.65, "survey": 0}.get(kind, 0.15)
    photons = _between(rng, 0.03, 10) if rng.random() < 0.15 else _between(rng, 10, 30_000)
    read = 0 if rng.random() < 0.3 else _between(rng, 0.1, 10)
    light = photons * _scene(kind, photographs, rng)
    if is_mosaic:
        colours = np.tile(np.rot90([[0, 1], [1, 2]], rng.integers(4)), (SIDE // 2, SIDE // 2))
        gains = rng.uniform(0.3, 1.1, 3) if rng.random() < 0.7 else np.ones(3)
        response, light = gains[colours], np.take_along_axis(light, colours[..., None], -1)[..., 0]
    else:
        response, light = np.ones((SIDE, SIDE)), light[..., 0]
    has_stars = rng.random() < {"sharp": 0.2, "survey": 1}.get(kind, 0.6)
    stars = _stars(math.sqrt(np.median(light) + read**2 + 1), kind == "survey", rng) if has_stars else 0 * light
    if rng.random() < 0.15:  # dust
        light = light * np.exp(-_stars(0.01, False, rng))
    light, stars = (light + stars) * response, stars * response
    # Stars that are added to a finished frame, or much averaged, have no noise of their own.
    counted = light - stars * (rng.random() < 0.25)
    noise = rng.poisson(np.maximum(counted, 0)) - counted + rng.normal(0, read, light.shape)
    if (
        not is_mosaic and photons > 10 and rng.random() < 0.3 + 0.5 * (kind == "survey")
    ):  # a scintillator or resampling blurs the noise
        blurred = gaussian_filter(noise, rng.uniform(0.4, 1))
        noise = (noise + (blurred - noise) * rng.uniform(0.3, 1)) * rng.uniform(1, 2)
    deviation = np.sqrt(counted + read**2 + 1e-3)
    deviation = np.maximum(deviation * (noise / deviation).std(), 1)
    clean = light + noise
    # Amid sharp detail, a faint spot cannot be told from it, and is better left.
    texture = gaussian_filter(np.abs(light - median_filter(light, footprint=_SAME_COLOUR)), 3) * (kind == "sharp")
    deviation = np.hypot(deviation, texture)
    tracks = int(_between(rng, 4, 90)) * (rng.random() < 0.8) // {"sharp": 6, "survey": 30}.get(kind, 1)
    noisy = _with_spots(clean, np.median(deviation) + 0.1 * light.std() * (kind == "sharp"), tracks, rng)
    floor = 0 if rng.random() < 0.15 else -math.inf
    ceiling = (
        np.quantile(light, 0.9) + np.median(deviation) * _between(rng, 20, 500) if rng.random() < 0.25 else math.inf
    )
    step = rng.choice([1e-3, 1, _between(rng, 0.2, 1) * np.median(deviation)])
    noisy, clean = (np.round(np.clip(x, floor, ceiling) / step) * step for x in (noisy, clean))
    return Frame(noisy.astype(np.float32), clean.astype(np.float32), deviation, stars, is_mosaic, kind)
