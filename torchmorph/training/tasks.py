"""What a denoiser is asked to do, for each kind of data. A task turns a sample's pictures into an exercise."""

import math
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor

from ..denoising.denoise import denoise
from ..functional.morphology import dilation
from ..functional.rank import median_filter
from .noise import NoiseFunction

MOST_EXPOSURES = 8  # in one exercise
#: The weight of the squared mean error. Beside a noisy target, losing a few percent of the light would hardly show.
LIGHT = 20

# In deviations of the noise. Normal noise never gets so far, and that of a photomultiplier hardly ever.
_SPOT = 6
_BLIND_SHARE, _MOST_SHARED = 0.1, 3
_TAUGHT = 4  # pixels whose target is a teacher's, for each that is guessed
_LEAST_CORRELATION = 0.15


class Exercise(NamedTuple):
    """Each is `(C, *spatial)`. The weights say which values of the target count."""

    given: Tensor
    target: Tensor
    weights: Tensor


#: Takes the `(C, *spatial)` pictures of a sample, and draws from the global generators.
Task: TypeAlias = Callable[[Sequence[Tensor]], Exercise]


def from_pair(pictures: Sequence[Tensor]) -> Exercise:
    return Exercise(pictures[0], pictures[1], torch.ones_like(pictures[1], dtype=torch.bool))


def from_clean(noise: NoiseFunction, pictures: Sequence[Tensor]) -> Exercise:
    clean = pictures[0].float().clamp(0, 1)
    return from_pair([noise(clean.clone()), clean])


def mean_where(values: Tensor, where: Tensor) -> Tensor:
    return values.where(where, 0).sum() / where.sum().clamp(min=1)


def _are_plausible(exposures: Tensor, noise: float) -> Tensor:
    """Which values of `(exposures, C, *spatial)` are no spots. A single photon on a dark ground is none."""
    ndim = exposures.ndim - 2
    box = (25,) if ndim == 1 else (5, 5)
    usual = (
        exposures.median(0).values if len(exposures) > 4 else median_filter(exposures, box, border="reflect").mean(0)
    )
    distances = (exposures - usual).abs()
    local = median_filter(distances, box, border="reflect").mean(0)
    if 1 < len(exposures) <= 4:  # too few for a median of their own, but what most of them show is real
        apart = (exposures - exposures[:, None]).abs().sort(0).values[len(exposures) // 2]
        distances = distances.minimum(apart)
    return distances <= _SPOT * (2 * local).clamp(min=noise)


def from_exposures(noise: float, pictures: Sequence[Tensor]) -> Exercise:
    """One exposure is turned into the mean of the others, less their spots. Their median would lose light.

    The target is levelled with the exposure. Otherwise chance, flicker and bleaching would hide a loss of light.
    """
    exposures = torch.stack([pictures[i] for i in torch.randperm(len(pictures))[:MOST_EXPOSURES].tolist()])
    is_sound, counts = _are_plausible(exposures, noise).tensor_split([1])
    mean = exposures[1:].where(counts, 0).sum(0) / counts.sum(0).clamp(min=1)
    return Exercise(exposures[0], mean + mean_where(exposures[0] - mean, is_sound[0] & counts.any(0)), counts.any(0))


def shared_reach(pictures: Sequence[Tensor]) -> list[int]:
    """Along each axis, how far neighbours share their noise, going by differences across that axis in calm places."""
    ndim, reaches = pictures[0].ndim - 1, []
    for dim in range(-ndim, 0):
        reaches.append(0)
        for lag in range(1, _MOST_SHARED + 2) if ndim > 1 else ():
            across = -1 if dim != -1 else -2
            usable = [x for x in pictures if x.shape[dim] > 2 * _MOST_SHARED + 2 and x.shape[across] > 2]
            signs = [x.diff(2, across).sign() for x in usable]
            products = [_lagged(x, dim, lag) - _lagged(x, dim, 2 * _MOST_SHARED + 1) for x in signs]
            if lag > _MOST_SHARED or not sum(products) > _LEAST_CORRELATION * 2 / 3 * len(products):
                break
            reaches[-1] = lag
    return reaches


def _lagged(signs: Tensor, dim: int, lag: int) -> float:
    size = signs.shape[dim] - lag
    return float(
        (signs.narrow(dim, 0, size) * signs.narrow(dim, lag, size)).mean() / signs.square().mean().clamp(min=1e-6)
    )


def from_blind_spots(
    noise: float, reaches: Sequence[int], teacher: Callable[[Tensor], Tensor] | None, pictures: Sequence[Tensor]
) -> Exercise:
    """Some pixels, and those that share their noise, are replaced by others nearby, and must be guessed.

    That follows Krull, Buchholz and Jug, "Noise2Void: Learning Denoising from Single Noisy Images". It teaches a model
    to ignore each pixel's own value. A `teacher` that knows better gives the targets for some of the other pixels.
    """
    noisy, box = pictures[0], tuple(2 * reach + 1 for reach in reaches)
    draws, share = torch.rand(noisy.shape[1:]), _BLIND_SHARE * 3 / (2 + math.prod(box))
    is_asked, dims = draws < share, list(range(-min(len(box), 2), 0))
    steps = [[-reach - 2, -reach - 1, reach + 1, reach + 2] for reach in reaches[-2:]]
    donors = torch.stack([noisy.roll([random.choice(each) for each in steps], dims) for _ in range(4)])
    donated = donors.gather(0, torch.randint(len(donors), noisy.shape[1:]).expand(1, *noisy.shape))[0]
    is_hidden, is_sound = dilation(is_asked, box), _are_plausible(noisy[None], noise)[0]
    given = donated.where(is_hidden, noisy)
    if teacher is None:
        return Exercise(given, noisy, is_asked & is_sound)
    taught = teacher(noisy)
    taught = taught + mean_where(noisy - taught, is_sound)  # it need not have kept the light
    target = (noisy - mean_where(noisy - taught, is_asked & is_sound)).where(is_asked, taught)
    return Exercise(given, target, (is_asked & is_sound) | (~is_hidden & (draws > 1 - _TAUGHT * share)))


def from_impulses(noise: NoiseFunction, pictures: Sequence[Tensor]) -> Exercise:
    """A picture is cleaned by a shipped model, and gets fresh impulses. The pixels that were made up do not count."""
    cleaned, is_changed = denoise(pictures[0].float().clamp(0, 1), "impulse", levels=(0, 1), return_mask=True)
    return Exercise(noise(cleaned.clone()), cleaned, ~is_changed)
