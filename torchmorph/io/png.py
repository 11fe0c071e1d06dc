"""PNG, through imagecodecs, because Pillow cuts 16-bit colour to 8 bits. Pillow takes one bit, palettes and frames.

An animation is put together from stills, since Pillow would merge equal frames.
"""

import io
import logging
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import PngImagePlugin

from .meaning import OFFSET
from .orientation import put_upright
from .picture import (
    EXIF,
    PALETTE,
    PROFILE,
    RESOLUTION,
    TIMING,
    XMP,
    Picture,
    Source,
    from_channels_last,
    is_grey,
    only,
    to_channels_last,
)
from .pillow import decoded, fitting, frames_of

#: The chunks that are copied as they are.
_COPIED = {
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt", b"tIME"), "PNG text"),
    **dict.fromkeys((b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"), "PNG colour space"),
    **dict.fromkeys((b"pHYs", b"oFFs", b"sCAL"), "PNG calibration"),
    b"pCAL": OFFSET,  # one function from pixels to values
}
_XMP_START = b"XML:com.adobe.xmp\0\0\0\0\0"
_LONGEST_PROFILE = 1 << 26

# libpng says this of every interlaced file, and then reads it correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """The type and the content of each."""
    start, kind = 8, b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, start) if start + 12 <= len(data) else (len(data), b"")
        if start + 12 + length > len(data):
            raise ValueError("it is truncated")
        yield kind, memoryview(data)[start + 8 : start + 8 + length]
        start += 12 + length


def _chunk(kind: bytes, content: bytes | memoryview) -> bytes:
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(content, zlib.crc32(kind)))


def _metadata(chunks: Sequence[tuple[bytes, memoryview]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for kind, content in ((kind, bytes(view)) for kind, view in chunks if kind not in (b"IDAT", b"fdAT")):
        if kind == b"eXIf":
            found[EXIF] = content
        elif kind == b"iTXt" and content.startswith(_XMP_START):
            found[XMP] = content.removeprefix(_XMP_START)
        elif kind == b"pHYs" and content[8:] == b"\1":
            found[RESOLUTION] = tuple(x * 0.0254 for x in struct.unpack(">II", content[:8]))
        elif kind == b"iCCP":
            try:
                found[PROFILE] = zlib.decompressobj().decompress(content.partition(b"\0")[2][1:], _LONGEST_PROFILE)
            except zlib.error:
                found[PROFILE] = None
        elif kind in _COPIED or kind[3:].islower():  # a small last letter allows any editor to copy it
            name = _COPIED.get(kind, "private PNG chunks")
            found[name] = found.get(name, b"") + _chunk(kind, content)
    return found


def read(source: Source) -> list[Picture]:
    width, height, depth, colour_type = struct.unpack(">16xIIBB", source.file.read(26))
    source.check_size((height, width))
    source.file.seek(0)
    data = source.file.read()
    chunks = list(_chunks(data))
    is_animated = any(kind == b"acTL" for kind, _ in chunks)
    if is_animated and depth == 16:
        raise ValueError("animated 16-bit PNGs are not supported; save the frames as a TIFF")
    if is_animated or (source.labels and colour_type == 3):
        picture = decoded(PngImagePlugin.PngImageFile(io.BytesIO(data)), source)
    else:
        pixels = from_channels_last(imagecodecs.png_decode(data))
        palettes = [np.frombuffer(x, np.uint8).reshape(-1, 3) for kind, x in chunks if kind == b"PLTE"]
        pixels = pixels[::3] if colour_type == 3 and is_grey(palettes[0]) else pixels  # and alpha, if there is one
        picture = Picture.of(
            source.store.keep(pixels != 0 if (depth, colour_type, len(pixels)) == (1, 0, 1) else pixels)
        )
        picture.metadata |= {PALETTE: None} if colour_type == 3 else {}
    picture.metadata |= _metadata(chunks)
    return [put_upright(picture)]


def _stills(picture: Picture) -> Iterator[bytes]:
    pixels = picture.pixels
    if pixels.ndim > 3 or pixels.dtype == np.bool_ or (picture.palette is not None and pixels.dtype == np.uint8):
        for frame in frames_of(picture, "PNG", "1 L LA P RGB RGBA", animates=True):
            frame.save(still := io.BytesIO(), "PNG", compress_level=3)
            yield still.getvalue()
    elif pixels.dtype in (np.uint8, np.uint16) and len(pixels) <= 4:
        yield bytes(imagecodecs.png_encode(to_channels_last(pixels), level=3))
    else:
        raise ValueError(
            f"PNG holds up to 4 channels of bool, uint8 or uint16, not {len(pixels)} of {pixels.dtype}; write a TIFF"
        )


def _described(metadata: dict[str, Any]) -> Iterator[bytes]:
    for name, value in metadata.items():
        if name == PROFILE:
            yield _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(value))
        elif name == RESOLUTION:
            yield _chunk(b"pHYs", struct.pack(">IIB", *(min(round(x / 0.0254), 2**32 - 1) for x in value), 1))
        else:
            yield (
                _chunk(b"eXIf", value)
                if name == EXIF
                else _chunk(b"iTXt", _XMP_START + value)
                if name == XMP
                else value
            )


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    picture = only(pictures, "PNG").without_inks()
    stills = list(_stills(picture))
    (_, header), *rest = _chunks(stills[0])
    names = PROFILE, RESOLUTION, EXIF, XMP, "private PNG chunks", *_COPIED.values()
    kept = fitting(picture, "RGB" if header[9] & 2 else "L", *filter(picture.keeps, names))
    file.writelines([stills[0][:8], _chunk(b"IHDR", header), *_described(kept)])
    if len(stills) == 1:
        file.write(memoryview(stills[0])[33:])
    else:
        durations, loops = picture.metadata.get(TIMING, ([100] * len(stills), 0))
        file.write(_chunk(b"acTL", struct.pack(">II", len(stills), loops)))
        file.writelines(_chunk(kind, content) for kind, content in rest if kind in (b"PLTE", b"tRNS"))
        for i, (still, duration) in enumerate(zip(stills, durations, strict=True)):
            control = struct.pack(">I8s8xHH2x", max(2 * i - 1, 0), bytes(header[:8]), min(round(duration), 65535), 1000)
            data = b"".join(content for kind, content in _chunks(still) if kind == b"IDAT")
            file.write(_chunk(b"fcTL", control))
            file.write(_chunk(b"fdAT", struct.pack(">I", 2 * i) + data) if i else _chunk(b"IDAT", data))
        file.write(_chunk(b"IEND", b""))
    return {*kept, TIMING, *[PALETTE] * (header[9] == 3)}
