"""What `diagnose` reports, and that batches go at once."""

import math

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchmorph as tm
from tests.denoising.scenes import coffee, coins, frame, mosaic, spoilt, with_spots
from tests.helpers import assert_same


def test_each_picture_gets_its_figures():
    clean, (spotted, is_spot) = coins()[:128, :160].float(), with_spots(frame())
    pictures = clean, spoilt(clean, "impulse:0.2"), clean + 20 * torch.randn(clean.shape), spotted
    found = tm.diagnose(torch.stack(pictures))
    assert [x.model for x in found] == [None, "impulse", None, "spots"]
    assert [x.impulses for x in found[:3]] == pytest.approx([0, 0.2, 0], abs=0.03)
    assert 0 < found[3].impulses <= is_spot.float().mean()
    assert [x.sigma for x in found[2:]] == pytest.approx([20, math.sqrt(1150)], rel=0.15)
    assert ["mixed" in x.reason for x in found] == [False, False, True, True]


def test_the_order_is_that_of_the_leading_dimensions_whatever_the_strides():
    sigmas = torch.arange(1.0, 7).view(2, 3, 1, 1)
    batch = (sigmas * torch.randn(2, 3, 64, 64)).contiguous(memory_format=torch.channels_last)
    assert [x.sigma for x in tm.diagnose(batch)] == pytest.approx(sigmas.flatten().tolist(), rel=0.08)
    assert len(tm.diagnose(batch, channel_dim=1)) == 2
    assert len(tm.diagnose(batch, ndim=1)) == 2 * 3 * 64
    assert [x.model for x in tm.diagnose(batch[:, :, :0])] == [None] * 6


def test_colour_and_holes():
    noisy = spoilt(coffee(), "impulse:0.1")
    assert [x.model for x in tm.diagnose(noisy.movedim(0, -1), channel_dim=-1)] == ["impulse-rgb"]
    assert [x.model for x in tm.diagnose(noisy, valid=noisy == coffee())] == [None] * 3


@pytest.mark.parametrize("shape", [(1, 640), (2, 640), (640, 3), (12, 12), (32, 32), (100, 100)], ids=str)
@pytest.mark.parametrize("noise", [torch.randn, torch.rand, lambda *x: torch.poisson(torch.full(x, 2.0))])
def test_pure_noise_is_left(shape, noise):
    assert tm.denoise(noise(40, *shape), return_mask=True)[1].float().mean() < 1e-3


class Count(TorchDispatchMode):
    operations = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.operations += 1
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("layout", [torch.contiguous_format, torch.channels_last], ids=str)
def test_the_operations_do_not_grow_with_the_batch(layout):
    clean = coins()[:64, :64].float()
    kinds = clean, spoilt(clean, "impulse:0.1"), with_spots(frame(size=(64, 64)))[0], mosaic()[:64, :64]

    def operations(count):
        batch = torch.stack(kinds * count).view(-1, 2, 64, 64).contiguous(memory_format=layout)
        with Count() as counted:
            tm.denoise(batch)
        return counted.operations

    operations(1)  # it loads the models
    assert operations(12) < 1.1 * operations(2)


def test_autocast_changes_no_finding():
    image = mosaic() + 8000 * (torch.rand(128, 160) < 0.003)
    with torch.autocast("cpu"):
        found = tm.diagnose(image)
    assert found == tm.diagnose(image)


def test_a_shipped_model_is_the_same_by_name_as_a_module_and_as_a_file(tmp_path):
    tm.save(model := tm.models.pretrained("impulse"), tmp_path / "copy")
    for image in (coins() / 255, spoilt(coins(), "impulse:0.1")):
        for given in (model, tmp_path / "copy"):
            assert_same(tm.denoise(image, given), tm.denoise(image, "impulse"))
    assert (tm.denoise(coins() / 255, model) != coins() / 255).float().mean() < 0.002


def test_sensitivity_takes_fainter_outliers():
    image, heights = frame(size=(200, 200)), torch.linspace(100, 500, 100).view(10, 10)
    image[10::20, 10::20] += heights
    signal = frame(size=(1, 2000))[0]
    signal[10::20] += heights.flatten()
    for noisy, ndim in ((image, 2), (signal, 1)):
        counts = [tm.denoise(noisy, ndim=ndim, sensitivity=x, return_mask=True)[1].sum() for x in (0.5, 1, 1.5)]
        assert counts[0] < counts[1] < counts[2] < 130
