"""A file means to its format's usual library what the result means."""

import gzip
import re
import warnings
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import scipy.ndimage as ndi
import tifffile
import torch
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pydicom.pixels import apply_modality_lut

import torchmorph as tm
from tests.io.test_science import write_dicom

DISC = np.hypot(*(np.mgrid[:24, :32] - 12)) < 8
SCENE = (DISC * 900 + np.random.default_rng(0).integers(100, 160, DISC.shape)).astype(np.int16)
GDAL = '<GDALMetadata><Item name="SITE">x</Item>{}</GDALMetadata>'.format(
    "".join(
        f'<Item name="{role.upper()}" sample="0" role="{role}">{value}</Item>'
        for role, value in (("scale", 0.01), ("offset", 273.15), ("unittype", "K"))
    )
)

#: Each has the meaning that `write` should guess.
RESULTS = {
    "opening": (lambda x: tm.opening(x, 3), "same"),
    "mean": (lambda x: tm.mean_filter(x, 3), "same"),
    "labels": (lambda x: tm.label(x > x.float().mean()), "other"),
    "mask": (lambda x: (x > x.float().mean()).byte(), "other"),
    "distances": (lambda x: tm.distance_transform(x > x.float().mean()).double(), "other"),
    "probabilities": (lambda x: (x / x.max() * 9 - 4).sigmoid().float(), "other"),
}
each_result = pytest.mark.parametrize("name", RESULTS)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(source, target, function=lambda x: x, **options):
    """The result, and what the warnings said."""
    image, metadata = tm.io.read_with_metadata(source)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tm.io.write(target, result := function(image), like=metadata, **options)
    return result.squeeze(-3).double().numpy(), " ".join(str(x.message) for x in caught)


def assert_unrounded(found, result):
    assert_allclose(found, result, atol=1e-3 * np.ptp(result) * bool(np.modf(result)[0].any()), rtol=1e-6)


@each_result
@pytest.mark.parametrize("suffix", [".nii", ".hdr"])
def test_results_like_a_scaled_nifti(name, suffix):
    source = (nibabel.Nifti1Image if suffix == ".nii" else nibabel.Nifti1Pair)(SCENE.T, np.diag([2, 3, 4, 1]))
    source.header.set_slope_inter(17.3, 5), source.header.set_intent("z score")
    source.header["cal_max"] = 9000
    source.to_filename("a" + suffix)
    result, said = written("a" + suffix, "b" + suffix, RESULTS[name][0])
    after, is_same = nibabel.load("b" + suffix), RESULTS[name][1] == "same"
    assert_unrounded(after.get_fdata().T, result)
    assert_array_equal(after.affine, source.affine)
    assert (after.header["cal_max"] > 0, after.header["intent_code"] > 0, "display range" not in said) == (is_same,) * 3


@each_result
def test_results_like_a_scaled_fits(name):
    unit = fits.PrimaryHDU(SCENE)
    unit.header.update({"BSCALE": 17.3, "BUNIT": "Jy", "DATAMAX": 2e4, "FILENAME": "a.fits", "CDELT1": 2})
    unit.writeto("a.fits")
    result, said = written("a.fits", "b.fits", RESULTS[name][0])
    header, is_same = fits.getheader("b.fits"), RESULTS[name][1] == "same"
    assert_unrounded(fits.getdata("b.fits"), result)
    assert ("BUNIT" in header, "DATAMAX" in header, "unit of the values" not in said) == (is_same,) * 3
    assert (header["FILENAME"], header["CDELT1"]) == ("b.fits", 2)


@each_result
@pytest.mark.parametrize("slope", [1, 17.3])
def test_results_like_a_scaled_dicom(name, slope):
    write_dicom(
        "a.dcm", SCENE, RescaleSlope=slope, RescaleIntercept=-24, RescaleType="HU", WindowCenter=40, WindowWidth=400
    )
    if slope == 1 and name in ("mean", "distances", "probabilities"):
        with pytest.raises(ValueError, match="cannot hold this result of float"):
            written("a.dcm", "b.dcm", RESULTS[name][0])
        return
    result, said = written("a.dcm", "b.dcm", RESULTS[name][0])
    after, is_same = pydicom.dcmread("b.dcm"), RESULTS[name][1] == "same"
    assert_unrounded(apply_modality_lut(after.pixel_array, after), result)
    assert ("WindowCenter" in after, after.RescaleType == "HU", "display range" not in said) == (is_same,) * 3


