import math

import pytest
import skimage.metrics
import torch

import torchmorph as tm
from tests.helpers import assert_same
from torchmorph.training import gaussian_noise, impulse_noise, mixed_noise, psnr

GREY = torch.full((500, 500), 0.5)


def test_the_default_mixture_has_47_db_and_10_percent_of_uniform_impulses():
    assert psnr(mixed_noise(GREY, density=0), GREY) == pytest.approx(47, abs=0.05)
    assert ((mixed_noise(GREY) - GREY).abs() > 0.05).float().mean() == pytest.approx(0.1 * 0.9, abs=0.003)
    impulses = impulse_noise(GREY, 1.0)
    assert (impulses.mean(), impulses.var()) == pytest.approx((1 / 2, 1 / 12), abs=0.003)


def test_noise_is_clipped_and_repeatable():
    assert gaussian_noise(GREY, 5.0).aminmax() == (0, 1)
    assert_same(*(mixed_noise(GREY.half(), generator=torch.Generator().manual_seed(3)) for _ in range(2)))
    with pytest.raises(TypeError, match="image / 255"):
        mixed_noise(GREY.byte())


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16, torch.float32], ids=str)
def test_psnr_equals_scikit_image(dtype):
    a, b = (torch.rand(2, 9, 9) * (1 if dtype.is_floating_point else 255)).to(dtype)
    assert psnr(a, b) == pytest.approx(skimage.metrics.peak_signal_noise_ratio(b.numpy(), a.numpy()))
    assert psnr(a, a) == math.inf


def test_psnr_refuses_mixed_scales():
    with pytest.raises(ValueError, match="one scale"):
        psnr(GREY, GREY.byte())


def test_salt_and_pepper():
    noisy = tm.training.salt_and_pepper_noise(torch.full((400, 400), 0.5, dtype=torch.float16), 0.3)
    values, counts = noisy.unique(return_counts=True)
    assert (values.tolist(), noisy.dtype) == ([0, 0.5, 1], torch.float16)
    assert (counts / noisy.numel()).tolist() == pytest.approx([0.15, 0.7, 0.15], abs=0.005)


def test_described_noise_draws_its_level_and_its_kind_for_each_image():
    grey, add = torch.full((60, 60), 0.5), tm.training.make_noise(["impulse:0.2..0.4", torch.zeros_like])
    shares = torch.stack([(add(grey) != 0.5).float().mean() for _ in range(200)])
    impulses = shares[shares < 1]
    assert 70 < len(impulses) < 130
    assert [impulses.min().item(), impulses.max().item()] == pytest.approx([0.2, 0.4], abs=0.025)


def test_the_variance_of_photons_is_their_mean():
    counts = 40 * tm.training.make_noise("poisson:40")(torch.tensor([0.0, 0.1, 0.4]).expand(20_000, 3))
    torch.testing.assert_close(counts.mean(0), torch.tensor([0.0, 4, 16]), rtol=0.02, atol=0)
    torch.testing.assert_close(counts.var(0), torch.tensor([0.0, 4, 16]), rtol=0.05, atol=0)
    with pytest.raises(ValueError, match="must be positive"):
        tm.training.make_noise("poisson:0..9")
