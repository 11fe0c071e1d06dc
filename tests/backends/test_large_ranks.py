"""Ranks over footprints too large for the reference backend, against the definition at a sample of pixels."""

import random

import numpy as np
import pytest
import torch

import torchmorph as tm
from tests.helpers import BORDERS, DTYPES, random_image

_Y, _X = torch.meshgrid(torch.arange(-70, 71), torch.arange(-30, 31), indexing="ij")
FOOTPRINTS = {
    "disc 9": tm.disk(9),
    "disc 16": tm.disk(16),
    "disc 33": tm.disk(33),
    "disc 100": tm.disk(100),
    "diamond": tm.diamond(47),
    "even box": tm.box(26, 40),
    "widest": tm.box(31, 225),
    "too wide": tm.box(9, 226),
    "tallest": tm.box(225, 70),
    "slanted ellipse": (_Y / 71) ** 2 + ((_X - _Y / 5) / 16) ** 2 <= 1,
    "triangle": torch.ones(50, 37).tril().bool(),
    "empty rows": tm.disk(20) & (torch.arange(41) % 3 > 0)[:, None],
    "ring": tm.disk(15) & ~torch.nn.functional.pad(tm.disk(11), [4] * 4),
}
PADDING = {"replicate": "edge", "reflect": "reflect", "symmetric": "symmetric", "circular": "wrap"}


def picture(rng, dtype):
    """Pivots move far at edges, and stay within equal values on plateaus."""
    shape = rng.choice([(150, 170), (70, 300), (270, 5), (3, 140), (33, 65)])
    kind = rng.choice(["varied", "ties", "sorted", "patches", "constant"])
    image = random_image(shape, dtype, "ties" if kind == "ties" else "varied")
    if kind == "sorted":
        image = image.flatten()[image.double().flatten().argsort(descending=rng.random() < 0.5)].view(shape)
    if kind in ("patches", "constant"):
        side = 23 if kind == "patches" else 999
        image = image[torch.arange(shape[0]) // side][:, torch.arange(shape[1]) // side]
    return image


def check(rng, footprint, dtype, border):
    image, (height, width) = picture(rng, dtype), footprint.shape
    origin = rng.choice([(height // 2, width // 2), (rng.randrange(height), rng.randrange(width))])
    q = rng.choice([0.5, rng.random(), 0.002, 0.998])
    options = {"border": border, "origin": origin} | ({"fill": 1} if border == "constant" else {})
    result = tm.quantile_filter(image, footprint, q, **options)

    numbers = np.arange(image.numel()).reshape(image.shape)
    margins = [(o, k - 1 - o) for o, k in zip(origin, footprint.shape, strict=True)]
    sources = np.pad(numbers, margins, PADDING[border]) if border in PADDING else np.pad(numbers + 1, margins) - 1
    values = np.append((image.double() if dtype.is_floating_point else image.long()).numpy(), 1)
    weights, gradient = torch.zeros(image.numel()), torch.zeros(image.numel() + 1)
    for pixel in {0, image.numel() - 1, *rng.choices(range(image.numel()), k=40)}:
        y, x = divmod(pixel, image.shape[1])
        members = sources[y : y + height, x : x + width][footprint.numpy()]
        if not len(members := members[members >= 0] if border == "ignore" else members):
            continue
        expected = np.sort(values[members])[int(q * len(members) + 1e-9)]
        assert result[y, x].item() == expected, (image.shape, q, options, y, x)
        weights[pixel] = 1
        gradient[members[np.argmax(values[members] == expected)]] += 1
    if dtype.is_floating_point:
        tracked = tm.quantile_filter(image.requires_grad_(), footprint, q, **options)
        tracked.backward(weights.view(image.shape).to(dtype))
        assert torch.equal(tracked, result)
        assert torch.equal(image.grad.flatten().float(), gradient[:-1]), (image.shape, q, options)


@pytest.mark.parametrize("name", FOOTPRINTS)
def test_values_and_winners(native, name):
    rng = random.Random(name)
    for border in BORDERS:
        check(rng, FOOTPRINTS[name], rng.choice([torch.uint8, torch.float32, rng.choice(DTYPES)]), border)


def test_a_nan_reaches_the_windows_that_hold_it(native):
    image = torch.rand(150, 200)
    image[70, 130] = torch.nan
    rows, columns = torch.meshgrid(torch.arange(150) - 70, torch.arange(200) - 130, indexing="ij")
    assert torch.equal(tm.median_filter(image, tm.disk(20)).isnan(), rows**2 + columns**2 <= 400)
