"""`denoise` as a call: its dtypes, shapes, holes, models and errors."""

import math

import pytest
import torch

import torchmorph as tm
from tests.denoising.scenes import coffee, coins, frame, spoilt, with_spots
from tests.helpers import assert_same
from torchmorph.denoising import adapters
from torchmorph.tiling import tiles
from torchmorph.training import psnr


def tuned():
    """No longer the shipped one, and so taken for any module."""
    model = tm.models.pretrained("impulse")
    model.cascade[0].merge.bias.detach().add_(1e-6)
    return model


def noisy_coins():
    return spoilt(coins()[:64, :80], "impulse:0.15")


@pytest.mark.parametrize(
    ("dtype", "black", "white"),
    [
        (torch.int8, -128, 127),
        (torch.uint16, 0, 4095),
        (torch.uint16, 0, 2550),
        (torch.int16, -1024, 3071),
        (torch.int32, 0, 2**31 - 1),
        (torch.int64, 2**40, 2**40 + 25500),
        (torch.float16, 0, 1),
        (torch.bfloat16, 0, 255),
        (torch.float32, 0, 255),
        (torch.float32, -3e-20, 1e-20),
        (torch.float64, 1e9, 1e9 + 1),
    ],
    ids=str,
)
def test_any_dtype_and_range_is_cleaned_alike_and_the_rest_keep_their_bits(dtype, black, white):
    noisy = spoilt(noisy_coins(), "salt-and-pepper:0.1")
    image = (black + noisy.double() / 255 * (white - black)).to(dtype)
    before = image.clone()
    result, changed = tm.denoise(image, return_mask=True)
    assert result.dtype == dtype
    assert_same(image, before)
    assert_same(changed, result.double() != image.double())
    assert changed[noisy == coins()[:64, :80]].float().mean() < 0.1
    assert psnr((result.double() - black) / (white - black), tm.denoise(noisy) / 255) > 45


def test_a_mask_stays_bool():
    clean = coins() > 120
    noisy = clean ^ (torch.rand(clean.shape) < 0.05)
    assert (tm.denoise(noisy) != clean).sum() < (tm.median_filter(noisy, 3) != clean).sum()


@pytest.mark.parametrize("model", ["auto", "own"])
@pytest.mark.parametrize(("dtype", "gain", "stray"), [(torch.uint16, 16, 65535), (torch.float32, 1 / 255, 1e6)])
def test_one_bright_pixel_does_not_decide_the_levels(model, dtype, gain, stray):
    model = tuned() if model == "own" else model
    image = (noisy_coins().double() * gain).to(dtype)
    image[40, 40] = 4095 if dtype == torch.uint16 else 1
    expected = tm.denoise(image, model).double() / gain
    image[40, 40] = stray
    assert (tm.denoise(image, model).double() / gain - expected).abs().max() < 2


def test_each_picture_of_a_batch_is_treated_as_if_alone():
    pictures = [
        noisy_coins().float(),
        with_spots(frame(size=(64, 80)))[0],
        coins()[:64, :80].float(),
        noisy_coins() / 255,
    ]
    batch = torch.stack(pictures).view(2, 2, 64, 80).mT.contiguous().mT
    assert_same(tm.denoise(batch).flatten(0, 1), torch.stack([tm.denoise(x) for x in pictures]))


def test_colours_help_each_other_wherever_they_stand():
    noisy = spoilt(coffee(), "impulse:0.1")
    result = tm.denoise(noisy, channel_dim=0)
    assert psnr(result, coffee()) > psnr(tm.denoise(noisy), coffee()) + 1.5
    assert_same(tm.denoise(noisy.movedim(0, -1)[None], channel_dim=-1)[0].movedim(-1, 0), result)
    assert_same(tm.denoise(noisy, "impulse-rgb"), result)


def test_grey_that_is_stored_as_colour_stays_grey():
    assert not tm.denoise(noisy_coins().expand(3, -1, -1), channel_dim=0).diff(dim=0).any()


@pytest.mark.parametrize("kind", ["impulses", "spots", "own"])
def test_holes_are_kept_and_have_no_effect(kind):
    clean = frame() if kind == "spots" else coins() / 255
    noisy = with_spots(clean)[0] if kind == "spots" else tm.training.impulse_noise(clean, 0.1)
    model = tuned() if kind == "own" else "auto"
    valid = torch.rand(clean.shape) > 0.01
    valid[40:100, 60:120] = valid[:, :3] = False
    with_nan, changed = tm.denoise(noisy.where(valid, math.nan), model, return_mask=True)
    assert_same(with_nan.isnan(), ~valid)
    assert not changed[~valid].any()
    assert_same(tm.denoise(noisy.where(valid, -9999), model, valid=valid), with_nan.where(valid, -9999))
    assert_same(tm.denoise(noisy.where(valid, math.inf), model), with_nan.where(valid, math.inf))
    whole = tm.denoise(noisy, model)
    assert (with_nan - clean)[valid].square().mean() < 1.3 * (whole - clean)[valid].square().mean()


