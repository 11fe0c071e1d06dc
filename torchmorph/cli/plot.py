"""The picture of a training run."""

import math
from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor

from ..functional.rank import mean_filter
from ..nn.mrl import MRL2d
from ..support.writing import replacing
from ..training import History, psnr


def _side_by_side(kernels: Tensor, columns: int) -> Tensor:
    """Windows in a grid, with NaN between them."""
    padded = torch.nn.functional.pad(kernels, (0, 1, 0, 1, 0, -len(kernels) % columns), value=torch.nan)
    return torch.cat([torch.cat(list(row), 1) for row in padded.split(columns)])[:-1, :-1]


def draw(
    path: Path, model: torch.nn.Module, history: History, noisy: Tensor, result: Tensor, clean: Tensor, overwrite: bool
) -> None:
    """The pictures are `(C, *spatial)` in [0, 1]. Of a volume it shows the middle slice."""
    figure = Figure(figsize=(12, 7.6), layout="constrained")
    layers = [layer for layer in model.modules() if isinstance(layer, MRL2d)]
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    # An adaptive network has no fixed filters to show.
    (curve, *elements), pictures = top.subplots(1, 3 if layers else 1, squeeze=False)[0], bottom.subplots(1, 3)
    losses = torch.tensor(history.loss)
    curve.plot(
        history.steps,
        mean_filter(losses, (len(losses) // 50 + 1,), border="ignore").tolist(),
        label="training, smoothed",
    )
    if history.validation_loss:
        curve.plot(history.validation_steps, history.validation_loss, "o-", label="validation")
    curve.set(title="loss", xlabel="updates", yscale="log" if losses.min() > 0 else "linear")
    curve.legend()

    for axes, name in zip(elements, ("heights", "weights"), strict=False):
        kernels = torch.cat([getattr(layer, name).detach().flatten(0, -3) for layer in layers])
        extent = kernels.abs().max().item() or 1
        shown = axes.imshow(
            _side_by_side(kernels, math.ceil(len(kernels) ** 0.5)).numpy(), cmap="coolwarm", vmin=-extent, vmax=extent
        )
        axes.set_title(f"{name} of {len(kernels)} MRL filter(s)")
        top.colorbar(shown, shrink=0.8)

    panels = {"noisy": noisy, "denoised": result, "clean": clean}
    for axes, (name, image) in zip(pictures, panels.items(), strict=True):
        plane = (image[:, image.shape[1] // 2] if image.ndim == 4 else image).clamp(0, 1)
        if image.ndim == 2:
            axes.plot(plane[0, :1000].numpy(), linewidth=0.7)
        else:
            axes.imshow((plane.movedim(0, -1) if len(plane) == 3 else plane[0]).numpy(), cmap="gray", vmin=0, vmax=1)
        axes.set_title(name if name == "clean" else f"{name}: {psnr(image, clean):.1f} dB")
    for axes in (*elements, *pictures):
        axes.set_axis_off()
    with replacing(path, overwrite) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)
