"""Clean scenes of many kinds, generated or taken from the samples of scikit-image, Matplotlib and pydicom.

Each maker takes a random generator, and returns a grey picture of floats on any scale.
"""

import gzip
from collections.abc import Callable, Sequence

import numpy as np
import pydicom
import pydicom.data
import skimage.data
from matplotlib import cbook
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import transform

Maker = Callable[[Generator], np.ndarray]

SIDE = 256
_Y, _X = np.mgrid[:SIDE, :SIDE].astype(float)

_WORDS = "Six big lilies: 1.25 kg, in jars. Quit it; fizz! We vex a nymph"
_TILES = {
    "Bayer": "01 12",
    "X-Trans": "110112 112110 201021 112110 110112 021201",
    "Quad Bayer": "0011 0011 1122 1122",
}
#: The colour of each place in a tile.
MOSAICS = {name: np.array([[int(cell) for cell in row] for row in rows.split()]) for name, rows in _TILES.items()}


def _part(picture: np.ndarray, rng: Generator, size: Sequence[int] = (SIDE, SIDE)) -> np.ndarray:
    top, left = (rng.integers(max(n - k, 0) + 1) for n, k in zip(picture.shape, size, strict=False))
    return picture[top : top + size[0], left : left + size[1]].astype(float)


def _grey(picture: np.ndarray) -> np.ndarray:
    return picture[..., :3] @ [0.2125, 0.7154, 0.0721] if picture.ndim == 3 else picture


def part_of(pictures: Sequence[np.ndarray]) -> Maker:
    return lambda rng: _grey(_part(pictures[rng.integers(len(pictures))], rng))


def _sample(*names: str) -> Maker:
    return lambda rng: part_of([getattr(skimage.data, rng.choice(names))()])(rng)


def _field(rng: Generator, blur: float) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), blur)
    return field / field.std()


def _points(rng: Generator, width: float, heights: np.ndarray) -> np.ndarray:
    """Gaussians of a full `width` at half their height."""
    rows, columns = 0.5 ** ((np.arange(SIDE) - rng.uniform(0, SIDE, (2, len(heights), 1))) ** 2 * 4 / width**2)
    return (rows * heights[:, None]).T @ columns


def _reduced(rng: Generator) -> np.ndarray:
    return transform.rescale(_grey(getattr(skimage.data, rng.choice(["coffee", "chelsea", "astronaut"]))()) / 255, 0.5)


