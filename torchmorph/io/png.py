"""PNG, through imagecodecs, because Pillow cuts 16-bit colour to 8 bits."""

import io
import logging
import struct
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image

from . import pillow
from .picture import Picture, check_size, from_channels_last, to_channels_last, upright

_KEPT = (b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"pHYs")  # what the colours and the size of a pixel mean
_AFTER_HEADER = 33

# libpng says this of every interlaced file, and then reads it correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


def _chunks(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The type of each chunk, and the whole of it."""
    start, kind = 8, b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, start) if start + 12 <= len(data) else (len(data), b"")
        if start + 12 + length > len(data):
            raise ValueError("it is truncated")
        yield kind, data[start : start + 12 + length]
        start += 12 + length


def read(file: BinaryIO, limit: int) -> list[Picture]:
    width, height, depth, colour_type = struct.unpack(">16xIIBB", file.read(26))
    check_size((height, width), 1, limit)
    file.seek(0)
    data = file.read()
    chunks = dict(_chunks(memoryview(data)))
    if b"acTL" in chunks:
        if depth == 16:
            raise ValueError("animated 16-bit PNGs are not supported; save the frames as a TIFF")
        return pillow.read("PNG", io.BytesIO(data), limit)
    pixels = from_channels_last(imagecodecs.png_decode(data))
    if b"eXIf" in chunks:
        exif = Image.Exif()
        exif.load(bytes(chunks[b"eXIf"][8:-4]))
        pixels = upright(pixels, exif.get(pillow.ORIENTATION))
    pixels = pixels != 0 if (depth, colour_type, len(pixels)) == (1, 0, 1) else pixels
    return [Picture.of(pixels, notes={"chunks": b"".join(chunks[kind] for kind in _KEPT if kind in chunks)})]


def write(file: BinaryIO, pictures: Sequence[Picture]) -> None:
    pixels = pictures[0].pixels
    if len(pictures) > 1 or pixels.ndim > 3 or pixels.dtype == np.bool_:
        return pillow.write("PNG", file, pictures)
    if pixels.dtype not in (np.uint8, np.uint16) or len(pixels) > 4:
        raise ValueError(f"PNG holds up to 4 channels of bool, uint8 or uint16, not {len(pixels)} of {pixels.dtype}")
    data = imagecodecs.png_encode(to_channels_last(pictures[0].without_inks().pixels), level=3)
    return file.writelines([data[:_AFTER_HEADER], pictures[0].notes.get("chunks", b""), data[_AFTER_HEADER:]])
