"""Volumes, label maps, missing pixels and files larger than memory, through the command."""

import json
import os
import signal
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import scipy.ndimage as ndi
import skimage.data
import skimage.morphology
import tifffile
import torch
from PIL import Image

import torchmorph as tm
from tests.helpers import needs_posix
from tests.io.test_science import write_dicom
from torchmorph.folders import filters
from torchmorph.io import read, store

GREY = skimage.data.coins()[100:148, 100:160]
CUBE = np.stack([np.roll(GREY, 3 * k, 1) for k in range(9)])
HOLE = np.zeros(GREY.shape, bool)
HOLE[10:20, 30:45] = HOLE[40, 5] = True
equal = np.testing.assert_array_equal


def with_hole(path, values, marker, is_declared=True):
    tags = [(42113, 2, 0, str(marker))] if is_declared else []
    Path(path).parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, np.where(HOLE, marker, values).astype(values.dtype), extratags=tags)


@pytest.mark.parametrize(
    ("dtype", "marker", "flag"),
    [("float32", -9999, ""), ("float64", np.nan, ""), ("uint16", 0, ""), ("float32", -1e9, "--nodata -1e9")],
)
def test_no_data_does_not_spread(run, dtype, marker, flag):
    with_hole("a.tif", GREY.astype(dtype), marker, not flag and marker == marker)
    run(f"apply erosion a.tif -o out --element box:5 {flag}")
    equal(tifffile.imread("out/a.tif"), np.where(HOLE, marker, ndi.minimum_filter(np.where(HOLE, np.inf, GREY), 5)))
    equal(tm.io.Metadata("out/a.tif").valid[0], ~HOLE)


@pytest.mark.parametrize(
    "words",
    [
        "apply median", "apply mean", "apply closing --element regse:9", "apply opening_by_reconstruction",
        "apply closing_by_reconstruction", "apply area_closing --area 30", "apply area_opening --area 30",
        "apply fill_holes", "apply remove_outliers", "denoise --model impulse", "denoise --model spots",
    ],
)  # fmt: skip
def test_what_marks_the_missing_pixels_has_no_effect(run, noisy, words):
    results = []
    for marker in (-9999, 1e9):
        with_hole("a.tif", noisy[0].float().numpy(), marker)
        run(f"{words} a.tif -o out --overwrite")
        results.append(tifffile.imread("out/a.tif"))
        assert (results[-1][HOLE] == marker).all()
    equal(results[0][~HOLE], results[1][~HOLE])
    assert 0 <= results[0][~HOLE].min() <= results[0][~HOLE].max() <= 255


def test_a_result_does_not_turn_into_no_data(run):
    with_hole("a.tif", np.full_like(GREY, 7), 0)
    assert "equal the no-data value were moved" in run("apply gradient a.tif -o out").err
    equal(tifffile.imread("out/a.tif"), ~HOLE)


