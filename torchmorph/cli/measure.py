"""The `measure` command: a table with a row for each object."""

import argparse
import csv
import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import labels
from ..folders import outputs
from ..folders.companions import Companions
from ..folders.errors import OF_A_FILE, Refusal
from ..folders.search import Found, Search
from ..functional.masks import label
from ..io.extensions import pictures_among
from ..io.files import read_pictures
from ..io.picture import Array, Picture
from ..io.tensors import as_tensor
from ..support.flatness import looks_like_a_picture
from ..support.progress import progress_bar
from ..support.writing import remove_abandoned, replacing
from . import machine
from .elements import Lengths, spacing_in
from .objects import foreground, objects_in, one_channel
from .reporting import DONE, FAILED, complain, complain_of, tell_passed_over

#: The columns of one page or volume. Each has a value for each object.
Columns = dict[str, Any]

_OF_PICTURES = "pass --threshold for a grayscale picture, or give a mask or a label map"
_ORDER = (
    *("file", "page", "label", "unit", "pixels", "area", "centroid_z", "centroid_y", "centroid_x"),
    *("axis_major", "axis_middle", "axis_minor", "euler", "box_z0", "box_y0", "box_x0", "box_z1", "box_y1", "box_x1"),
)
_OF_VOLUMES = "centroid_z", "axis_middle", "box_z0", "box_z1"


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@")) else text


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    return _as_text(value) if isinstance(value, str) else int(value)


def _shapes(numbers: Tensor, spacing: Lengths) -> dict[str, Tensor]:
    ndim = numbers.ndim
    found = labels.measure(numbers, properties=("area", "centroid", "axes", "euler", "box"), spacing=spacing, ndim=ndim)
    size, axes = math.prod(spacing or [1]), "zyx"[-ndim:]
    names = {
        "centroid": [f"centroid_{axis}" for axis in axes],
        "axes": ["axis_major", *["axis_middle"] * (ndim - 2), "axis_minor"],
        "box": [f"box_{axis}{end}" for end in (0, 1) for axis in axes],
    }
    columns = {name: x for key, parts in names.items() for name, x in zip(parts, found[key].unbind(-1), strict=True)}
    return columns | {
        "pixels": (found["area"].double() / size).round().long(),
        "area": found["area"],
        "euler": found["euler"],
    }


def _values(numbers: Tensor, image: Tensor, valid: Tensor | None) -> dict[str, Tensor]:
    """Of each channel's valid pixels. An object that has none gets NaN."""
    columns, count = {}, int(numbers.max())
    for channel, values in enumerate(image):
        counted = numbers if valid is None else numbers * valid[channel]
        found = labels.measure(counted, values, properties=("mean", "min", "max"), count=count, ndim=numbers.ndim)
        for name, x in found.items():
            x = x if valid is None else x.double().masked_fill(found["mean"].isnan(), math.nan)
            columns[f"{name}_{channel + 1}" if len(image) > 1 else name] = x
    return columns


