"""Reading pairs of pictures onto one scale."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..denoising.levels import Levels, levels_of
from ..io.extensions import pictures_among
from ..io.files import read_pictures
from ..io.picture import Array, Picture
from ..io.store import Store, pieces
from ..io.tensors import as_tensor
from ..models.scale import scale_of
from ..support.progress import progress_bar
from ..training.matching import Line, Match, match_of, matched
from ..training.planes import Plane, Sample


class Reading(NamedTuple):
    max_pixels: int
    nodata: float | None = None  # in the place of a file's own
    levels: Levels | None = None


def _own_levels(pictures: Sequence[Picture], valid: Array | None) -> Levels:
    if pictures[0].bits:
        return 0, pictures[0].white
    return levels_of([as_tensor(x.colour) for x in pictures], None if valid is None else as_tensor(valid))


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


def _pictures(path: Path, reading: Reading, store: Store) -> list[Picture]:
    images = read_pictures(path, reading.max_pixels, store)[1]
    pictures = [images[i].without_inks() for i in pictures_among(images)]
    for picture in pictures:
        picture.nodata = picture.nodata if reading.nodata is None else reading.nodata
    return pictures


def _roughness(path: Path, reading: Reading) -> float:
    pixels = as_tensor(_pictures(path, reading, Store())[0].colour)
    return scale_of([pixels]).noise / (float(pixels.double().nan_to_num().std()) or 1)


def is_noisier(first: Path, second: Path, reading: Reading) -> bool:
    """Whether the first is so plainly."""
    try:
        return _roughness(first, reading) > 1.1 * _roughness(second, reading)
    except (OSError, ValueError, MemoryError, ImportError):
        return False


def _as_grey(picture: Picture) -> Picture:
    """If its colours are all equal."""
    colour = picture.colour
    is_grey = picture.colours == 3 and all(
        (colour[..., :1, :, :] == colour[..., c : c + 1, :, :]).all() for c in (1, 2)
    )
    return dataclasses.replace(picture, pixels=colour[..., :1, :, :], colours=1) if is_grey else picture


def _parts(array: Array, picture: Picture, ndim: int) -> Array:
    """As `(..., C, *spatial)`: its rows, its pages or its volumes."""
    if ndim == 3 and array.ndim == 3:
        raise ValueError("it has a single page, but three dimensions need a stack")
    return (
        np.moveaxis(array, picture.depth_axis, -3) if ndim == 3 else np.moveaxis(array, -2, -3) if ndim == 1 else array
    )


def _samples(pictures: Sequence[Picture], valid: Array | None, ndim: int) -> list[Sample]:
    arrays = [_parts(x.colour, pictures[0], ndim) for x in pictures]
    known, samples = None if valid is None else _parts(valid, pictures[0], ndim), []
    for index in np.ndindex(arrays[0].shape[: -ndim - 1]):
        if known is None or known[index].any():
            mask = None if known is None else as_tensor(known[index])
            samples.append(tuple(Plane(as_tensor(x[index]), (0, 1), mask) for x in arrays))
    return samples


def _on_one_scale(
    samples: Sequence[Sample], pictures: Sequence[Picture], given: Levels | None, valid: Array | None, is_pair: bool
) -> tuple[list[Sample], Match]:
    """The levels that are given are the first picture's. Exposures of one kind are taken to be alike."""
    kinds = [(x.pixels.dtype, x.bits) for x in pictures]
    matches = [
        match_of([(sample[0], sample[i]) for sample in samples])
        if i and (is_pair or kind != kinds[0])
        else Match(Line(1))
        for i, kind in enumerate(kinds)
    ]
    alike = [
        x for x, kind, match in zip(pictures, kinds, matches, strict=True) if (kind, match.line) == (kinds[0], Line(1))
    ]
    levels = given or _own_levels(alike, valid)
    samples = [
        tuple(x._replace(levels=m.line.inverse(levels)) for x, m in zip(each, matches, strict=True)) for each in samples
    ]
    return (matched(samples, matches[1]), matches[1]) if is_pair else (samples, matches[0])


def _planes(
    paths: Sequence[Path], files: Sequence[Sequence[Picture]], levels: Levels | None, ndim: int, is_pair: bool
) -> tuple[list[Sample], list[Match]]:
    """The pages of some files, side by side, without alpha."""
    if any(x.colours == 1 for pictures in files for x in pictures):
        files = [[_as_grey(x) for x in pictures] for pictures in files] if files[1:] else files
    shapes = [" + ".join("x".join(map(str, x.colour.shape)) for x in pictures) for pictures in files]
    for path, shape in zip(paths, shapes, strict=True):
        if shape != shapes[0]:
            raise ValueError(f"{paths[0]} is {shapes[0]} but {path} is {shape}, as channels x height x width")
    planes, matches = [], []
    for pictures in zip(*files, strict=True):
        valid = _valid_in_all(pictures, paths)
        try:
            samples = _samples(pictures, valid, ndim)
        except ValueError as error:
            raise ValueError(f"{paths[0]}: {error}") from error
        if samples:
            samples, match = _on_one_scale(samples, pictures, levels, valid, is_pair)
            planes += samples
            matches.append(match)
    if not planes:
        raise ValueError(f"{' and '.join(map(str, paths))} have no valid pixel in common")
    return planes, matches


def read_all(
    groups: Sequence[Sequence[Path]],
    reading: Reading,
    problems: list[str],
    label: str,
    shown: bool,
    store: Store | None = None,
    ndim: int = 2,
    findings: list[tuple[str, Match]] | None = None,
) -> Iterator[tuple[Path, list[Sample]]]:
    """The planes of each pair or single file that can be read. The others add to `problems`.

    How the two sides of each pair match is added to `findings`. Without those, the files of a group are exposures.
    """

    @functools.lru_cache(2)  # a clean picture that serves many is held once
    def pictures_in(path: Path) -> list[Picture]:
        return _pictures(path, reading, store or Store())

    with progress_bar(label, len(groups), "file", shown) as bar:
        for paths in groups:
            try:
                files = [pictures_in(path) for path in paths]
                planes, matches = _planes(paths, files, reading.levels, ndim, findings is not None)
            except (OSError, ValueError, MemoryError, ImportError) as error:
                problems.append(str(error))
            else:
                if findings is not None:
                    findings.append((str(paths[0]), matches[0]))
                yield paths[0], planes
            bar.update()
