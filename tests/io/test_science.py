"""FITS, NIfTI and DICOM, made and judged by astropy, nibabel and pydicom."""

import gzip
import sys
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import torch
from astropy.io import fits
from pydicom import uid

import torchmorph as tm

CUBE = np.random.default_rng(0).integers(4000, size=(4, 6, 8))
AFFINE = np.array([[0, -0.5, 0, 10], [0.25, 0, 0, -3], [0, 0, 2, 7], [0, 0, 0, 1]])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dilated(source, target):
    image, metadata = tm.io.read_with_metadata(source)
    tm.io.write(target, result := tm.dilation(image, (3, 3), valid=metadata.valid), like=metadata)
    return image.squeeze(-3).numpy(), result.squeeze(-3).numpy(), metadata


def write_dicom(path, pixels, syntax=uid.ExplicitVRLittleEndian, model="MONOCHROME2", bits=12, **attributes):
    dataset = pydicom.Dataset()
    dataset.set_pixel_data(pixels, model, bits)
    dataset.update({"SOPClassUID": uid.CTImageStorage, "SeriesInstanceUID": "1.2.3", "PatientID": "kept"})
    dataset.update({"ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"], "PixelSpacing": [0.5, 0.25], **attributes})
    if syntax == uid.RLELossless:
        dataset.compress(syntax)
    elif syntax == uid.JPEGLSLossless:
        frames = [bytes(imagecodecs.jpegls_encode(frame.view(np.uint16))) for frame in pixels]
        dataset.PixelData = pydicom.encaps.encapsulate(frames)
    elif syntax == uid.ExplicitVRBigEndian:
        dataset.PixelData = pixels.byteswap().tobytes()
    dataset.file_meta.TransferSyntaxUID = syntax
    pydicom.dcmwrite(path, dataset, enforce_file_format=True)


@pytest.mark.parametrize("name", ["Été 1.FITS", "a.fits.gz"])
def test_fits_keeps_every_extension(name):
    header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.01, "CDELT2": 0.02, "HISTORY": "x"})
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])], name="CAT")
    images = fits.ImageHDU(CUBE.astype(np.uint16) + 40000, header), fits.ImageHDU(CUBE.astype(np.uint16), name="VAR")
    fits.HDUList([fits.PrimaryHDU(), images[0], table, images[1], fits.ImageHDU(np.arange(5.0))]).writeto(name)
    image, result, metadata = dilated(name, f"out {name}")
    np.testing.assert_array_equal(image, [CUBE + 40000, CUBE])
    assert (image.dtype, metadata.spacing, metadata.unit) == (np.uint16, (0.02, 0.01), "deg")
    with fits.open(name) as before, fits.open(f"out {name}") as after:
        after.verify("exception")
        assert [x.header for x in after] == [x.header for x in before]
        np.testing.assert_array_equal([after[1].data, after[3].data], result)
        assert (after["CAT"].data["flux"].tolist(), after[4].data.tolist()) == ([1, 2], [0, 1, 2, 3, 4])


@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (1, 32768), (0.25, 1500.5), (-0.001, 1e6)])
def test_fits_scaling_and_blank(scale, zero):
    stored = np.where(CUBE % 7 == 0, 32767, CUBE).astype(np.int16)
    unit = fits.PrimaryHDU(stored)
    unit.header.update({"BSCALE": scale, "BZERO": zero, "BLANK": 32767})
    unit.writeto("a.fits")
    image, _, metadata = dilated("a.fits", "b.fits")
    valid = stored != 32767
    np.testing.assert_array_equal(metadata.valid[:, 0], valid)
    np.testing.assert_allclose(image[valid], stored[valid] * float(scale) + zero, rtol=1e-7)
    expected = (tm.dilation if scale > 0 else tm.erosion)(torch.from_numpy(stored), 3, valid=torch.from_numpy(valid))
    with fits.open("b.fits", do_not_scale_image_data=True) as after:
        np.testing.assert_array_equal(after[0].data, expected)
        assert [after[0].header[name] for name in ("BSCALE", "BZERO", "BLANK")] == [scale, zero, 32767]


def test_fits_of_64_unsigned_bits():
    values = np.array([[0, 1, 2**63, 2**64 - 1]], np.uint64)
    fits.writeto("a.fits", values)
    np.testing.assert_array_equal(dilated("a.fits", "b.fits")[0], values, strict=True)
    assert fits.getdata("b.fits").tolist() == [[1, 2**63, 2**64 - 1, 2**64 - 1]]


def test_a_result_beyond_the_scaling_is_written_as_floats():
    unit = fits.PrimaryHDU(CUBE.astype(np.int16))
    unit.header.update({"BSCALE": 0.5, "BZERO": 1e5})
    unit.writeto("a.fits")
    image, metadata = tm.io.read_with_metadata("a.fits")
    with pytest.warns(UserWarning, match="scaling to integers"):
        tm.io.write("b.fits", result := tm.gradient(image, 3), like=metadata)
    np.testing.assert_array_equal(fits.getdata("b.fits"), result[:, 0])


