"""Files are made by other libraries, or byte by byte, so that the expected pixels are known."""

import struct
import types
import zlib

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image, ImageOps

import torchmorph as tm
import torchmorph.io.tiff.reading
import torchmorph.io.tiff.writing
from tests.helpers import DTYPES, assert_same, random_image

RNG = np.random.default_rng(0)
RGB = RNG.integers(256, size=(6, 8, 3), dtype=np.uint8)
DEEP = RNG.integers(2**16, size=(6, 8, 4), dtype=np.uint16)


def assert_reads(path, expected, **options):
    """`expected` has its channels last, or none."""
    expected = expected[None] if expected.ndim == 2 else np.moveaxis(expected, -1, -3)
    actual = tm.io.read(path, **options)
    assert actual.is_contiguous()
    np.testing.assert_array_equal(actual.numpy(), expected, strict=True)


def chunk(kind, content):
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


def png(size, depth, colour_type, rows, extra=b""):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", *size, depth, colour_type, 0, 0, 0))
    data = chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row for row in rows)))
    return b"\x89PNG\r\n\x1a\n" + header + extra + data + chunk(b"IEND", b"")


@pytest.mark.parametrize(("channels", "colour_type"), [(1, 0), (2, 4), (3, 2), (4, 6)])
def test_16_bit_png(tmp_path, channels, colour_type):
    pixels = DEEP[..., :channels]
    (tmp_path / "a").write_bytes(png((8, 6), 16, colour_type, [row.astype(">u2").tobytes() for row in pixels]))
    assert_reads(tmp_path / "a", pixels)


def test_shallow_png(tmp_path):
    palette = chunk(b"PLTE", bytes([1, 2, 3, 4, 5, 6])) + chunk(b"tRNS", b"\x07")
    for content, expected in [
        (png((3, 1), 1, 0, [b"\xa0"]), np.array([[True, False, True]])),
        (png((4, 1), 2, 0, [b"\x1b"]), np.uint8([[0, 85, 170, 255]])),
        (png((2, 1), 1, 3, [b"\x40"], palette), np.uint8([[[1, 2, 3, 7], [4, 5, 6, 255]]])),
    ]:
        (tmp_path / "a.png").write_bytes(content)
        assert_reads(tmp_path / "a.png", expected)


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_pictures_come_upright(tmp_path, suffix, orientation):
    path, stored = tmp_path / f"Vue d'été.{suffix.upper()}", Image.fromarray(RGB)
    stored.getexif()[274] = orientation
    stored.save(path, exif=stored.getexif(), lossless=True)
    assert_reads(path, np.array(ImageOps.exif_transpose(Image.open(path) if suffix == "jpg" else stored)))


@pytest.mark.parametrize("suffix", ["bmp", "png", "tif"])
@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_what_pillow_saves(tmp_path, suffix, mode):
    image = Image.fromarray(RGB).convert(mode)
    image.save(tmp_path / f"a.{suffix}")
    expected = (
        np.array(image.convert("L")) > 0 if mode == "1" else np.array(image.convert("RGB") if mode == "P" else image)
    )
    assert_reads(tmp_path / f"a.{suffix}", expected)


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk_becomes_rgb(tmp_path, suffix):
    Image.new("CMYK", (8, 8), (255, 0, 102, 51)).save(
        tmp_path / f"a.{suffix}", quality=100 if suffix == "jpg" else None
    )
    assert tm.io.read(tmp_path / f"a.{suffix}")[:, 4, 4].tolist() == [0, 204, 122]


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_animations_are_stacks(tmp_path, suffix):
    Image.fromarray(RGB).save(
        tmp_path / f"a.{suffix}", save_all=True, append_images=[Image.fromarray(~RGB)], lossless=True
    )
    np.testing.assert_array_equal(tm.io.read(tmp_path / f"a.{suffix}")[:, :3].movedim(1, -1), np.stack([RGB, ~RGB]))


