"""`train`, `evaluate` and `info`."""

import json
import re
from pathlib import Path
from unittest import mock

import pytest
import skimage.data
import torch

import torchmorph as tm
from torchmorph.cli import train
from torchmorph.folders.pairing import pairs_in
from torchmorph.folders.search import Search
from torchmorph.training import psnr
from torchmorph.training import run as runs


@pytest.fixture
def pairs(put, noisy, clean):
    put("noisy/One.PNG", noisy), put("clean/one.tif", clean)
    put("noisy/two.tif", noisy.mT / 255), put("clean/two.png", (clean.mT.int() * 257).to(torch.uint16))


@pytest.mark.sampled(draw=3)
@pytest.mark.parametrize(
    "words",
    [
        "noisy clean --model mrl --steps 40",
        "noisy clean --method lms",
        "--clean clean --noise impulse:0.2 --noise impulse:0.1..0.3 --model mrl --steps 40 --validation 0.5",
        "--noisy noisy --steps 30 --batch-size 2 --crop 24",
        "noisy clean --steps 20 --batch-size 2 --crop 99",
        "noisy clean --model mrlnet --steps 20 --batch-size 2 --crop 99",
        "--noisy noisy --model mrlnet --steps 30 --batch-size 2 --crop 24",
        "--clean clean --noise impulse:0.2 --minutes 0.02 --loss l1",
        "noisy clean --start impulse --steps 2",
    ],
)
def test_from_folders_to_a_denoiser(run, pairs, noisy, clean, words):
    assert "Saved new/model. PSNR in dB" in run(f"train {words} -o new/model").out
    assert [path.name for path in Path("new").iterdir()] == ["model"]
    run("denoise noisy -o out --model new/model")
    assert psnr(tm.io.read("out/One.PNG"), clean) > psnr(noisy, clean) + 7


@pytest.mark.parametrize(
    ("words", "channels"), [("--steps 2", 3), ("--model mrlnet --steps 2", 3), ("--method lms", 1)]
)
def test_colour_and_the_plot(run, put, clean, words, channels):
    put("in/a.png", clean.expand(4, -1, -1))
    put("in/b.png", clean.expand(channels, -1, -1))
    run(f"train --clean in --noise mixed {words} --validation 0.5 -o model --plot plot.png")
    assert tm.load("model").channels == channels
    assert tm.io.read("plot.png")[:3].float().std() > 30


def test_a_run_of_an_earlier_release_is_resumed_without_naming_its_model(run, pairs, monkeypatch):
    line = "train noisy clean --steps 2 --batch-size 1 --crop 8 -q -o model"
    with monkeypatch.context() as patch:
        patch.setattr(train, "write_model", mock.Mock(side_effect=KeyboardInterrupt))
        run(line, "--model", "mrlnet", code=130)
    run(line, "--resume")
    assert type(tm.load("model")) is tm.models.MRLNet


def test_an_interrupted_run_resumes_to_the_same_model(run, pairs, monkeypatch):
    line, update = "train noisy clean --model mrl --steps 110 --batch-size 1 --crop 8 -q -o", runs.Run.update
    run(line, "whole")

    def interrupted(self, noisy, clean, step, share):
        if step == 105:
            raise KeyboardInterrupt
        update(self, noisy, clean, step, share)

    with monkeypatch.context() as patch:
        patch.setattr(runs.Run, "update", interrupted)
        assert "go on with --resume" in run(line, "model", code=130).err
    assert "pass --resume to go on" in run(line, "model", code=2).err
    assert "belongs to a run with seed=0" in run(line, "model", "--resume", "--seed", "1", code=1).err
    run(line, "model", "--resume")
    torch.testing.assert_close(tm.load("model").state_dict(), tm.load("whole").state_dict(), rtol=0, atol=0)
    assert "pass --overwrite" in run(line, "model", "--resume", code=2).err