class _Measuring:
    def __init__(self, options: argparse.Namespace, images: Companions | None, device: torch.device) -> None:
        self._options, self._images, self._device = options, images, device

    def _geometry(self, picture: Picture) -> tuple[int, Lengths, str]:
        """The number of dimensions, the size of a pixel, and its unit."""
        spacing, unit, is_stack = picture.spacing, self._options.unit, picture.pixels.ndim > 3
        is_deep = (
            is_stack and spacing is not None and spacing.z is not None and picture.pixels.shape[picture.depth_axis] > 1
        )
        ndim = self._options.ndim or (3 if is_deep else 2)
        if ndim == 3 and not is_stack:
            raise ValueError("it has a single page, but three dimensions need a stack")
        if unit == "pixel" or (unit is None and spacing is None):
            return ndim, None, "pixel"
        if unit is None and ndim == 3 and spacing is not None and spacing.z is None:
            raise ValueError("it does not give the distance between its pages; pass --unit pixel, or --ndim 2")
        sizes, own = spacing_in(unit or "file", picture, ndim), (spacing and spacing.unit) or "unknown"
        return ndim, sizes, own if unit in (None, "file") else unit

    def _parts(self, array: Array | None, picture: Picture, ndim: int) -> Iterator[Tensor | None]:
        """Each page or volume, as `(C, *spatial)`."""
        moved = picture.colour if array is None else array
        moved = np.moveaxis(moved, picture.depth_axis, -3) if ndim == 3 else moved
        for index in np.ndindex(moved.shape[: -ndim - 1]):
            yield None if array is None else as_tensor(moved[index]).to(self._device)

    def _picture(self, source: Found, picture: Picture, image: Picture | None) -> Iterator[Columns]:
        options, (ndim, spacing, unit) = self._options, self._geometry(picture)
        if options.threshold is None:
            pixels = objects_in(picture, _OF_PICTURES, may_be_mask=not options.labels)
        else:
            pixels, image = one_channel(picture, "--threshold takes a grayscale picture"), image or picture
        arrays = [(pixels, picture), (None if options.threshold is None else picture.valid(), picture)]
        arrays += [(image.colour, image), (image.valid(), image)] if image else [(None, picture)] * 2
        is_doubted = options.labels or options.threshold is not None
        for objects, known, values, valid in zip(*(self._parts(*x, ndim) for x in arrays), strict=True):
            assert objects is not None
            objects = objects[0]
            if not is_doubted and (is_doubted := looks_like_a_picture(objects, ndim)):
                complain(f"{source.path} looks like a picture, but each value counts as an object; see --threshold")
            if options.threshold is not None:
                objects = foreground(objects, options.threshold, None if known is None else known[0], ndim)
            if objects.dtype == torch.bool:
                objects = label(objects, options.connectivity, ndim)
            numbers = labels.renumber(objects, ndim=ndim).int()
            table = {"label": labels.reduce(numbers, objects, "max", ndim=ndim)} | _shapes(numbers, spacing)
            table |= {} if values is None else _values(numbers, values, valid)
            yield {"unit": [unit] * (len(table["label"]) - 1)} | {
                name: x[1:].cpu().numpy() for name, x in table.items()
            }

    def file(self, source: Found) -> list[Columns]:
        options = self._options
        store = outputs.store_beside(options.output, options.memory)
        pictures = read_pictures(source.path, options.max_pixels, store, options.threshold is None)[1]
        pictures = [pictures[i] for i in pictures_among(pictures)]
        for picture in pictures:
            picture.nodata = picture.nodata if options.nodata is None else options.nodata
        images = (
            self._images.read(source.name, pictures, store, labels=False) if self._images else [None] * len(pictures)
        )
        parts = [x for pair in zip(pictures, images, strict=True) for x in self._picture(source, *pair)]
        return [
            {"file": [str(source.path)] * len(x["label"]), "page": [page] * len(x["label"]), **x}
            for page, x in enumerate(parts)
        ]


def _write(parts: Sequence[Columns], options: argparse.Namespace) -> None:
    given = dict.fromkeys(name for part in parts for name in part)
    names = [x for x in _ORDER if x in given or x not in _OF_VOLUMES] + [x for x in given if x not in _ORDER]
    options.output.parent.mkdir(parents=True, exist_ok=True)
    with replacing(options.output, options.overwrite) as file:
        header: Columns = {name: [name] for name in names}
        for part in [header, *parts]:
            cells = [map(_cell, np.asarray(part.get(name, [""] * len(part["label"]))).tolist()) for name in names]
            csv.writer(text := io.StringIO()).writerows(zip(*cells, strict=True))
            file.write(text.getvalue().encode(errors="backslashreplace"))


def run(options: argparse.Namespace) -> int:
    if options.labels and options.threshold is not None:
        raise Refusal("--labels and --threshold contradict each other")
    if options.output.is_dir():
        raise Refusal(f"{options.output} is a folder, but -o takes the table's name, such as table.csv")
    search = Search(options.recursive)
    sources = list({x.path.resolve(): x for source in options.inputs for x in search.pictures_in(source)}.values())
    images = Companions("--image", options.image, options.recursive, options.max_pixels) if options.image else None
    outputs.check_not_inputs([options.output], [*(x.path for x in sources), *(images.paths if images else [])])
    if not options.overwrite:
        outputs.check_absent([options.output], "--overwrite")
    outputs.check_writable([options.output])
    parts: list[Columns] = []
    with machine.started(options) as here:
        if here.rank:
            return DONE
        tell_passed_over(search.summary(), options.quiet)
        measuring, failed = _Measuring(options, images, here.device), 0
        with progress_bar("measure", len(sources), "file", not options.quiet) as bar:
            for source in sources:
                try:
                    parts += measuring.file(source)
                except OF_A_FILE as error:
                    complain_of(source.path, error)
                    failed += 1
                bar.update()
    if failed < len(sources):
        remove_abandoned([options.output])
        _write(parts, options)
    if not options.quiet:
        objects = sum(len(part["label"]) for part in parts)
        written = f"written to {options.output}" if failed < len(sources) else "found, and nothing written"
        print(f"{objects} objects of {len(sources) - failed} file(s) {written}, {failed} failed")
    return FAILED if failed else DONE