@each_result
def test_results_like_a_geotiff(name):
    tifffile.imwrite("a.tif", SCENE, extratags=[(42112, 2, 0, GDAL), (42113, 2, 0, "1"), (33550, 12, 3, (5, 5, 0))])
    result, said = written("a.tif", "b.tif", RESULTS[name][0])
    with tifffile.TiffFile("b.tif") as file:
        tags, is_same = file.pages.first.tags, RESULTS[name][1] == "same"
        assert_array_equal(file.asarray(), result)
        assert (len(re.findall("role=", tags.valueof(42112))), "offset of" not in said) == (3 * is_same, is_same)
        assert ("SITE" in tags.valueof(42112), tags.valueof(33550)) == (True, (5, 5, 0))
        assert not (result == float(tags.valueof(42113, "nan"))).any()


def test_a_difference_keeps_the_scale_and_loses_the_offset(run):
    tifffile.imwrite("a.tif", SCENE, extratags=[(42112, 2, 0, GDAL)])
    assert "not kept: offset of the values" in run("apply white_tophat a.tif -o out").err
    assert "offset" in written("a.tif", "b.tif", lambda x: tm.gradient(x, 3), meaning="difference")[1]
    for path in ("out/a.tif", "b.tif"):
        with tifffile.TiffFile(path) as file:
            assert re.findall(r'role="(\w+)"', file.pages.first.tags.valueof(42112)) == ["scale", "unittype"]
    assert not written("a.tif", "c.tif", lambda x: x / 9, meaning="same")[1]
    with pytest.raises(ValueError, match="meaning must be one of"):
        written("a.tif", "c.tif", meaning="labels")


def test_labels_lose_imagejs_ranges_and_tables_but_not_its_notes(run):
    table = np.tile(np.arange(256, dtype=np.uint8), (3, 1))
    said = {
        "axes": "CYX",
        "Ranges": (0.0, 9.0, 1.0, 8.0),
        "LUTs": [table] * 2,
        "Info": "kept",
        "min": 3.0,
        "unit": "um",
    }
    tifffile.imwrite("a.tif", np.stack([DISC, ~DISC]).astype(np.uint16), imagej=True, metadata=said, byteorder=">")
    assert "not kept: display range" in run("apply label a.tif -o labels").err
    assert "not kept" not in run("apply opening a.tif -o opened").err
    for folder, expected in (("labels", {"Info", "unit"}), ("opened", set(said) - {"axes"})):
        with tifffile.TiffFile(f"{folder}/a.tif") as file:
            assert set(said) & set(file.imagej_metadata) == expected


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_an_inverting_table_of_imagej_inverts_no_values(run, dtype):
    mask = (255 * DISC).astype(dtype)
    tifffile.imwrite("a.tif", mask, photometric="miniswhite", description="ImageJ=1.54f\n", metadata=None)
    assert_array_equal(tm.io.read("a.tif")[0], mask)
    assert not run("apply dilation a.tif -o out -q").err
    with tifffile.TiffFile("out/a.tif") as file:
        assert_array_equal(file.asarray(), ndi.maximum_filter(mask, 3))
        assert file.pages.first.photometric == tifffile.PHOTOMETRIC.MINISWHITE


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.bmp"])
def test_a_grey_palette_is_grey(name):
    image = Image.frombytes("P", DISC.shape[::-1], DISC.astype(np.uint8).tobytes())
    image.putpalette([200] * 3 + [30] * 3 + [7] * 3)
    image.save(name)
    assert_array_equal(tm.io.read(name), np.where(DISC, 30, 200)[None])
    assert_array_equal(tm.io.read(name, labels=True), DISC[None])


def test_an_ome_file_names_no_other_file_and_may_be_renamed():
    stack, xml = np.stack([SCENE, -SCENE]), tifffile.OmeXml(UUID="urn:uuid:1")
    xml.addimage("int16", stack.shape, (2, 1, 1, *SCENE.shape, 1), axes="TYX")
    plane = '<TiffData FirstT="{0}" IFD="{0}" PlaneCount="1"><UUID FileName="old.ome.tif">urn:uuid:1</UUID></TiffData>'
    text = re.sub("<TiffData[^>]*/>", plane.format(0) + plane.format(1), xml.tostring())
    for description in (text, re.sub(r' UUID="[^"]*"', "", text)):
        tifffile.imwrite("new.ome.tif", stack, description=description, metadata=None, ome=False)
        assert_array_equal(written("new.ome.tif", "b.ome.tif", torch.neg)[0], -stack)
        with tifffile.TiffFile("b.ome.tif") as file:
            assert not re.search('old.ome|urn:uuid:1["<]', file.ome_metadata)
            assert (file.series[0].axes, file.asarray().tolist()) == ("TYX", (-stack).tolist())


