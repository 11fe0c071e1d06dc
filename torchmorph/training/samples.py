"""Turns the tensors that a user has into samples, and holds some regions of those out."""

import collections
import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import torch
from torch import Tensor

from ..denoising.levels import Levels, levels_of
from ..support.checks import check_image, check_int, check_valid
from .matching import Match, match_of, matched, tell_of
from .planes import Plane, Sample, middle_of, part_of, valid_in_all

Pictures: TypeAlias = Tensor | Sequence[Tensor]

_MOST_APART, _MOST_COMPARED = 32, 500
_MOST_HELD = 16  # regions
_HELD_SIDES = {1: (8192,), 2: (96, 128), 3: (24, 48, 48)}
_LEAST_HELD_SIDE = 8


def _items(name: str, pictures: Pictures) -> list[tuple[str, Tensor]]:
    if isinstance(pictures, (str, bytes)) or not isinstance(pictures, Sequence):
        return [(name, check_image(pictures, name))]
    if not pictures:
        raise ValueError(f"{name} is empty")
    return [(f"{name}[{i}]", check_image(item, f"{name}[{i}]")) for i, item in enumerate(pictures)]


def _beside(name: str, pictures: Pictures | None, count: int) -> list[tuple[str, Tensor]] | list[None]:
    """One for each noisy item. A single tensor serves all."""
    if pictures is None:
        return [None] * count
    if len(items := _items(name, pictures)) not in (1, count):
        raise ValueError(f"noisy has {count} item(s), but {name} has {len(items)}; give one for each, or one for all")
    return items * (count // len(items))


def _broadcast(name: str, clean: Tensor, noisy_name: str, noisy: Tensor, ndim: int) -> Tensor:
    pairs = zip(clean.shape[::-1], noisy.shape[::-1], strict=False)
    if clean.ndim > noisy.ndim or clean.shape[-ndim:] != noisy.shape[-ndim:] or any(a not in (1, b) for a, b in pairs):
        raise ValueError(f"{noisy_name} has shape {tuple(noisy.shape)}, but {name} has {tuple(clean.shape)}")
    return clean.expand(noisy.shape)


def _with_channels(name: str, item: Tensor, ndim: int, channel_dim: int | None) -> Tensor:
    if item.ndim < ndim + (channel_dim is not None) or not item.numel():
        wanted = f"ndim={ndim} spatial dimensions" + " and one of channels" * (channel_dim is not None)
        raise ValueError(f"{name} has shape {tuple(item.shape)}, but needs pixels in {wanted}")
    if channel_dim is None:
        return item.unsqueeze(-ndim - 1)
    if not -item.ndim <= check_int("channel_dim", channel_dim) < item.ndim:
        raise ValueError(f"channel_dim is {channel_dim}, but {name} has the shape {tuple(item.shape)}")
    return item.movedim(channel_dim, -ndim - 1)


def _plane(pixels: Tensor, valid: Tensor | None) -> Plane:
    """NaN and infinite pixels are missing."""
    if pixels.is_floating_point() and not pixels.sum().isfinite():
        valid = pixels.isfinite() if valid is None else valid.to(pixels.device) & pixels.isfinite()
    return Plane(pixels.detach(), (0, 1), valid)


def _pages(sides: Sequence[Tensor], valid: Tensor | None, ndim: int) -> Iterator[Sample]:
    for index in itertools.product(*map(range, sides[0].shape[: -ndim - 1])):
        page = tuple(_plane(side[index], None if valid is None else valid[index]) for side in sides)
        if (known := valid_in_all(page)) is None or known.any():
            yield page


def _exposures(name: str, item: Tensor, valid: Tensor | None, ndim: int, is_alone: bool) -> Iterator[Sample]:
    """A lone tensor may be a batch of stacks."""
    dim = int(is_alone and item.ndim > ndim + 2 and item.shape[1] > 1)
    if item.ndim < ndim + 2 or item.shape[dim] < 2:
        raise ValueError(f"with repeated=True, {name} must be a stack of two exposures or more, along its first axis")
    return _pages(item.unbind(dim), None if valid is None else valid.all(dim), ndim)


def _matches(groups: Sequence[Sequence[Sample]]) -> list[Match]:
    """Of very many pairs, some are looked at first. If all is well with those, they speak for the rest."""
    step = len(groups) // _MOST_COMPARED + 1
    some = [match_of(group) for group in groups[::step]]
    if set(some) == {Match(some[0].line)}:
        return some[:1] * len(groups)
    return [match_of(group) if i % step else some[i // step] for i, group in enumerate(groups)]


def samples_of(
    noisy: Pictures,
    clean: Pictures | None,
    valid: Pictures | None,
    repeated: bool,
    ndim: int,
    channel_dim: int | None,
    tell: Callable[[str], object],
) -> list[Sample]:
    items, groups, names = _items("noisy", noisy), [], []
    if (
        len(items) > 1
        and isinstance(clean, Tensor)
        and clean.shape[:1] == (len(items),)
        and clean.ndim > items[0][1].ndim
    ):
        clean = list(clean)
    for (name, item), partner, mask in zip(
        items, _beside("clean", clean, len(items)), _beside("valid", valid, len(items)), strict=True
    ):
        known = None if mask is None else check_valid(mask[1], item, mask[0])
        known = None if known is None else _with_channels(name, known, ndim, channel_dim)
        sides = [item] if partner is None else [item, _broadcast(*partner, name, item, ndim)]
        sides = [_with_channels(name, side, ndim, channel_dim) for side in sides]
        is_alone = isinstance(noisy, Tensor)
        pages = list(_exposures(name, sides[0], known, ndim, is_alone) if repeated else _pages(sides, known, ndim))
        # Signals, and many patches, are compared together, since one alone is too small to tell.
        apart = [[page] for page in pages] if ndim > 1 and len(pages) <= _MOST_APART else [pages] * bool(pages)
        groups += apart
        names += [f"{name}[{number}]" if apart[1:] else name for number in range(len(apart))]
    if not groups:
        raise ValueError("all pixels are missing: NaN, infinite, or not valid")
    if clean is not None:
        matches = list(zip(names, _matches(groups), strict=True))
        tell_of(matches, tell)
        kept = [matched(group, x) for group, (_, x) in zip(groups, matches, strict=True) if x.is_one_scene]
        groups = kept or groups
    return on_common_levels([page for group in groups for page in group])


def on_common_levels(samples: Sequence[Sample], given: Levels | None = None) -> list[Sample]:
    """Pictures of one dtype share their levels: the usual range of integers, and 0 and 1 for floats.

    Floats beyond [0, 1] that come with integers are taken to be in their units.
    """
    by_dtype = collections.defaultdict(list)
    for sample in samples:
        by_dtype[sample[0].pixels.dtype].append(sample[0])
    found: dict[torch.dtype, Levels] = {}
    for dtype in sorted(by_dtype, key=lambda x: x.is_floating_point):
        planes = by_dtype[dtype][:: len(by_dtype[dtype]) // 64 + 1]
        pictures = [x.pixels if x.valid is None else x.pixels.double().where(x.valid, 0) for x in planes]
        if not dtype.is_floating_point:
            found[dtype] = given or levels_of([x.to(dtype) for x in pictures])
        else:
            is_wide = bool(found) and levels_of(pictures)[1] > 2
            found[dtype] = given or (next(iter(found.values())) if is_wide else (0, 1))
    return [
        tuple(x.relevelled(first.levels, found[first.pixels.dtype]) for x in (first, *rest)) for first, *rest in samples
    ]


def without_copies(samples: Sequence[Sample], tell: Callable[[str], object]) -> list[Sample]:
    """An exposure that is there twice would teach a model to keep its noise."""
    distinct = [
        tuple({hashlib.sha256(x.values().contiguous().numpy().data).digest(): x for x in sample}.values())
        for sample in samples
    ]
    if not (kept := [sample for sample in distinct if len(sample) > 1]):
        raise ValueError("the exposures of each scene are copies of one picture, but each must have its own noise")
    if copies := sum(map(len, samples)) - sum(map(len, distinct)):
        tell(f"{copies} exposure(s) are copies of others, and are left out")
    return kept


def with_one_number_of_channels(samples: Sequence[Sample], is_grey: bool = False) -> list[Sample]:
    """Unless all have the same channels, or if the model `is_grey`, each channel is a sample."""
    if not is_grey and len({len(sample[0].pixels) for sample in samples}) == 1:
        return list(samples)
    return [tuple(x.channel(c) for x in sample) for sample in samples for c in range(len(sample[0].pixels))]


def held_out(samples: Sequence[Sample], share: float) -> tuple[list[Sample], list[Sample]]:
    """What is left to train on, and regions to validate with, which are bands at one end of some scenes.

    The same band is taken from all the samples that share a clean picture.
    """
    scenes = collections.defaultdict(list)
    for sample in samples:
        scenes[sample[-1].pixels.data_ptr(), sample[-1].spatial].append(sample)
    groups = list(scenes.values())
    chosen = range(0, len(groups), -(-len(groups) // _MOST_HELD))
    training, validation = [], []
    for number, group in enumerate(groups):
        sizes = group[0][0].spatial
        sides, axis = _HELD_SIDES[len(sizes)], max(range(len(sizes)), key=lambda i: (sizes[i], i))
        width = min(math.ceil(share * sizes[axis] * len(groups) / len(chosen)), sizes[axis] // 2, sides[axis])
        width = max(width, _LEAST_HELD_SIDE)
        if not share or number not in chosen or sizes[axis] < 3 * _LEAST_HELD_SIDE:
            training += group
            continue
        rest = [slice(None)] * (len(sizes) - axis - 1)
        band = middle_of(
            part_of(group[0], [slice(-width, None), *rest]), [2 * n if len(groups) < 4 else n for n in sides]
        )
        is_known = (known := valid_in_all(band)) is None or known.float().mean() > 0.1
        training += [part_of(sample, [slice(-width), *rest]) for sample in group] if is_known else group
        validation += [band] * bool(is_known)
    return training, validation