TIFFS = {
    "planar": (DEEP.transpose(2, 0, 1), {"photometric": "rgb", "planarconfig": "separate"}, DEEP),
    "tiled, lzw": (RGB, {"tile": (16, 16), "compression": "lzw", "predictor": True}, RGB),
    "big-endian floats": (RGB / 7, {"photometric": "rgb", "byteorder": ">", "compression": "zstd"}, RGB / 7),
    "bigtiff": (DEEP[..., 0].astype(np.uint32) << 16, {"bigtiff": True}, DEEP[..., 0].astype(np.uint32) << 16),
    "64 bits": (DEEP[..., 0].astype(np.uint64) << 30, {}, DEEP[..., 0].astype(np.uint64) << 30),
    "white is zero": (RGB[..., 0], {"photometric": "miniswhite"}, 255 - RGB[..., 0]),
    "white is zero, 1 bit": (RGB[..., 0] > 99, {"photometric": "miniswhite"}, RGB[..., 0] <= 99),
    "white is zero, 4 bits": (
        RGB[..., 0] >> 4,
        {"photometric": "miniswhite", "bitspersample": 4},
        15 - (RGB[..., 0] >> 4),
    ),
    "white is zero, alpha": (
        RGB[..., :2],
        {"photometric": "miniswhite", "extrasamples": [2]},
        RGB[..., :2] ^ np.uint8([255, 0]),
    ),
    "12 bits in colour": (DEEP[:, :7, :3] >> 4, {"bitspersample": 12}, DEEP[:, :7, :3] >> 4),
    "12 bits": (DEEP[..., 0] >> 4, {"bitspersample": 12}, DEEP[..., 0] >> 4),
    "deep palette": (
        RGB[..., 0],
        {"colormap": np.tile(np.arange(256, dtype=np.uint16) * 200, (3, 1))},
        RGB[..., [0, 0, 0]].astype(np.uint16) * 200,
    ),
    "stack": (
        DEEP.view(np.int16).transpose(2, 0, 1),
        {"photometric": "minisblack"},
        DEEP.view(np.int16).transpose(2, 0, 1)[..., None],
    ),
    "imagej": (
        DEEP.reshape(2, 2, 6, 8),
        {"imagej": True, "metadata": {"axes": "ZCYX"}},
        DEEP.reshape(2, 2, 6, 8).transpose(0, 2, 3, 1),
    ),
}


def write_tiff(path, stored, **options):
    """It packs bits itself, which not every version of imagecodecs can."""
    if "bitspersample" not in options:
        tifffile.imwrite(path, stored, **options)
        return
    row = stored.shape[-1 if "photometric" in options or stored.ndim == 2 else -2 :]
    lines = ("".join(f"{x:0{options['bitspersample']}b}" for x in line) for line in stored.reshape(-1, np.prod(row)))
    strips = (bytes(int(line[i : i + 8].ljust(8, "0"), 2) for i in range(0, len(line), 8)) for line in lines)
    tifffile.imwrite(path, strips, shape=stored.shape, dtype=stored.dtype, rowsperstrip=1, **options)


@pytest.mark.parametrize("case", TIFFS)
def test_tiffs(tmp_path, case):
    stored, options, expected = TIFFS[case]
    write_tiff(tmp_path / "a.tif", stored, **options)
    assert_reads(tmp_path / "a.tif", expected)


@pytest.mark.parametrize("bits", [2, 10, 12, 14])
@pytest.mark.parametrize(
    "options",
    [{}, {"photometric": "minisblack"}, {"photometric": "rgb", "planarconfig": "separate"}],
    ids=["colours", "pages", "planes"],
)
def test_packed_bits_are_written_as_they_came(tmp_path, monkeypatch, bits, options):
    monkeypatch.setattr(tm.io.tiff.writing, "BUFFER", 100)
    stored = np.random.default_rng(0).integers(2**bits, size=(3, 7, 3), dtype=np.uint8 if bits < 8 else np.uint16)
    write_tiff(tmp_path / "a.tif", stored, bitspersample=bits, **options)
    image, metadata = tm.io.read_with_metadata(tmp_path / "a.tif")
    tm.io.write(tmp_path / "b.tif", image, like=metadata)
    with tifffile.TiffFile(tmp_path / "b.tif") as written:
        assert written.pages[0].bitspersample == bits
        np.testing.assert_array_equal(written.asarray(), stored)


def test_a_kind_of_series_from_a_newer_tifffile_is_read_by_its_pages(tmp_path, monkeypatch):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(RGB, photometric="rgb")
        writer.write(RGB[::2, ::2], photometric="rgb", subfiletype=1, metadata=None)
    monkeypatch.setattr(tifffile.TiffFile, "series", [types.SimpleNamespace(kind="unheard of")])
    monkeypatch.setattr(tm.io.tiff.reading, "_are_on_their_own", lambda *_: False)
    assert_reads(tmp_path / "a.tif", RGB)


def test_pages_that_differ(tmp_path):
    path = tmp_path / "a.tif"
    for page in (RGB, DEEP[..., 0], ~RGB):
        tifffile.imwrite(path, page, append=True, metadata=None)
    tifffile.imwrite(path, RGB[:2, :2], append=True, metadata=None, subfiletype=1)  # a thumbnail
    assert_reads(path, np.stack([RGB * np.uint16(257), DEEP[..., [0, 0, 0]], ~RGB * np.uint16(257)]))
    tifffile.imwrite(path, RGB[:5], append=True, metadata=None)
    assert_reads(path, RGB[:5], page=-1)
    with pytest.raises(ValueError, match="do not stack; choose one with page="):
        tm.io.read(path)
    with pytest.raises(ValueError, match=r"page is 4, but .* has 4"):
        tm.io.read(path, page=4)


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (RGB[..., 0], RGB[..., 0]),
        (RGB, RGB),
        (RGB.transpose(2, 0, 1), RGB),
        (DEEP.astype(">u2"), DEEP),
        (np.ones((5, 6, 7)), np.ones((5, 6, 7, 1))),
    ],
)
def test_npy(tmp_path, stored, expected):
    np.save(tmp_path / "a.npy", stored)
    assert_reads(tmp_path / "a.npy", expected)


