"""`measure`, and the operators of `apply` for objects."""

import csv
from pathlib import Path

import nibabel
import numpy as np
import pytest
import skimage.data
import skimage.filters
import skimage.measure
import tifffile
import torch

import torchmorph as tm
from tests.helpers import assert_same, needs_posix
from tests.labels.maps import label_maps

COINS = skimage.data.coins()[90:230, :200].copy()


def rows_of(path="t.csv"):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(name, kind=float):
    return [kind(row[name]) for row in rows_of()]


@pytest.fixture
def cells():
    return label_maps((30, 40))[0].numpy().astype("uint16")


def test_a_row_for_each_object_in_the_files_units(run, cells):
    image = np.random.default_rng(0).integers(60000, size=cells.shape, dtype="uint16")
    tifffile.imwrite("a.tif", cells * 8000, imagej=True, resolution=(4, 2), metadata={"unit": "um"})
    tifffile.imwrite("image.tif", image)
    regions = skimage.measure.regionprops(cells.astype(int) * 8000, image, spacing=(0.5, 0.25))
    assert f"{len(regions)} objects" in run("measure a.tif -o t.csv --image image.tif").out
    expected = [
        [
            *(x.label, x.num_pixels, x.area, *x.centroid, x.axis_major_length, x.axis_minor_length, x.euler_number),
            *(*x.bbox, x.intensity_mean, x.intensity_min, x.intensity_max),
        ]
        for x in regions
    ]
    names = [name for name in rows_of()[0] if name not in ("file", "page", "unit")]
    np.testing.assert_allclose(np.transpose([column(name) for name in names]), expected, rtol=1e-8)
    assert set(column("unit", str)) == {"um"}
    areas = column("area")
    run("measure a.tif -o t.csv --unit nm --overwrite")
    np.testing.assert_allclose(column("area"), np.multiply(areas, 1e6))
    run("measure a.tif -o t.csv --unit pixel --overwrite")
    assert column("area") == column("pixels")


def test_volumes_stacks_and_pictures_in_one_table(run, put, cells):
    volume = label_maps((9, 10, 11))[0].numpy()
    scan = nibabel.Nifti1Image(volume.T.astype("float32"), np.diag([0.5, 0.5, 3, 1]))
    scan.header.set_xyzt_units("mm")
    scan.to_filename("a.nii.gz")
    np.save("b.npy", cells.astype("int64") * 10**15)
    tifffile.imwrite("c.tif", np.stack([cells, 0 * cells, cells]), photometric="minisblack")
    run("measure a.nii.gz b.npy c.tif -o t.csv")
    a, b, c = ([row for row in rows_of() if row["file"].startswith(name)] for name in "abc")
    regions = skimage.measure.regionprops(volume, spacing=(3, 0.5, 0.5))
    np.testing.assert_allclose(
        [[float(x["area"]), float(x["centroid_z"])] for x in a], [[x.area, x.centroid[0]] for x in regions]
    )
    assert [int(x["label"]) for x in b] == [int(k) * 10**15 for k in np.unique(cells)[1:]]
    assert ({x["page"] for x in c}, {x["centroid_z"] for x in c}, a[0]["unit"], c[0]["unit"]) == (
        {"0", "2"},
        {""},
        "mm",
        "pixel",
    )


def test_masks_and_pictures_are_measured_by_their_pieces(run, put):
    mask = skimage.filters.threshold_otsu(COINS) < COINS
    areas = [x.area for x in skimage.measure.regionprops(skimage.measure.label(mask))]
    (
        put("coins.png", torch.from_numpy(COINS)[None]),
        put("mask.png", torch.from_numpy(mask).byte().expand(3, -1, -1) * 255),
    )
    for line in ("mask.png", "coins.png --threshold otsu"):
        assert "looks like" not in run(f"measure {line} -o t.csv --overwrite").err
        assert column("area") == areas
    assert min(column("min")) == COINS[mask].min()
    run("measure mask.png -o t.csv --overwrite --labels")
    assert (column("label"), column("area")) == ([255], [mask.sum()])
    assert "looks like a picture" in run("measure coins.png -o t.csv --overwrite").err


def test_missing_pixels_are_in_no_object_and_in_no_mean(run):
    np.save("a.npy", np.array([[1, 1, 99], [2, 0, 0]]))
    np.save("b.npy", np.array([[4, np.nan, 1], [np.nan, 0, 0]]))
    run("measure a.npy -o t.csv --nodata 99 --image b.npy")
    assert [(x["label"], x["mean"], x["max"]) for x in rows_of()] == [("1", "4", "4"), ("2", "", "")]


@pytest.mark.parametrize(
    "name",
    ["=1+1", "+a", "-a", "@SUM(A1)", " =a", "é", *(pytest.param(x, marks=needs_posix) for x in ("\ta", 'a,"b"\n'))],
)
def test_a_name_stays_text(run, name, cells):
    np.save(f"{name}.npy", cells)
    run("measure -o t.csv", f"./{name}.npy")
    assert set(column("file", str)) == {"'" * (name[0] not in "aé") + f"{name}.npy"}


