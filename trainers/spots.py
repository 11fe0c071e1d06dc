"""Trains the shipped model `pretrained("spots")` on generated frames."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

import torchmorph as tm
from torchmorph.models.spotnet import Suspects

from . import frames, pictures
from .common import PHOTOS, files, options, train

STEPS = 24_000
_ROWS = 256  # suspects in an item of the dataset


def _examples(frame: frames.Frame) -> tuple[Tensor, Tensor]:
    """The features of a frame's suspects. Their targets are: is a spot, lies in a mosaic, and the cost of an error."""
    suspects = Suspects(torch.from_numpy(frame.noisy)[None])
    chosen = torch.randperm(len(suspects.places))[:600]
    places = suspects.places[chosen]
    charge = torch.from_numpy(np.abs(frame.noisy - frame.clean) / frame.deviation).float()
    # A spot that is lost in the noise is best left, but the fringe of a strong one should go with it.
    is_spot = (charge > 1.5) & (tm.dilation(charge, 3) > 5)
    light = torch.from_numpy(frame.stars / frame.deviation).float()
    cost = torch.where(
        is_spot, (charge / 6).clamp(0.25, 1.5), 3 if frame.kind == "sharp" else 1.5 + (light / 8).clamp(max=2.5)
    )
    targets = [is_spot.take(places), torch.full(places.shape, frame.is_mosaic), cost.take(places)]
    return suspects.features(chosen).half(), torch.stack(targets, 1)


def dataset(photographs: Sequence[np.ndarray], count: int, seed: int) -> list[tuple[Tensor, Tensor]]:
    rng = np.random.default_rng(seed)
    features, targets = map(
        torch.cat, zip(*(_examples(frames.frame(photographs, rng)) for _ in range(count)), strict=True)
    )
    order = torch.randperm(len(features))
    return [(features[rows], targets[rows]) for rows in order[: len(order) // _ROWS * _ROWS].view(-1, _ROWS)]


def datasets(photos: Path, steps: int) -> list[list[tuple[Tensor, Tensor]]]:
    """To train on, and to validate with."""
    torch.manual_seed(0)
    sets = zip(pictures.photographs(files(photos, "*.png")), (8 + steps // 2, 8 + steps // 100), strict=True)
    return [dataset(shots, count, seed) for seed, (shots, count) in enumerate(sets)]


def _loss(odds: Tensor, targets: Tensor) -> Tensor:
    spot, mosaic = binary_cross_entropy_with_logits(odds, targets[..., :2], reduction="none").unbind(-1)
    return (spot * targets[..., 2] + 0.1 * mosaic * targets[..., 0]).mean()


def trained(name: str, data: list[list[tuple[Tensor, Tensor]]], steps: int, out: Path) -> tm.models.SpotNet:
    torch.manual_seed(0)
    model, settings = tm.models.SpotNet(), {"steps": steps, "lr": 0.002, "batch_size": 4, "validation": data[1]}
    train(name, model.judge, data[0], out, optimizer="soap", loss=_loss, flips=False, **settings)
    return model.eval()


def scores(model: tm.models.SpotNet, count: int) -> list[float]:
    """On validation frames, the % of spots' pixels that stay, of others that are harmed, and of starlight lost."""
    rng, photographs, totals = np.random.default_rng(2), pictures.photographs([])[1], torch.zeros(3, 2)
    for _ in range(count):
        noisy, clean, deviation, stars = map(torch.from_numpy, frames.frame(photographs, rng)[:4])
        with torch.no_grad():
            charge, change = (noisy - clean) / deviation, (model(noisy) - noisy) / deviation
        is_spot, is_away = charge.abs() > 6, ~tm.dilation(charge.abs() > 1, 5)
        is_star = is_away & (stars > deviation)
        parts = (charge + change).abs()[is_spot] > 6, change.abs()[is_away] > 3, -change[is_star]
        wholes = is_spot, is_away, (stars / deviation)[is_star]
        totals += torch.tensor([[part.sum(), whole.sum()] for part, whole in zip(parts, wholes, strict=True)])
    return (100 * totals[:, 0] / totals[:, 1]).tolist()


if __name__ == "__main__":
    chosen = options("spots", __doc__, STEPS, photos=PHOTOS)
    model = trained("spots", datasets(chosen.photos, chosen.steps), chosen.steps, chosen.out)
    tm.save(model, chosen.out / "spots.safetensors")
