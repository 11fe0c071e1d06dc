"""Compares the two pictures of a pair: whether they show one scene, in one place, on one scale."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..denoising.levels import Levels
from ..functional.rank import median_filter
from ..models.scale import noise_of
from ..nn.dynamic import near_box
from .planes import Plane, Sample, middle_of, part_of, valid_in_all

_SIDES = {1: (1 << 15,), 2: (192, 192), 3: (8, 64, 64)}  # of the part that is compared
_BLOCKS = {1: (64,), 2: (8, 8), 3: (1, 8, 8)}
_MOST_PLANES, _MOST_FITTED = 4, 4096
_WHITES = 1, 255, 1023, 4095, 16383, 65535
#: How many times its variance among single pixels noise may have among blocks, if neighbours share it.
_MOST_SHARED = 8


class Line(NamedTuple):
    """The noisy values are `gain * clean + offset`."""

    gain: float
    offset: float = 0.0

    def __call__(self, clean: Tensor) -> Tensor:
        return self.gain * clean + self.offset

    def inverse(self, levels: Levels) -> Levels:
        return (levels[0] - self.offset) / self.gain, (levels[1] - self.offset) / self.gain


class Match(NamedTuple):
    line: Line
    #: Whether the line was fitted, and does not simply follow from the dtypes.
    is_fitted: bool = False
    #: How far the noisy picture's scene lies beyond the clean one's.
    shift: tuple[int, ...] = ()
    is_one_scene: bool = True


def _compared(pairs: Sequence[Sample]) -> tuple[Tensor, Tensor, Tensor]:
    """The middles of a few of the pairs, as `(planes, *spatial)`, and which of their pixels count."""
    alike = [pair for pair in pairs if pair[0].spatial == pairs[0][0].spatial]
    sides = _SIDES[len(alike[0][0].spatial)]
    count = max(_MOST_PLANES, math.prod(sides) // alike[0][0].spatial.numel())
    parts = [middle_of(pair, sides) for pair in alike[:: -(-len(alike) // count)]]
    noisy, clean = (torch.cat([part[i].pixels.cpu().double() for part in parts]) for i in (0, 1))
    masks = [torch.ones(x[0].pixels.shape, dtype=torch.bool) if (v := valid_in_all(x)) is None else v for x in parts]
    return noisy, clean, torch.cat(masks)


def _centred(values: Tensor, valid: Tensor) -> Tensor:
    values = values.where(valid, 0)
    return (values - values.sum() / valid.sum()).where(valid, 0).float()


def _shift(noisy: Tensor, clean: Tensor) -> tuple[int, ...]:
    """Where the correlation of their slopes peaks, if that is plainly not at 0."""
    dims, sizes = tuple(range(1, noisy.ndim)), noisy.shape[1:]
    if min(sizes[-2:]) < 24:
        return ()
    spectra = [torch.fft.rfftn(x - x.mean(dims, keepdim=True), dim=dims) for x in (noisy, clean)]
    cross = (spectra[0] * spectra[1].conj()).sum(0)
    correlation = torch.fft.irfftn(cross / cross.abs().clamp(min=1e-30).sqrt(), sizes)
    peak, at = correlation.flatten().max(0)
    if not (peak > 10 * correlation.std() and peak > 1.25 * correlation.flatten()[0]):
        return ()
    places = (int(at) // sizes[i + 1 :].numel() % n for i, n in enumerate(sizes))
    return tuple((place + n // 2) % n - n // 2 for place, n in zip(places, sizes, strict=True))


def _is_one_scene(noisy: Tensor, clean: Tensor, noise: float) -> bool:
    """Whether the clean picture's blocks account for most of what noise does not in the noisy one's."""
    block = _BLOCKS[noisy.ndim - 1]
    if math.prod(n // k for n, k in zip(noisy.shape[1:], block, strict=True)) < 25:
        return True
    pool = getattr(torch.nn.functional, f"avg_pool{len(block)}d")
    ours, theirs = (pool(x[:, None], block).flatten().double() for x in (noisy, clean))
    explained = torch.corrcoef(torch.stack([ours, theirs]))[0, 1].nan_to_num().clamp(min=0).square()
    return bool((0.5 - explained) * ours.var() <= _MOST_SHARED * noise**2 / math.prod(block))


def _least_squares(noisy: Tensor, clean: Tensor) -> Line:
    centred = clean - clean.mean()
    gain = float((centred * noisy).sum() / centred.square().sum())
    return Line(gain, float(noisy.mean() - gain * clean.mean()))


def _line(noisy: Tensor, clean: Tensor, noise: float, plain_gains: Sequence[float]) -> tuple[Line, bool]:
    """A plain gain, unless a fitted line is clearly better. Neither impulses nor sparse photons sway it."""

    def usual_error(line: Line) -> float:
        return float((noisy - line(clean)).abs().nan_to_num(math.inf).kthvalue(len(noisy) // 3 + 1).values)

    def cost(line: Line) -> float:
        return float((noisy - line(clean)).abs().clamp(max=4 * noise).nan_to_num(math.inf).sum())

    plain = min(map(Line, plain_gains), key=cost)
    fitted, limit = _least_squares(noisy, clean), math.inf
    for _ in range(5):
        errors = (noisy - fitted(clean)).abs()
        limit = max(3 * noise, 2 * float(errors.median()))
        fitted = _least_squares(noisy[errors <= limit], clean[errors <= limit])
    if not fitted.gain * float(clean.std()) > noise / 4:  # a scene so flat shows no gain, but an offset
        fitted = Line(plain.gain, float((noisy - plain(clean)).median()))
    differs = float((fitted(clean) - plain(clean)).square().mean().sqrt()) > 0.3 * noise
    return (fitted, True) if differs and usual_error(fitted) < 0.97 * usual_error(plain) else (plain, False)


def match_of(pairs: Sequence[Sample]) -> Match:
    """For the pages of one pair of files or tensors."""
    noisy, clean, valid = _compared(pairs)
    if int(valid.sum()) < 16:
        return Match(Line(1))
    ndim, is_alike = noisy.ndim - 1, pairs[0][0].pixels.dtype == pairs[0][1].pixels.dtype
    ours, theirs = _centred(noisy, valid), _centred(clean, valid)
    noise = noise_of(ours, ndim)
    ours, theirs = (median_filter(x, near_box(ndim)) for x in (ours, theirs))
    if any(shift := _shift(ours, theirs)):
        noisy, clean, valid = _compared([aligned(pair, shift) for pair in pairs])
    elif not _is_one_scene(ours, theirs, noise):
        return Match(Line(1), is_one_scene=False)
    step = int(valid.sum()) // _MOST_FITTED | 1
    gains = [1.0] if is_alike else [1.0, *(a / b for a in _WHITES for b in _WHITES if a != b)]
    return Match(*_line(noisy[valid][::step], clean[valid][::step], noise, gains), shift if any(shift) else ())


def aligned(pair: Sample, shift: Sequence[int]) -> Sample:
    """The part of the scene that both show."""
    places = ([slice(max(sign * x, 0), min(sign * x, 0) or None) for x in shift] for sign in (1, -1))
    return tuple(part_of([plane], place)[0] for plane, place in zip(pair, places, strict=True))


def matched(pairs: Sequence[Sample], match: Match) -> list[Sample]:
    """The pages aligned, and each clean one on the scale of its noisy partner."""
    pairs = [aligned(pair, match.shift) for pair in pairs] if match.shift else pairs
    return [(noisy, Plane(clean.pixels, match.line.inverse(noisy.levels), clean.valid)) for noisy, clean in pairs]


def tell_of(matches: Sequence[tuple[str, Match]], tell: Callable[[str], object], are_left_out: bool = True) -> None:
    """One line for each kind of finding about the named pairs."""

    def listed(names: Sequence[str]) -> str:
        return ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)

    if lines := [(name, x.line) for name, x in matches if x.is_fitted]:
        (name, (gain, offset)), others = lines[0], f", and {len(lines) - 1} more likewise" * (len(lines) > 1)
        tell(
            f"the two sides of a pair differ in scale, so the clean one is brought to the noisy one's: in {name} by a "
            f"gain of {gain:.4g} and an offset of {offset:.4g}{others}. Results keep the scale of their input"
        )
    if shifted := [f"{name} by {x.shift}" for name, x in matches if x.shift]:
        tell(f"these pairs are shifted, and have been aligned to the nearest pixel: {listed(shifted)}")
    if strangers := [name for name, x in matches if not x.is_one_scene]:
        fate = "and are left out" if are_left_out and len(strangers) < len(matches) else "so check the pairing"
        tell(f"these pairs seem to show two different scenes, {fate}: {listed(strangers)}")
