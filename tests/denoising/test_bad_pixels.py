"""Pixels that the user knows to be wrong."""

import math

import pytest
import torch

import torchmorph as tm
from tests.denoising.scenes import TILES, coins, spoilt
from tests.helpers import assert_same


def lines_and_a_block(shape):
    bad = torch.zeros(shape, dtype=torch.bool)
    bad[:, 30] = bad[17] = bad[40:44, 50:53] = True
    return bad


@pytest.mark.parametrize("dtype", [torch.uint16, torch.int64, torch.float16, torch.float64], ids=str)
def test_a_plane_is_restored_exactly(dtype):
    plane, bad = 2 * torch.arange(60)[:, None] + 4 * torch.arange(70), lines_and_a_block((60, 70))
    result, changed = tm.denoise(plane.masked_fill(bad, 2000).to(dtype), bad=bad, return_mask=True)
    torch.testing.assert_close(result.double(), plane.double(), rtol=0, atol=1e-9)
    assert_same(changed, bad)


@pytest.mark.parametrize("model", ["auto", "mixed", torch.nn.Identity()], ids=str)
def test_their_values_have_no_effect_with_any_model(model):
    noisy, bad = spoilt(coins()[:60, :70], "impulse:0.1") / 255, lines_and_a_block((60, 70))
    expected = tm.denoise(noisy, model, bad=bad)
    for value in (math.nan, 1e9):
        assert_same(tm.denoise(noisy.masked_fill(bad, value), model, bad=bad), expected)


def test_they_are_mended_from_cleaned_neighbours():
    clean, bad = coins(), lines_and_a_block((150, 190))
    result = tm.denoise(spoilt(clean, "salt-and-pepper:0.2"), bad=bad)
    assert (result.float() - clean)[bad].abs().mean() < 7


@pytest.mark.parametrize("tile", TILES)
def test_a_mosaic_keeps_its_colours(tile):
    frame = torch.tensor([1000.0, 3000, 1800])[TILES[tile].repeat(48, 48)[:96, :96]]
    bad = lines_and_a_block(frame.shape)
    noisy = frame + 10 * torch.randn(frame.shape)
    assert (tm.denoise(noisy.masked_fill(bad, 0), bad=bad) - frame).abs().max() < 60


def test_a_large_patch_a_broadcast_column_and_a_signal():
    image, bad = torch.full((2, 3, 90, 90), 7.0), torch.zeros(90, 90, dtype=torch.bool)
    bad[:70, 10:80] = True
    torch.testing.assert_close(tm.denoise(image.masked_fill(bad, 0), bad=bad), image)
    torch.testing.assert_close(tm.denoise(image.masked_fill(bad[0], 0), bad=bad[0], channel_dim=1), image)
    signal = torch.tensor([0.0, 1, 9, 9, 4, 5])
    assert tm.denoise(signal, ndim=1, bad=signal == 9).tolist() == [0, 1, 2, 3, 4, 5]


def test_pixels_that_are_not_valid_stay_and_give_nothing():
    signal, bad = torch.tensor([2.0, -99, 50, 5]), torch.tensor([False, True, True, False])
    assert tm.denoise(signal, ndim=1, bad=bad, valid=signal != -99).tolist() == [2, -99, 4, 5]


def test_with_nothing_to_go_by_it_says_so():
    with pytest.raises(ValueError, match="no good one near them"):
        tm.denoise(torch.rand(8, 8), bad=torch.tensor(True))
