"""`denoise` and `apply`."""

import math
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image, ImageCms

import torchmorph as tm
from tests.helpers import assert_same
from tests.io.test_files import TIFFS, write_tiff
from torchmorph.cli import arguments, operators
from torchmorph.folders import batch, filters
from torchmorph.io import read
from torchmorph.training import psnr


def listing(folder="out"):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def test_a_folder_as_people_keep_it(run, put, noisy, clean):
    names = ["Été 1.PNG", "b.tiff", "c.bmp", "d.npy", "e.Webp"]
    for name in [*names, "within/f.png"]:
        put(f"in/{name}", noisy)
    for stray in ("Thumbs.db", "._b.png", "notes.txt", ".hidden/g.png"):
        put(f"in/{stray}", b"\0\5\x16\7")
    assert run("denoise in -o out").out == "5 written to out, 0 skipped, 0 failed\n"
    assert listing() == sorted(names)
    assert all(psnr(read(f"out/{name}")[:1], clean) > psnr(noisy, clean) + 12 for name in names)
    for flag in ("", "--overwrite"):  # the second run must not take the first one's results for inputs
        assert run(f"denoise in -o in/out -r -q --format tif {flag}") == ("", "")
    assert listing("in/out") == ["b.tif", "c.tif", "d.tif", "e.tif", "within/f.tif", "Été 1.tif"]


@pytest.mark.parametrize(
    ("dtype", "black", "white"),
    [
        (np.uint16, 0, 65535),
        (np.uint16, 0, 4095),
        (np.int16, 0, 1023),
        (np.int16, -1000, 3000),
        (np.int8, -128, 127),
        (np.uint32, 0, 2**32 - 1),
        (np.float32, 0, 1),
        (np.float32, 0, 255),
        (np.float64, -1e-9, 3e-9),
        (np.float16, -1, 1),
    ],
)
def test_the_model_gets_its_scale_from_any_file(run, clean, dtype, black, white):
    unit = tm.training.salt_and_pepper_noise(clean[0] / 255, 0.2)
    stored = unit.double().numpy() * (white - black) + black
    tifffile.imwrite("a.tif", (stored if np.dtype(dtype).kind == "f" else stored.round()).astype(dtype))
    run("denoise a.tif -o out")
    result = tifffile.imread("out/a.tif")
    assert result.dtype == dtype
    assert psnr(torch.from_numpy((result.astype(float) - black) / (white - black)), tm.denoise(unit)) > 48


def test_given_levels(run, put):
    model = tm.nn.Dilation2d(1, 1)
    model.heights.detach().fill_(0.25)
    tm.save(model, "model")
    put("a.tif", torch.tensor([[100, 900, 5000]], dtype=torch.int16))
    run("denoise a.tif -o out --model model --levels 0:1000")
    assert read("out/a.tif").tolist() == [[[350, 1000, 5000]]]


@pytest.mark.parametrize("case", TIFFS)
def test_a_tiff_keeps_its_depth_channels_pages_and_alpha(run, case):
    stored, options, _ = TIFFS[case]
    write_tiff("a.tif", stored, **options, resolution=(300, 300))
    run("apply dilation a.tif -o out")
    source, result = read("a.tif"), read("out/a.tif")
    colours = {"planar": 3, "white is zero, alpha": 1}.get(case, source.shape[-3])
    assert result.dtype == source.dtype
    source, result = source.double(), result.double()
    assert_same(result, torch.cat([tm.dilation(source[..., :colours, :, :], 3), source[..., colours:, :, :]], -3))
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("out/a.tif") as after:
        kept = [
            (len(x.pages), x.is_imagej, x.pages[0].resolution, x.series[0].axes, x.pages[0].bitspersample)
            for x in (before, after)
        ]
        assert kept[0][: 3 if "palette" in case else 5] == kept[1][: 3 if "palette" in case else 5]


def test_pages_that_differ_stay_as_they_are(run):
    pages = [np.eye(4, dtype=np.uint8), np.ones((5, 6, 3), np.uint16), np.eye(4, dtype=np.uint8) * 2]
    for page in pages:
        tifffile.imwrite("a.tif", page, append=True, metadata=None)
    run("apply erosion a.tif -o out --element box:1")
    with tifffile.TiffFile("out/a.tif") as tiff:
        for page, expected in zip(tiff.pages, pages, strict=True):
            np.testing.assert_array_equal(page.asarray(), expected, strict=True)