HELD = {
    "tif": [(dtype, shape) for dtype in DTYPES if dtype != torch.bfloat16 for shape in [(1, 5, 6), (2, 3, 5, 6)]]
    + [(torch.uint8, shape) for shape in [(2, 5, 6), (4, 5, 6), (7, 5, 6), (3, 1, 5, 3), (2, 3, 1, 5, 6), (1, 1, 1)]],
    "png": [(dtype, (c, 5, 6)) for dtype in (torch.uint8, torch.uint16) for c in (1, 2, 3, 4)]
    + [(torch.bool, (1, 5, 9))],
    "bmp": [(torch.bool, (1, 5, 9)), *((torch.uint8, (c, 5, 6)) for c in (1, 3, 4))],
    "webp": [(torch.uint8, (3, 5, 6)), (torch.uint8, (4, 5, 6))],
    "fits": [(dtype, (2, 1, 5, 6)) for dtype in DTYPES if dtype not in (torch.bool, torch.float16, torch.bfloat16)],
    "FITS.GZ": [(torch.uint32, (1, 5, 6))],
    "nii": [(torch.uint8, (2, 3, 5, 6)), (torch.int16, (3, 2, 1, 5, 6)), (torch.float64, (1, 5, 6))],
    "nii.gz": [(torch.float32, (4, 1, 5, 6))],
    "npy": [(torch.float16, (1, 5, 6)), (torch.int64, (2, 3, 5, 6))],
}


@pytest.mark.parametrize("suffix", HELD)
def test_what_is_written_is_read_again(tmp_path, suffix):
    for dtype, shape in HELD[suffix]:
        image = random_image(shape[::-1], dtype).permute(*reversed(range(len(shape))))
        tm.io.write(tmp_path / f"a.{suffix}", image)
        assert_same(tm.io.read(tmp_path / f"a.{suffix}"), image, f"{dtype} {shape}")


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "webp", "jpg"])
def test_pillow_reads_what_is_written(tmp_path, suffix):
    ramp = torch.stack(torch.meshgrid(torch.arange(30), torch.arange(40), indexing="ij"))[[0, 1, 0]].byte() * 4
    tm.io.write(tmp_path / f"a.{suffix}", ramp)
    np.testing.assert_allclose(
        np.array(Image.open(tmp_path / f"a.{suffix}"), int), ramp.movedim(0, -1), atol=4 * (suffix == "jpg")
    )


@pytest.mark.parametrize(
    ("name", "image", "message"),
    [
        ("a.png", torch.rand(3, 4, 4), "PNG holds up to 4 channels of bool, uint8 or uint16, not 3 of float32"),
        ("a.jpg", torch.zeros(4, 4, 4).byte(), "JPEG cannot hold 4 channel"),
        ("a.jpg", torch.zeros(2, 1, 4, 4).byte(), "cannot hold these pages"),
        ("a.bmp", torch.zeros(2, 4, 4).byte(), "BMP cannot hold 2 channel"),
        ("a.gif", torch.zeros(4, 4).byte(), "extension must be one of"),
        ("a.tif", torch.zeros(4), "shape"),
    ],
)
def test_a_refused_write_leaves_the_old_file(tmp_path, name, image, message):
    (tmp_path / name).write_text("old")
    with pytest.raises(ValueError, match=message):
        tm.io.write(tmp_path / name, image)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "webp", "jpg", "npy", "nii", "nii.gz"])
def test_truncated_and_oversized_files(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    tm.io.write(path, torch.randint(256, (3, 40, 50), dtype=torch.uint8))
    content = path.read_bytes()
    assert tm.io.read(path, max_pixels=2000).shape == (3, 40, 50)
    with pytest.raises(ValueError, match="2,000 pixels, above the limit of 1,999; raise max_pixels"):
        tm.io.read(path, max_pixels=1999)
    for kept in (0, 9, 30, len(content) // 2, len(content) - 20):
        path.write_bytes(content[:kept])
        with pytest.raises(ValueError, match=rf"cannot read .*a\.{suffix}"):
            tm.io.read(path)


def test_a_stack_that_lost_its_last_pages_is_not_read_as_a_shorter_one(tmp_path):
    for page in RGB.transpose(2, 0, 1):
        tifffile.imwrite(tmp_path / "a.tif", page, append=True, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        end = tiff.pages[2].offset
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:end])
    with pytest.raises(ValueError, match="truncated"):
        tm.io.read(tmp_path / "a.tif")


def test_a_bomb_is_refused_from_its_header_and_a_pickle_is_not_opened(tmp_path):
    (tmp_path / "a.png").write_bytes(png((10**5, 10**5), 8, 0, [b""]))
    with pytest.raises(ValueError, match="10,000,000,000 pixels, above the limit of 500,000,000"):
        tm.io.read(tmp_path / "a.png")
    np.save(tmp_path / "a.npy", np.array([[None]]))
    with pytest.raises(ValueError, match="it holds object"):
        tm.io.read(tmp_path / "a.npy")
