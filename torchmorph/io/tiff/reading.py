"""A file gives a picture for each series that it declares. Other pages are one stack if all are alike."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ..orientation import TURNED, upright
from ..picture import PALETTE, Array, Picture, Source, is_grey
from .colour import COLOURS, INVERTED, JPEG, look_up, model_of, negate, palette_of
from .damage import check_chain, check_data, unlogged
from .descriptions import as_one_file, names_of_values
from .layout import Layout
from .pages import pages_of, records_of
from .tags import GEO, IMAGEJ, IMAGEJ_TAGS, OME, ORIENTATION_TAG, Page, nodata_of, spacing_of

BUFFER = 1 << 25  # bytes of compressed data at a time
_ALPHAS = tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA
_PLAIN = ("shaped", "ome", "imagej")
#: The other kinds of file whose series tifffile knows. For any else it compares all pages, in quadratic time.
_FOREIGN = (
    *("lsm", "fluoview", "stk", "sis", "svs", "scn", "qpi", "ndpi", "bif", "avs", "eer", "philips", "scanimage"),
    *("nih", "mdgel"),
)
#: The kinds of series whose meaning is known. A newer tifffile has more, and such a file is read by its pages.
_KNOWN = (*_PLAIN, *_FOREIGN, "mmstack", "ndtiff", "indica", "uniform")
_OVERVIEWS = "reduced copies of the picture"


class _Part(NamedTuple):
    """`series` is tifffile's, if the file declares one. Its data may run on past `pages`."""

    pages: Sequence[Any]
    shape: tuple[int, ...]
    axes: str
    series: Any = None


def _kind_of(page: Any) -> tuple[object, ...]:
    """What pages must share to be one array."""
    colormap = page.colormap.tobytes() if page.photometric == PHOTOMETRIC.PALETTE else None
    layout = (
        page.shape,
        page.axes,
        page.dtype,
        page.bitspersample,
        page.extrasamples,
        page.tags.valueof(ORIENTATION_TAG, 1),
    )
    return *layout, page.photometric, colormap, str(nodata_of(page))


def _models(pages: Sequence[Any]) -> list[Any]:
    return list({page.keyframe.offset: page.keyframe for page in pages}.values())


def _check_alone(tiff: Any) -> None:
    """Other files of a set are named by their UUIDs."""
    own = re.search(r'<(?:\w+:)?OME\s[^>]*UUID="([^"]*)"', tiff.ome_metadata)
    files = {*re.findall(r"<(?:\w+:)?UUID\b[^>]*>([^<]*)<", tiff.ome_metadata), *(own.groups() if own else ())}
    if len(files) > 1 or re.search(r"<(?:\w+:)?BinaryOnly\b", tiff.ome_metadata):
        raise ValueError(
            "it is one of an OME set of several files, which is not supported; convert the set to one file"
        )


def _is_any(tiff: Any, kinds: Sequence[str]) -> bool:
    return any(getattr(tiff, f"is_{kind}", False) for kind in kinds)


def _are_on_their_own(pages: Sequence[Any], records: dict[int, Page]) -> bool:
    """Whether tifffile has written each page as a series, which it would take quadratic time to find again."""
    own = f'{{"shape": {list(pages[0].shape)}}}'.encode()
    return all(records[page.offset].description == own for page in pages)


def _declared(tiff: Any, pages: Sequence[Any]) -> list[_Part] | None:
    """The series that the file declares, unless its pages say otherwise. tifffile itself looks at a few of them."""
    by_offset, parts = {page.offset: page for page in pages}, []
    try:
        series = tiff.series if _is_any(tiff, _PLAIN + _FOREIGN) else []
    except RuntimeError:  # a page is unlike the first
        series = []
    promised = (tiff.imagej_metadata or {}).get("images", 1) if not tiff.is_ome else 1
    if tiff.is_shaped and (claim := re.match(r'\{"shape": \[([\d, ]+)\]', tiff.pages.first.description)):
        promised = math.prod(map(int, claim[1].split(","))) // pages[0].size
    if not series or series[0].kind not in _KNOWN:
        if promised > len(pages):
            raise ValueError(f"it is truncated: it announces {promised} pages, and has {len(pages)}")
        return None
    for each in series:
        is_one_block = each.kind in _PLAIN and each.dataoffset is not None
        if is_one_block and len(series) == 1 and len(pages) * pages[0].size == each.size:
            own = list(pages)  # tifffile would parse each again, or for ImageJ list only the first
        elif any(page is None or page.parent is not tiff for page in each.pages):
            raise ValueError("it is truncated or damaged: pages that it announces are missing")
        else:
            own = [by_offset[page.offset] for page in each.pages if page.offset in by_offset]
        if each.kind not in _PLAIN:
            parts.append(_Part([each.keyframe], each.shape, each.axes, each))
        elif own:
            if is_one_block and each.dataoffset + each.nbytes > tiff.filehandle.size:
                raise ValueError("it is truncated")
            if len({_kind_of(page)[:-2] for page in _models(own)}) > 1 or (
                each.kind == "shaped" and len({*map(_kind_of, _models(own))}) > 1
            ):
                return None
            is_listed = len(own) * own[0].size == each.size
            if not (is_listed or is_one_block):
                raise ValueError("it is truncated or damaged: pages that it announces are missing")
            parts.append(_Part(own, each.shape, each.axes, None if is_listed else each))
    is_whole = series[0].kind not in _PLAIN or sum(len(part.pages) for part in parts) >= len(pages)
    return parts if is_whole and all({"Y", "X"} <= set(part.axes) for part in parts) else None


