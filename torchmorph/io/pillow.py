"""What the formats that go through Pillow share."""

import math
from typing import Any

import numpy as np
from PIL import Image

from .orientation import put_upright
from .picture import (
    EXIF,
    PALETTE,
    PROFILE,
    RESOLUTION,
    TIMING,
    XMP,
    Array,
    Picture,
    Source,
    from_channels_last,
    is_grey,
    to_channels_last,
)

_OPTIONS = {PROFILE: "icc_profile", RESOLUTION: "dpi", EXIF: "exif", XMP: "xmp"}
_MODES = {"bool": {1: "1"}, "uint8": {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}}
_SPACES = {"1": b"GRAY", "L": b"GRAY", "LA": b"GRAY", "CMYK": b"CMYK"}


def _palette_of(image: Any) -> Array:
    colours = np.array(image.getpalette("RGB"), np.uint8).reshape(-1, 3)
    if not image.has_transparency_data:
        return colours
    alpha, given = np.full((len(colours), 1), 255, np.uint8), image.info["transparency"]
    if isinstance(given, int):
        alpha[given : given + 1] = 0
    else:
        alpha[: len(given), 0] = list(given[: len(colours)])
    return np.hstack([colours, alpha])


def decoded(image: Any, source: Source) -> Picture:
    """As stored. `image` comes from a format's own class: `Image.open` would apply a limit that the program owns."""
    count = getattr(image, "n_frames", 1)
    source.check_size((count, *image.size))
    is_indexed = image.mode == "P" and source.labels
    mode = image.mode if image.mode != "P" or is_indexed else "RGBA" if image.has_transparency_data else "RGB"
    if mode != image.mode and count == 1 and is_grey(np.reshape(image.getpalette("RGB"), (-1, 3))):
        mode = "LA" if mode == "RGBA" else "L"
    metadata: dict[str, Any] = {PALETTE: None} if mode != image.mode else {}
    frames, durations = [], []
    for number in range(count):
        image.seek(number)
        frames.append(from_channels_last(np.array(image if image.mode == mode else image.convert(mode))))
        durations.append(image.info.get("duration", 0))
    pixels = frames[0] if count == 1 else np.stack(frames)
    metadata |= {TIMING: (durations, image.info.get("loop", 0))} if count > 1 else {}
    if mode == "CMYK":
        return Picture(source.store.keep(~pixels), 4, is_cmyk=True, metadata=metadata)
    return Picture.of(source.store.keep(pixels), metadata=metadata, palette=_palette_of(image) if is_indexed else None)


def read_with(image: Any, source: Source) -> Picture:
    picture = decoded(image, source)
    picture.metadata |= {name: image.info[option] for name, option in _OPTIONS.items() if image.info.get(option)}
    dots = [float(x) for x in picture.metadata.pop(RESOLUTION, (0, 0))]
    picture.metadata |= {RESOLUTION: tuple(dots)} if all(1 < x < math.inf for x in dots) else {}
    return put_upright(picture, image.getexif().get(274))


def frames_of(picture: Picture, kind: str, modes: str, animates: bool = False) -> list[Any]:
    """Pillow's images of its pages, if the format has their mode."""
    pixels, channels = ~picture.pixels if picture.is_cmyk else picture.pixels, picture.pixels.shape[-3]
    mode = _MODES.get(pixels.dtype.name, {}).get(channels)
    palette = picture.palette if "P" in modes.split() and mode == "L" else None
    mode = "P" if palette is not None else "CMYK" if mode == "RGBA" and picture.is_cmyk else mode
    if mode is None or mode not in modes.split():
        raise ValueError(f"{kind} cannot hold {channels} channel(s) of {pixels.dtype}; write a TIFF, or convert")
    planes = pixels.reshape(-1, *pixels.shape[-3:])
    if len(planes) > 1 and not animates:
        raise ValueError(f"{kind} cannot hold these pages; write a TIFF")
    if mode == "1":
        return [Image.fromarray(plane[0]) for plane in planes]
    frames = [Image.frombytes(mode, plane.shape[:0:-1], to_channels_last(plane).tobytes()) for plane in planes]
    if palette is not None:
        colours = np.zeros((max(min(len(palette), 256), int(pixels.max()) + 1), palette.shape[1]), np.uint8)
        colours[: len(palette)] = palette[:256] >> 8 * (palette.itemsize - 1)
        for frame in frames:
            frame.putpalette(colours.tobytes(), "RGBA"[: colours.shape[1]])
    return frames


def fitting(picture: Picture, mode: str, *names: str) -> dict[str, Any]:
    """Those of the named metadata that the picture has, but for a profile of another colour space than the mode's."""
    found = {name: picture.metadata[name] for name in names if picture.metadata.get(name)}
    if PROFILE in found and found[PROFILE][16:20] != _SPACES.get(mode, b"RGB "):
        del found[PROFILE]
    return found


def as_options(metadata: dict[str, Any]) -> dict[str, Any]:
    return {_OPTIONS[name]: b"Exif\0\0" + x if name == EXIF else x for name, x in metadata.items()}