def test_what_lies_beside_a_picture_is_named(run):
    tifffile.imwrite("a.tif", SCENE), Image.fromarray(DISC).save("b.png")
    for name in ("a.tfw", "b.png.aux.xml"):
        Path(name).write_text("1\n0\n0\n-1\n0\n0\n")
    said = run("apply median a.tif b.png -o out").err
    assert ("world file (a.tif)" in said, ".aux.xml (b.png)" in said) == (True, True)


def test_a_fourth_slice_that_is_tagged_as_alpha(run):
    stack = np.stack([SCENE * DISC] * 4)
    tifffile.imwrite("a.tif", stack, photometric="rgb", planarconfig="separate", extratags=[(33550, 12, 3, (5, 5, 0))])
    assert "--filter-alpha" in run("apply dilation a.tif -o out").err
    assert_array_equal(tifffile.imread("out/a.tif")[3], stack[3])
    assert not run("apply dilation a.tif -o all --filter-alpha -q").err
    assert_array_equal(tifffile.imread("all/a.tif"), ndi.maximum_filter(stack, (1, 3, 3)))


def test_an_extra_sample_of_an_unknown_kind():
    tifffile.imwrite("a.tif", np.dstack([SCENE] * 2), photometric="minisblack", extrasamples=[0], metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages.first.tags["ExtraSamples"].overwrite(999)
    written("a.tif", "b.tif")
    assert_array_equal(tifffile.imread("b.tif"), np.dstack([SCENE] * 2))


@pytest.mark.parametrize(
    "options", [{}, {"compression": "zlib", "tile": (16, 16)}, {"bigtiff": True, "byteorder": ">"}], ids=str
)
def test_alike_pages_are_parsed_once_and_keep_their_own_tags(monkeypatch, options):
    layout = {name: options[name] for name in ("bigtiff", "byteorder") if name in options}
    with tifffile.TiffWriter("a.tif", **layout) as file:
        for k in range(30):
            own = {
                "description": "frame " + "i" * k,
                "datetime": f"2020:01:01 00:00:{k:02}",
                "resolution": (1 + k // 20, 1),
            }
            file.write(SCENE + k, metadata=None, **own, **{key: options[key] for key in set(options) - set(layout)})
    parsed, parse = [], tifffile.TiffPage.__init__
    monkeypatch.setattr(tifffile.TiffPage, "__init__", lambda *x, **y: parsed.append(1) or parse(*x, **y))
    assert_array_equal(written("a.tif", "b.tif")[0], SCENE + np.arange(30)[:, None, None])
    assert len(parsed) < 8
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        for old, new in zip(before.pages, after.pages, strict=True):
            assert [new.tags.valueof(code) for code in (270, 306, 282)] == [
                old.tags.valueof(code) for code in (270, 306, 282)
            ]


@pytest.fixture
def exposure():
    sky = np.random.default_rng(1).normal(100, 3, (64, 64)).astype(np.float32)
    sky[10::9, 5::11] += 900
    planes = {"SCI": sky, "VAR_POISSON": sky.copy(), "DQ": (sky > 500).astype(np.uint32) << 31 | 1}
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(x, name=name) for name, x in planes.items())]).writeto("a.fits")
    return planes


@pytest.mark.parametrize(
    ("line", "changed", "said"),
    [
        ("denoise --model spots", ["SCI"], "VAR_POISSON, DQ passed on"),
        ("denoise --model spots --extensions sci,2 --save-mask", ["SCI", "VAR_POISSON"], ""),
        ("apply dilation --extensions DQ", ["DQ"], ""),
        ("apply median", ["SCI", "VAR_POISSON", "DQ"], "DQ filtered too"),
    ],
)
def test_the_extensions_that_a_command_filters(run, exposure, line, changed, said):
    assert said in run(f"{line} -o out a.fits").err
    with fits.open("out/a.fits") as after:
        assert [name for name, x in exposure.items() if not np.array_equal(after[name].data, x)] == changed
        assert [after[name].data.dtype.name for name in exposure] == ["float32", "float32", "uint32"]
    assert "image extensions are 1 SCI, 2" in run("apply median a.fits -o more --extensions ERR", code=1).err


