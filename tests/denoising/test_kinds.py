"""With no word on the noise, it goes, and all else stays."""

import io
import itertools

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image, ImageDraw

import torchmorph as tm
from tests.denoising.scenes import TILES, coffee, coins, frame, mosaic, page, spoilt, stars, with_spots
from tests.helpers import assert_same
from torchmorph.denoising.measuring import measure
from torchmorph.training import psnr


def fan():
    paper = Image.new("L", (200, 200), 255)
    for end in range(0, 200, 12):
        ImageDraw.Draw(paper).line((end, 0, 199 - end // 2, 199), 0)
    return torch.from_numpy(np.array(paper))


def stripes():
    rows, columns = torch.arange(150)[:, None], torch.arange(190)
    return (coins() * (0.7 + 0.3 * torch.sin(1.9 * columns + 0.9 * rows))).byte()


CLEAN = {
    "photograph": coins,
    "floats": lambda: coins() / 255,
    "colour": coffee,
    "small text": lambda: page(12),
    "lines": fan,
    "stripes": stripes,
    "dither": lambda: torch.from_numpy(np.array(Image.fromarray(coins().numpy()).convert("1"))),
    "labels": lambda: coins().div(40, rounding_mode="floor").long(),
    "read noise": lambda: torch.randn(96, 96),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_picture_keeps_its_bits(name):
    image = CLEAN[name]()
    assert_same(tm.denoise(image, channel_dim=0 if image.ndim == 3 else None), image)


@pytest.mark.parametrize("side", [40, 64, 200])
def test_the_tails_of_normal_noise_are_no_impulses(side):
    assert tm.denoise(torch.randn(6, side, side), return_mask=True)[1].float().mean() < 1e-4


@pytest.mark.parametrize("kind", ["impulse", "salt-and-pepper"])
@pytest.mark.parametrize("density", [0.005, 0.1, 0.5])
def test_densities_are_measured(kind, density):
    found = measure(spoilt(torch.from_numpy(skimage.data.coins()[:256, :256]), f"{kind}:{density}")[None, None], None)[
        0
    ].densities
    expected = (density, 0) if kind == "impulse" else (0, density)
    assert found[:2] == pytest.approx(expected, abs=density / 5)


@pytest.mark.parametrize(
    ("picture", "noise"),
    [
        *itertools.product([coins, stripes], ["impulse:0.002", "impulse:0.1", "salt-and-pepper:0.9", "mixed"]),
        (coins, "impulse:0.6"),
    ],
)
def test_impulses_go(picture, noise):
    noisy = spoilt(picture(), noise)
    rivals = [noisy, *(tm.median_filter(noisy, k) for k in (3, 5, 7))]
    assert psnr(tm.denoise(noisy), picture()) > max(psnr(x, picture()) for x in rivals) + 1


def test_a_single_impulse_in_a_large_picture_goes():
    image = torch.full((900, 1000), 90, dtype=torch.uint8)
    image[777, 333] = 200
    assert (tm.denoise(image).int() - 90).abs().max() <= 3


def test_noise_in_a_part_of_the_picture_goes():
    noisy = torch.nn.functional.pad(spoilt(coins(), "impulse:0.2"), [100] * 4, value=30)
    assert psnr(tm.denoise(noisy)[100:-100, 100:-100], coins()) > psnr(noisy[100:-100, 100:-100], coins()) + 12


@pytest.mark.parametrize(
    "picture", [lambda: page(16), fan, lambda: 255 * torch.from_numpy(skimage.data.horse()).byte()]
)
def test_graphics_with_salt_and_pepper_beat_the_median(picture):
    noisy = spoilt(picture(), "salt-and-pepper:0.05")
    assert psnr(tm.denoise(noisy), picture()) > psnr(tm.median_filter(noisy, 3), picture()) + 2


def test_impulses_that_jpeg_has_smeared_go():
    Image.fromarray(spoilt(coins(), "salt-and-pepper:0.05").numpy()).save(file := io.BytesIO(), "JPEG", quality=85)
    noisy = torch.from_numpy(np.array(Image.open(file)))
    assert psnr(tm.denoise(noisy), coins()) > psnr(tm.median_filter(noisy, 3), coins()) + 1


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [(torch.uint16, 1, 0), (torch.float32, 1e-6, -3), (torch.uint8, 0.05, 0), (torch.int32, 40, -9e4)],
)
def test_spots_go_at_any_gain_and_offset(dtype, gain, offset):
    clean = frame()
    noisy, is_spot = with_spots(clean)
    result, changed = tm.denoise((noisy * gain + offset).to(dtype), return_mask=True)
    assert ((result.double() - offset) / gain - clean)[is_spot].abs().max() < 6 * 1300**0.5
    assert changed[~tm.dilation(is_spot, 3)].sum() <= 2


def test_dead_and_saturated_pixels_go():
    image = frame()
    image[20::30, 10::30], image[30::30, 20::30] = 0, 65535
    assert (tm.denoise(image.to(torch.uint16)).float() - 1150).abs().max() < 350


@pytest.mark.parametrize("width", [2.2, 4])
@pytest.mark.parametrize("peak", [500, 20_000])
def test_stars_among_spots_keep_their_light(width, peak):
    light, sky = stars((128, 160), width, peak), frame()
    noisy, is_spot = with_spots(sky + torch.poisson(light))
    result = tm.denoise(noisy)
    assert (result - sky)[light > 30].sum() > 0.97 * light[light > 30].sum()
    assert (result - sky - light)[is_spot].abs().max() < 250


def test_sharper_stars_stay_if_nothing_in_the_frame_is_as_thin_as_a_hot_pixel():
    light, sky = stars((128, 160), 1.7, 2000), frame()
    assert (tm.denoise(sky + torch.poisson(light)) - sky)[light > 30].sum() > 0.97 * light[light > 30].sum()


@pytest.mark.parametrize("tile", TILES)
def test_a_mosaic_keeps_its_colours_and_loses_its_hot_pixels(tile):
    clean = mosaic(tile)
    is_hot = torch.rand(clean.shape) < 0.003
    errors = (tm.denoise((clean + 8000 * is_hot).to(torch.uint16)).float() - clean).abs()
    assert (errors[~is_hot] > 200).float().mean() < 0.002
    assert errors[is_hot].median() < 100
    assert errors.max() < 3000


def test_a_mosaic_with_many_impulses_keeps_its_colours():
    clean = mosaic()[:127, :159] / 4000
    noisy = tm.training.salt_and_pepper_noise(clean, 0.2)
    result = tm.denoise(noisy)
    assert (result - clean).abs()[noisy != clean].median() < 0.02
    assert (result != clean)[noisy == clean].float().mean() < 0.01


def test_spots_that_all_spill_to_one_side_go():
    clean, charge = frame(), 3000.0 * (torch.rand(128, 160) < 0.002)
    assert (tm.denoise(clean + charge + charge.roll(1, 0) / 2 + charge.roll(1, 1) / 3) - clean).abs().max() < 250


def test_a_frame_with_nothing_but_long_tracks_loses_them_and_keeps_a_bright_column():
    clean = frame()
    noisy, steps = clean.clone(), torch.arange(18)
    for y, x in ((20, 30), (70, 100)):
        noisy[y + steps, x + steps // 2] += 2000 + 500 * torch.rand(18)
    assert ((tm.denoise(noisy) - clean) > 500).sum() <= 2
    clean[:, 50] += 1000
    assert_same(tm.denoise(clean), clean)


def test_spots_that_spill_are_no_impulses_even_if_they_span_a_smooth_scene():
    clean = torch.poisson(200 + stars((128, 160), 9, 3000))
    noisy, is_spot = with_spots(clean)
    assert tm.diagnose(noisy)[0].model == "spots"
    assert (tm.denoise(noisy) - clean)[is_spot].abs().median() < 100


def test_single_counts_in_the_dark_stay():
    image = frame(0.002).clamp(max=1).to(torch.uint16)
    assert_same(tm.denoise(image), image)


@pytest.mark.parametrize("ground", [0, 100])
def test_flat_ground_is_restored_exactly(ground):
    image = torch.full((64, 64), ground, dtype=torch.int16)
    image[5::13, 7::11] = 4000
    assert tm.denoise(image).unique().tolist() == [ground]


@pytest.mark.parametrize("photons", [0.1, 0.5, 3])
@pytest.mark.parametrize(("dtype", "gain"), [(torch.uint16, 1), (torch.float32, 0.37)])
def test_few_photons_keep_their_mean(photons, dtype, gain):
    image = (frame(photons) * gain).to(dtype)
    assert tm.denoise(image).double().mean().item() == pytest.approx(image.double().mean().item(), rel=0.005)
