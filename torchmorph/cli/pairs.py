"""Reading pairs of pictures onto one scale."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..denoising.levels import DEPTHS, Levels, levels_of, to_unit
from ..io.files import read_pictures
from ..io.picture import Array, Picture
from ..support.progress import progress_bar
from .filters import computable

_MOST_COMPARED = 1 << 14  # pixels


class Plane(NamedTuple):
    """`(C, H, W)` pixels as their file holds them, which takes less memory than floats."""

    pixels: Tensor
    levels: Levels

    def unit(self, rows: slice = slice(None), columns: slice = slice(None)) -> Tensor:
        return to_unit(self.pixels[..., rows, columns], *self.levels).clamp(0, 1)


def _own_levels(pictures: Sequence[Picture]) -> Levels:
    return (0, pictures[0].white) if pictures[0].bits else levels_of([computable(x.colour) for x in pictures])


def _whites(picture: Picture) -> list[float]:
    """What white may be in a file of this kind."""
    if picture.bits or picture.pixels.itemsize == 1:
        return [picture.white]
    deepest = 2**16 if picture.pixels.dtype.kind == "f" else picture.white
    return [picture.white, *(2**bits - 1 for bits in DEPTHS if 2**bits - 1 <= deepest)]


def _matching_levels(noisy: Picture, levels: Levels, clean: Picture) -> Levels:
    """Those that put a clean picture of another dtype on the noisy one's scale: the plainest by which the two agree."""
    places = np.unravel_index(np.linspace(0, noisy.colour.size - 1, _MOST_COMPARED).astype(int), noisy.colour.shape)
    factors = [1, *(theirs / ours for theirs in _whites(clean) for ours in _whites(noisy))]
    candidates = [*((levels[0] * factor, levels[1] * factor) for factor in factors), _own_levels([clean])]

    def unit(picture: Picture, black: float, white: float) -> Array:
        values: Array = picture.colour[places].astype(float)
        return (values - black) / (white - black)

    errors = [np.abs(unit(noisy, *levels) - unit(clean, *each)).clip(0, 0.25).mean() for each in candidates]
    return next(each for each, error in zip(candidates, errors, strict=True) if error <= 1.1 * min(errors))


def _scaled(pictures: Sequence[Picture], given: Levels | None) -> list[Levels]:
    """The levels of each picture of a pair, or of exposures. Those that are given are the first picture's."""
    first = pictures[0]
    is_alike = [(x.pixels.dtype, x.bits) == (first.pixels.dtype, first.bits) for x in pictures]
    levels = given or _own_levels([x for x, alike in zip(pictures, is_alike, strict=True) if alike])
    return [
        levels if alike else _matching_levels(first, levels, x) for x, alike in zip(pictures, is_alike, strict=True)
    ]


def _planes(paths: Sequence[Path], options: argparse.Namespace) -> list[tuple[Plane, ...]]:
    """The pages of some files, side by side, without alpha."""
    files = [[x.without_inks() for x in read_pictures(path, options.max_pixels)[1]] for path in paths]
    shapes = [" + ".join("x".join(map(str, x.colour.shape)) for x in pictures) for pictures in files]
    for path, shape, file in zip(paths, shapes, files, strict=True):
        if shape != shapes[0]:
            raise ValueError(f"{paths[0]} is {shapes[0]} but {path} is {shape}, as channels x height x width")
        if not all(np.isfinite([x.colour.min(), x.colour.max()]).all() for x in file):
            raise ValueError(f"{path}: it holds NaN or infinite values")
    planes = []
    for pictures in zip(*files, strict=True):
        scaled = list(zip(pictures, _scaled(pictures, options.levels), strict=True))
        for index in np.ndindex(pictures[0].pixels.shape[:-3]):
            planes.append(tuple(Plane(computable(x.colour[index]), found) for x, found in scaled))
    return planes


def read_all(
    groups: Sequence[Sequence[Path]], options: argparse.Namespace, problems: list[str], label: str, shown: bool
) -> Iterator[tuple[Path, list[tuple[Plane, ...]]]]:
    """The planes of each pair or single file that can be read. The others add to `problems`."""
    with progress_bar(label, len(groups), "file", shown) as bar:
        for paths in groups:
            try:
                planes = _planes(paths, options)
            except (OSError, ValueError, MemoryError) as error:
                problems.append(str(error))
            else:
                yield paths[0], planes
            bar.update()
