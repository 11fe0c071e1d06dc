"""Trains the shipped model, `pretrained("impulse")`, on free pictures alone."""

from pathlib import Path

import torch

import torchmorph as tm

from . import pictures
from .common import options, train

STEPS = 16_000

# The loss weighs clean samples most, so more than a few of them make the model timid.
NOISE = [
    "gaussian:0",
    "gaussian:0..0.008 + impulse:0..0.15",
    *["gaussian:0..0.008 + impulse:0.03..0.3"] * 3,
    *["impulse:0.05..0.55"] * 2,
    "impulse:0.3..0.55",
    "salt-and-pepper:0..0.3",
    "salt-and-pepper:0.1..0.55",
    "gaussian:0..0.008 + salt-and-pepper:0.05..0.55",
    "gaussian:0..0.008 + impulse:0..0.3 + salt-and-pepper:0..0.25",
]


def train_blind(name: str, model: torch.nn.Module, steps: int, out: Path, lr: float = 0.004) -> torch.nn.Module:
    training, validation = (
        pictures.tiles(pictures.TRAINING, 3000, 1500, 0),
        pictures.tiles(pictures.VALIDATION, 40, 40, 1),
    )
    return train(
        name, model, training, out, steps=steps, lr=lr, noise=NOISE, crop=36, batch_size=16, validation=validation
    )


if __name__ == "__main__":
    chosen = options("impulse", __doc__, STEPS)
    torch.manual_seed(0)
    tm.save(train_blind("impulse", tm.models.MRLNet(), chosen.steps, chosen.out), chosen.out / "impulse.safetensors")
