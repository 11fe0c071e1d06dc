"""The eight orientations of EXIF and TIFF. One that does not exist is ignored, as viewers do."""

import contextlib
import dataclasses
import re
import struct

from .picture import EXIF, RESOLUTION, XMP, Array, Picture

TURNED = 5, 6, 7, 8  # those that exchange rows and columns
_TAG = 274


def _flipped(pixels: Array, orientation: object) -> Array:
    pixels = pixels[..., ::-1] if orientation in (2, 3, 6, 7) else pixels
    return pixels[..., ::-1, :] if orientation in (3, 4, 7, 8) else pixels


def upright(pixels: Array, orientation: object) -> Array:
    return _flipped(pixels.swapaxes(-1, -2) if orientation in TURNED else pixels, orientation)


def as_stored(pixels: Array, orientation: object) -> Array:
    """The inverse of `upright`."""
    pixels = _flipped(pixels, orientation)
    return pixels.swapaxes(-1, -2) if orientation in TURNED else pixels


def _reset(exif: bytes) -> tuple[int, bytes]:
    """The orientation, and the EXIF without it and without its thumbnail, which would show the old picture.

    No byte moves, because makers' notes hold offsets that nobody else knows of.
    """
    data, orientation = bytearray(exif), 1
    order = "<" if data.startswith(b"II") else ">"
    with contextlib.suppress(struct.error):
        (start,) = struct.unpack_from(f"{order}I", data, 4)
        end = start + 2 + 12 * struct.unpack_from(f"{order}H", data, start)[0]
        for entry in range(start + 2, end, 12):
            code, kind = struct.unpack_from(f"{order}HH", data, entry)
            if code == _TAG:
                layout = order + ("I" if kind == 4 else "H")
                (orientation,) = struct.unpack_from(layout, data, entry + 8)
                struct.pack_into(layout, data, entry + 8, 1)
        struct.pack_into(f"{order}I", data, end, 0)
    return orientation, bytes(data)


def put_upright(picture: Picture, otherwise: object = None) -> Picture:
    """By its EXIF, or `otherwise`. Its metadata then describes the upright picture."""
    metadata, orientation = dict(picture.metadata), 1
    if EXIF in metadata:
        orientation, metadata[EXIF] = _reset(metadata[EXIF].removeprefix(b"Exif\0\0"))
    turn = otherwise if orientation == 1 else orientation
    if XMP in metadata and turn in range(2, 9):
        metadata[XMP] = re.sub(rb'(tiff:Orientation(?:="|>))\d', rb"\g<1>1", metadata[XMP])
    if RESOLUTION in metadata and turn in TURNED:
        metadata[RESOLUTION] = metadata[RESOLUTION][::-1]
    return dataclasses.replace(picture, pixels=upright(picture.pixels, turn), metadata=metadata)