def _undeclared(pages: Sequence[Any]) -> list[_Part]:
    if len(pages) > 1 and len({*map(_kind_of, _models(pages))}) == 1:
        return [_Part(pages, (len(pages), *pages[0].shape), f"I{pages[0].axes}")]
    return [_Part([page], page.shape, page.axes) for page in pages]


def _decoded(part: _Part, source: Source) -> Array:
    array, first = source.store.empty(part.shape, part.pages[0].dtype), part.pages[0]
    if part.series is not None:
        for page in part.series.pages:
            check_data(page)
        part.series.asarray(out=array.reshape(part.shape), maxworkers=1, buffersize=BUFFER)
        return array
    for page, values in zip(part.pages, array.reshape(-1, *first.shape), strict=True):
        check_data(page)
        page.asarray(out=values, maxworkers=1, buffersize=BUFFER)
    return array


def _picture(part: _Part, records: list[Page], number: int, source: Source, is_described: bool) -> Picture:
    page, array, axes = part.pages[0], _decoded(part, source), part.axes
    tiff, model, orientation = page.parent, model_of(page), page.tags.valueof(ORIENTATION_TAG)
    if "S" not in axes and "C" not in axes:
        array, axes = array[None], "-" + axes
    order = tuple(axes.index(axis) for axis in ("S" if "S" in axes else "C" if "C" in axes else "-", "Y", "X"))
    pixels = upright(np.moveaxis(array, order, (-3, -2, -1)), orientation)
    alphas = [COLOURS[model] + i for i, extra in enumerate(page.extrasamples) if extra in _ALPHAS]
    depth = max(page.bitspersample) if isinstance(page.bitspersample, tuple) else page.bitspersample
    bits = depth if pixels.dtype.kind == "u" and depth < 8 * pixels.itemsize else None
    picture = Picture(
        pixels, min([*alphas, pixels.shape[-3]]), bits, model == PHOTOMETRIC.SEPARATED, nodata=nodata_of(page)
    )
    picture.is_lossy = page.compression in JPEG

    picture.metadata = {name: x for record in reversed(records) for name, x in record.metadata.items()}
    picture.metadata |= {OME: None} if tiff.is_ome else {IMAGEJ: None} if tiff.is_imagej else {}
    picture.spacing = spacing = spacing_of(page, number)
    if spacing and orientation in TURNED:
        picture.spacing = spacing._replace(y=spacing.x, x=spacing.y)
    if "Z" in (leading := [axis for i, axis in enumerate(axes) if i not in order]):
        picture.depth_axis = leading.index("Z") - len(leading) - 3
    if GEO in picture.metadata and alphas:  # as GDAL has it
        picture.mask = pixels[..., alphas[0] : alphas[0] + 1, :, :] != 0
    imagej = page.tags.valueof(IMAGEJ_TAGS[1]) if page.index == 0 else None
    imagej = imagej if isinstance(imagej, dict) else {}
    picture.metadata |= dict.fromkeys(names_of_values(records[0], imagej))
    # ImageJ stores an inverting look-up table as "white is zero". Its values are meant as they are.
    is_negated = model in INVERTED and not (tiff.is_imagej and model == PHOTOMETRIC.MINISWHITE)
    extras = tuple(extra if extra in _ALPHAS else 0 for extra in page.extrasamples)
    layout = (axes, order, orientation, tiff.byteorder, model, extras, page.colormap, pixels.shape, pixels.dtype.name)
    picture.notes["TIFF"] = Layout(*layout, page.shape, records, is_described, is_negated, imagej)

    if is_negated:
        negate(picture.colour, picture.white)
    elif model in INVERTED:
        picture.metadata[PALETTE] = None
    elif model == PHOTOMETRIC.PALETTE and (source.labels or tiff.is_imagej or tiff.is_ome):
        picture.palette = palette_of(page)  # to ImageJ and OME, it only says how to show the values
    elif model == PHOTOMETRIC.PALETTE:
        if pixels.shape[-3] > 1:
            raise ValueError("a palette with further channels is not supported; save it as RGB")
        indices, palette = pixels[..., 0, :, :], palette_of(page)
        is_ramp = (palette == np.arange(len(palette))[:, None]).all()
        palette = palette[:, :1] if is_ramp or (is_grey(palette) and palette.itemsize == 1) else palette
        look_up(indices, palette, colours := source.store.empty((*indices.shape, palette.shape[1]), palette.dtype))
        picture.mask, picture.nodata = picture.valid(), None
        picture.pixels, picture.colours, picture.bits = np.moveaxis(colours, -1, -3), palette.shape[1], None
        picture.metadata |= {} if is_ramp else {PALETTE: None}
    return picture