def test_extensions_in_python(exposure):
    image, metadata = tm.io.read_with_metadata("a.fits", extensions=["SCI"])
    tm.io.write("b.fits", -image, like=metadata)
    written("a.fits", "c.fits")
    for path, sign in (("b.fits", -1), ("c.fits", 1)):
        with fits.open(path) as after:
            for name, x in (exposure | {"SCI": sign * exposure["SCI"]}).items():
                assert_array_equal(after[name].data.astype(after[name].data.dtype.name), x, strict=True)
    assert tm.io.read("a.fits", extensions=[3, "sci"], page=1).dtype == torch.uint32


def test_an_accent_in_a_fits_header():
    fits.writeto("a.fits", SCENE, fits.Header({"OBSERVER": "Zoe"}))
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(b"Zoe", b"Zo\xeb"))
    assert "accents" in written("a.fits", "b.fits")[1]
    assert (fits.getheader("b.fits")["OBSERVER"], fits.getdata("b.fits").tolist()) == ("Zo?", SCENE.tolist())


def test_labels_that_a_scaling_left_a_little_off(run):
    labels = np.where(DISC, 7.0, 0) + 5 * (SCENE > 1030)
    nibabel.Nifti1Image(labels.T[..., None], np.eye(4), dtype=np.int16).to_filename("a.nii")
    assert np.modf(nibabel.load("a.nii").get_fdata())[0].any()
    run("apply erosion a.nii -o out --labels --element box:1"), run("apply label a.nii -o pieces")
    assert_array_equal(nibabel.load("out/a.nii").get_fdata()[..., 0].T, labels)
    assert_array_equal(nibabel.load("pieces/a.nii").get_fdata()[..., 0].T > 0, DISC)


def test_nifti_pairs_and_what_else_has_their_names(run):
    Path("in").mkdir()
    nibabel.Nifti2Pair(np.stack([SCENE] * 2).T, np.eye(4)).to_filename("in/a.hdr")
    Path("in/sky.hdr").write_bytes(b"#?RADIANCE\n")
    assert "1 written" in run("apply dilation in -o out").out
    assert "1 written" in run("apply dilation in/a.img in/a.hdr -o single --format nii.gz").out
    for path in ("out/a.hdr", "single/a.nii.gz"):
        assert_array_equal(nibabel.load(path).get_fdata().T[1], ndi.maximum_filter(SCENE, 3))
    Path("out/a.hdr").unlink(), Path("in/a.img").unlink()
    assert "a.img" in run("apply dilation in -o out", code=2).err
    nibabel.AnalyzeImage(SCENE, np.eye(4)).to_filename("old.hdr")
    Path("a.png.gz").write_bytes(gzip.compress(b"\x89PNG" + bytes(400)))
    for path, cause in (
        ("in/a.hdr", "voxels, .*a.img, are missing"),
        ("old.img", "Analyze"),
        ("a.png.gz", "gzipped PNG"),
    ):
        with pytest.raises(ValueError, match=cause):
            tm.io.read(path)


@pytest.mark.parametrize("form", ["implicit", "explicit", "with meta", "gzipped"])
def test_dicom_in_other_wrappings(run, form):
    write_dicom("whole.dcm", SCENE)
    dataset, name = pydicom.dcmread("whole.dcm"), "a.dcm.gz" if form == "gzipped" else "a.dcm"
    if form in ("implicit", "explicit"):
        del dataset.file_meta
        dataset.preamble = None
        dataset.save_as(name, implicit_vr=form == "implicit", little_endian=True)
    else:
        content = Path("whole.dcm").read_bytes()
        Path(name).write_bytes(gzip.compress(content) if form == "gzipped" else content[132:])
    run(f"apply dilation {name} -o out")
    with (gzip.open if form == "gzipped" else open)(f"out/{name}", "rb") as file:
        assert_array_equal(pydicom.dcmread(file).pixel_array, ndi.maximum_filter(SCENE, 3))


