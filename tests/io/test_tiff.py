"""Every page of a TIFF is read as itself, and is written back with its tags."""

import logging
import os
import struct

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import torchmorph as tm

GREY = np.random.default_rng(0).integers(256, size=(16, 32), dtype=np.uint8)
CUBE = np.stack([np.roll(GREY, k, 1) for k in range(6)])
RAMP = np.arange(256, dtype=np.uint16) * 257
GEO = [
    (33550, 12, 3, (30.0, 20.0, 0.0)),
    (33922, 12, 6, (0, 0, 0, 5e5, 4e6, 0)),
    (34735, 3, 12, (1, 1, 0, 2, 1024, 0, 1, 1, 3076, 0, 1, 9001)),
]


@pytest.fixture(autouse=True)
def _silenced(tmp_path, monkeypatch):
    """As many programs have it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)


def write_pages(path, pages, **options):
    with tifffile.TiffWriter(path, **options) as file:
        for image, own in pages:
            file.write(image, metadata=None, **own)


def looks(path):
    """Opened anew for each page, since Pillow 11.0 keeps the last one's palette and memory."""

    def look(page):
        with Image.open(path) as file:
            file.seek(page)
            return np.array(file.convert("RGB"))

    with Image.open(path) as file:
        return [look(page) for page in range(file.n_frames)]


def copied(path, change=lambda x: x, **options):
    image, metadata = tm.io.read_with_metadata(path, **options)
    tm.io.write("out.tif", change(image), like=metadata)
    return tifffile.TiffFile("out.tif")


ODD_PAGES = {
    "taller": (np.tile(GREY, (2, 1)), {}),
    "half the size": (GREY[:8, :16], {}),
    "white is zero": (GREY, {"photometric": "miniswhite"}),
    "palette": (GREY, {"colormap": [RAMP, 0 * RAMP, RAMP[::-1]]}),
    "upside down": (GREY, {"extratags": [(274, 3, 1, 3)]}),
    "compressed": (GREY, {"compression": "lzw"}),
    "colour": (np.dstack([GREY, ~GREY, GREY]), {}),
}


@pytest.mark.filterwarnings("ignore:.*without its source's palette")
@pytest.mark.parametrize("odd", ODD_PAGES)
def test_one_odd_page_among_many(odd):
    write_pages("a.tif", [ODD_PAGES[odd] if k == 4 else (np.roll(GREY, k), {}) for k in range(20)])
    before = looks("a.tif")
    for k in (3, 4, 19):
        np.testing.assert_array_equal(tm.io.read("a.tif", page=k).expand(3, -1, -1).movedim(0, -1), before[k])
    copied("a.tif", page=4).close()
    for after, expected in zip(looks("out.tif"), before, strict=True):
        np.testing.assert_array_equal(after, expected)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("flavour", [{"imagej": True}, {"ome": True}, {}, {"metadata": None}], ids=str)
def test_a_stack_cut_anywhere_is_refused_or_whole(flavour, compression):
    tifffile.imwrite("a.tif", CUBE, photometric="minisblack", compression=compression, **flavour)
    size = os.path.getsize("a.tif")
    for kept in range(size - 1, 8, -53):
        os.truncate("a.tif", kept)
        try:
            image = tm.io.read("a.tif")
        except ValueError:
            continue
        assert kept > size - 32, "only padding may be missed"
        np.testing.assert_array_equal(image.squeeze(), CUBE)


def test_a_stack_that_ends_cleanly_but_early():
    write_pages("a.tif", [(GREY, {"description": "ImageJ=1.54\nimages=9\nslices=9\n"}), (GREY, {})])
    with pytest.raises(ValueError, match="announces 9 pages, and has 2"):
        tm.io.read("a.tif")


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("truncate", [False, True])
def test_imagej(byteorder, truncate):
    said = {"spacing": 0.7, "unit": "um", "finterval": 2.5, "Labels": list("abcdef"), "Info": "é", "max": 9.0}
    colormap = np.array([0 * RAMP, RAMP, 0 * RAMP])
    options = {"resolution": (4, 5), "colormap": colormap, "byteorder": byteorder, "truncate": truncate}
    tifffile.imwrite("a.tif", CUBE.reshape(2, 3, 16, 32), imagej=True, metadata={"axes": "TZYX", **said}, **options)
    image, metadata = tm.io.read_with_metadata("a.tif")
    np.testing.assert_array_equal(image, CUBE.reshape(2, 3, 1, 16, 32))
    assert (metadata.spacing, metadata.unit, metadata.valid) == ((0.7, 0.2, 0.25), "um", None)
    with copied("a.tif", torch.bitwise_not) as result:
        np.testing.assert_array_equal(result.asarray(), ~CUBE.reshape(2, 3, 16, 32))
        np.testing.assert_array_equal(result.pages.first.colormap, colormap)
        assert said.items() <= result.imagej_metadata.items()
        assert result.series[0].dataoffset is not None, "ImageJ expects the pages in one block"
    with pytest.warns(UserWarning, match="without its source's palette"):
        result = copied("a.tif", lambda x: x / 2)
    with result:
        np.testing.assert_array_equal(result.asarray(), CUBE.reshape(2, 3, 16, 32) / 2)
        assert (result.imagej_metadata["spacing"], "max" in result.imagej_metadata) == (0.7, False)


