"""Maragos's figure 9: edges in noise, by the Laplacian of a Gaussian and by the morphological Laplacian."""

import skimage.data
import torch
from _gallery import save, start

import torchmorph as tm

image, output = start(__doc__, 255 * skimage.data.binary_blobs(160, 0.25, rng=1).astype("uint8"))
shapes = tm.gaussian_filter(image, 2.0) > 0.5
clean, truth = 0.35 + 0.3 * shapes, tm.outer_gradient(shapes, tm.diamond(1))
KERNEL = torch.tensor([[[[0.0, 1, 0], [1, -4, 1], [0, 1, 0]]]])


def linear(smooth):
    laplacian = torch.conv2d(torch.nn.functional.pad(smooth[None], [1] * 4, "replicate"), KERNEL)[0]
    return tm.zero_crossings(laplacian, connectivity=1), torch.hypot(*torch.gradient(smooth))


def morphological(smooth):
    return tm.zero_crossings(tm.laplacian(smooth, 3), connectivity=1), tm.gradient(smooth, 3)


def merit(edges):
    """The mean of the share of true edges that are found, and of found edges that are true."""
    hits = (edges & truth).sum((-2, -1))
    return (hits / truth.sum() + hits / edges.sum((-2, -1)).clamp(min=1)) / 2


def detected(detector, noisy, sigma):
    """For each of many thresholds of the edges' strength."""
    crossings, strength = detector(tm.gaussian_filter(noisy, sigma))
    return crossings & (strength > torch.linspace(0, 1, 30)[:, None, None] * strength.max())


panels = {}
for decibels in (20, 6):
    # Each detector gets the blur and the threshold that suit it best on another draw of the noise.
    trial, noisy = (clean + 0.3 * 10 ** (-decibels / 20) * torch.randn(clean.shape) for _ in range(2))
    panels[f"signal-to-noise ratio of {decibels} dB"] = noisy
    for detector in (linear, morphological):
        merits = {sigma: merit(detected(detector, trial, sigma)) for sigma in (0.7, 1.0, 1.5, 2.0, 2.5, 3.0)}
        sigma = max(merits, key=lambda each, merits=merits: merits[each].max())
        edges = detected(detector, noisy, sigma)[merits[sigma].argmax()]
        panels[f"{detector.__name__} Laplacian: {merit(edges):.2f}"] = edges.float()
save(panels, 3, output)
