"""WebP, through Pillow. An animation is put together from stills, since libwebp would merge equal frames."""

import io
from collections.abc import Sequence
from typing import Any, BinaryIO

from PIL import WebPImagePlugin

from .picture import EXIF, PROFILE, TIMING, XMP, Picture, Source, only
from .pillow import as_options, fitting, frames_of, read_with

_LOSSLESS = {"lossless": True, "exact": True}
_FLAGS = {PROFILE: 0x20, EXIF: 0x08, XMP: 0x04}
_HAS_ALPHA, _IS_ANIMATED, _REPLACES = 0x10, 0x02, b"\x02"


def read(source: Source) -> list[Picture]:
    return [read_with(WebPImagePlugin.WebPImageFile(source.file), source)]


def _chunk(name: bytes, content: bytes) -> bytes:
    return name + len(content).to_bytes(4, "little") + content + bytes(len(content) % 2) if content else b""


def _animation(frames: Sequence[Any], durations: Sequence[float], loops: int, metadata: dict[str, bytes]) -> bytes:
    size = b"".join((n - 1).to_bytes(3, "little") for n in frames[0].size)
    flags = _IS_ANIMATED | _HAS_ALPHA * frames[0].mode.endswith("A") | sum(_FLAGS[name] for name in metadata)
    chunks = [_chunk(b"VP8X", flags.to_bytes(4, "little") + size), _chunk(b"ICCP", metadata.get(PROFILE, b""))]
    chunks.append(_chunk(b"ANIM", bytes(4) + min(loops, 2**16 - 1).to_bytes(2, "little")))
    for frame, duration in zip(frames, durations, strict=True):
        frame.save(still := io.BytesIO(), "WebP", **_LOSSLESS)
        timing = min(round(duration), 2**24 - 1).to_bytes(3, "little")
        chunks.append(_chunk(b"ANMF", bytes(6) + size + timing + _REPLACES + still.getvalue()[12:]))
    chunks += [_chunk(b"EXIF", metadata.get(EXIF, b"")), _chunk(b"XMP ", metadata.get(XMP, b""))]
    return _chunk(b"RIFF", b"".join([b"WEBP", *chunks]))


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    picture = only(pictures, "WebP").without_inks()
    frames, kept = frames_of(picture, "WebP", "L LA RGB RGBA", animates=True), fitting(picture, "RGB", *_FLAGS)
    if len(frames) == 1:
        frames[0].save(file, "WebP", **_LOSSLESS, **as_options(kept))
    else:
        durations, loops = picture.metadata.get(TIMING, ([100] * len(frames), 0))
        file.write(_animation(frames, durations, loops, kept))
    return {*kept, TIMING}
