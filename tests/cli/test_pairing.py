"""Pairs as people name them and lay them out."""

from pathlib import Path

import pytest
import torch

from torchmorph.cli.reporting import Refusal
from torchmorph.folders.pairing import pairs_in
from torchmorph.folders.search import Search

WORDS = "cat", "dog", "elk", "fox"

#: The names of scene `i`, which is also called `w`. A folder `d` holds both sides.
LAYOUTS = [
    ("n/a{i}_low.png", "c/a{i}_high.png"),
    ("n/noisy{i}.png", "c/clean{i}.png"),
    ("n/low{w}.png", "c/full{w}.png"),
    ("n/{w}_ISO3200.png", "c/{w}_ISO100.png"),
    ("n/img{i}.png", "c/IMG_000{i}.tif"),
    ("n/{i}_sigma2.png n/{i}_sigma3.png", "c/{i}.png"),
    ("n/sigma2/{i}.png n/sigma3/{i}.png", "c/{i}.png"),
    ("n/{i}/shot_1.png n/{i}/shot_2.png", "c/{i}/average.png"),
    ("n/1000{i}_00_0.1s.tif n/1000{i}_01_0.04s.tif", "c/1000{i}_00_{i}0s.tif"),
    ("n/{w}-frame-1.png n/{w}-frame-2.png", "c/{w}.png"),
    ("n/ImageRaw{i}.png", "c/ImageAvg{i}.png"),
    ("n/Probe_ü{i}_verrauscht.png", "c/Probe_ü{i}_sauber.png"),
    ("d/scene{i}/noisy.png", "d/scene{i}/gt.png"),
    ("d/a{i}_noisy.png", "d/a{i}.png"),
    ("d/{w}.png", "d/{w}_denoised.png"),
    ("d/short/{w}.png", "d/long/{w}.png"),
    ("d/x{i}.png", "d/y{i}.png"),
    ("d/{w}.jpg", "d/{w}.png"),
    ("d/{w}/1.png d/{w}/2.png d/{w}/3.png", "d/{w}/avg50.png"),
]


def lay_out(put, noisy, clean):
    """The true pairs."""
    pairs = set()
    for i, w in enumerate(WORDS, 1):
        pairs |= {(put(name.format(i=i, w=w), b""), put(clean.format(i=i, w=w), b"")) for name in noisy.split()}
    return pairs


@pytest.mark.parametrize(("noisy", "clean"), LAYOUTS)
def test_a_layout(noisy, clean, put, tmp_path):
    expected, said = lay_out(put, noisy, clean), []
    folders = (tmp_path / "d", None) if clean[0] == "d" else (tmp_path / "n", tmp_path / "c")
    pairs, problems = pairs_in(*folders, Search(True), "name", lambda *pair: pair in expected, said.append)
    assert (set(pairs), problems) == (expected, [])
    assert said[0].startswith(f"{len(expected)} pair(s)")


def test_names_with_nothing_in_common_need_their_order(put, tmp_path):
    for name in ("n/p9.png", "n/p10.png", "n/p11.png", "n/p12.png", "c/first.png", "c/second.png"):
        put(name, b"")
    with pytest.raises(Refusal, match="try --pair-by order"):
        pairs_in(tmp_path / "n", tmp_path / "c", Search(False))
    pairs, _ = pairs_in(tmp_path / "n", tmp_path / "c", Search(False), "order")
    assert [f"{a.stem} {b.stem}" for a, b in pairs] == ["p9 first", "p10 first", "p11 second", "p12 second"]
    put("n/p13.png", b"")
    with pytest.raises(Refusal, match="5 noisy and 2 clean"):
        pairs_in(tmp_path / "n", tmp_path / "c", Search(False), "order")


@pytest.mark.parametrize("words", [("x", "y"), ("y", "x")])
def test_the_pixels_tell_which_side_is_clean(run, put, noisy, clean, words):
    for i in range(2):
        put(f"d/{words[0]}{i}.png", noisy), put(f"d/{words[1]}{i}.png", clean)
    assert f"d/{words[0]}1.png and d/{words[1]}1.png" in run("evaluate d").err
    for path in Path("d").iterdir():
        put(path, torch.flip(noisy, [-1]))
    assert "found no pairs" in run("evaluate d", code=2).err