@pytest.mark.parametrize(
    ("name", "mode"),
    [("a.png", "LA"), ("a.png", "RGBA"), ("a.png", "1"), ("a.jpg", "CMYK"), ("a.tif", "CMYK"), ("a.webp", "RGB")],
)
def test_modes_and_profiles_are_kept(run, name, mode):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes() if "RGB" in mode else None
    source = Image.new("RGBA", (16, 16), (200, 180, 90, 77)).convert(mode, dither=Image.Dither.NONE)
    source.save(name, icc_profile=profile, lossless=True)
    run(f"denoise {name} -o out")
    result = Image.open(f"out/{name}")
    assert (result.mode, result.info.get("icc_profile") or None) == (mode, profile)
    np.testing.assert_allclose(np.array(result, int), np.array(source, int), atol=2)


def test_alpha_is_carried_through_and_npy_keeps_its_layout(run, put, noisy):
    put("in/a.png", torch.cat([noisy, noisy]))
    np.save("in/b.npy", noisy.expand(3, -1, -1).movedim(0, -1).numpy())
    run("denoise in -o out")
    grey, alpha = read("out/a.png")
    assert_same(alpha, noisy[0])
    np.testing.assert_allclose(np.load("out/b.npy").astype(int), grey[..., None].expand(-1, -1, 3), atol=1)


