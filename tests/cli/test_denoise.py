"""What `denoise` chooses, says and marks."""

import math
import re

import numpy as np
import tifffile
import torch

import torchmorph as tm
from tests.denoising.scenes import coffee, coins, frame, spoilt, with_spots
from tests.helpers import assert_same
from torchmorph.io import read


def test_each_file_gets_what_the_function_gives_and_a_line(run, put, noisy, clean):
    images = {
        "frame.tif": with_spots(frame())[0].to(torch.uint16)[None],
        "grey.png": noisy,
        "same size.png": clean,
        "colour.png": spoilt(coffee(), "salt-and-pepper:0.3"),
        "holes.tif": (noisy / 255).where(clean > 60, math.nan),
    }
    for name, image in images.items():
        put(f"in/{name}", image)
    said = run("denoise in -o out --save-mask --threads 2").err
    treatments = [
        "model spots",
        r"model impulse for \d\d% random impulses, levels 0:255",
        "no noise found",
        r"model impulse-rgb for (?:29|30|31)% salt and pepper, levels 0:255",
        "model impulse.*, levels 0:1",
    ]
    for (name, image), treatment in zip(images.items(), treatments, strict=True):
        expected, changed = tm.denoise(image, channel_dim=0, return_mask=True)
        assert_same(read(f"out/{name}"), expected)
        assert_same(read(f"out/masks/{name[:-4]}.tif"), 255 * changed.any(0, keepdim=True).byte())
        share = re.search(rf"{name}: {treatment}.*; (.*)% of pixels changed", said)[1]
        assert share == f"{100 * changed.any(0).double().mean():.3g}"


def test_a_shipped_name_and_the_masks_of_a_stack(run, put, noisy, clean):
    stack = put("in/a.tif", torch.stack([clean, noisy]))
    assert "model spots" in run("denoise in -o out --model spots --save-mask marks").err
    assert_same(read("out/a.tif"), tm.denoise(read(stack), "spots"))
    assert_same(read("marks/a.tif") > 0, read("out/a.tif") != read(stack))
    assert "these outputs exist" in run("denoise in -o other --save-mask marks", code=2).err
    assert "never overwritten" in run("denoise in -o other --save-mask in --overwrite", code=2).err


def test_known_bad_pixels_and_the_sensitivity(run, put, noisy):
    bad = torch.zeros_like(noisy, dtype=torch.bool)
    bad[..., 20] = True
    holed = (noisy / 255).masked_fill(bad, math.nan)
    put("bad.png", 255 * bad.byte()), put("in/a.tif", holed), put("in/b.png", noisy[:, 1:])
    said = run("denoise in -o out --bad bad.png --sensitivity 0.5 --save-mask", code=1).err
    assert_same(read("out/a.tif"), tm.denoise(holed, bad=bad, sensitivity=0.5))
    assert read("out/masks/a.tif")[bad].all()
    assert "b.png: it has 60 x 47 pixels, but the picture for --bad has 60 x 48" in said
    assert "--bad: " in run("denoise in -o other --bad none.png", code=2).err
    assert "remove outliers" in run("denoise in -o other --model mixed --sensitivity 2", code=2).err


def test_noise_in_every_pixel_stays_and_is_named(run, put):
    put("a.tif", frame())
    assert "use --model mixed, or train" in run("denoise a.tif -o out").err
    assert_same(read("out/a.tif"), read("a.tif"))


def test_a_file_goes_before_a_shipped_model_of_its_name(run, put, clean):
    tm.save(tm.nn.Rank2d(1, 3, flat=True), "impulse")
    put("a.png", clean)
    run("denoise a.png -o out --model impulse")
    assert_same(read("out/a.png"), tm.median_filter(clean, 3))


def test_the_density_of_smeared_impulses_is_told(run, put):
    put("a.jpg", spoilt(coins(), "salt-and-pepper:0.03"))
    assert re.search(r"model impulse for [23](\.\d)?% salt and pepper", run("denoise a.jpg -o out").err)


def test_a_stray_pixel_does_not_decide_a_trained_models_levels(run, noisy):
    tm.save(tm.nn.MRL2d(), "model")
    deep = noisy[0].numpy().astype(np.uint16) * 16
    deep[5, 5] = 65535
    tifffile.imwrite("a.tif", deep)
    assert "model model, levels 0:4095" in run("denoise a.tif -o out --model model").err
