"""Trains MRLNet on Train400 under the noise of `mixed_noise`, and scores it on Set12 beside `denoise`."""

import torch

import torchmorph as tm
from benchmarks.harness import header, row

from .common import files, mean_psnr, options, read, train, with_noise

_HELD_OUT = 20

if __name__ == "__main__":
    chosen = options("set12", __doc__, 6000, train400="holds the training PNGs", set12="holds the test PNGs")
    images, tests = ([read(path) for path in files(folder, "*.png")] for folder in (chosen.train400, chosen.set12))
    torch.manual_seed(0)
    settings = {
        "steps": chosen.steps,
        "noise": "mixed",
        "crop": 36,
        "batch_size": 16,
        "validation": images[-_HELD_OUT:],
    }
    denoisers = {
        "3x3 median": lambda x: tm.median_filter(x, 3),
        "`MRLNet`, trained on Train400": train(
            "train400", tm.models.MRLNet(), images[:-_HELD_OUT], chosen.out, **settings
        ),
        "`denoise`": tm.denoise,
    }
    header("denoiser", "noisy input", "clean input")
    for name, denoise in denoisers.items():
        row(name, *(f"{mean_psnr(denoise, inputs, tests):.2f}" for inputs in (with_noise(tests, "mixed"), tests)))
