"""`torchmorph.compat.kornia` against the definitions that kornia documents, by torch's own padding."""

import math

import pytest
import torch
from torch.nn.functional import pad

from tests.helpers import assert_same
from torchmorph.compat import kornia

KERNEL, HEIGHTS, ORIGIN = torch.tensor([[1.0, 0, 1, 1], [0, 2, 0, 1]]), torch.arange(8.0).view(2, 4) / 8, [0, 1]


def windows(image, size, before, border, fill):
    sides = [before[1], size[1] - 1 - before[1], before[0], size[0] - 1 - before[0]]
    padded = pad(image, sides, "constant", fill) if border in ("geodesic", "constant") else pad(image, sides, border)
    return padded.unfold(2, size[0], 1).unfold(3, size[1], 1)


@pytest.mark.parametrize("border", ["geodesic", "constant", "reflect", "replicate", "circular"])
def test_morphology(border):
    def erode(x):
        terms = windows(x, (2, 4), ORIGIN, border, math.inf if border == "geodesic" else 0.5) - HEIGHTS
        return terms[..., KERNEL != 0].amin(-1)

    def dilate(x):
        terms = windows(x, (2, 4), (1, 2), border, -math.inf if border == "geodesic" else 0.5).flip(-2, -1) + HEIGHTS
        return terms[..., KERNEL != 0].amax(-1)

    x = torch.rand(2, 3, 6, 7)
    expected = {"erosion": erode(x), "dilation": dilate(x), "opening": dilate(erode(x)), "closing": erode(dilate(x))}
    expected |= {
        "gradient": dilate(x) - erode(x),
        "top_hat": x - expected["opening"],
        "bottom_hat": expected["closing"] - x,
    }
    for name, result in expected.items():
        assert_same(getattr(kornia, name)(x, KERNEL, HEIGHTS, ORIGIN, border, 0.5), result, name)


@pytest.mark.parametrize("border", ["reflect", "constant", "REPLICATE"])
def test_median_blur(border):
    x = torch.randint(256, (1, 2, 6, 7), dtype=torch.uint8)
    expected = windows(x.float(), (3, 5), (1, 2), border.lower(), 0).flatten(-2).median(-1).values
    assert_same(kornia.median_blur(x, (3, 5), border), expected)


def test_refusals():
    with pytest.raises(ValueError, match=r"shape \(B, C, H, W\)"):
        kornia.erosion(torch.rand(4, 4), KERNEL)
    with pytest.raises(ValueError, match="must be odd"):
        kornia.median_blur(torch.rand(1, 1, 4, 4), 2)
