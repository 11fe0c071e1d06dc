"""Scores the shipped model on Set12 under both impulse noises, beside three medians and a plain CNN.

The CNN is trained as the shipped model was, and for as long. Each median gets its best setting for each noise, chosen
on the test images themselves.
"""

from functools import partial

import torch

import torchmorph as tm
from benchmarks.harness import header, row

from .baselines import PlainCnn, adaptive_median, centre_weighted_median
from .common import files, mean_psnr, options, read, with_noise
from .impulse import train_blind

NOISES = [f"{kind}:{density}" for kind in ("impulse", "salt-and-pepper") for density in (0.1, 0.3, 0.5)]

if __name__ == "__main__":
    chosen = options("rivals", __doc__, 29_000, set12="holds the test PNGs")
    tests = [read(path) for path in files(chosen.set12, "*.png")]
    torch.manual_seed(0)
    denoisers = {
        "median": [partial(tm.median_filter, element=k, iterations=n) for k in (3, 5, 7) for n in (1, 2, 3)],
        "adaptive median": [partial(adaptive_median, largest=k) for k in (3, 7, 11)],
        "adaptive centre-weighted median": [
            partial(centre_weighted_median, s=s, passes=n) for s in (0.1, 0.3, 0.6) for n in (1, 2, 4)
        ],
        "plain CNN": [train_blind("cnn", PlainCnn(), chosen.steps, chosen.out, lr=0.006)],
        '`pretrained("impulse")`': [tm.models.pretrained("impulse")],
    }
    noisy = [with_noise(tests, noise) for noise in NOISES]
    header("denoiser", *NOISES)
    for name, settings in denoisers.items():
        row(name, *(f"{max(mean_psnr(denoise, inputs, tests) for denoise in settings):.2f}" for inputs in noisy))
