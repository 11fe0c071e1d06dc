"""Finds what is missing from a file. tifffile only logs that, and goes on with what it has."""

import contextlib
import logging
import math
import struct
import threading
from collections.abc import Iterator
from typing import Any

import tifffile

#: Without these tags, pixels would be read wrongly, or lose their meaning.
_NEEDED = {258, 270, 273, 279, 320, 324, 325, 338, 339, 347, 33550, 33922, 34264, 34735, 34736, 34737, 42113}


@contextlib.contextmanager
def unlogged() -> Iterator[None]:
    thread = threading.get_ident()

    def is_foreign(record: logging.LogRecord) -> bool:
        return record.thread != thread

    tifffile.logger().addFilter(is_foreign)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(is_foreign)


def _number(tiff: Any, offset: int, layout: str) -> int | None:
    tiff.filehandle.seek(offset)
    data = tiff.filehandle.read(struct.calcsize(layout))
    return struct.unpack(layout, data)[0] if len(data) == struct.calcsize(layout) else None


def check_chain(tiff: Any) -> None:
    """Each list of tags must be whole, and the last must say that it is the last."""
    form, seen = tiff.tiff, set()
    offset = tiff.pages.first.offset if len(tiff.pages) else 0
    while offset:
        count = None if offset in seen else _number(tiff, offset, form.tagnoformat)
        seen.add(offset)
        following = count and _number(tiff, offset + form.tagnosize + count * form.tagsize, form.offsetformat)
        if not count or following is None or len(seen) > len(tiff.pages):
            raise ValueError(f"it is truncated or damaged at page {len(seen)}")
        offset = following


def check_data(page: Any) -> None:
    key, size = page.keyframe, page.parent.filehandle.size
    is_short = any(sum(segment) > size for segment in zip(page.dataoffsets, page.databytecounts, strict=False))
    if key.is_contiguous:
        is_short |= page.dataoffsets[0] + key.nbytes > size
    elif min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(key.chunked):
        is_short = True
    if is_short:
        raise ValueError("it is truncated")


def has_malformed_tags(page: Any) -> bool:
    """Whether tifffile has passed over any. It raises for those that cannot be done without."""
    tiff = page.parent
    form, count = tiff.tiff, _number(tiff, page.offset, tiff.tiff.tagnoformat) or 0
    if count <= len(page.tags):
        return False
    for entry in range(page.offset + form.tagnosize, page.offset + form.tagnosize + count * form.tagsize, form.tagsize):
        if (code := _number(tiff, entry, f"{form.byteorder}H")) in _NEEDED and code not in page.tags:
            raise ValueError(f"it is truncated or damaged: tag {code} of page {page.index} cannot be read")
    return True
