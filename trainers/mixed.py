"""Trains the shipped models `pretrained("mixed")` and, with --colour, `"mixed-rgb"`, on free pictures alone."""

from functools import partial
from pathlib import Path

import torch
from torch import Tensor

import torchmorph as tm

from . import graphics, pictures
from .common import PHOTOS, files, options, train
from .mixed_noise import InUnits, Spoilt, loss

STEPS = {1: 31_000, 3: 15_000}
_EASY = 11_500 / 31_000  # the share of the steps after which the grey model meets the harder noises


def tiles(photos: Path, steps: int) -> list[Tensor]:
    """To train on, and to validate with. A short run needs fewer."""
    shares = {pictures.dead_leaves: 0.25, graphics.text: 0.015, graphics.drawing: 0.005, graphics.regions: 0.01}
    sets = zip(pictures.photographs(files(photos, "*.png")), (min(2 * steps, 16_000), min(steps, 300)), strict=True)
    return [
        pictures.tiles({partial(pictures.variation, shots): 0.72, **shares}, count, 3, seed)
        for seed, (shots, count) in enumerate(sets)
    ]


def trained(name: str, channels: int, data: list[Tensor], steps: int, out: Path) -> tm.models.MultiscaleMRLNet:
    torch.manual_seed(0)
    model, (training, validation) = tm.models.MultiscaleMRLNet(channels), (Spoilt(x, channels) for x in data)
    settings = {"steps": steps, "lr": 0.0025, "batch_size": 4, "validation": validation, "validate_every": 4000}

    def harden(step: int) -> None:
        training.is_hard = channels == 1 and step >= _EASY * steps

    train(name, InUnits(model), training, out, optimizer="soap", loss=loss, callback=harden, **settings)
    return model.eval()


if __name__ == "__main__":
    chosen = options("mixed", __doc__, None, {"colour": "train mixed-rgb"}, photos=PHOTOS)
    name, channels = ("mixed-rgb", 3) if chosen.colour else ("mixed", 1)
    steps = chosen.steps or STEPS[channels]
    tm.save(trained(name, channels, tiles(chosen.photos, steps), steps, chosen.out), chosen.out / f"{name}.safetensors")
