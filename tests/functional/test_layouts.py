"""Channels-last images give the same values as contiguous ones, and stay channels-last."""

import random

import pytest
import torch

import torchmorph as tm
from tests.helpers import BORDERS, DTYPES, assert_same, on_reference, random_footprint, random_image, with_gradients


def channels_last(image):
    return image.movedim(1, -1).contiguous().movedim(-1, 1)


def is_channels_last(image):
    return image.movedim(1, -1).is_contiguous()


@pytest.mark.parametrize("border", BORDERS)
def test_extrema_with_heights(native, border):
    rng = random.Random(border)
    for _ in range(25):
        spatial = rng.choice([(1, 1), (2, 9), (19, 40), (7, 3), (3, 4, 5)])
        channels, dtype = rng.choice([2, 3, 8, 13, 32, 70]), rng.choice([torch.float32, torch.float64])
        element = random_footprint([rng.randint(1, 3 if len(spatial) == 3 else 5) for _ in spatial], 0.8)
        image = random_image((2, channels, *spatial), dtype, rng.choice(["ties", "varied", "extreme"]))
        heights = rng.choice([None, random_image((channels, *element.shape), dtype, "ties")])
        operator = rng.choice([tm.erosion, tm.dilation])

        def function(x, h, operator=operator, element=element):
            return operator(x, element, h, border=border)

        actual = with_gradients(function, channels_last(image), heights)
        for found, wanted in zip(actual, on_reference(with_gradients, function, image, heights), strict=True):
            assert_same(found, wanted, f"{operator.__name__} of {image.shape} by {element.shape}")
        assert_same(function(channels_last(image), heights), actual[0])
        assert is_channels_last(actual[0])
        assert is_channels_last(actual[1])


@pytest.mark.parametrize("dtype", [*DTYPES, torch.uint32], ids=str)
@pytest.mark.parametrize("shape", [(2, 2, 5, 9), (2, 3, 9, 31), (1, 4, 9, 31), (1, 21, 70, 67)], ids=str)
def test_every_dtype(native, dtype, shape):
    image = random_image(shape, dtype)
    for operator in (tm.opening, tm.median_filter):
        result = operator(channels_last(image), 5)
        assert is_channels_last(result)
        assert torch.equal(result, operator(image, 5))


def test_a_crop_stays_channels_last_and_other_strides_give_contiguous_results():
    image = channels_last(torch.rand(2, 6, 9, 9))
    assert is_channels_last(tm.dilation(image[:, :4, 1:, :7], 3))
    for other in (image[0], image.mT.contiguous().mT, image[:, :1], image[..., 0]):
        assert tm.dilation(other, 3).is_contiguous()


def test_an_exported_layer_takes_the_other_layout_too():
    class Flattened(tm.nn.Dilation2d):
        def forward(self, image):
            return super().forward(image).view(-1)

    layer, image = Flattened(4, 3), torch.rand(2, 4, 5, 6)
    assert_same(torch.export.export(layer, (image,)).module()(channels_last(image)), layer(image))
