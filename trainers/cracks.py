"""Trains a small crack segmenter with and without adaptive layers, and scores it on photographs that it has not seen.

The data and the score are those of `benchmarks.cracks`.
"""

import statistics

import torch
from torch import Tensor

import torchmorph as tm
from benchmarks.cracks import best_f1
from benchmarks.harness import header, row

from .common import files, options, read, train

_WIDTH = 12
_FILTERED = 2  # the hidden channels that pass through the soft ellipses


def _block(inputs: int, *dilations: int) -> torch.nn.Sequential:
    layers: list[torch.nn.Module] = []
    for dilation in dilations:
        layers += [torch.nn.Conv2d(inputs, _WIDTH, 3, padding=dilation, dilation=dilation), torch.nn.ReLU(inplace=True)]
        inputs = _WIDTH
    return torch.nn.Sequential(*layers)


class Segmenter(torch.nn.Module):
    """Five dilated convolutions. The adaptive one also sees a closing of the input by its own ellipses, and closes
    two hidden channels by soft ellipses that it predicts."""

    def __init__(self, adaptive: bool) -> None:
        super().__init__()
        self.adaptive = adaptive
        self.early, self.late = _block(1 + adaptive, 1, 2, 4), _block(_WIDTH + adaptive * _FILTERED, 2, 1)
        self.head = torch.nn.Conv2d(_WIDTH, 1, 1)
        if adaptive:
            self.along = tm.nn.AdaptiveMorphology2d("ellipses", "closing", max_axis=6)
            self.predict = torch.nn.Conv2d(_WIDTH, 3, 1)
            self.dilate = tm.nn.SoftEllipticalDilation2d(_FILTERED, 5, temperature=0.3)
            self.erode = tm.nn.SoftEllipticalErosion2d(_FILTERED, 5, temperature=0.3)

    def forward(self, image: Tensor) -> Tensor:
        image = 10 * (image - tm.mean_filter(image, 31))
        hidden = self.early(torch.cat([image, self.along(image)], 1) if self.adaptive else image)
        if self.adaptive:
            shapes = self.predict(hidden)
            hidden = torch.cat([hidden, self.erode(self.dilate(hidden[:, :_FILTERED], shapes), shapes)], 1)
        return self.head(self.late(hidden)) - 3  # few pixels are cracks


def loss(logits: Tensor, mask: Tensor) -> Tensor:
    probabilities = logits.sigmoid()
    dice = (2 * (probabilities * mask).sum() + 1) / (probabilities.sum() + mask.sum() + 1)
    return torch.nn.functional.binary_cross_entropy_with_logits(logits, mask) + 1 - dice


if __name__ == "__main__":
    chosen = options("cracks", __doc__, 1200, cracks="holds images/NAME.jpg and masks/NAME.png")
    paths = files(chosen.cracks, "images/*.jpg")
    pairs = [(read(path), (read(chosen.cracks / "masks" / f"{path.stem}.png") > 0).float()) for path in paths]
    tests, training = pairs[::3], [pair for i, pair in enumerate(pairs) if i % 3]
    scores: dict[str, list[float]] = {"plain": [], "adaptive": []}
    for seed in range(3):
        for name, found in scores.items():
            torch.manual_seed(seed)
            settings = {"steps": chosen.steps, "loss": loss, "crop": 64, "batch_size": 8, "seed": seed}
            model = train(f"cracks-{name}-{seed}", Segmenter(name == "adaptive"), training, chosen.out, **settings)
            with torch.no_grad():
                found.append(best_f1([model(x[None])[0, 0] for x, _ in tests], [mask[0] > 0 for _, mask in tests]))
    header(f"network, on {len(tests)} photographs", "seed 0", "seed 1", "seed 2", "mean")
    for name, found in scores.items():
        row(name, *(f"{f1:.3f}" for f1 in (*found, statistics.fmean(found))))