def test_ome():
    said = {"axes": "ZCYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 700, "PhysicalSizeZUnit": "nm"}
    with tifffile.TiffWriter("a.ome.tif") as file:
        for k in range(2):
            file.write(CUBE.reshape(3, 2, 16, 32) + k, metadata=said | {"Channel": {"Name": ["DAPI", "GFPµ"]}})
    image, metadata = tm.io.read_with_metadata("a.ome.tif")
    assert (image.shape, metadata.spacing) == ((2, 3, 2, 16, 32), pytest.approx((0.7, 0.1, 0.1)))
    with copied("a.ome.tif") as result, tifffile.TiffFile("a.ome.tif") as source:
        assert result.ome_metadata == source.ome_metadata
    with copied("a.ome.tif", lambda x: x / 2) as result:
        assert result.ome_metadata.count('Type="float"') == 2
        np.testing.assert_array_equal(result.series[1].asarray(), (CUBE.reshape(3, 2, 16, 32) + 1) / 2)


def test_one_file_of_an_ome_set_is_refused():
    planes = "".join(f'<TiffData FirstZ="{z}"><UUID FileName="{z}.tif">urn:uuid:{z}</UUID></TiffData>' for z in (0, 1))
    sizes = 'DimensionOrder="XYZCT" Type="uint8" SizeX="32" SizeY="16" SizeZ="2" SizeC="1" SizeT="1"'
    for z in (0, 1):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{z}"><Image><Pixels {sizes}>{planes}</Pixels></Image></OME>'
        write_pages(f"{z}.tif", [(GREY, {"description": xml})])
    with pytest.raises(ValueError, match="OME set of several files"):
        tm.io.read("0.tif")


@pytest.mark.parametrize("byteorder", "<>")
def test_geotiff_with_no_data_a_mask_and_overviews(byteorder):
    heights, mask = np.where(GREY < 20, np.float32(-3.4028234e38), GREY), GREY != 200
    gdal = '<GDALMetadata><Item name="STATISTICS_MEAN">1</Item><Item name="SITE">x</Item></GDALMetadata>'
    tags = [*GEO, (42113, 2, 0, "-3.40282346639e+38"), (42112, 2, 0, gdal)]
    pages = [(heights, {"extratags": tags, "tile": (16, 16)}), (mask, {"photometric": "mask", "subfiletype": 4})]
    write_pages("a.tif", [*pages, (heights[::2, ::2], {"subfiletype": 1})], byteorder=byteorder)
    image, metadata = tm.io.read_with_metadata("a.tif")
    assert (image.shape, metadata.spacing, metadata.unit) == ((1, 16, 32), (20, 30), "m")
    np.testing.assert_array_equal(metadata.valid[0], mask & (GREY >= 20))
    with pytest.warns(UserWarning, match="source's reduced copies of the picture$"):
        result = copied("a.tif")
    with result:
        page, written = result.pages
        assert [page.tags[code].value for code, *_ in GEO] == [values for *_, values in GEO]
        assert (page.tags[42112].value, page.tile) == (
            gdal.replace('<Item name="STATISTICS_MEAN">1</Item>', ""),
            (16, 16),
        )
        assert (float(page.tags[42113].value), written.is_mask) == (-3.40282346639e38, True)
        np.testing.assert_array_equal(written.asarray(), mask)


def test_a_mask_beside_the_file():
    tifffile.imwrite("a.tif", GREY), tifffile.imwrite("a.tif.msk", (GREY > 9) * np.uint8(255))
    np.testing.assert_array_equal(tm.io.Metadata("a.tif").valid[0], GREY > 9)


def test_each_page_keeps_its_own_tags():
    options = [
        {"description": f"page {k}", "resolution": (k + 1, 2), "extratags": [(315, 2, 0, "x" * k)]} for k in range(3)
    ]
    write_pages("a.tif", zip(CUBE, options, strict=False))
    with copied("a.tif") as result:
        found = [(x.aspage().description, x.aspage().resolution, x.aspage().tags[315].value) for x in result.pages]
    assert found == [(f"page {k}", (k + 1, 2), "x" * k) for k in range(3)]


@pytest.mark.filterwarnings("ignore:.*is written without")
@pytest.mark.parametrize("code", [282, 283, 296, 305, 315, 34675])
@pytest.mark.parametrize(
    "entry",
    [
        (2, 3, b"ab\0\0"),
        (3, 1, b"\x09\0\0\0"),
        (4, 0, bytes(4)),
        (99, 1, bytes(4)),
        (5, 1, b"\xff" * 4),
        (11, 1, b"\0\0\xc0\x7f"),
    ],
    ids=str,
)
def test_odd_and_malformed_tags(code, entry):
    write_pages(
        "a.tif",
        [(GREY, {"resolution": (300, 300), "iccprofile": bytes(200), "extratags": [(315, 2, 0, "someone")]})],
        byteorder="<",
    )
    with tifffile.TiffFile("a.tif") as file:
        place = file.pages.first.tags[code].offset
    with open("a.tif", "r+b") as file:
        file.seek(place + 2), file.write(struct.pack("<HI4s", *entry))
    with copied("a.tif") as result:
        np.testing.assert_array_equal(result.asarray(), GREY)
