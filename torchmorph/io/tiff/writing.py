"""A picture that still fits the pages that it came from is written on their pattern, and any other as one series."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ..meaning import DISPLAY, OFFSET, UNIT
from ..orientation import as_stored
from ..picture import MASK, NODATA, PALETTE, PROFILE, RESOLUTION, SPACING, XMP, Array, Picture, kept_by_all
from ..store import pieces
from .colour import COLOURS, INVERTED, colormap_of, negate
from .descriptions import renewed_description, renewed_tags
from .layout import Layout
from .reading import BUFFER
from .tags import GEO, IMAGEJ, IMAGEJ_TAGS, NODATA_TAG, OME, TAGS, XMP_TAG, Page

_MASK_PAGE = 4


def _fitting_layout(picture: Picture) -> Layout | None:
    layout: Layout | None = picture.notes.get("TIFF")
    if layout is None or layout.shape != picture.pixels.shape or not layout.is_described:
        return None
    return layout if picture.is_cmyk == (layout.model == PHOTOMETRIC.SEPARATED) else None


def _packed(rows: Array, depth: int) -> bytes:
    """Each row starts on a byte. Older versions of imagecodecs cannot do this."""
    big = np.ascontiguousarray(rows, rows.dtype.newbyteorder(">")).reshape(len(rows), -1, 1)
    return np.packbits(np.unpackbits(big.view(np.uint8), -1)[..., -depth:].reshape(len(rows), -1), -1).tobytes()


def _new_layout(picture: Picture) -> Layout:
    """With the tags of its first page, if it had one."""
    old: Layout | None = picture.notes.get("TIFF")
    pixels, metadata, channels = picture.pixels, picture.metadata, picture.pixels.shape[-3]
    leading = ["Q"] * (pixels.ndim - 3)
    if leading and picture.spacing and picture.spacing.z:
        leading[picture.depth_axis + 3] = "Z"
    is_planar = pixels.dtype == np.bool_ and channels > 1  # tifffile packs interleaved bits wrongly
    axes, order = ("SYX", (-3, -2, -1)) if is_planar else ("YX" + "-S"[channels > 1], (-1, -3, -2))
    model = (
        PHOTOMETRIC.SEPARATED
        if picture.is_cmyk
        else PHOTOMETRIC.RGB
        if picture.colours == 3
        else PHOTOMETRIC.MINISBLACK
    )
    extras = tuple(
        int(tifffile.EXTRASAMPLE.UNASSALPHA) * (i >= picture.colours) for i in range(COLOURS[model], channels)
    )
    if old is None:
        options = {"compression": "zlib", "iccprofile": metadata.get(PROFILE)}
        options |= {"resolution": metadata[RESOLUTION], "resolutionunit": 2} if RESOLUTION in metadata else {}
        page = Page(
            0, None, ((XMP_TAG, 1, len(metadata[XMP]), metadata[XMP], False),) if XMP in metadata else (), options, {}
        )
    else:
        page = old.pages[0]
        is_words = TAGS in page.metadata and not {IMAGEJ, OME} & set(metadata) and old.is_described
        tags = tuple(tag for tag in page.tags if tag[0] not in IMAGEJ_TAGS)
        page = page._replace(description=page.description if is_words and not leading else None, tags=tags)
    origin = (None, "=") if old is None else (old.orientation, old.byteorder)
    return Layout(
        "".join(leading) + axes, order, *origin, model, extras, None, pixels.shape, pixels.dtype.name, (), [page], False
    )


class _Stack:
    """The pages of a picture, as the file holds them."""

    def __init__(self, picture: Picture) -> None:
        self.picture, self.layout = picture, _fitting_layout(picture) or _new_layout(picture)
        layout, pixels = self.layout, picture.pixels
        self.has_palette = picture.palette is not None and pixels.dtype in (np.uint8, np.uint16)
        self.has_palette &= pixels.shape[-3] == 1 or "S" not in layout.axes
        is_plain = layout.model != PHOTOMETRIC.PALETTE and (
            layout.model not in INVERTED
            or (layout.dtype == pixels.dtype.name and (picture.is_cmyk or picture.keeps(PALETTE)))
        )
        self.model = PHOTOMETRIC.PALETTE if self.has_palette else layout.model if is_plain else PHOTOMETRIC.MINISBLACK
        if self.model in INVERTED and (layout.is_negated or picture.is_cmyk):
            pixels = picture.store.empty(pixels.shape, pixels.dtype)
            pixels[...] = picture.pixels
            negate(pixels[..., : picture.colours, :, :], picture.white)
        array = np.moveaxis(as_stored(pixels, layout.orientation), (-3, -2, -1), layout.order)
        self.array = array.squeeze(layout.axes.index("-")) if "-" in layout.axes else array
        self.axes = layout.axes.replace("-", "")
        samples = pixels.shape[-3] if "S" in self.axes else 1
        self.page_shape = layout.page_shape or self.array.shape[-2 - (samples > 1) :]
        self.count = self.array.size // math.prod(self.page_shape)
        self.is_planar = samples > 1 and not self.axes.endswith("S")
        self.samples, self.is_retyped = samples, layout.dtype != pixels.dtype.name

    def page(self, number: int) -> Array:
        """Without a copy of the whole, whatever its strides."""
        shape = self.array.shape
        outer = next((i for i in range(len(shape)) if math.prod(shape[:i]) == self.count), None)
        if outer is None:
            return self.array.reshape(-1, *self.page_shape)[number]  # type: ignore[no-any-return]
        return self.array[np.unravel_index(number, shape[:outer])].reshape(self.page_shape)  # type: ignore[no-any-return]

    def options(self, page: Page) -> dict[str, Any]:
        picture, layout, description = self.picture, self.layout, page.description
        if description and page.number == 0 and {IMAGEJ, OME} & set(picture.metadata):
            description = renewed_description(description, picture, self.is_retyped)
        nodata = (
            []
            if picture.nodata is None
            else [(NODATA_TAG, 2, 0, repr(float(picture.nodata)).removesuffix(".0"), False)]
        )
        options = page.options | {
            "photometric": self.model,
            "planarconfig": None if self.samples == 1 else "separate" if self.is_planar else "contig",
            "extrasamples": layout.extrasamples or None,
            "description": description,
            "extratags": [*renewed_tags(page, picture, layout.imagej or {}, layout.byteorder), *nodata],
            "software": False,
            "metadata": None,
            "maxworkers": 1,
            "buffersize": BUFFER,
        }
        options |= {} if picture.metadata.get(PROFILE) else {"iccprofile": None}
        if self.has_palette and picture.palette is not None:
            bits = 8 * picture.pixels.itemsize
            is_own = layout.colormap is not None and layout.colormap.shape == (3, 2**bits)
            options["colormap"] = layout.colormap if is_own else colormap_of(picture.palette, bits)
        elif picture.bits:  # tifffile packs bits only in plain strips
            options |= {"bitspersample": picture.bits, "compression": None, "tile": None}
        return options

    @property
    def writes_mask(self) -> bool:
        """A mask that alpha gives needs no page, and the pages of a declared series may have none between them."""
        has_own = self.layout.has_mask_pages or self.picture.colours == self.picture.pixels.shape[-3]
        return self.picture.mask is not None and has_own and (self.layout.has_mask_pages or self.count == 1)

    def write_mask(self, writer: Any, number: int, page: Page) -> None:
        if self.picture.mask is not None and self.writes_mask:
            mask = self.picture.mask.reshape(-1, *self.picture.mask.shape[-2:])[number]
            options = {"photometric": "mask", "subfiletype": _MASK_PAGE, "compression": "zlib", "metadata": None}
            writer.write(as_stored(mask, self.layout.orientation), tile=page.options.get("tile"), **options)

    @property
    def is_one_block(self) -> bool:
        """Whether it is written in one go. ImageJ finds the pages of an uncompressed stack without their tags."""
        first = self.layout.pages[0]
        is_imagej = (first.description or b"").startswith(b"ImageJ=") and not first.options["compression"]
        return self.count != len(self.layout.pages) or not self.layout.is_described or (is_imagej and self.count > 1)

    def write_pages(self, writer: Any, numbers: Sequence[int], shape: Sequence[int], options: dict[str, Any]) -> None:
        """tifffile copies what it writes uncompressed, so that goes in pieces."""
        pages, dtype = map(self.page, numbers), self.array.dtype
        is_raw = dtype != np.bool_ and not any(map(options.get, ("compression", "tile", "bitspersample")))
        if is_raw:
            writer.write((page[i] for page in pages for i in pieces(page.shape)), shape=shape, dtype=dtype, **options)
        elif depth := options.get("bitspersample"):
            height, *row = self.page_shape[-2 if self.is_planar or self.samples == 1 else -3 :]
            planes = (plane for page in pages for plane in page.reshape(-1, height, *row))
            rows = max(BUFFER // (8 * dtype.itemsize * math.prod(row)), 1)
            strips = (_packed(plane[y : y + rows], depth) for plane in planes for y in range(0, len(plane), rows))
            writer.write(strips, shape=shape, dtype=dtype, **options | {"rowsperstrip": rows})
        elif len(numbers) == 1:
            writer.write(next(pages).reshape(shape), **options)
        else:
            writer.write(pages, shape=shape, dtype=dtype, **options)

    def write_block(self, writer: Any, is_alone: bool) -> None:
        options = self.options(self.layout.pages[0])
        options["extratags"] = [(*tag[:4], tag[0] in IMAGEJ_TAGS) for tag in options["extratags"]]
        shape = (self.count, *self.page_shape)
        if not self.layout.is_described:
            shape = self.array.shape
            if options["description"] is None and not self.writes_mask and (is_alone or self.count > 1):
                options["metadata"] = {"axes": self.axes}
        elif (options["description"] or b"").startswith(b'{"shape"'):
            options["description"] = options["description"].replace(b', "truncated": true', b"")
        self.write_pages(writer, range(self.count), shape, options | ({"tile": None} if self.count > 1 else {}))
        self.write_mask(writer, 0, self.layout.pages[0])

    def kept(self) -> set[str]:
        names = {RESOLUTION, XMP, NODATA, GEO, TAGS, *[PALETTE] * self.has_palette}
        has_table = "LUTs" in (self.layout.imagej or {}) or self.model == PHOTOMETRIC.MINISWHITE
        names |= {PALETTE} if has_table else set()
        is_imagej = IMAGEJ in self.picture.metadata
        names |= (
            {UNIT, OFFSET, DISPLAY} if not is_imagej or (self.layout.is_described and not self.is_retyped) else set()
        )
        names |= {PROFILE} if self.picture.metadata.get(PROFILE) else set()
        names |= {MASK} if self.writes_mask or self.picture.colours < self.picture.pixels.shape[-3] else set()
        is_placed = self.layout.is_described or GEO in self.picture.metadata
        return names | ({IMAGEJ, OME} if self.layout.is_described else set()) | ({SPACING} if is_placed else set())


def write(file: BinaryIO, pictures: Sequence[Picture]) -> set[str]:
    stacks = [_Stack(picture) for picture in pictures]
    size = sum(
        x.picture.pixels.nbytes + x.count * 4096 + sum(len(tag[3]) for page in x.layout.pages for tag in page.tags)
        for x in stacks
    )
    byteorder: Any = stacks[0].layout.byteorder
    with tifffile.TiffWriter(file, bigtiff=size > 2**32 - 2**26, byteorder=byteorder, ome=False) as writer:
        for is_block, alike in itertools.groupby(stacks, lambda stack: stack.is_one_block):
            if is_block:
                for stack in alike:
                    stack.write_block(writer, len(stacks) == 1)
                continue
            # The series of an OME file may take turns.
            pages = [(page, stack, number) for stack in alike for number, page in enumerate(stack.layout.pages)]
            for page, stack, number in sorted(pages, key=lambda x: x[0].number):
                stack.write_pages(writer, [number], stack.page_shape, stack.options(page))
                stack.write_mask(writer, number, page)
    return kept_by_all(pictures, [stack.kept() for stack in stacks])
