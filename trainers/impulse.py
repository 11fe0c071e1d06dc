"""Trains the shipped models `pretrained("impulse")` and, with --colour, `"impulse-rgb"`, on free pictures alone."""

from functools import partial
from pathlib import Path

import torch

import torchmorph as tm

from . import graphics, pictures
from .common import PHOTOS, files, options, train
from .impulse_noise import Hinted, Spoilt, loss

STEPS = {1: 19_000, 3: 13_000}


def network(channels: int) -> tm.models.MRLNet:
    torch.manual_seed(0)
    return tm.models.MRLNet(channels, *((20, 7) if channels == 1 else (24, 4)), adaptive=True)


def datasets(photos: Path, channels: int, steps: int) -> list[Spoilt]:
    """To train on, and to validate with. A short run needs fewer tiles."""
    leaves = 0.25 if channels == 1 else 0.15  # their colours are less like those of photographs than their shapes
    shares = {pictures.dead_leaves: leaves, graphics.text: 0.055, graphics.drawing: 0.02, graphics.regions: 0.035}
    sets = zip(pictures.photographs(files(photos, "*.png")), (min(2 * steps, 14_000), min(steps, 400)), strict=True)
    return [
        Spoilt(pictures.tiles({partial(pictures.variation, shots): 0.89 - leaves, **shares}, count, channels, seed))
        for seed, (shots, count) in enumerate(sets)
    ]


def trained(name: str, model: torch.nn.Module, data: list[Spoilt], steps: int, out: Path) -> torch.nn.Module:
    lr = 0.005 if steps < 3000 else 0.003 if steps < 15_000 else 0.002
    settings = {"steps": steps, "lr": lr, "batch_size": 12, "validation": data[1]}
    return train(name, model, data[0], out, optimizer="soap", loss=loss, **settings)


if __name__ == "__main__":
    chosen = options("impulse", __doc__, None, {"colour": "train impulse-rgb"}, photos=PHOTOS)
    name, channels = ("impulse-rgb", 3) if chosen.colour else ("impulse", 1)
    steps, model = chosen.steps or STEPS[channels], network(channels)
    data = datasets(chosen.photos, channels, steps)
    trained(name, Hinted(model), data, steps, chosen.out)
    if channels == 1:
        finish = {"steps": steps // 19 + 1, "lr": 0.0005, "batch_size": 24, "validation": data[1], "seed": 1}
        tiles = Spoilt(data[0].tiles, is_finish=True)
        train(f"{name}-finish", Hinted(model), tiles, chosen.out, optimizer="soap", loss=loss, **finish)
    shipped = network(channels)  # with its weights for hints frozen again
    shipped.load_state_dict(model.state_dict())
    tm.save(shipped, chosen.out / f"{name}.safetensors")
