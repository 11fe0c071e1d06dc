"""Reading pairs of pictures onto one scale."""

import argparse
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..denoising.holes import filled
from ..denoising.levels import DEPTHS, Levels, levels_of, to_unit
from ..io.files import read_pictures
from ..io.picture import Array, Picture
from ..io.store import Store, pieces
from ..io.tensors import as_tensor
from ..support.progress import progress_bar

_MOST_COMPARED = 1 << 14  # pixels


class Plane(NamedTuple):
    """`(C, H, W)` pixels as their file holds them, which takes less memory than floats."""

    pixels: Tensor
    levels: Levels
    valid: Tensor | None = None

    def unit(self, rows: slice = slice(None), columns: slice = slice(None)) -> Tensor:
        return to_unit(self.pixels[..., rows, columns], *self.levels).clamp(0, 1)

    def channel(self, c: int) -> "Plane":
        return Plane(self.pixels[c : c + 1], self.levels, None if self.valid is None else self.valid[c : c + 1])


def valid_in_all(planes: Sequence[Plane], rows: slice = slice(None), columns: slice = slice(None)) -> Tensor | None:
    masks = [plane.valid[..., rows, columns] for plane in planes if plane.valid is not None]
    return functools.reduce(torch.logical_and, masks) if masks else None


def units(planes: Sequence[Plane], rows: slice = slice(None), columns: slice = slice(None)) -> list[Tensor]:
    """Where any has no pixel, all get the last one's mirror image, so that there is nothing to learn."""
    images, valid = [plane.unit(rows, columns) for plane in planes], valid_in_all(planes, rows, columns)
    if valid is None or valid.all():
        return images
    filling = filled(images[-1].where(valid, torch.nan))
    return [image.where(valid, filling) for image in images]


def _own_levels(pictures: Sequence[Picture], valid: Array | None) -> Levels:
    if pictures[0].bits:
        return 0, pictures[0].white
    return levels_of([as_tensor(x.colour) for x in pictures], None if valid is None else as_tensor(valid))


def _whites(picture: Picture) -> list[float]:
    """What white may be in a file of this kind."""
    if picture.bits or picture.pixels.itemsize == 1:
        return [picture.white]
    deepest = 2**16 if picture.pixels.dtype.kind == "f" else picture.white
    return [picture.white, *(2**bits - 1 for bits in DEPTHS if 2**bits - 1 <= deepest)]


def _matching_levels(noisy: Picture, levels: Levels, clean: Picture, valid: Array | None) -> Levels:
    """Those that put a clean picture of another dtype on the noisy one's scale: the plainest by which the two agree."""
    places = np.unravel_index(np.linspace(0, noisy.colour.size - 1, _MOST_COMPARED).astype(int), noisy.colour.shape)
    if valid is not None and valid[places].any():
        places = tuple(axis[valid[places]] for axis in places)
    factors = [1, *(theirs / ours for theirs in _whites(clean) for ours in _whites(noisy))]
    candidates = [*((levels[0] * factor, levels[1] * factor) for factor in factors), _own_levels([clean], valid)]

    def unit(picture: Picture, black: float, white: float) -> Array:
        values: Array = picture.colour[places].astype(float)
        return (values - black) / (white - black)

    errors = [
        np.abs(np.nan_to_num(unit(noisy, *levels) - unit(clean, *each))).clip(0, 0.25).mean() for each in candidates
    ]
    return next(each for each, error in zip(candidates, errors, strict=True) if error <= 1.1 * min(errors))


def _scaled(pictures: Sequence[Picture], given: Levels | None, valid: Array | None) -> list[Levels]:
    """The levels of each picture of a pair, or of exposures. Those that are given are the first picture's."""
    first = pictures[0]
    is_alike = [(x.pixels.dtype, x.bits) == (first.pixels.dtype, first.bits) for x in pictures]
    levels = given or _own_levels([x for x, alike in zip(pictures, is_alike, strict=True) if alike], valid)
    return [
        levels if alike else _matching_levels(first, levels, x, valid)
        for x, alike in zip(pictures, is_alike, strict=True)
    ]


def _valid_in_all(pictures: Sequence[Picture], paths: Sequence[Path]) -> Array | None:
    valid = None
    for picture, path in zip(pictures, paths, strict=True):
        own, colour = picture.valid(), picture.colour
        if own is not None and not own.any():
            raise ValueError(f"{path}: all of its pixels are missing")
        for index in pieces(colour.shape) if colour.dtype.kind == "f" else ():
            if (np.isinf(colour[index]) & (True if own is None else own[index])).any():
                raise ValueError(f"{path}: it holds infinite values")
        valid = own if valid is None else valid if own is None else np.logical_and(valid, own, out=valid)
    return valid


def _pictures(path: Path, options: argparse.Namespace, store: Store) -> list[Picture]:
    pictures = [x.without_inks() for x in read_pictures(path, options.max_pixels, store)[1]]
    for picture in pictures:
        picture.nodata = picture.nodata if options.nodata is None else options.nodata
    return pictures


def _planes(paths: Sequence[Path], options: argparse.Namespace, store: Store) -> list[tuple[Plane, ...]]:
    """The pages of some files, side by side, without alpha."""
    files = [_pictures(path, options, store) for path in paths]
    shapes = [" + ".join("x".join(map(str, x.colour.shape)) for x in pictures) for pictures in files]
    for path, shape in zip(paths, shapes, strict=True):
        if shape != shapes[0]:
            raise ValueError(f"{paths[0]} is {shapes[0]} but {path} is {shape}, as channels x height x width")
    planes = []
    for pictures in zip(*files, strict=True):
        valid = _valid_in_all(pictures, paths)
        scaled = list(zip(pictures, _scaled(pictures, options.levels, valid), strict=True))
        for index in np.ndindex(pictures[0].pixels.shape[:-3]):
            if valid is None or valid[index].any():
                known = None if valid is None else as_tensor(valid[index])
                planes.append(tuple(Plane(as_tensor(x.colour[index]), found, known) for x, found in scaled))
    if not planes:
        raise ValueError(f"{' and '.join(map(str, paths))} have no valid pixel in common")
    return planes


def read_all(
    groups: Sequence[Sequence[Path]],
    options: argparse.Namespace,
    problems: list[str],
    label: str,
    shown: bool,
    store: Store | None = None,
) -> Iterator[tuple[Path, list[tuple[Plane, ...]]]]:
    """The planes of each pair or single file that can be read. The others add to `problems`."""
    with progress_bar(label, len(groups), "file", shown) as bar:
        for paths in groups:
            try:
                planes = _planes(paths, options, store or Store())
            except (OSError, ValueError, MemoryError, ImportError) as error:
                problems.append(str(error))
            else:
                yield paths[0], planes
            bar.update()
