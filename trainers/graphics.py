"""Generated tiles of text, line drawings and masks, in which single pixels matter and black and white are common."""

import functools
import string
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

from .pictures import SIDE

_FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSans-Oblique", "DejaVuSansMono", "DejaVuSerif", "STIXGeneral")
_LETTERS = list(string.ascii_lowercase * 3 + "aeiiilnorst" * 2 + string.ascii_uppercase + string.digits + ".,:;!-" * 3)


@functools.cache
def _font(name: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf"), size)


def _printed(ink: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Black on white, white on black, in two colours, or as a scanner would see it."""
    ink, kind = np.rot90(ink, rng.choice([0, 0, 1]))[..., None], rng.random()
    if kind < 0.65:
        return np.repeat(1 - ink if kind < 0.5 else ink, 3, -1)
    paper, pen = rng.permutation([np.minimum(rng.uniform(0.6, 1.2, 3), 1), np.maximum(rng.uniform(-0.2, 0.5, 3), 0)])
    if kind < 0.85:
        return paper + ink * (pen - paper)
    return paper + gaussian_filter(ink, rng.uniform(0.3, 0.9)) * (pen - paper) + rng.normal(0, 0.01, ink.shape)


def text(rng: np.random.Generator) -> np.ndarray:
    """Smooth letters, hard ones, or the ragged ones of a black and white scan."""
    size, page = int(np.exp(rng.uniform(np.log(9), np.log(50)))), Image.new("L", (SIDE, SIDE))
    draw, font, kind = ImageDraw.Draw(page), _font(rng.choice(_FONTS), size), rng.random()
    draw.fontmode = "1" if kind < 0.15 else "L"
    for top in range(-rng.integers(size), SIDE, int(size * rng.uniform(1.1, 1.8))):
        words = ("".join(rng.choice(_LETTERS, rng.integers(1, 8))) for _ in range(8 + 1 - size // 8))
        draw.text((-rng.uniform(0, size), top), " ".join(words), 255, font)
    ink = np.array(page) / 255
    if kind > 0.7 and size > 13:
        ink = 1.0 * (gaussian_filter(ink + rng.normal(0, rng.uniform(0, 0.25), ink.shape), 0.7) > rng.uniform(0.3, 0.5))
    return _printed(ink, rng)


def drawing(rng: np.random.Generator) -> np.ndarray:
    """Lines, circles and boxes, most of them one pixel wide."""
    zoom = rng.choice([1, 1, 3])
    page = Image.new("L", (SIDE * zoom, SIDE * zoom))
    draw = ImageDraw.Draw(page)
    for _ in range(rng.integers(3, 16)):
        ends, width = rng.uniform(-0.2, 1.2, (2, 2)) * SIDE * zoom, int(zoom * rng.choice([1, 1, 1, 2, 3]))
        if (kind := rng.random()) < 0.6:
            draw.line(ends.ravel().tolist(), 255, width)
        else:
            (draw.ellipse if kind < 0.8 else draw.rectangle)(np.sort(ends, 0).ravel().tolist(), None, 255, width)
    return _printed(np.array(page.reduce(int(zoom))) / 255, rng)


def regions(rng: np.random.Generator) -> np.ndarray:
    """A mask, or flat regions of a few colours as in label maps, charts and phantoms."""
    field = gaussian_filter(rng.normal(size=(SIDE, SIDE)), rng.uniform(2, 12, 2))
    if rng.random() < 0.4:
        return _printed(1.0 * (field > rng.normal(0, 0.5) * field.std()), rng)
    labels = Image.fromarray(
        np.digitize(field, rng.normal(0, field.std(), rng.integers(3)).cumsum()[:1]).astype("uint8")
    )
    draw = ImageDraw.Draw(labels)
    for label in range(2, rng.integers(4, 14)):
        centre, radii = rng.uniform(0, SIDE, 2), np.exp(rng.uniform(0.7, 4, 2))
        (draw.ellipse if rng.random() < 0.6 else draw.rectangle)([*(centre - radii), *(centre + radii)], label)
    colours = rng.uniform(-0.3, 1.3, (14, 1)) + rng.normal(0, rng.choice([0, 0.3]), (14, 3))
    return np.clip(colours, 0, 1)[np.array(labels)]
