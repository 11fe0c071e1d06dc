"""The two sets of pictures, their splits, and their noise."""

from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

import torchmorph as tm

from ..common import files, read


class Picture(NamedTuple):
    """Each is `(1, H, W)`."""

    grey: Tensor  # uint8
    truth: Tensor
    scored: Tensor  # the camera's field of view


class Splits(NamedTuple):
    training: list[Picture]
    validation: list[Picture]
    test: list[Picture]
    tolerance: int  # how far from the truth a marked pixel may lie


def _bytes(image: Tensor) -> Tensor:
    return (255 * image).round().byte()


def _held_out(pictures: list[Picture], test: list[Picture], tolerance: int) -> Splits:
    return Splits([x for i, x in enumerate(pictures) if i % 5 != 1], pictures[1::5], test, tolerance)


def drive(folder: Path) -> Splits:
    """The standard split, of the green channel. A fifth of the training pictures are held out for tuning."""

    def part(name: str) -> list[Picture]:
        paths = zip(*(files(folder / name, f"{kind}/*") for kind in ("images", "1st_manual", "mask")), strict=True)
        return [Picture(_bytes(read(x, "RGB")[1:2]), read(y) > 0.5, read(view) > 0.5) for x, y, view in paths]

    return _held_out(part("training"), part("test"), 0)


def cracks(folder: Path) -> Splits:
    """Every third photograph is for testing. The outlines are rough, hence the usual tolerance of 2 pixels."""
    pairs = [(read(path), read(folder / "masks" / f"{path.stem}.png") > 0) for path in files(folder, "images/*.jpg")]
    pictures = [Picture(_bytes(x), y, torch.ones_like(y)) for x, y in pairs]
    return _held_out([x for i, x in enumerate(pictures) if i % 3], pictures[::3], 2)


def with_impulses(grey: Tensor, draw: int = 0) -> Tensor:
    """5% of salt and pepper."""
    with torch.random.fork_rng():
        torch.manual_seed(int(grey.sum()) + draw)
        return _bytes(tm.training.salt_and_pepper_noise(grey / 255, 0.05))


SETS = {"drive": drive, "cracks": cracks}