def test_a_frame_that_is_mostly_holes_is_still_cleaned():
    noisy, is_spot = with_spots(frame())
    is_hole = (torch.rand(noisy.shape) < 0.2) & ~is_spot
    image = torch.nn.functional.pad(noisy.masked_fill(is_hole, math.nan), (700, 0, 500, 0), value=math.nan)
    assert (tm.denoise(image)[500:, 700:][is_spot] < 1600).float().mean() > 0.9


@pytest.mark.parametrize("model", ["auto", "impulse", "spots"])
@pytest.mark.parametrize("shape", [(0, 5, 5), (3, 0), (1, 1), (1, 9), (9, 1), (2, 3), (20, 21)], ids=str)
def test_empty_tiny_and_blank_pictures(model, shape):
    for value in (0, 7.5, math.nan):
        assert_same(tm.denoise(torch.full(shape, value), model), torch.full(shape, value))
    assert tm.denoise(torch.rand(shape), model).isfinite().all()


@pytest.mark.parametrize("model", ["impulse", "spots", "own"])
def test_tiles_show_no_seams(model, monkeypatch):
    image = with_spots(frame(size=(271, 283)))[0] if model == "spots" else spoilt(coins().repeat(2, 2), "impulse:0.2")
    model = tm.nn.Rank2d(1, 5, flat=True) if model == "own" else model
    valid = torch.ones(image.shape, dtype=torch.bool)
    valid[100:104, 90:130] = False
    expected, sizes = tm.denoise(image, model, valid=valid), []

    def in_small_tiles(step, pictures, side, *others):
        tiles.in_place(lambda x, *rest: (sizes.append(x.numel()), step(x, *rest))[1], pictures, 101, *others)

    monkeypatch.setattr(adapters, "in_place", in_small_tiles)
    result, changed = tm.denoise(image, model, valid=valid, return_mask=True)
    assert max(sizes) < image.numel() / 2
    assert (result != expected).sum() <= 3  # sums round differently, which may tip a value
    assert_same(changed, result != image)


def test_a_model_of_ones_own_as_a_module_or_a_file(tmp_path):
    model, image = tm.nn.Dilation2d(1, 1).train(), torch.tensor([[100, 900, 5000]], dtype=torch.int16)
    model.heights.detach().fill_(0.25)
    tm.save(model, tmp_path / "model")
    for given in (model, tmp_path / "model", str(tmp_path / "model")):
        assert tm.denoise(image, given, levels=(0, 1000)).tolist() == [[350, 1000, 5000]]
    assert model.training
    convolution = torch.nn.Conv2d(3, 3, 1, bias=False, dtype=torch.float64)
    convolution.weight.detach().copy_(torch.eye(3).flip(0).view(3, 3, 1, 1))
    assert_same(tm.denoise(coffee(), convolution), coffee().flip(0))


def test_it_has_no_gradient_and_shows_progress(capsys):
    assert not tm.denoise((noisy_coins() / 255).requires_grad_(), progress=True).requires_grad
    assert "100%" in capsys.readouterr().err


def test_it_works_with_deterministic_algorithms():
    image = with_spots(frame())[0]
    torch.use_deterministic_algorithms(True)
    try:
        result = tm.denoise(image, sensitivity=0.3)
    finally:
        torch.use_deterministic_algorithms(False)
    assert_same(result, tm.denoise(image, sensitivity=0.3))


X = torch.rand(2, 8, 9)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tm.denoise(X.numpy()), TypeError, "from_numpy"),
        (lambda: tm.denoise(X[0, 0]), ValueError, r"shape \(\.\.\., H, W\)"),
        (lambda: tm.denoise(X[0], channel_dim=0), ValueError, "a dimension of channels besides"),
        (lambda: tm.denoise(X, channel_dim=3), ValueError, "channel_dim is 3"),
        (lambda: tm.denoise(X, "impulse-rgb"), ValueError, "takes 3 channels"),
        (lambda: tm.denoise(X, "spot"), FileNotFoundError, "none of the names 'auto'"),
        (lambda: tm.denoise(X, abs), TypeError, "model must be a name"),
        (lambda: tm.denoise(X, torch.nn.MaxPool2d(2)), ValueError, "must keep the shape"),
        (lambda: tm.denoise(X, torch.nn.Threshold(2, math.nan)), ValueError, "returned NaN"),
        (lambda: tm.denoise(X, levels=255), TypeError, "must be a pair"),
        (lambda: tm.denoise(X, levels=(1, 1)), ValueError, "the smaller first"),
        (lambda: tm.denoise(X, valid=X), TypeError, "must be bool"),
        (lambda: tm.denoise(X, valid=X.mT > 0), ValueError, "does not broadcast"),
        (lambda: tm.denoise(X, bad=X), TypeError, "bad has dtype"),
        (lambda: tm.denoise(X, sensitivity=0), ValueError, "sensitivity must be between"),
        (lambda: tm.denoise(X, "mixed", sensitivity=2), ValueError, "models that remove outliers"),
        (lambda: tm.denoise(X, "spots", ndim=1), ValueError, "the model takes 2 spatial"),
        (lambda: tm.diagnose(X, ndim=3), ValueError, "the model takes 2 spatial"),
        (lambda: tm.denoise(X, device="meta"), RuntimeError, "chooses what to do from the pixels"),
        (lambda: tm.denoise(X.to("meta")), RuntimeError, "chooses what to do from the pixels"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