def test_failures_are_named_and_nothing_is_lost(run, put, cells):
    put("in/bad.png", b"no picture"), put("in/colour.png", torch.randint(9, (3, 5, 5)).byte())
    (
        np.save("in/fractions.npy", cells / 2),
        np.save("in/good.npy", cells),
        np.save("in/negative.npy", -cells.astype(int)),
    )
    said = run("measure in -o t.csv", code=1).err
    assert all(x in said for x in ("bad.png", "3 channels that differ", "holds fractions", "negative values"))
    assert set(column("file", str)) == {str(Path("in/good.npy"))}
    before = Path("t.csv").read_bytes()
    assert "--overwrite" in run("measure in -o t.csv", code=2).err
    assert "nothing written" in run("measure in/bad.png -o t.csv --overwrite", code=1).out
    assert "never overwritten" in run("measure in -o in/good.npy --overwrite", code=2).err
    assert "is a folder" in run("measure in -o in", code=2).err
    assert "but --image" in run("measure in/good.npy -o t.csv --overwrite --image in/colour.png", code=1).err
    assert Path("t.csv").read_bytes() == before


def test_a_file_without_objects_gives_the_header(run):
    np.save("a.npy", np.zeros((4, 4), "uint8"))
    run("measure a.npy -o t.csv")
    assert Path("t.csv").read_text().startswith("file,page,label,unit,pixels,area,centroid_y,")
    assert rows_of() == []


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("threshold --threshold 120.5", lambda x, _: 255 * (x > 120)),
        ("threshold --threshold -1e3", lambda x, _: 255 * (x >= 0)),
        ("label --threshold otsu", lambda _, mask: tm.label(mask)),
        ("fill_holes --threshold otsu", lambda _, mask: 255 * tm.fill_holes(mask)),
        ("thin --threshold otsu --prune 3", lambda _, mask: 255 * tm.thin(mask, prune=3)),
        ("split --threshold otsu --depth 1", lambda _, mask: tm.labels.split(mask, 1)),
        ("peaks --distance 9 --threshold otsu", lambda x, mask: 255 * (tm.peaks(x, 9) & mask)),
        ("hysteresis --low 110 --high 200", lambda x, _: 255 * tm.hysteresis(x, 110, 200)),
        ("hysteresis --low 110 --high 200 --nodata 130", lambda x, _: 255 * tm.hysteresis(x * (x != 130), 110, 200)),
        ("watershed --height 40", lambda x, _: tm.watershed(x, tm.h_minima(x, 40))),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_operators_on_pictures(run, put, line, expected):
    coins = torch.from_numpy(COINS)[None]
    put("a.png", coins)
    run(f"apply {line} a.png -o out")
    assert_same(
        tm.io.read("out/a.png").long(), expected(coins, coins > int(skimage.filters.threshold_otsu(COINS))).long()
    )


@pytest.mark.parametrize("name", ["distance_transform", "thin", "clear_border", "renumber"])
@pytest.mark.parametrize("dtype", ["uint16", "float16"])
def test_operators_on_label_maps(run, cells, name, dtype):
    np.save("a.npy", cells.astype(dtype))
    run(f"apply {name} a.npy -o out --labels")
    np.testing.assert_array_equal(np.load("out/a.npy"), getattr(tm.labels, name)(torch.from_numpy(cells)))


def test_markers_for_the_watershed(run, put):
    reliefs, markers = torch.randint(200, (3, 1, 20, 30)).byte(), torch.zeros(3, 1, 20, 30, dtype=torch.uint8)
    markers[:, :, 3, 4], markers[:, :, 15, 20] = 255, torch.tensor([[255], [7], [9]])
    for name, relief, seeds in zip("abc", reliefs, markers, strict=True):
        put(f"in/{name}.png", relief), put(f"seeds/{name}.tif", seeds)
    put("in/d.png", reliefs[0])
    assert "one picture named d in seeds" in run("apply watershed in -o out --markers seeds", code=1).err
    for name, relief, seeds in zip("abc", reliefs, [markers[0] > 0, *markers[1:]], strict=True):
        assert_same(tm.io.read(f"out/{name}.png").int(), tm.watershed(relief, seeds).int())
    run("apply watershed in -o shared --markers seeds/b.tif")
    assert_same(tm.io.read("shared/d.png").int(), tm.watershed(reliefs[0], markers[1]).int())
    assert (
        "never overwritten" in run("apply watershed in -o seeds --markers seeds --format tif --overwrite", code=2).err
    )
    assert "give one" in run("apply watershed in -o more --markers seeds --height 3", code=2).err
    assert "at least 0" in run("apply remove_outliers in -o more --threshold otsu", code=2).err