@pytest.mark.parametrize(
    ("words", "function"),
    [
        ("opening --element disk:2", lambda x: tm.opening(x, tm.disk(2))),
        ("white-tophat --element box:3x7 --iterations 2", lambda x: tm.white_tophat(x, (3, 7), iterations=2)),
        ("closing --element line:5,45", lambda x: tm.closing(x, tm.line(5, math.pi / 4))),
        (
            "remove-outliers --element box:5 --threshold 30 --polarity dark",
            lambda x: tm.remove_outliers(x, 5, 30, polarity="dark"),
        ),
        ("remove_outliers --iterations 2", lambda x: tm.remove_outliers(tm.remove_outliers(x))),
        ("mean --element diamond:1", lambda x: tm.mean_filter(x, tm.diamond(1)).round().byte()),
        (
            "median --element regse:7 --smoothing 1",
            lambda x: tm.median_filter(x, tm.regse(x, 7, smoothing=1, channel_dim=0)),
        ),
        ("gradient --element amoebas:2,0.1", lambda x: tm.gradient(x, tm.amoebas(x, 2, 0.1, channel_dim=0))),
        ("dilation --element ellipses:4", lambda x: tm.dilation(x, tm.ellipses(x, 4, channel_dim=0))),
        ("median --element ganse:20", lambda x: tm.median_filter(x, tm.ganse(x, 20, False, channel_dim=0))),
        ("opening_by_reconstruction --element octagon:2", lambda x: tm.opening_by_reconstruction(x, tm.octagon(2))),
    ],
)
@pytest.mark.parametrize("is_large", [False, True])
def test_apply_in_groups_and_in_tiles(run, put, noisy, monkeypatch, words, function, is_large):
    if is_large:
        monkeypatch.setattr(batch, "_LARGEST_SMALL", 100)
        monkeypatch.setattr(filters, "_CPU_BATCH", 16)
    images = [torch.cat([noisy, noisy // 2, noisy.flip(i)]) for i in range(3)]
    for i, image in enumerate(images):
        put(f"in/{i}.png", image)
    run(f"apply {words} in -o out --threads 2")
    for i, image in enumerate(images):
        assert_same(read(f"out/{i}.png"), function(image))


def test_every_offered_operator_exists(run, put, noisy):
    put("a.png", image := noisy // 100 * 99)
    assert set(arguments.OPERATORS) == {*operators.FOR_PICTURES, *operators.FOR_LABELS}
    for flag, table in (("", operators.FOR_PICTURES), ("--labels", operators.FOR_LABELS)):
        for name, operator in table.items():
            needed = "".join(f" --{each} 9" for each in operator.needs)
            run(f"apply {name} a.png -o out --format tif --overwrite {flag}{needed}")
            assert not torch.equal(read("out/a.tif").float(), image.float()), name


def test_equal_sizes_go_through_the_model_together_and_few_are_in_memory(run, put, monkeypatch):
    sizes, loaded, ahead = [], [], []
    call, load = filters.Filter.__call__, batch.read_pictures
    monkeypatch.setattr(filters, "_CPU_BATCH", 64)
    monkeypatch.setattr(
        filters.Filter, "__call__", lambda self, pictures: (call(self, pictures), sizes.append(len(pictures)))[0]
    )
    monkeypatch.setattr(
        batch, "read_pictures", lambda *x: (loaded.append(x), ahead.append(len(loaded) - sum(sizes)), load(*x))[2]
    )
    for i in range(120):
        put(f"in/{i}.npy", torch.zeros((4, 16) if i % 2 else (8, 8)))
    run("apply erosion in -o out --threads 2")
    assert sizes == [4] * 30
    assert max(ahead) <= 32


def test_bad_files_are_named_and_the_rest_are_done(run, put, noisy):
    put("in/cut.png", put("in/good.png", noisy).read_bytes()[:-40])
    put("in/empty.jpg", b"")
    put("in/large.png", noisy.repeat(1, 2, 1))
    put("in/fine.tif", noisy / 255)
    errors = run("denoise in -o out --max-pixels 3000 -q", code=1).err.splitlines()
    assert listing() == ["fine.tif", "good.png"]
    assert len(errors) == 3
    for name, cause in [
        ("cut.png", "truncated"),
        ("empty.jpg", "empty"),
        ("large.png", "--max-pixels"),
    ]:
        assert any(name in line and cause in line for line in errors)


def test_a_colour_model_names_a_grey_file(run, put, noisy):
    tm.save(tm.nn.MRL2d(3), "model")
    put("in/grey.png", noisy)
    put("in/colour.png", noisy.expand(4, -1, -1))
    assert "grey.png: it has 1 channel(s), but the model takes 3" in run("denoise in -o out --model model", code=1).err
    assert listing() == ["colour.png"]


def test_nothing_is_overwritten(run, put, noisy):
    content = put("in/a.png", noisy).read_bytes()
    put("other/A.PNG", noisy)
    put("two/a.png", noisy), put("two/a.tif", noisy)
    if os.name == "posix":  # on Windows, that takes a privilege
        Path("linked").symlink_to("in")
    Path("hard").mkdir()
    os.link("in/a.png", "hard/a.png")
    for folder in ("in", "hard", "in/../in", *["linked"] * (os.name == "posix")):
        assert "never overwritten" in run(f"denoise in -o {folder} --overwrite", code=2).err
    assert "would share an output" in run("denoise in other -o out", code=2).err
    assert "would share an output" in run("denoise two -o out --format png", code=2).err
    assert not Path("out").exists()

    put("out/a.png", b"mine")
    assert "pass --overwrite or --skip-existing" in run("denoise in -o out", code=2).err
    assert "0 written to out, 1 skipped" in run("denoise in -o out --skip-existing").out
    assert Path("out/a.png").read_bytes() == b"mine"
    assert "1 written" in run("denoise in in/a.png -o out --overwrite").out
    assert (read("out/a.png").shape, Path("in/a.png").read_bytes()) == (noisy.shape, content)


def test_an_interrupted_batch_goes_on(run, put, noisy, monkeypatch):
    for i in range(4):
        put(f"in/{i}.png", noisy)
    calls = []

    def interrupt_the_third(_):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt_the_third)
    assert "go on with --skip-existing" in run("apply median in -o out --threads 1", code=130).err
    assert listing() == ["0.png", "1.png"]
    assert "2 written to out, 2 skipped" in run("apply median in -o out --skip-existing").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("denoise missing -o out", "there is no file or folder missing"),
        ("denoise . -o out", "pass --recursive"),
        ("denoise in -o model", "is a file, but -o takes a folder"),
        ("denoise in -o out --model in/a.png", "is not a safetensors file"),
        ("denoise in -o out --model model", "is no denoiser of pictures"),
        ("denoise in -o out --device tpu", "--device tpu cannot be used"),
        ("denoise in -o out --device cuda:99", "--device cuda:99 cannot be used"),
        ("denoise in -o out --levels 5", "BLACK:WHITE"),
        ("denoise in -o out --overwrite --skip-existing", "contradict"),
        ("denoise in -o out --model spot", "none of the names 'auto', 'impulse'"),
        ("denoise in -o out --save-mask model", "is a file, but --save-mask takes a folder"),
        ("denoise in -o out --format tif --save-mask out", "would share an output"),
        ("apply median in -o out --threshold 3", "--threshold is for remove_outliers"),
        ("apply sharpen in -o out", "invalid choice"),
        ("apply opening in -o out --element disk", "cannot read --element disk; these are the elements"),
        ("apply opening in -o out --element disk:-1", "--element disk:-1: radius must"),
        ("apply opening in -o out --element box:0", "--element box:0: "),
        ("apply opening in -o out --element regse:0", "size must be at least 1"),
        ("apply opening in -o out --smoothing 1", "is for adaptive elements"),
    ],
)
def test_refusals(run, put, noisy, line, message):
    put("in/a.png", noisy)
    tm.save(tm.nn.MorphPool2d(1, 2), "model")
    assert message in run(line, code=2).err
    assert not Path("out").exists()
