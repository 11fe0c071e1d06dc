"""What everyday formats say besides their pixels, as Pillow sees it before and after."""

import io

import numpy as np
import pytest
import torch
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

import torchmorph as tm
from tests.helpers import assert_same

RGB = np.random.default_rng(0).integers(256, size=(6, 8, 3), dtype=np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def converted(source, target, **options):
    image, metadata = tm.io.read_with_metadata(source, **options)
    tm.io.write(target, image, like=metadata)
    with open(target, "rb") as file:
        return Image.open(io.BytesIO(file.read()))


@pytest.mark.parametrize("target", ["jpg", "png", "webp"])
@pytest.mark.parametrize("source", ["jpg", "png", "webp"])
def test_exif_stays_and_the_picture_is_upright(source, target):
    exif = Image.Exif()
    exif[0x010F], exif[0x0112], exif[0x8769] = "Maker", 6, {0x9003: "2020:01:02 03:04:05"}
    Image.fromarray(RGB).save(f"a.{source}", exif=exif, icc_profile=PROFILE)
    result = converted(f"a.{source}", f"b.{target}")
    found = result.getexif()
    assert (found[0x010F], found[0x0112], found.get_ifd(0x8769)[0x9003]) == ("Maker", 1, "2020:01:02 03:04:05")
    assert (result.size, ImageOps.exif_transpose(result).size, result.info["icc_profile"]) == ((6, 8), (6, 8), PROFILE)


@pytest.mark.parametrize("target", ["jpg", "png", "tif"])
@pytest.mark.parametrize("source", ["jpg", "png", "tif"])
def test_profile_and_resolution_cross_formats(source, target):
    Image.fromarray(RGB).save(f"a.{source}", icc_profile=PROFILE, dpi=(300, 150))
    info = converted(f"a.{source}", f"b.{target}").info
    assert (info["icc_profile"], [round(float(x)) for x in info["dpi"]]) == (PROFILE, [300, 150])


def test_png_text_stays_or_is_named():
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "one"), text.add_text("Comment", "two", zip=True), text.add_itxt("Author", "三")
    Image.fromarray(RGB).save("a.png", pnginfo=text, dpi=(72, 72))
    assert converted("a.png", "b.png").text == {"Title": "one", "Comment": "two", "Author": "三"}
    with pytest.warns(UserWarning, match=r"b\.webp is written without its source's PNG text, resolution"):
        converted("a.png", "b.webp")


def test_a_jpeg_comment():
    Image.fromarray(RGB).save("a.jpg", comment="kept")
    assert converted("a.jpg", "b.jpg").info["comment"] == b"kept"


@pytest.mark.parametrize("target", ["png", "bmp", "tif"])
@pytest.mark.parametrize("source", ["png", "bmp", "tif"])
def test_a_label_map_keeps_its_palette(source, target):
    picture = Image.frombytes("P", (8, 6), (RGB[..., 0] % 3).tobytes())
    picture.putpalette([0, 0, 0, 255, 0, 0, 0, 255, 9])
    picture.save(f"a.{source}")
    np.testing.assert_array_equal(tm.io.read(f"a.{source}", labels=True)[0], RGB[..., 0] % 3)
    result = converted(f"a.{source}", f"b.{target}", labels=True)
    np.testing.assert_array_equal(np.array(result), RGB[..., 0] % 3)
    np.testing.assert_array_equal(np.array(result.convert("RGB")), np.array(picture.convert("RGB")))


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_equal_frames_are_not_merged(suffix, channels):
    frames = torch.randint(256, (2, channels, 5, 7), dtype=torch.uint8)[[0, 0, 1, 0, 0]]
    tm.io.write(f"a.{suffix}", frames)
    assert_same(tm.io.read(f"a.{suffix}"), frames)


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_frames_keep_their_timing(suffix):
    options = {"save_all": True, "append_images": [Image.fromarray(~RGB)], "duration": [40, 700], "loop": 3}
    Image.fromarray(RGB).save(f"a.{suffix}", **options)
    result = converted(f"a.{suffix}", f"b.{suffix}")
    assert [(result.seek(i), result.load(), result.info["duration"])[2] for i in range(2)] == [40, 700]
    assert result.info["loop"] == 3


def test_a_result_of_another_size_is_refused():
    Image.fromarray(RGB).save("a.png")
    with pytest.raises(ValueError, match=r"must have \(C, 6, 8\) to be written like that file"):
        tm.io.write("b.png", torch.zeros(3, 8, 6).byte(), like=tm.io.Metadata("a.png"))
    with pytest.raises(TypeError, match="like must be the Metadata"):
        tm.io.write("b.png", torch.zeros(3, 6, 8).byte(), like="a.png")
