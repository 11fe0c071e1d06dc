"""The command line and the picture that the examples share."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import torchmorph as tm


def labelled(image: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
    """The outlines of a segmentation, drawn over the image."""
    is_outline = tm.labels.boundaries(labels, connectivity=1, side="inner")
    return (255 * torch.where(is_outline, torch.tensor([1, 0.6, 0])[:, None, None], image)).byte()


def start(description: str, default: np.ndarray) -> tuple[torch.Tensor, Path]:
    """The user's picture, or else `default`, as grey floats in [0, 1], and where to save the result."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("image", nargs="?", type=Path, help="a picture of your own")
    parser.add_argument("-o", "--output", type=Path, default=Path("out") / f"{Path(sys.argv[0]).stem}.png")
    options = parser.parse_args()
    try:
        picture = (
            tm.io.read(options.image, page=0)
            if options.image
            else torch.from_numpy(np.atleast_3d(default)).movedim(-1, 0)
        )
    except (OSError, ValueError) as error:
        parser.error(str(error))
    torch.manual_seed(0)
    grey = (
        torch.tensor([0.299, 0.587, 0.114]) @ picture[:3].float().movedim(0, -2)
        if len(picture) > 2
        else picture[0].float()
    )
    if picture.dtype == torch.uint8:
        return grey / 255, options.output
    return (grey - grey.min()) / (grey.max() - grey.min() or 1), options.output


def new_figure(rows: int, columns: int, aspect: float = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(13, 13 / columns * aspect * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns).flat)


def finish(figure: Figure, output: Path) -> None:
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=100)
    print(f"Saved {output}")


def save(panels: Mapping[str, torch.Tensor], columns: int, output: Path, font_size: int = 12) -> None:
    """Lay out titled pictures, each `(H, W)` floats in [0, 1] or `(3, H, W)` bytes."""
    rows, (height, width) = -(-len(panels) // columns), next(iter(panels.values())).shape[-2:]
    figure = Figure(figsize=(4 * columns, rows * (4 * height / width + font_size / 40)), layout="constrained")
    for number, (title, picture) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(title, fontsize=font_size)
        axes.imshow((picture.movedim(0, -1) if picture.ndim == 3 else picture).numpy(), cmap="gray", vmin=0, vmax=1)
        axes.set_axis_off()
    finish(figure, output)