def test_dicom_padding_ranges_tables_and_doses(run):
    write_dicom("padded.dcm", padded := np.where(DISC, SCENE, -1500 - SCENE).astype(np.int16))
    dataset = pydicom.dcmread("padded.dcm")
    dataset.add_new("PixelPaddingValue", "SS", -1500), dataset.add_new("PixelPaddingRangeLimit", "SS", -2000)
    dataset.save_as("padded.dcm")
    table = pydicom.Dataset()
    (
        table.add_new("LUTDescriptor", "US", [1000, 120, 16]),
        table.add_new("LUTData", "OW", (60 * np.arange(1000, dtype="<u2")).tobytes()),
    )
    write_dicom("table.dcm", SCENE.astype(np.uint16), ModalityLUTSequence=[table])
    write_dicom("dose.dcm", SCENE.astype(np.uint16), DoseGridScaling=0.002)
    assert "modality table" in run("apply erosion padded.dcm table.dcm dose.dcm -o out").err
    after = {name: pydicom.dcmread(f"out/{name}.dcm") for name in ("padded", "table", "dose")}
    assert_array_equal(
        after["padded"].pixel_array, np.where(DISC, ndi.minimum_filter(np.where(DISC, SCENE, 9999), 3), padded)
    )
    eroded = ndi.minimum_filter(SCENE, 3).astype(int)
    assert_array_equal(apply_modality_lut(after["table"].pixel_array, after["table"]), 60 * (eroded - 120).clip(0))
    assert_allclose(after["dose"].pixel_array * after["dose"].DoseGridScaling, eroded * 0.002)
    assert_allclose(tm.io.read("dose.dcm")[0], SCENE * 0.002, rtol=1e-6)
    result, dose = written("dose.dcm", "b.dcm", lambda x: 1000 * x)[0], pydicom.dcmread("b.dcm")
    assert_unrounded(dose.pixel_array * dose.DoseGridScaling, result)


def frames_at(*positions):
    groups = [pydicom.Dataset() for _ in positions]
    for group, position in zip(groups, positions, strict=True):
        group.PlanePositionSequence = [pydicom.Dataset()]
        group.PlanePositionSequence[0].ImagePositionPatient = list(position)
    return {"PerFrameFunctionalGroupsSequence": groups}


@pytest.mark.parametrize(
    ("place", "spacing", "last"),
    [
        (frames_at((9, 2, 3), (7, 2, 3), (5, 2, 3)), (2, 0.5, 0.25), (5, 2, 3)),
        ({"ImagePositionPatient": [9, 2, 3], "GridFrameOffsetVector": [0, 3, 6]}, (3, 0.5, 0.25), (3, 2, 3)),
        (frames_at((9, 2, 3), (7, 2, 3), (1, 2, 3)), (0.5, 0.25), None),
        ({}, (4, 0.5, 0.25), None),
    ],
)
def test_dicom_as_nifti_is_where_the_patient_was_or_says_that_it_does_not_know(place, spacing, last):
    write_dicom("a.dcm", np.stack([SCENE] * 3), ImageOrientationPatient=[0, 1, 0, 0, 0, -1], SliceThickness=4, **place)
    assert tm.io.Metadata("a.dcm").spacing == spacing
    written("a.dcm", "a.nii")
    image = nibabel.load("a.nii")
    assert (image.header["sform_code"] > 0, image.header["qform_code"] > 0) == (last is not None,) * 2
    if last:  # column 8 and row 6 of the last frame, where NIfTI counts to the right and the front
        assert_allclose(image.affine @ [8, 6, 2, 1], [-last[0], -(last[1] + 8 * 0.25), last[2] - 6 * 0.5, 1])


def test_the_spacing_of_a_radiograph():
    write_dicom("a.dcm", SCENE, PixelSpacing=None, ImagerPixelSpacing=[0.2, 0.1])
    assert tm.io.Metadata("a.dcm").spacing == (0.2, 0.1)


def test_each_result_is_one_series_that_a_viewer_can_tell_apart(run):
    Path("in").mkdir(), Path("out").mkdir()
    for k in (1, 2):
        write_dicom(f"in/{k}.dcm", SCENE, SeriesDescription="Thorax " * 9, SeriesNumber=3)
        for name in ("first", "second", "first"):
            written(f"in/{k}.dcm", f"out/{name}{k}.dcm")
        written(f"in/{k}.dcm", f"out/named{k}.dcm", description="édges")
    run("apply opening in -o opened"), run("apply opening in -o wider --element disk:4")
    seen = []
    for stem in ("out/first", "out/second", "out/named", "opened/", "wider/", "in/"):
        (own,) = {
            (x.SeriesInstanceUID, x.SeriesNumber, x.SeriesDescription)
            for x in (pydicom.dcmread(f"{stem}{k}.dcm") for k in (1, 2))
        }
        seen.append(own)
    assert [len(set(column)) for column in zip(*seen, strict=True)] == [6, 6, 6]
    assert re.fullmatch(r"Thorax .* \(opening disk:4\)", seen[4][2])
    assert len(seen[4][2]) <= 64
