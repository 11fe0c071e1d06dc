"""How well ridge detectors find road cracks, on the CrackForest photographs of Shi, Cui, Qi, Meng and Chen (2016).

The score is the best F1 over one threshold for the whole set. A marked pixel is right, and a crack pixel found,
when one of the other kind lies within 2 pixels.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import skimage.filters
import torch
from PIL import Image
from torch import Tensor

import torchmorph as tm

from .harness import THREADS, figure, header, row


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


DETECTORS = {
    "`thin_structures`": tm.thin_structures,
    "`thin_structures`, on uint8": lambda x: tm.thin_structures((255 * x).round().byte()),
    "Sato, sigmas 1 to 3": lambda x: torch.from_numpy(skimage.filters.sato(x.numpy(), (1, 2, 3))),
    "Frangi, sigmas 1 to 3": lambda x: torch.from_numpy(skimage.filters.frangi(x.numpy(), (1, 2, 3))),
    "black top-hat, disc 5": lambda x: tm.black_tophat(x, tm.disk(5)),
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
    header(f"detector, on {len(paths)} photographs", "F1", "ms each")
    for name, detect in DETECTORS.items():
        start = time.perf_counter()
        scores = [detect(image) for image in images]
        elapsed = time.perf_counter() - start
        row(name, f"{best_f1(scores, masks):.3f}", figure(1e3 * elapsed / len(paths)))


if __name__ == "__main__":
    main()