@pytest.mark.sampled(draw=1)
@pytest.mark.parametrize("layout", ["files", "pages"])
def test_repeated_exposures(run, put, clean, layout):
    exposures = (255 * tm.training.impulse_noise(clean.expand(4, -1, -1, -1) / 255, 0.2)).round().byte()
    for name, image in enumerate(exposures if layout == "files" else [exposures]):
        put(f"in/{name}.tif", image)
    printed = run("train --noisy in --repeated --steps 30 --batch-size 2 --crop 24 -o model --plot plot.png")
    assert "against the other exposures" in printed.out
    assert psnr(tm.denoise(exposures[0], "model"), clean) > psnr(exposures[0], clean) + 7


def test_a_model_that_does_harm_is_called_so_even_quietly(run, put, pairs, clean):
    put("faint/one.png", clean + torch.randint(2, clean.shape, dtype=torch.uint8))
    line = "train faint/one.png clean/one.tif -o a --model mrl --steps 1 -q"
    assert "is worse than the noisy input (51" in run(line).err
    assert "is worse than a 3x3 median" in run("train noisy clean -o b --model mrl --steps 1 --lr 1e-9 -q").err
    assert run("train noisy clean -o c --steps 60 --batch-size 2 -q").err == ""


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((torch.uint16, 16), (torch.float32, 16)),
        ((torch.uint8, 1), (torch.float32, 1)),
        ((torch.float32, 1), (torch.uint8, 1)),
        ((torch.uint8, 1), (torch.uint16, 257)),
        ((torch.uint8, 1), (torch.int32, 1)),
        ((torch.float64, 1 / 255), (torch.uint16, 257)),
        ((torch.uint16, 257), (torch.float32, 1 / 255)),
    ],
    ids=str,
)
def test_a_pair_shares_one_scale_whatever_its_dtypes(run, put, clean, first, second):
    dim = clean // 5 + 10  # by itself, it would seem to have fewer bits than its noisy partner
    noisy = (255 * tm.training.salt_and_pepper_noise(dim / 255, 0.05)).round().byte()
    for name, image, (dtype, gain) in (("noisy.tif", noisy, first), ("clean.tif", dim, second)):
        put(name, (image.double() * gain).to(dtype))
    report = json.loads(run("evaluate noisy.tif clean.tif --json").out)
    assert report["mean"]["noisy"] == pytest.approx(psnr(noisy, dim), abs=0.05)


def test_pairing(put, tmp_path):
    names = "a_real.JPG A_MEAN.png b-noisy.tif b-gt.tif c_real.png d.png e_noisy.png e_clean.png e_clean.tif"
    for name in names.split():
        put(f"one/{name}", b"")
    pairs, problems = pairs_in(tmp_path / "one", None, Search(False))
    assert [(a.name, b.name) for a, b in pairs] == [("a_real.JPG", "A_MEAN.png"), ("b-noisy.tif", "b-gt.tif")]
    assert [Path(line.split()[0]).name for line in sorted(problems)] == ["c_real.png", "d.png", "e_noisy.png"]
    assert pairs_in(tmp_path / "one", tmp_path / "one", Search(False)) == (pairs, problems)

    for name in (
        "x/caf\u00e9.png",
        "y/cafe\u0301.tif",
        "x/f_noisy.png",
        "y/f.png",
        "x/g_mean.png",
        "y/g_mean.png",
        "x/g.png",
        "y/g.png",
    ):
        put(name, b"")
    pairs, problems = pairs_in(tmp_path / "x", tmp_path / "y", Search(False))
    assert ([b.stem for _, b in pairs], problems) == (["cafe\u0301", "f", "g", "g_mean"], [])


def test_evaluate(run, pairs, put, noisy, clean):
    with torch.no_grad():
        results = {
            "noisy": noisy / 255,
            "median": tm.median_filter(noisy / 255, 3),
            "model": tm.denoise(noisy) / 255,
        }
    report = json.loads(run("evaluate noisy clean --json").out)
    assert report["pictures"][0] == pytest.approx(
        {"file": "noisy/One.PNG"} | {name: psnr(x, clean / 255) for name, x in results.items()}, abs=1e-3
    )
    assert report["pictures"][1]["noisy"] == report["mean"]["noisy"]
    assert run("evaluate noisy clean").out.splitlines()[-1].endswith("mean of 2")
    assert json.loads(run("evaluate clean/one.tif clean/one.tif --json").out)["mean"]["noisy"] is None


