"""The mixture of impulse noises that the shipped models learn from, and the loss that weighs them alike."""

import io
import math
import random

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.utils.data import Dataset

import torchmorph as tm
from torchmorph.models.adaptive_stage import NO_HINTS, Densities, restored_with_hints

CROP = 48
_BLIND = 0.25  # the share of samples whose densities the network is not told


def _rare() -> float:
    return 10 ** random.uniform(-3.7, -1.2)


#: How often each is drawn, first and while the grey model is finished, and its densities of random impulses and of salt
#: and pepper. The finish is for the kinds that the first part serves worst.
_MIXTURE = [
    (2, 1, lambda: (0, 0)),
    (7, 4, lambda: (_rare(), 0)),
    (30, 50, lambda: (random.uniform(0.04, 0.2), 0)),
    (15, 2, lambda: (random.uniform(0.2, 0.45), 0)),
    (9, 8, lambda: (random.uniform(0.45, 0.6), 0)),
    (3, 1, lambda: (0, _rare())),
    (10, 4, lambda: (0, random.uniform(0.03, 0.3))),
    (8, 3, lambda: (0, random.uniform(0.3, 0.7))),
    (13, 26, lambda: (0, random.uniform(0.7, 0.93))),
    (3, 1, lambda: (random.uniform(0, 0.3), random.uniform(0, 0.3))),
]


def _as_jpeg(image: Tensor) -> Tensor:
    picture, file = Image.fromarray((255 * image).round().byte().movedim(0, -1).squeeze(-1).numpy()), io.BytesIO()
    picture.save(file, "JPEG", quality=random.randint(70, 95))
    return torch.from_numpy(np.atleast_3d(np.array(Image.open(file)))).movedim(-1, 0) / 255


def _spoilt(clean: Tensor, is_finish: bool) -> tuple[Tensor, Densities]:
    is_smeared = random.random() < 0.04
    *weights, kinds = zip(*_MIXTURE, strict=True)
    uniform, extreme = (0, random.uniform(0.01, 0.2)) if is_smeared else random.choices(kinds, weights[is_finish])[0]()
    if not is_smeared and random.random() < 0.35 * ((clean == 0) | (clean == 1)).float().mean():
        uniform, extreme = 0, random.uniform(0.005, 0.15)  # hardest to tell from the black and white of graphics
    places = clean[:1] if random.random() < 0.4 else clean  # whole pixels, or each colour on its own
    values = torch.rand_like(places if random.random() < 0.25 else clean)
    noisy = torch.where(torch.rand_like(places) < uniform, values, clean)
    salt = random.choice([0.5] * 8 + [0, 1]) if extreme < 0.5 else 0.5
    noisy = torch.where(torch.rand_like(places) < extreme, 1.0 * (values < salt), noisy)
    if is_smeared:
        noisy = (
            _as_jpeg(noisy) if random.random() < 0.85 else tm.training.gaussian_noise(noisy, random.uniform(0, 0.04))
        )
    return (255 * noisy).round() / 255, Densities(uniform, extreme, is_smeared)


class Spoilt(Dataset):
    """Noisy crops with the network's hints in a further plane, and clean ones with their usual error in one."""

    def __init__(self, tiles: Tensor, is_finish: bool = False) -> None:
        self.tiles, self.is_finish = tiles, is_finish

    def __len__(self) -> int:
        return len(self.tiles)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor]:
        top, left = (random.randint(0, n - CROP) for n in self.tiles.shape[-2:])
        clean = self.tiles[index, :, top : top + CROP, left : left + CROP] / 255
        is_blind = random.random() < _BLIND
        # In grey, fine detail looks most like impulses, and a network that is told nothing must see more of it.
        is_spared = is_blind and len(clean) == 1 and random.random() < 0.15
        noisy, (uniform, extreme, is_smeared) = (
            (clean, Densities(0, 0)) if is_spared else _spoilt(clean, self.is_finish)
        )
        usual = 1e-5 + 1.5e-3 * uniform / (1 - uniform) + 6e-4 * extreme / (1 - 0.9 * extreme) + 6e-4 * is_smeared
        # Densities that are measured in a picture are a little off, and some detail passes for impulses.
        told = (min(x * math.exp(random.gauss(0, 0.2)) + _rare() / 100, 0.95) for x in (uniform, extreme))
        hints = torch.zeros(1, CROP, CROP)
        hints[0, 0, : len(NO_HINTS)] = torch.tensor(Densities(*told, is_smeared).hints()) * (not is_blind)
        usual *= 1 if len(clean) == 1 else 0.4
        return torch.cat([noisy, hints]), torch.cat([clean, clean[:1] * 0 + usual])


class Hinted(torch.nn.Module):
    """Gives a network the inputs of `Spoilt`."""

    def __init__(self, model: tm.models.MRLNet) -> None:
        super().__init__()
        self.model = model.requires_grad_()

    def forward(self, planes: Tensor) -> Tensor:
        return restored_with_hints(self.model.cascade, planes[:, :-1], planes[:, -1, 0, : len(NO_HINTS)])


def loss(output: Tensor, target: Tensor) -> Tensor:
    """Minus the PSNR, with a floor at the usual error of the noise, or else smooth crops would count for most."""
    return 10 * ((output - target[:, :-1]).square().mean((1, 2, 3)) + target[:, -1, 0, 0]).log10().mean()
