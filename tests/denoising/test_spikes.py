"""Spectra, other signals, and frames of a few lines."""

import math

import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same


def spectrum(width=20.0):
    """Lines of this full width at half their height, at all phases."""
    distances = torch.arange(2000) - torch.linspace(100.0, 1900.5, 19)[:, None]
    return 400 + 3000 * (0.5 ** (4 * distances**2 / width**2)).sum(0)


@pytest.mark.parametrize("dtype", [torch.uint16, torch.float32, torch.int64], ids=str)
def test_spikes_of_one_and_two_samples_go_and_all_else_stays(dtype):
    clean, charge = torch.poisson(spectrum().expand(3, -1)), torch.zeros(2000)
    charge[[0, 50, 205, 650, 651, 850, 852, 1999]], charge[1050] = 900, -350
    result, changed = tm.denoise((clean + charge).to(dtype), ndim=1, return_mask=True)
    assert_same(changed, (charge != 0).expand(3, -1))
    assert (result.float() - clean).abs().max() < 250


@pytest.mark.parametrize("width", [2, 2.5, 4])
def test_narrow_lines_stay_beside_a_spike(width):
    noisy = torch.poisson(spectrum(width))
    noisy[55] += 1000
    assert tm.denoise(noisy, ndim=1, return_mask=True)[1].nonzero().tolist() == [[55]]


def test_steps_waves_and_single_photons_stay():
    time = torch.arange(3000.0)
    signals = (time // 100) % 2, torch.sin(2.2 * time), torch.sin(time**2 / 2000), torch.poisson(0.05 + 0 * time)
    assert_same(tm.denoise(torch.stack(signals), ndim=1), torch.stack(signals))


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_thin_frame_either_way_round(rows):
    noisy = torch.poisson(spectrum().expand(rows, -1))
    noisy[0, 350] += 1000
    noisy[0, 353] = math.nan
    result, changed = tm.denoise(noisy, return_mask=True)
    assert changed.nonzero().tolist() == [[0, 350]]
    assert_same(tm.denoise(noisy.T).T, result)
    assert_same(tm.denoise(noisy, tm.diagnose(noisy)[0].model), result)


def test_a_signal_longer_than_a_tile():
    clean, places = torch.arange(1_200_000.0).div(50).sin(), [2**18 - 1, 2**18, 2**20 - 1, 1_100_000]
    noisy = clean.index_add(0, torch.tensor(places), torch.full((4,), 5.0))
    assert tm.diagnose(noisy, ndim=1)[0].impulses == 4 / len(noisy)
    assert tm.denoise(noisy, ndim=1, return_mask=True)[1].nonzero()[:, 0].tolist() == places


@pytest.mark.parametrize("length", [0, 1, 4, 5])
def test_short_signals(length):
    assert_same(tm.denoise(torch.arange(length), ndim=1), torch.arange(length))