@pytest.mark.parametrize("line", ["evaluate noisy clean", "train noisy clean -o model --model mrl --steps 2"])
def test_unusable_files_are_named_and_the_rest_are_used(run, pairs, put, noisy, line):
    put("noisy/alone.png", noisy), put("clean/single.png", noisy)
    put("noisy/size.png", noisy), put("clean/size.png", noisy[..., 1:])
    put("noisy/broken.png", b"\x89PNG"), put("clean/broken.png", noisy)
    printed = run(line, code=1)
    for message in (
        "alone.png has no clean partner",
        "single.png has no noisy partner",
        "is 1x48x60 but clean/size.png is 1x48x59",
        "cannot read noisy/broken.png",
    ):
        assert message in printed.err
    assert "mean of 2" in printed.out or "on 2 training" in printed.out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train -o model", "give either"),
        ("train --clean clean -o model", "--noise"),
        ("train noisy clean --noise mixed -o model", "give either"),
        ("train --clean clean --noise impulse:2 -o model", "between 0 and 1"),
        ("train noisy --noisy noisy -o model", "give either"),
        ("train noisy clean --repeated -o model", "--repeated goes with --noisy"),
        ("train --noisy noisy --method lms -o model", "a method and a loss of its own"),
        ("train --noisy clean --model mrlnet -o model", "found no impulse noise"),
        ("train --noisy noisy/One.PNG --repeated -o model", "has no other exposure"),
        ("train noisy -o model", "found no pairs"),
        ("train noisy clean -o model --model mrl --minutes 1", "for the default model"),
        ("train noisy clean -o model --start nothing", "there is no model file at nothing"),
        ("train noisy -o model --pair-by order", "needs a folder of noisy pictures and one of clean"),
        ("train noisy clean --method lms --model mrlnet -o model", "--method lms trains --model mrl"),
        ("train noisy clean -o clean/one.tif --overwrite", "never overwritten"),
        ("train noisy clean -o model --plot noisy/One.PNG --overwrite", "never overwritten"),
        ("train noisy clean -o noisy --overwrite", "is a folder"),
        ("train noisy clean -o model --steps 0", "must be at least 1"),
    ],
)
def test_refusals(run, pairs, line, message):
    assert message in run(line, code=2).err
    assert not Path("model").exists()


def test_info(run):
    printed = run("info").out
    assert f"torch            {torch.__version__}" in printed
    assert "threads, native backend" in printed


@pytest.mark.sampled(draw=1)
@pytest.mark.parametrize("ndim", [1, 3])
def test_signals_and_volumes(run, put, ndim):
    clean = 300 + 2000 * tm.gaussian_filter(torch.rand(8, 28, 40), 2, 3)[:, None]
    noisy = (clean + 30 * torch.randn(clean.shape)).to(torch.uint16)
    put("noisy/a.tif", noisy), put("clean/a.tif", clean)
    run(f"train noisy clean -o model --ndim {ndim} --steps 12 --plot plot.png")
    run("denoise noisy -o out --model model --save-mask")
    assert torch.equal(tm.io.read("out/a.tif")[:, 0], tm.denoise(noisy[:, 0], "model"))
    assert torch.equal(tm.io.read("out/masks/a.tif") > 0, tm.io.read("out/a.tif") != noisy)
    scores = json.loads(run("evaluate noisy clean --model model --json").out)["mean"]
    assert scores["model"] > scores["noisy"] + 3


def test_what_is_wrong_with_pairs_is_said_even_quietly(run, put):
    scenes = torch.from_numpy(skimage.data.camera())[:384, 200:328].view(3, 1, 128, 128).int()
    for name, scene, clean in zip("abc", scenes, (scenes[0] * 257, scenes[1].roll(3, -1), scenes[0]), strict=True):
        put(f"n/{name}.tif", (scene + torch.randint(20, scene.shape)).to(torch.uint16))
        put(f"c/{name}.tif", (clean + 10).to(torch.uint16))
    said = run("train n c -o model --steps 1 -q").err
    assert re.search(r"in n/a.tif by a gain of 0.003[89].*\n.*n/b.tif by \(0, -3\)\n.*left out: n/c.tif", said), said
