"""Scores of a mask. Skeletons and components are scikit-image's, so no score rests on what was trained with."""

import statistics
from collections.abc import Sequence

import skimage.measure
import skimage.morphology
import torch
from torch import Tensor

import torchmorph as tm

from .data import Picture


def _harmonic(pairs: Sequence[tuple[Tensor, Tensor]], tolerance: int, thin: bool) -> float:
    """Of the share of all marked pixels that lie near the truth, and the other way round."""
    shares = []
    for direction in (pairs, [pair[::-1] for pair in pairs]):
        own = [torch.from_numpy(skimage.morphology.skeletonize(x.numpy())) if thin else x for x, _ in direction]
        near = [tm.dilation(other, tm.disk(tolerance)) for _, other in direction]
        right = sum(int((x & y).sum()) for x, y in zip(own, near, strict=True))
        shares.append(right / max(sum(int(x.sum()) for x in own), 1))
    return statistics.harmonic_mean(shares)


def scores(masks: Sequence[Tensor], pictures: Sequence[Picture], tolerance: int, topology: bool) -> dict[str, float]:
    """F1 and, with `topology`, clDice and the mean error in the number of 8-connected components."""
    pairs = [((mask & x.scored)[0], (x.truth & x.scored)[0]) for mask, x in zip(masks, pictures, strict=True)]
    found = {"F1": _harmonic(pairs, tolerance, thin=False)}
    if topology:
        counts = [[int(skimage.measure.label(x.numpy()).max()) for x in pair] for pair in pairs]
        found["clDice"] = _harmonic(pairs, tolerance, thin=True)
        found["components"] = statistics.fmean(abs(ours - true) for ours, true in counts)
    return found
