"""What the recipes share: their options, reading pictures, training on one core, and scoring."""

import argparse
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor

import torchmorph as tm

PHOTOS = "holds the PNGs of Gianni Rosato's gb82 set"


def options(
    name: str, description: str | None, steps: int | None, switches: Mapping[str, str] | None = None, **folders: str
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog=f"python -m trainers.{name}", description=description)
    for folder, meaning in folders.items():
        parser.add_argument(folder, type=Path, help=meaning)
    for switch, meaning in (switches or {}).items():
        parser.add_argument(f"--{switch}", action="store_true", help=meaning)
    parser.add_argument("--steps", type=int, default=steps, help="updates to train for, if not those of the docs")
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for models and checkpoints")
    parser.add_argument("--threads", type=int, default=1, help="the figures in the docs are for 1")
    parsed = parser.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(parsed.threads)
    torch.set_flush_denormal(True)  # the gradients behind a closed gate are subnormal, and slow on some CPUs
    return parsed


def read(path: Path, mode: str = "L") -> Tensor:
    """An 8-bit picture as `(C, H, W)` floats."""
    return torch.from_numpy(np.atleast_3d(np.array(Image.open(path).convert(mode)))).movedim(-1, 0) / 255


def files(folder: Path, pattern: str) -> list[Path]:
    if not (paths := sorted(folder.glob(pattern))):
        raise SystemExit(f"there is no {pattern} in {folder}")
    return paths


def train(name: str, model: torch.nn.Module, data: Any, out: Path, **settings: Any) -> torch.nn.Module:
    """Train with the settings that all recipes share. A finished or interrupted run is taken up from `out`."""
    shared = {"lr": 0.004, "warmup": 100, "flips": True, "loss": "psnr", "seed": 0, "validate_every": 1000}
    checkpoint = out / f"{name}.checkpoint.safetensors"
    start = time.process_time()
    history = tm.training.fit(
        model, data, checkpoint=checkpoint, checkpoint_every=500, resume=True, **shared | settings
    )
    size = sum(parameter.numel() for parameter in model.parameters())
    validated = "".join(f", validation loss {loss:.3f}" for loss in history.validation_loss[-1:])
    minutes = f"{history.seconds / 60:.1f} minutes ({(time.process_time() - start) / 60:.1f} of CPU in this process)"
    print(f"{name}: {size:,} parameters, {len(history):,} steps, {minutes}{validated}", flush=True)
    return model.eval()


def mean_psnr(denoise: Callable[[Tensor], Tensor], noisy: Sequence[Tensor], clean: Sequence[Tensor]) -> float:
    with torch.no_grad():
        pairs = zip(noisy, clean, strict=True)
        return statistics.fmean(tm.training.psnr(denoise(x[None])[0].clamp(0, 1), y) for x, y in pairs)


def with_noise(images: Sequence[Tensor], noise: str) -> list[Tensor]:
    torch.manual_seed(0)
    return [tm.training.make_noise(noise)(image) for image in images]
