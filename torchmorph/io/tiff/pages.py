"""Lists the pages of a file. tifffile takes long over each, so it is asked only about those of a new kind."""

import struct
from collections.abc import Iterator
from typing import Any

import tifffile

from .damage import has_malformed_tags
from .tags import Page, page_of

_DESCRIPTION, _OFFSETS, _COUNTS = 270, (273, 324), (279, 325)
#: These differ from page to page and say nothing of how to read it: names, numbers, times and Micro-Manager's notes.
_OWN = {_DESCRIPTION, 285, 297, 306, 51123, *_OFFSETS, *_COUNTS}
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 16: 8, 17: 8}
_INTEGERS = {3: "H", 4: "I", 16: "Q"}

Entry = tuple[int, int, int, bytes]  # a tag's code, type, count and data


class Twin:
    """A page that is like an earlier one, but for where its pixels lie, and for the tags that are its own."""

    def __init__(self, model: Any, offset: int, index: int, entries: list[Entry]) -> None:
        self.keyframe, self.offset, self.index, self.parent = model, offset, index, model.parent
        self.own = {entry[0]: entry for entry in reversed(entries) if entry[0] in _OWN}
        self.dataoffsets, self.databytecounts = (
            struct.unpack(f"{self.parent.byteorder}{count}{_INTEGERS[kind]}", data)
            for _, kind, count, data in (
                self.own[strips if strips in self.own else tiles] for strips, tiles in (_OFFSETS, _COUNTS)
            )
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self.keyframe, name)

    def asarray(self, **options: Any) -> Any:
        places: dict[str, Any] = {"dataoffsets": self.dataoffsets, "databytecounts": self.databytecounts}
        return tifffile.TiffFrame(self.parent, self.index, keyframe=self.keyframe, **places).asarray(**options)


def _entries(tiff: Any, offset: int) -> tuple[list[Entry] | None, int]:
    """A page's tags, or None if any is unusual, and the offset of the next page. The chain is known to be whole."""
    form, file = tiff.tiff, tiff.filehandle
    file.seek(offset)
    (count,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    block, entries = file.read(count * form.tagsize), []
    (following,) = struct.unpack(form.offsetformat, file.read(form.offsetsize))
    layout = tiff.byteorder + ("HHQ8s" if form.offsetsize == 8 else "HHI4s")
    for code, kind, length, data in struct.iter_unpack(layout, block):
        size = length * _SIZES.get(kind, 0)
        if not size or (code in _OFFSETS + _COUNTS and kind not in _INTEGERS):
            return None, following
        if size > form.offsetsize:
            (start,) = struct.unpack(form.offsetformat, data)
            if start + size > file.size:
                return None, following
            file.seek(start)
            data = file.read(size)
        entries.append((code, kind, length, data[:size]))
    return entries, following


def pages_of(tiff: Any, is_plain: bool) -> Iterator[Any]:
    """The first page stands for no other, since its description changes how it is read. Nor do those of a maker's."""
    if not is_plain:
        yield from (page.aspage() for page in tiff.pages if not page.is_virtual)
        return
    models: dict[object, Any] = {}
    offset = tiff.pages.first.offset
    for index in range(len(tiff.pages)):
        entries, following = _entries(tiff, offset)
        kind = entries and tuple(x[:3] if x[0] in _OFFSETS + _COUNTS else x[:2] if x[0] in _OWN else x for x in entries)
        if entries and kind in models:
            yield Twin(models[kind], offset, index, entries)
        else:
            yield (page := tiff.pages[index].aspage())
            has_places = all(any(code in page.tags for code in codes) for codes in (_OFFSETS, _COUNTS))
            models |= {kind: page} if index and entries and has_places else {}
        offset = following


def records_of(pages: list[Any]) -> dict[int, Page]:
    """What is written again with each page, by its offset."""
    records: dict[int, Page] = {}
    for page in pages:
        if not isinstance(page, Twin):
            records[page.offset] = page_of(page, has_malformed_tags(page))
            continue
        model, own = records[page.keyframe.offset], page.own
        description = own[_DESCRIPTION][3].rstrip(b"\0") if model.description is not None else None
        tags = tuple((*own[tag[0]], False) if tag[0] in own else tag for tag in model.tags)
        records[page.offset] = Page(page.index, description, tags, model.options, model.metadata)
    return records