def _masks(pages: Sequence[Any], source: Source) -> Iterator[tuple[int, Any]]:
    """GDAL's masks, each with the offset of its page: they follow it, or lie in a file beside it."""
    owner = None
    for page in pages:
        if not page.is_reduced and page.is_mask and owner is not None and page.shape == owner.shaped[2:4]:
            yield owner.offset, page
        owner = owner if page.is_reduced or page.is_mask else page
    if (beside := source.path.with_name(f"{source.path.name}.msk")).is_file():
        with tifffile.TiffFile(beside) as other:
            if (mask := other.pages.first).shape != pages[0].shaped[2:4]:
                raise ValueError(f"{beside.name} is not one mask of its size")
            yield pages[0].offset, mask


def _opened(source: Source) -> Any:
    """tifffile would look for the other files of some kinds of stack, and for a renamed one under its old name. And it
    would take a file for uniform from a few of its pages.
    """
    options: dict[str, Any] = {"is_mmstack": False, "is_ndtiff": False, "is_uniform": False}
    with tifffile.TiffFile(source.file, **options) as tiff:
        if tiff.pages and tiff.is_ome:
            _check_alone(tiff)
            options["omexml"] = as_one_file(tiff.ome_metadata or "")
    source.file.seek(0)
    return tifffile.TiffFile(source.file, **options)


def read(source: Source) -> list[Picture]:
    with unlogged(), _opened(source) as tiff:
        check_chain(tiff)
        if not tiff.pages:
            raise ValueError("it holds no picture")
        every = list(pages_of(tiff, not _is_any(tiff, _FOREIGN)))
        records = records_of(every)
        pages = [page for page in every if not (page.is_reduced or (page.is_mask and page.index))] or every
        declared = None if _are_on_their_own(pages, records) else _declared(tiff, pages)
        parts = declared or _undeclared(pages)
        source.check_size((sum(math.prod(x.shape) // min(x.pages[0].samplesperpixel, 4) for x in parts),))
        for part in parts:
            model_of(part.pages[0])
        is_foreign = declared is not None and tiff.series[0].kind not in _PLAIN
        is_described = not is_foreign and (not tiff.is_ome or pages[-1].index == len(pages) - 1)
        pictures = [
            _picture(part, [records[x.offset] for x in part.pages], i, source, is_described)
            for i, part in enumerate(parts)
        ]

        places = {
            page.offset: (picture, i)
            for picture, part in zip(pictures, parts, strict=True)
            for i, page in enumerate(part.pages)
        }
        for offset, page in _masks(every, source):
            picture, i = places[offset]
            layout = picture.notes["TIFF"]
            if picture.mask is None or not layout.has_mask_pages:
                picture.notes["TIFF"] = layout._replace(has_mask_pages=True)
                picture.mask = source.store.empty((*picture.pixels.shape[:-3], 1, *picture.pixels.shape[-2:]), bool)
                picture.mask.fill(True)
            check_data(page)
            values = page.asarray(out=source.store.empty(page.shape, page.dtype), maxworkers=1, buffersize=BUFFER)
            picture.mask.reshape(-1, *picture.mask.shape[-2:])[i] = upright(values, layout.orientation)
        if any(page.is_reduced or page.subifds for page in every if len(pages) < len(every) or page.subifds):
            pictures[0].metadata[_OVERVIEWS] = None
        if is_foreign:
            pictures[0].metadata[f"{tiff.series[0].kind} metadata"] = None
        return pictures
