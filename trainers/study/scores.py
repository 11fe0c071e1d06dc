"""Scores of a mask. The skeletons of clDice are scikit-image's, so that it does not rest on what was trained with."""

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


def score(name: str, masks: Sequence[Tensor], pictures: Sequence[Picture], tolerance: int) -> float:
    """`"F1"`, `"clDice"`, or the mean over the pictures of `"joined"` or of the error in the number of `"pieces"`."""
    pairs = [((mask & x.scored)[0], (x.truth & x.scored)[0]) for mask, x in zip(masks, pictures, strict=True)]
    if name == "joined":
        return statistics.fmean(float(tm.metrics.joined(*pair, tolerance=max(tolerance, 1))) for pair in pairs)
    if name == "pieces":
        return statistics.fmean(abs(int(tm.label(ours).max() - tm.label(true).max())) for ours, true in pairs)
    return _harmonic(pairs, tolerance, thin=name == "clDice")
