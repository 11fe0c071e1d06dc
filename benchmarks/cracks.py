"""How well ridge detectors find road cracks, on the CrackForest photographs of Shi, Cui, Qi, Meng and Chen (2016).

The score is the best F1 over one threshold for the whole set. A marked pixel is right, and a crack pixel found,
when one of the other kind lies within 2 pixels.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import skimage.filters
import torch
from PIL import Image
from torch import Tensor

import torchmorph as tm
from trainers.tables import header, row

from .harness import THREADS

Detector = Callable[[Tensor], Tensor]


def best_f1(scores: Sequence[Tensor], masks: Sequence[Tensor]) -> float:
    near = tm.disk(2)
    ordered, order = torch.cat([score.flatten() for score in scores]).sort(descending=True)
    right = torch.cat([tm.dilation(mask, near).flatten() for mask in masks])[order].cumsum(0)
    thresholds, counts = ordered.unique_consecutive(return_counts=True)
    marked = counts.cumsum(0)
    precision = right[marked - 1] / marked
    best_nearby = torch.cat([tm.dilation(s, near)[mask] for s, mask in zip(scores, masks, strict=True)]).sort().values
    recall = 1 - torch.searchsorted(best_nearby, thresholds) / len(best_nearby)
    return (2 * precision * recall / (precision + recall)).nan_to_num().max().item()


def _ridges(name: str, sigmas: tuple[int, ...]) -> Detector:
    return lambda x: torch.from_numpy(getattr(skimage.filters, name)(x.numpy(), sigmas))


_SIGMAS = [(1,), (2,), (1, 2), (1, 2, 3), (2, 3, 4)]

# Ours runs with its defaults. Each peer gets the best of several settings, chosen on these very images.
DETECTORS: dict[str, dict[str, Detector]] = {
    "`thin_structures`": {"defaults": tm.thin_structures},
    "Sato": {f"sigmas {s}": _ridges("sato", s) for s in _SIGMAS},
    "Frangi": {f"sigmas {s}": _ridges("frangi", s) for s in _SIGMAS},
    "black top-hat": {f"disc {r}": partial(tm.black_tophat, element=tm.disk(r)) for r in (2, 3, 5, 8, 12)},
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cracks", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds images/NAME.jpg and masks/NAME.png")
    folder = parser.parse_args().folder
    paths = sorted(folder.glob("images/*.jpg"))
    if not paths:
        parser.error(f"no images/*.jpg in {folder}")
    torch.set_num_threads(THREADS)
    images = [torch.from_numpy(np.array(Image.open(path).convert("L"))) / 255 for path in paths]
    masks = [torch.from_numpy(np.array(Image.open(folder / "masks" / f"{path.stem}.png")) > 0) for path in paths]
    header(f"detector, on {len(paths)} photographs", "setting", "F1")
    for name, settings in DETECTORS.items():
        scores = {setting: best_f1([detect(image) for image in images], masks) for setting, detect in settings.items()}
        best = max(scores, key=scores.__getitem__)
        row(name, best, f"{scores[best]:.3f}")


if __name__ == "__main__":
    main()