def _text(rng: Generator) -> np.ndarray:
    page, size = Image.new("L", (SIDE, SIDE), 255), int(rng.integers(11, 30))
    for top in range(4, SIDE - size, size * 3 // 2):
        line = " ".join(rng.permutation(_WORDS.split()))
        ImageDraw.Draw(page).text((4, top), line, 0, ImageFont.load_default(size))
    return np.array(page, float)


def _drawing(rng: Generator) -> np.ndarray:
    page = Image.new("L", (SIDE, SIDE), 255)
    for ends in rng.uniform(0, SIDE, (20, 2, 2)):
        draw = ImageDraw.Draw(page)
        if rng.random() < 0.6:
            draw.line(ends.ravel().tolist(), 0)
        else:
            draw.ellipse(np.sort(ends, 0).ravel().tolist(), None, 0)
    return np.array(page, float)


def _dither(rng: Generator) -> np.ndarray:
    return np.array(Image.fromarray(_sample("camera", "coins")(rng).astype("uint8")).convert("1"), float)


def _cells(rng: Generator) -> np.ndarray:
    bodies = ndimage.gaussian_filter(1.0 * (_field(rng, 8) > 0.7), 1.5) * np.exp(0.3 * _field(rng, 1.5))
    return 0.05 + bodies + bodies * _points(rng, rng.uniform(2.2, 4), rng.uniform(0.3, 2, 150))


def _stars(rng: Generator) -> np.ndarray:
    return 0.02 + _points(rng, rng.uniform(2, 4), rng.lognormal(-2.5, 1, rng.integers(20, 300)).clip(max=1))


def _sky_lines(rng: Generator) -> np.ndarray:
    across = (_X + rng.normal(0, 0.05) * _Y)[..., None] - rng.uniform(0, SIDE, 14)
    return 0.04 + 0.5 ** (across**2 * 4 / rng.uniform(2, 3) ** 2) @ rng.uniform(0.1, 1, 14)


def _coarse_ct(rng: Generator) -> np.ndarray:
    """A body with ribs of two voxels by three."""
    radii = np.hypot((_Y[:128, :128] - 64) / 46, (_X[:128, :128] - 64) / 58)
    body = np.where(radii < 1, 1040.0, 0) - 850 * ((radii < 0.7) & (_field(rng, 9)[:128, :128] > 0))
    for angle in np.arange(14) * np.pi / 7 + rng.random():
        y, x = round(64 + 39 * np.sin(angle)), round(64 + 50 * np.cos(angle))
        body[y : y + 2, x : x + 3] += 800
    return ndimage.gaussian_filter(body, rng.uniform(0.45, 0.7))


def _mosaic(rng: Generator) -> np.ndarray:
    tile = MOSAICS[rng.choice(list(MOSAICS))]
    light = ndimage.gaussian_filter((_part(skimage.data.coffee(), rng) / 255) ** 2.2, (0.7, 0.7, 0)) * [0.5, 1, 0.65]
    return np.take_along_axis(light, np.tile(tile, (SIDE, SIDE))[:SIDE, :SIDE, None], 2)[..., 0]


def _strip(rng: Generator) -> np.ndarray:
    """A line camera's, or a binned spectrograph's."""
    across = np.arange(2048) - rng.uniform(0, 2048, (12, 1))
    spectrum = 0.2 + rng.uniform(0.1, 1, 12) @ (1 / (1 + (across / rng.uniform(2, 30, (12, 1))) ** 2))
    return np.tile(spectrum, (rng.choice([1, 2, 3, 4, 8, 16]), 1))


def _terrain(rng: Generator) -> np.ndarray:
    return _part(cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"], rng)


def _scan(rng: Generator) -> np.ndarray:
    """Real slices of magnetic resonance and of CT."""
    if rng.random() < 0.3:
        with gzip.open(cbook.get_sample_data("s1045.ima.gz", asfileobj=False)) as file:
            return np.frombuffer(file.read(), ">u2").reshape(SIDE, SIDE).astype(float)
    name = str(rng.choice(["CT_small.dcm", "examples_overlay.dcm"]))
    return _part(pydicom.dcmread(pydicom.data.get_testdata_file(name, download=False)).pixel_array, rng)


def _labels(rng: Generator) -> np.ndarray:
    is_empty = rng.random((SIDE, SIDE)) > rng.uniform(3e-4, 5e-3)
    nearest = ndimage.distance_transform_edt(is_empty, return_distances=False, return_indices=True)
    return rng.integers(0, rng.choice([4, 200]), is_empty.shape)[tuple(nearest)].astype(float)


def _chart(rng: Generator) -> np.ndarray:
    canvas = FigureCanvasAgg(Figure((SIDE / 80, SIDE / 80), 80))
    axes = canvas.figure.subplots()
    axes.plot(rng.normal(size=(40, 2)).cumsum(0), linewidth=1)
    axes.scatter(rng.uniform(0, 40, 30), rng.normal(0, 4, 30), 6)
    axes.grid(linestyle=":")
    canvas.draw()
    return _grey(np.asarray(canvas.buffer_rgba()))


def _filaments(rng: Generator) -> np.ndarray:
    field = _field(rng, rng.uniform(6, 14))
    distances = field / np.hypot(*np.gradient(field))
    return 0.05 + 0.5 ** (distances**2 * 4 / rng.uniform(2, 3) ** 2) * np.exp(0.5 * _field(rng, 5))


def _diffraction(rng: Generator) -> np.ndarray:
    radii = np.hypot(_Y - rng.uniform(80, 170), _X - rng.uniform(80, 170))
    rings = np.exp(-(((radii[..., None] - rng.uniform(20, 150, 6)) / 1.5) ** 2)).sum(2)
    return (radii > 8) * (1 / (1 + radii / 20) + 0.2 * rings + _points(rng, 2.2, rng.lognormal(-1, 1, 60)))


def _speckle(rng: Generator) -> np.ndarray:
    blur = rng.uniform(0.7, 1.5)
    return np.hypot(_field(rng, blur), _field(rng, blur)) ** rng.choice([1, 2]) * np.exp(0.4 * _field(rng, 15))


def _halftone(rng: Generator) -> np.ndarray:
    picture, frequency = _sample("camera")(rng) / 255, rng.uniform(0.5, 1.1)
    return 1.0 * (picture > 0.5 + (np.sin(frequency * (_X + _Y)) + np.sin(frequency * (_X - _Y))) / 4)


def _fringes(rng: Generator) -> np.ndarray:
    return np.angle(np.exp(1j * (rng.uniform(5, 15) * _field(rng, 25) + rng.uniform(0, 1) * _X)))


def _sinogram(rng: Generator) -> np.ndarray:
    sample = transform.resize(skimage.data.shepp_logan_phantom(), (128, 128))
    shadows = np.exp(-transform.radon(sample, np.arange(180) + rng.random()).T / 25)
    return shadows * rng.normal(1, 0.02, 128)


def _spectrogram(rng: Generator) -> np.ndarray:
    time = np.arange(SIDE * 128) / (SIDE * 128)
    calls = sum(signal.chirp(time, rng.uniform(0, 16e3), 1, rng.uniform(0, 16e3)) for _ in range(5))
    sound = calls + rng.normal(0, 0.3, time.shape)
    return np.log(signal.spectrogram(sound, window="hann", nperseg=512, noverlap=384)[2])


def _lattice(rng: Generator) -> np.ndarray:
    """Columns of atoms in an electron microscope, some of them heavier."""
    angles, frequency = rng.uniform(0, np.pi) + np.arange(3) * np.pi / 3, rng.uniform(0.6, 1.4)
    waves = np.cos(frequency * (_X[..., None] * np.cos(angles) + _Y[..., None] * np.sin(angles))).sum(2)
    return np.exp(waves / 2) * (1 + (_field(rng, 2) > 1.8))


def _code(rng: Generator) -> np.ndarray:
    module = int(rng.integers(2, 7))
    cells = np.pad(np.kron(rng.random((180 // module,) * 2) < 0.5, np.ones((module, module))), 38, constant_values=1)
    return ndimage.rotate(cells, rng.choice([0, rng.uniform(0, 45)]), reshape=False, order=1, cval=1)


def _depth(rng: Generator) -> np.ndarray:
    depth = 3 - _Y / 200
    for _ in range(8):
        thing = _field(rng, rng.uniform(4, 20)) > 1.5
        depth = np.where(thing, np.minimum(depth, rng.uniform(1, 2.5) + rng.normal(0, 0.001) * _X), depth)
    return depth


def _seismic(rng: Generator) -> np.ndarray:
    """Folded and faulted layers, with a gain for each trace."""
    echoes = ndimage.gaussian_filter1d(rng.laplace(size=2 * SIDE), rng.uniform(1.2, 2.5), order=2)
    depths = SIDE / 2 + _Y + 8 * _field(rng, 30) + 12 * (rng.uniform(80, 250) < _X + 0.3 * _Y)
    return np.interp(depths, np.arange(2 * SIDE), echoes) * rng.normal(1, 0.1, SIDE)


def _trails(rng: Generator) -> np.ndarray:
    stars, (down, across) = _stars(rng), rng.normal(0, 4, 2)
    return sum(ndimage.shift(stars, (t * down, t * across), order=1, mode="wrap") for t in np.linspace(0, 1, 16))


#: Those on which the figures and the rule of `denoise` were settled.
TUNED: dict[str, Maker] = {
    "photographs": _sample("camera", "coffee", "chelsea", "astronaut", "coins"),
    "reduced photographs": _reduced,
    "textures": _sample("grass", "gravel", "brick"),
    "text": _text,
    "line drawings": _drawing,
    "masks": lambda rng: 1.0 * (_field(rng, rng.uniform(3, 10)) > rng.normal(0, 0.5)),
    "dithers": _dither,
    "cells": _cells,
    "stars": _stars,
    "sky lines": _sky_lines,
    "coarse CT": _coarse_ct,
    "colour mosaics": _mosaic,
    "frames of 1 to 16 rows": _strip,
    "charts": _chart,
    "halftones": _halftone,
    "wrapped phase": _fringes,
    "flat fields": lambda rng: np.exp(-((_X - 100) ** 2 + (_Y - 140) ** 2) / rng.uniform(2e4, 1e6)),
}

#: Those that were first scored when they had been settled.
UNSEEN: dict[str, Maker] = {
    "histology and retinas": _sample("immunohistochemistry", "retina", "cell"),
    "deep field and moon": _sample("hubble_deep_field", "moon"),
    "photographed page": _sample("page"),
    "faces of 25 x 25": lambda rng: skimage.data.lfw_subset()[rng.integers(100)].astype(float),
    "terrain": _terrain,
    "medical scans": _scan,
    "label maps": _labels,
    "filaments": _filaments,
    "diffraction": _diffraction,
    "speckle": _speckle,
    "sinograms": _sinogram,
    "spectrograms": _spectrogram,
    "atomic lattices": _lattice,
    "matrix codes": _code,
    "depth maps": _depth,
    "seismic sections": _seismic,
    "star trails": _trails,
}
