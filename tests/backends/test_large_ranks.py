"""Ranks and modes of pictures too large for the reference backend, against the definition at a sample of pixels."""

import functools
import random

import numpy as np
import pytest
import torch
from scipy.ndimage import median_filter

import torchmorph as tm
from tests.helpers import BORDERS, DTYPES, assert_same, random_image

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
    "box 3": tm.box(3, 3),
    "box 5": tm.box(5, 5),
    "cross": tm.diamond(1),
    "box 12": tm.box(12, 12),
    "row": tm.box(1, 31),
    "long row": tm.box(1, 600),
    "column": tm.box(40, 1),
    "more than 2**15 cells": tm.box(200, 190),
    "more than 2**16 cells": tm.box(257, 260),
    "ring": tm.disk(15) & ~torch.nn.functional.pad(tm.disk(11), [4] * 4),
}
PADDING = {"replicate": "edge", "reflect": "reflect", "symmetric": "symmetric", "circular": "wrap"}


def picture(rng, dtype):
    """Pivots move far at edges, and stay within equal values on plateaus."""
    shape = rng.choice([(150, 170), (70, 300), (270, 5), (3, 140), (33, 65)])
    kind = rng.choice(["varied", "ties", "sorted", "patches", "constant", "clustered"])
    image = random_image(shape, dtype, "ties" if kind == "ties" else "varied")
    if kind == "clustered" and dtype.itemsize == 8:  # values that differ only in their last bits, far from others
        steps = torch.randint(rng.choice([2, 40, 3000]), shape) * 2**40 + torch.randint(500, shape)
        image = (steps * 2**9 + torch.randint(9, shape) + 2**61).view(dtype)
    if kind == "sorted":
        image = image.flatten()[image.double().flatten().argsort(descending=rng.random() < 0.5)].view(shape)
    if kind in ("patches", "constant"):
        side = 23 if kind == "patches" else 999
        image = image[torch.arange(shape[0]) // side][:, torch.arange(shape[1]) // side]
    return image


def holes(rng, shape):
    """A few, many, or whole regions."""
    side = rng.choice([1, 1, 37])
    valid = torch.rand(shape) > rng.choice([0.01, 0.1, 0.6, 0.98])
    valid = valid[torch.arange(shape[0]) // side][:, torch.arange(shape[1]) // side]
    valid[0, 0] = True
    return valid


def check(rng, footprint, dtype, border, is_mode=False, has_holes=False):
    image, (height, width) = picture(rng, dtype), footprint.shape
    origin = rng.choice([(height // 2, width // 2), (rng.randrange(height), rng.randrange(width))])
    q = rng.choice([0.5, rng.random(), 0.002, 0.998])
    options = {"border": border, "origin": origin} | ({"fill": 1} if border == "constant" else {})
    options["valid"] = holes(rng, image.shape) if has_holes else None
    counts = np.append(options["valid"] if has_holes else np.ones(image.shape, bool), border != "ignore")
    if has_holes and dtype.is_floating_point:
        image = image.where(options["valid"], rng.choice([torch.nan, torch.inf, 0]))
    function = tm.mode_filter if is_mode else functools.partial(tm.quantile_filter, q=q)
    result = function(image, footprint, **options)

    numbers = np.arange(image.numel()).reshape(image.shape)
    margins = [(o, k - 1 - o) for o, k in zip(origin, footprint.shape, strict=True)]
    if border in PADDING:  # evenly, since NumPy 1 reflects wrongly across uneven margins that exceed the image
        sources = np.pad(numbers, [(k, k) for k in footprint.shape], PADDING[border])
        sources = sources[height - origin[0] :, width - origin[1] :]
    else:
        sources = np.pad(numbers + 1, margins) - 1
    values = np.append((image.double() if dtype.is_floating_point else image.long()).numpy(), 1)
    weights, gradient = torch.zeros(image.numel()), torch.zeros(image.numel() + 1)
    for pixel in {0, image.numel() - 1, *rng.choices(counts[:-1].nonzero()[0], k=40)}:
        y, x = divmod(pixel, image.shape[1])
        members = sources[y : y + height, x : x + width][footprint.numpy()]
        if not (counts[pixel] and len(members := members[counts[members]])):
            continue
        distinct, votes = np.unique(values[members], return_counts=True)
        expected = distinct[votes.argmax()] if is_mode else np.sort(values[members])[int(q * len(members) + 1e-9)]
        assert result[y, x].item() == expected, (image.shape, q, options, y, x)
        weights[pixel] = 1
        gradient[members[np.argmax(values[members] == expected)]] += 1
    if dtype.is_floating_point:
        tracked = function(image.requires_grad_(), footprint, **options)
        tracked.backward(weights.view(image.shape).to(dtype))
        assert_same(tracked.detach(), result)
        assert torch.equal(image.grad.flatten().float(), gradient[:-1]), (image.shape, q, options)


@pytest.mark.sampled(draw=40)
@pytest.mark.parametrize("kind", ["rank", "rank with holes", "mode", "mode with holes"])
@pytest.mark.parametrize("name", FOOTPRINTS)
def test_values_and_winners(native, name, kind):
    rng = random.Random(name + kind)
    for border in BORDERS:
        dtype = rng.choice([torch.uint8, torch.float32, torch.float64, rng.choice(DTYPES)])
        check(rng, FOOTPRINTS[name], dtype, border, "mode" in kind, "holes" in kind)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("length", [11, 75])
def test_a_line_along_any_axis(native, axis, length):
    volume = random_image((45, 50, 70), torch.int16).movedim(0, axis)
    size = tuple(length if i == axis else 1 for i in range(3))
    np.testing.assert_array_equal(tm.median_filter(volume, size), median_filter(volume.numpy(), size, mode="nearest"))


@pytest.mark.parametrize("size", [3, 9, 41])
@pytest.mark.parametrize("function", [tm.median_filter, tm.mode_filter])
def test_only_a_nan_that_is_valid_spreads(native, function, size):
    image, valid = torch.rand(150, 200), torch.ones(150, 200, dtype=torch.bool)
    image[70, 130] = image[20, 30] = torch.nan
    valid[20, 30] = False
    expected = torch.zeros_like(valid)
    expected[70 - size // 2 : 71 + size // 2, 130 - size // 2 : 131 + size // 2] = expected[20, 30] = True
    assert torch.equal(function(image, size, valid=valid).isnan(), expected)


def test_a_nan_reaches_the_windows_that_hold_it(native):
    image = torch.rand(150, 200)
    image[70, 130] = torch.nan
    rows, columns = torch.meshgrid(torch.arange(150) - 70, torch.arange(200) - 130, indexing="ij")
    assert torch.equal(tm.median_filter(image, tm.disk(20)).isnan(), rows**2 + columns**2 <= 400)
