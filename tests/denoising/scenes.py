"""Pictures that no shipped model was trained on, and what spoils them."""

import numpy as np
import skimage.data
import torch
from PIL import Image, ImageDraw, ImageFont

import torchmorph as tm
from benchmarks.scenes import MOSAICS

TILES = {name: torch.from_numpy(tile) for name, tile in MOSAICS.items()}


def coins():
    return torch.from_numpy(skimage.data.coins()[:150, :190].copy())


def coffee():
    return torch.from_numpy(skimage.data.coffee()[120:248, 260:420].copy()).movedim(-1, 0)


def page(size):
    paper = Image.new("L", (260, 140), 255)
    for top in range(4, 120, size * 4 // 3):
        ImageDraw.Draw(paper).text(
            (4, top), "Six big lilies: 1.25 kg, in jars. Quit it; fizz!", 0, ImageFont.load_default(size)
        )
    return torch.from_numpy(np.array(paper))


def spoilt(image, noise):
    return (255 * tm.training.make_noise(noise)(image / 255)).round().byte()


def frame(photons=1000.0, size=(128, 160)):
    return torch.poisson(photons * torch.linspace(1, 1.3, size[1]).expand(size))


def with_spots(image, height=3000.0):
    """Hot pixels, pairs, blocks and short tracks, on a grid. Returns the picture, and where they are."""
    shapes = [[[1]], [[1, 0.4]], [[1, 0.6], [0.3, 0.8]], [[0.5, 0, 0], [0, 1, 0.3], [0, 0, 0.7], [0, 0, 0.4]]]
    charge = torch.zeros(image.shape)
    for number, (y, x) in enumerate(
        (y, x) for y in range(9, len(image) - 9, 23) for x in range(9, image.shape[1] - 9, 21)
    ):
        shape = torch.tensor(shapes[number % 4])
        charge[y : y + shape.shape[0], x : x + shape.shape[1]] = height * shape
    return image + charge, charge > 0


def stars(size, width, peak):
    """Between the spots of `with_spots`."""
    rows, columns = torch.arange(size[0])[:, None], torch.arange(size[1])
    centres = [
        (y + 0.37 * x % 1, x + 0.61 * y % 1) for y in range(21, size[0] - 9, 23) for x in range(20, size[1] - 9, 21)
    ]
    return sum(peak * 0.5 ** (((rows - y) ** 2 + (columns - x) ** 2) * 4 / width**2) for y, x in centres)


def mosaic(tile="Bayer"):
    return torch.poisson(12.0 * coffee().gather(0, TILES[tile].repeat(64, 80)[None, :128, :160])[0])
