"""The shipped models for noise in every pixel, their scale, and their tiles."""

import math

import pytest
import skimage.data
import skimage.restoration
import torch

import torchmorph as tm
from tests.helpers import assert_same
from torchmorph.denoising import adapters
from torchmorph.models.scale import scale_of
from torchmorph.training import make_noise, psnr

GREY = torch.from_numpy(skimage.data.camera()[80:240, 180:340]) / 255
COLOUR = torch.from_numpy(skimage.data.coffee()[100:228, 200:328]).movedim(-1, 0) / 255


@pytest.mark.parametrize("noise", ["gaussian:0.04", "gaussian:0.15", "poisson:30", "gaussian:0.06+impulse:0.15"])
@pytest.mark.parametrize(("name", "clean"), [("mixed", GREY), ("mixed-rgb", COLOUR)], ids=["grey", "colour"])
def test_told_nothing_they_beat_the_best_median_and_total_variation(name, clean, noise):
    noisy = make_noise(noise)(clean)
    smooth = (skimage.restoration.denoise_tv_chambolle(noisy.numpy(), x) for x in (0.03, 0.06, 0.1, 0.15))
    rivals = *(tm.median_filter(noisy, k) for k in (3, 5)), *map(torch.from_numpy, smooth)
    assert psnr(tm.denoise(noisy, name), clean) > max(psnr(x, clean) for x in rivals) + 0.5


@pytest.mark.parametrize(
    ("gain", "offset", "dtype"), [(7, 2000, torch.uint16), (1e-12, 0, torch.float32), (1, -1e10, torch.float64)]
)
def test_no_gain_or_offset_matters(gain, offset, dtype):
    noisy = (255 * make_noise("gaussian:0.1")(GREY)).round()
    found = tm.denoise((noisy.double() * gain + offset).to(dtype), "mixed")
    torch.testing.assert_close(((found.double() - offset) / gain).float(), tm.denoise(noisy, "mixed"), rtol=0, atol=0.1)
    torch.testing.assert_close(tm.models.pretrained("mixed")(noisy), tm.denoise(noisy, "mixed"))


def test_pure_noise_becomes_flat_and_a_huge_outlier_goes():
    frame = 1000 + 10 * torch.randn(96, 96)
    frame[40, 40] = 60_000
    result = tm.denoise(frame, "mixed")
    assert (result - 1000).abs().max() < 15
    assert result.std() < 2


def test_missing_pixels_stay_and_change_no_others():
    noisy, valid = make_noise("gaussian:0.1")(GREY), torch.rand(GREY.shape) > 0.03
    first, second = (
        tm.denoise(noisy.where(valid, 9), "mixed", valid=valid),
        tm.denoise(noisy.where(valid, math.nan), "mixed"),
    )
    assert_same(first, second.nan_to_num(9))
    assert psnr(first[valid], GREY[valid]) > psnr(noisy, GREY) + 7


@pytest.mark.parametrize("shape", [(0, 4), (1, 1), (1, 50), (7, 5)])
def test_tiny_and_blank_pictures(shape):
    blank = torch.full(shape, 7, dtype=torch.uint8)
    assert_same(tm.denoise(blank, "mixed"), blank)
    assert tm.denoise(torch.rand(shape), "mixed").isfinite().all()


@pytest.mark.parametrize("shape", [(1500,), (150, 131), (61, 70, 9)], ids=str)
def test_tiles_give_the_models_own_output(shape, monkeypatch):
    ndim, picture = len(shape), torch.rand(shape, dtype=torch.float64)
    model = tm.models.MultiscaleMRLNet(ndim=ndim, widths=(3, 3), stages=(2, 1), scale=(0, 1, 0.1)).double().eval()
    for parameter in model.parameters():
        parameter.detach().normal_(0, 0.3)
    monkeypatch.setitem(adapters._MULTISCALE_TILES, ndim, ((128,), (32, 40), (24, 20, 20))[ndim - 1])
    torch.testing.assert_close(tm.denoise(picture, model), model(picture), rtol=0, atol=1e-10)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_noise_is_measured_beside_impulses_padding_and_strays(ndim):
    picture = 500 + 20 * torch.randn([(400_000,), (700, 600), (30, 120, 120)][ndim - 1])
    assert scale_of([picture], ndim).noise == pytest.approx(20, rel=0.12)
    picture[torch.rand(picture.shape) < 0.02] = 900
    picture[..., : picture.shape[-1] // 2] = 480
    picture.view(-1)[-1] = 1e9
    assert scale_of([picture], ndim)[1:] == pytest.approx((900, 21), rel=0.12)


@pytest.mark.parametrize("layer", [tm.nn.MRL1d, tm.nn.MRL3d])
def test_denoise_gives_any_model_its_own_dimensions(layer):
    model, data = layer(), torch.rand(8, 16, 16)
    torch.testing.assert_close(tm.denoise(data, model), model(data).detach())


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_dynamic_filter_follows_an_offset(ndim):
    layer, image = getattr(tm.nn, f"DynamicMRL{ndim}d")(2, 4).double(), torch.rand(1, 2, *[7] * ndim).double()
    for parameter in layer.parameters():
        parameter.detach().normal_(0, 0.3)
    torch.testing.assert_close(layer(image + 5), layer(image) + 5)