def test_training_and_scores_leave_missing_pixels_out(run, noisy, clean):
    models, reports = [], []
    for marker in (-9999, np.nan):
        with_hole("noisy/a.tif", noisy[0].float().numpy(), marker)
        with_hole("clean/a.tif", clean[0].float().numpy(), marker)
        run("train noisy clean -o model --model mrl --steps 5 --batch-size 2 --overwrite --memory 1e-6")
        models.append(tm.load("model").state_dict())
        reports.append(json.loads(run("evaluate noisy clean --model model --levels 0:255 --json").out)["mean"])
    torch.testing.assert_close(*models, rtol=0, atol=0)
    assert reports[0] == reports[1]
    assert reports[0]["noisy"] == pytest.approx(float(tm.training.psnr(noisy[0][~HOLE], clean[0][~HOLE])), abs=1e-3)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("median --element box:3x3x3", lambda x: ndi.median_filter(x, 3, mode="nearest")),
        ("dilation --element box:5x1x3", lambda x: ndi.maximum_filter(x, (5, 1, 3))),
        ("erosion --element ball:2", lambda x: ndi.minimum_filter(x, footprint=skimage.morphology.ball(2))),
        (
            "dilation --element ball:1000 --unit nm",
            lambda x: ndi.maximum_filter(x, footprint=tm.ball(1, (1, 0.5, 0.5))),
        ),
        ("dilation --element disk:1 --unit file", lambda x: ndi.maximum_filter(x, footprint=tm.disk(2)[None])),
        ("area_opening --area 40 --ndim 3", lambda x: skimage.morphology.area_opening(x, 40, 3)),
    ],
)
def test_the_depth_of_a_hyperstack(run, monkeypatch, words, expected, is_large):
    if is_large:
        monkeypatch.setattr(filters, "_CPU_BATCH", 16)
        monkeypatch.setattr("torchmorph.tiling.tiles._DEEPEST", 2)
        monkeypatch.setattr(store, "_PIECE", 100)
    said = {"axes": "ZTYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 1}
    cube = CUBE[:, :20, :30]
    tifffile.imwrite("a.ome.tif", np.stack([cube, ~cube], 1), metadata=said)
    run(f"apply {words} a.ome.tif -o out {'--memory 1e-6' * is_large}")
    equal(tifffile.imread("out/a.ome.tif"), np.stack([expected(cube), expected(~cube)], 1))
    assert os.listdir("out") == ["a.ome.tif"]


def test_pixels_beyond_the_budget_lie_on_disk(tmp_path):
    room = store.Store(tmp_path, 1000)
    arrays = [room.empty((30, 30), np.uint8), room.keep(GREY), room.empty((5, 50), np.float64)]
    arrays[2].fill(1)
    assert [array.flags.owndata for array in arrays] == [True, False, False]
    del room
    equal(arrays[1], GREY)
    with pytest.raises(OSError, match=r"exceeds --memory needs .* GB of disk"):
        store.Store(tmp_path / "missing", 0).empty((9,), np.uint8)


def test_measurements_of_a_volume(run):
    mask = CUBE > 120
    nibabel.Nifti1Image(mask.T.astype(np.uint8), np.diag([0.5, 0.25, 2, 1])).to_filename("a.nii.gz")
    for words, expected in {
        "distance_transform --unit file": ndi.distance_transform_edt(mask, (2, 0.25, 0.5)),
        "label --connectivity 1": ndi.label(mask)[0],
        "fill_holes --connectivity 1": ndi.binary_fill_holes(mask),
    }.items():
        run(f"apply {words} a.nii.gz -o out --ndim 3 --overwrite")
        np.testing.assert_allclose(nibabel.load("out/a.nii.gz").get_fdata().T, expected, rtol=1e-6)
    run("apply thin a.nii.gz -o out --format tif")
    equal(read("out/a.tif")[:, 0], tm.thin(torch.from_numpy(mask)))


def test_labels_keep_their_palette_and_each_other(run):
    labels = np.zeros((20, 30), np.uint8)
    labels[5:10, 5:10], labels[5:10, 10:20], labels[15, 25] = 1, 2, 1
    picture = Image.frombytes("P", (30, 20), labels.tobytes())
    picture.putpalette([0, 0, 0, 255, 0, 0, 0, 255, 0])
    picture.save("a.png")
    assert run("apply dilation a.png -o out --labels -q").err == ""
    with Image.open("out/a.png") as result:
        assert (result.mode, result.getpalette()) == ("P", picture.getpalette())
        equal(np.array(result) > 0, ndi.maximum_filter(labels, 3) > 0)
        equal(np.array(result)[labels > 0], labels[labels > 0])
    run("apply area_opening a.png -o out --labels --area 2 --overwrite")
    equal(read("out/a.png", labels=True)[0], np.where(np.arange(30) == 25, 0, labels))


def test_what_is_not_kept_is_named_once(run):
    Path("in").mkdir()
    for name in "abc":
        Image.fromarray(GREY).save(f"in/{name}.png", dpi=(300, 300))
    assert (
        run("apply median in -o out --format npy -q").err == "torchmorph: not kept: resolution (in/a.png and 2 more)\n"
    )


def test_a_lossy_file_that_does_not_change_is_not_encoded_again(run):
    Image.fromarray(GREY).save("a.jpg")
    for element, is_same in (("box:1", True), ("box:3", False)):
        run(f"apply erosion a.jpg -o out --overwrite --element {element}")
        assert (Path("out/a.jpg").read_bytes() == Path("a.jpg").read_bytes()) == is_same


def test_a_scanners_folder(run):
    Path("in").mkdir()
    for k, name in enumerate(["IM0001", "1.2.840.7", "c.DCM"]):
        write_dicom(f"in/{name}", CUBE[k].astype(np.uint16))
    for name in ("DICOMDIR", "a.czi", "b.CZI", "README"):
        Path("in", name).write_bytes(bytes(128) + b"DICM" * (name == "DICOMDIR"))
    assert "passed over 4 file(s) of other types: 2 without extension, 2 .czi" in run("apply median in -o out").err
    run("apply opening in/IM0001 -o other")
    series = [pydicom.dcmread(path).SeriesInstanceUID for path in [*Path("out").iterdir(), "other/IM0001", "in/IM0001"]]
    assert [series.count(each) for each in series] == [3, 3, 3, 1, 1]


@needs_posix
def test_linked_folders_are_followed_without_looping(run, put, noisy):
    put("in/a.png", noisy), put("elsewhere/b.png", noisy)
    for link, target in {"in/day2": "../elsewhere", "in/loop": ".", "in/up": "..", "elsewhere/back": "../in"}.items():
        Path(link).symlink_to(target)
    run("apply median in -r -o out")
    assert sorted(map(str, Path("out").rglob("*.png"))) == ["out/a.png", "out/day2/b.png"]


def test_pairs_by_a_first_or_middle_word(run, put, noisy, clean):
    for name, image in {
        "NOISY_SRGB_010": noisy,
        "GT_SRGB_010": clean,
        "0001_NOISY_X": noisy,
        "0001_GT_X": clean,
    }.items():
        put(f"in/real_scene/{name}.PNG", image)
    pictures = json.loads(run("evaluate in -r --json --levels -5:255").out)["pictures"]
    assert sorted(Path(x["file"]).stem for x in pictures) == ["0001_NOISY_X", "NOISY_SRGB_010"]


def test_sigterm_leaves_no_part_of_a_file(run, put, noisy, monkeypatch):
    put("a.png", noisy)
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    run("apply median a.png -o out --threads 2", code=143)
    assert (os.listdir("out"), signal.getsignal(signal.SIGTERM)) == ([], signal.SIG_DFL)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("apply median a.png -o a.png/out", 2, "cannot write in"),
        ("train a.png a.png -o a.png/model", 2, "cannot write in"),
        ("apply median a.png -o out --labels", 2, "median would mix labels"),
        ("apply expand a.png -o out", 2, "expand needs --labels"),
        ("apply area_opening a.png -o out", 2, "area_opening needs --area"),
        ("apply thin a.png -o out --element disk:2", 2, "--element is for"),
        ("apply erosion a.png -o out --element disk:2 --ndim 3", 2, "has 2 dimensions, but --ndim is 3"),
        ("apply erosion a.png -o out --unit mm", 2, "--unit is for the radius"),
        ("apply label a.png -o out --connectivity 3", 2, "connectivity"),
        ("apply erosion a.png -o out --labels --format jpg", 2, "JPEG would blur labels"),
        ("apply erosion a.png -o out --element ball:1", 1, "three dimensions need a stack"),
        ("apply erosion a.png -o out --element disk:1 --unit mm", 1, "does not give the size of its pixels"),
        ("apply distance_transform a.png -o out", 1, "write a TIFF"),
    ],
)
def test_refusals(run, put, noisy, line, code, message):
    put("a.png", noisy)
    assert message in run(line, code=code).err
    assert not list(Path().glob("out/*"))
