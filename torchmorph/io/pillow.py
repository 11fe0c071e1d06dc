"""JPEG, BMP, WebP, and the PNGs that have one bit or several frames."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, WebPImagePlugin

from .picture import Picture, check_size, from_channels_last, to_channels_last, upright

ORIENTATION = 274

# Image.open would apply Pillow's own pixel limit, which is a global of the user's program.
_READERS: dict[str, Any] = {
    "JPEG": JpegImagePlugin.JpegImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
    "PNG": PngImagePlugin.PngImageFile,
}
_MODES = {"JPEG": "L RGB CMYK", "BMP": "1 L RGB", "WebP": "L LA RGB RGBA", "PNG": "1 L LA RGB RGBA"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WebP": {"lossless": True, "exact": True},
}


def read(kind: str, file: BinaryIO, limit: int) -> list[Picture]:
    image = _READERS[kind](file)
    count = getattr(image, "n_frames", 1)
    check_size((count, *image.size), 1, limit)
    mode = image.mode if image.mode != "P" else "RGBA" if image.has_transparency_data else "RGB"
    frames, durations = [], []
    for number in range(count):
        image.seek(number)
        frames.append(from_channels_last(np.array(image if image.mode == mode else image.convert(mode))))
        durations.append(image.info.get("duration", 0))
    pixels = upright(frames[0] if count == 1 else np.stack(frames), image.getexif().get(ORIENTATION))
    options = {name: image.info[name] for name in ("icc_profile", "dpi", "loop") if image.info.get(name)}
    notes = {"pillow": options | ({"duration": durations} if count > 1 else {})}
    if mode == "CMYK":
        return [Picture(~pixels, 4, is_cmyk=True, notes=notes)]
    # Pillow stores True as 255, which torch does not take for a bool.
    return [Picture.of(pixels.view(np.uint8) != 0 if mode == "1" else pixels, notes=notes)]


def write(kind: str, file: BinaryIO, pictures: Sequence[Picture]) -> None:
    picture = pictures[0] if kind == "JPEG" else pictures[0].without_inks()
    pixels, channels = ~picture.pixels if picture.is_cmyk else picture.pixels, picture.pixels.shape[-3]
    modes = {"bool": {1: "1"}, "uint8": {1: "L", 2: "LA", 3: "RGB", 4: "CMYK" if picture.is_cmyk else "RGBA"}}
    mode = modes.get(pixels.dtype.name, {}).get(channels)
    if mode is None or mode not in _MODES[kind].split():
        raise ValueError(
            f"{kind} cannot hold {channels} channel(s) of {pixels.dtype}; write a PNG or a TIFF, or convert"
        )
    planes = pixels.reshape(-1, *pixels.shape[-3:])
    if len(pictures) > 1 or (len(planes) > 1 and kind in ("JPEG", "BMP")):
        raise ValueError(f"{kind} cannot hold these pages; write a TIFF")
    frames = [
        Image.fromarray(plane[0])
        if mode == "1"
        else Image.frombytes(mode, plane.shape[:0:-1], to_channels_last(plane).tobytes())
        for plane in planes
    ]
    animation = {"save_all": True, "append_images": frames[1:]} if frames[1:] else {}
    frames[0].save(file, kind, **_OPTIONS.get(kind, {}), **picture.notes.get("pillow", {}), **animation)
