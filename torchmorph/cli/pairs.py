"""Reading pairs of pictures onto one scale."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch import Tensor

from .._progress import progress_bar
from ..io.files import read_pictures
from ..io.picture import Levels, Picture, levels_of
from .filters import computable, to_unit


class Plane(NamedTuple):
    """`(C, H, W)` pixels as their file holds them, which takes less memory than floats."""

    pixels: Tensor
    levels: Levels

    def unit(self, rows: slice = slice(None), columns: slice = slice(None)) -> Tensor:
        return to_unit(self.pixels[:, rows, columns], *self.levels).clamp(0, 1)


def _planes(paths: Sequence[Path], options: argparse.Namespace) -> list[tuple[Plane, ...]]:
    """The pages of some files, side by side, without alpha."""
    files = [[x.without_inks() for x in read_pictures(path, options.max_pixels)[1]] for path in paths]
    shapes = [" + ".join("x".join(map(str, x.colour.shape)) for x in pictures) for pictures in files]
    if len(set(shapes)) > 1:
        raise ValueError(f"{paths[0]} is {shapes[0]} but {paths[1]} is {shapes[1]}, as channels x height x width")

    def levels(picture: Picture, others: Sequence[Picture]) -> Levels:
        try:
            found = levels_of([x for x in others if (x.pixels.dtype, x.bits) == (picture.pixels.dtype, picture.bits)])
        except ValueError as error:
            raise ValueError(f"{' or '.join(map(str, paths))}: {error}") from error
        return options.levels or found

    planes = []
    for pictures in zip(*files, strict=True):
        scaled = [(picture.colour, levels(picture, pictures)) for picture in pictures]
        for index in np.ndindex(pictures[0].pixels.shape[:-3]):
            planes.append(tuple(Plane(computable(colour[index]), found) for colour, found in scaled))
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