def test_tile_compressed_fits():
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(CUBE.astype(np.int32), name="SCI")]).writeto("a.fits.fz")
    with pytest.warns(UserWarning, match="tile compression"):
        image, result, _ = dilated("a.fits.fz", "b.fits")
    np.testing.assert_array_equal(image, CUBE)
    np.testing.assert_array_equal(fits.getdata("b.fits", "SCI"), result)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_its_affine_scaling_and_extensions(kind, order):
    source = kind(CUBE.T.astype(np.int16), AFFINE, kind.header_class(endianness=order), dtype=np.int16)
    source.header.set_slope_inter(-0.5, 3), source.header.set_xyzt_units("mm")
    source.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    source.to_filename("a.nii.gz")
    image, result, metadata = dilated("a.nii.gz", "b.NII.GZ")
    before, after = nibabel.load("a.nii.gz"), nibabel.load("b.NII.GZ")
    np.testing.assert_array_equal(image, before.get_fdata().T)
    np.testing.assert_array_equal(after.get_fdata().T, result)
    assert (metadata.spacing, metadata.unit) == ((2, 0.5, 0.25), "mm")
    assert (after.header, after.header.extensions, after.dataobj.slope) == (
        before.header,
        before.header.extensions,
        -0.5,
    )
    np.testing.assert_array_equal(after.affine, AFFINE)


SYNTAXES = (
    uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless,
    uid.JPEGLSLossless,
)  # fmt: skip


@pytest.mark.parametrize("syntax", SYNTAXES, ids=lambda x: x.keyword)
def test_a_dicom_result_is_derived(syntax):
    rescale = {"RescaleSlope": 1, "RescaleIntercept": -1024, "SliceThickness": 3}
    write_dicom("a.dcm", (CUBE - 2000).astype(np.int16), syntax, **rescale)
    image, result, metadata = dilated("a.dcm", "b.dcm")
    before, after = pydicom.dcmread("a.dcm"), pydicom.dcmread("b.dcm")
    np.testing.assert_array_equal(image, (CUBE - 3024).astype(np.int16), strict=True)
    np.testing.assert_array_equal(after.pixel_array - 1024, result)
    assert metadata.spacing == (3, 0.5, 0.25)
    assert (list(after.ImageType), after.PatientID, after.RescaleIntercept) == (
        ["DERIVED", "PRIMARY", "AXIAL"],
        "kept",
        -1024,
    )
    assert after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID != before.SOPInstanceUID
    assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
    assert after.SeriesInstanceUID != before.SeriesInstanceUID


def test_dicom_where_white_is_zero():
    write_dicom("a.dcm", CUBE[0].astype(np.uint16), model="MONOCHROME1")
    np.testing.assert_array_equal(dilated("a.dcm", "b.dcm")[0], 4095 - CUBE[0])
    np.testing.assert_array_equal(pydicom.dcmread("b.dcm").pixel_array, tm.erosion(torch.from_numpy(CUBE[0]), 3))


def test_what_dicom_cannot_hold():
    write_dicom("a.dcm", CUBE[0].astype(np.uint16))
    image, metadata = tm.io.read_with_metadata("a.dcm")
    with pytest.raises(ValueError, match="cannot hold this result of float32"):
        tm.io.write("b.dcm", image.float() / 3, like=metadata)
    with pytest.raises(ValueError, match="only be written like one that was read"):
        tm.io.write("b.dcm", image)
    tm.io.write("b.dcm", image.int() * 10, like=metadata)
    np.testing.assert_array_equal(pydicom.dcmread("b.dcm").pixel_array, CUBE[0] * 10)


MAKERS = {
    "a.fits": lambda path, x: fits.writeto(path, x),
    "a.fits.gz": lambda path, x: fits.writeto(path, x),
    "a.fits.fz": lambda path, x: fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(x)]).writeto(path),
    "a.nii.gz": lambda path, x: nibabel.Nifti1Image(x.T, AFFINE).to_filename(path),
    "a.dcm": lambda path, x: write_dicom(path, x),
    "rle.dcm": lambda path, x: write_dicom(path, x, uid.RLELossless),
}


@pytest.mark.filterwarnings("ignore::UserWarning:pydicom")
@pytest.mark.parametrize("name", MAKERS)
def test_the_limit_and_truncation(name):
    MAKERS[name](name, np.random.default_rng(0).integers(2000, size=(4, 50, 60), dtype=np.int16))
    assert tm.io.read(name, max_pixels=12_000).shape == (4, 1, 50, 60)
    with pytest.raises(ValueError, match="12,000 pixels, above the limit of 11,999"):
        tm.io.read(name, max_pixels=11_999)
    content = Path(name).read_bytes()
    for kept in (200, len(content) // 2, len(content) - 2900):
        Path(name).write_bytes(content[:kept])
        with pytest.raises(ValueError, match="cannot read"):
            tm.io.read(name)


def test_a_compressed_bomb_is_refused_from_its_header():
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    Path("a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(4)))
    write_dicom("a.dcm", np.zeros((2000, 2000), np.uint16), uid.DeflatedExplicitVRLittleEndian)
    for name, limit in (("a.nii.gz", 10**9), ("a.dcm", 1000)):
        with pytest.raises(ValueError, match="above the limit"):
            tm.io.read(name, max_pixels=limit)


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    fits.writeto("a.fits", CUBE)
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    monkeypatch.delitem(sys.modules, "torchmorph.io.fits", raising=False)
    with pytest.raises(ImportError, match=r"a\.fits is FITS, which needs astropy.*'science' extra"):
        tm.io.read("a.fits")
