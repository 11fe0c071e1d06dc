"""Pictures as their owners store them, from which parts are taken as floats."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import torch
from torch import Tensor

from ..denoising.holes import filled
from ..denoising.levels import Levels
from ..support.dtypes import exact_floats

#: A slice for each of the last axes. None of them is the whole.
Place: TypeAlias = Sequence[slice]


class Plane(NamedTuple):
    """A `(C, *spatial)` signal, picture or volume in its own dtype, which takes less memory than floats."""

    pixels: Tensor
    levels: Levels
    valid: Tensor | None = None

    @property
    def spatial(self) -> torch.Size:
        return self.pixels.shape[1:]

    def part(self, place: Place) -> "Plane":
        index: tuple[Any, ...] = (..., *place)
        return Plane(self.pixels[index], self.levels, None if self.valid is None else self.valid[index])

    def channel(self, c: int) -> "Plane":
        return Plane(self.pixels[c : c + 1], self.levels, None if self.valid is None else self.valid[c : c + 1])

    def values(self) -> Tensor:
        """Floats on the CPU, which are 0 and 1 at the levels."""
        black, white = self.levels
        return (exact_floats(self.pixels.cpu()) - black) / (white - black)

    def unit(self) -> Tensor:
        return self.values().float().clamp(0, 1)

    def relevelled(self, old: Levels, new: Levels) -> "Plane":
        """The same pixels, for a partner whose levels have changed."""
        ratio = (self.levels[1] - self.levels[0]) / (old[1] - old[0])
        black, white = (self.levels[0] + (level - old[0]) * ratio for level in new)
        return self._replace(levels=(black, white))


#: A noisy and a clean picture, a picture alone, or the exposures of a scene.
Sample: TypeAlias = tuple[Plane, ...]


def part_of(sample: Sequence[Plane], place: Place) -> Sample:
    return tuple(plane.part(place) for plane in sample)


def middle_of(sample: Sequence[Plane], sides: Sequence[int]) -> Sample:
    sizes = zip(sample[0].spatial, sides, strict=True)
    return part_of(sample, [slice(max((n - side) // 2, 0), (n + side) // 2) for n, side in sizes])


def valid_in_all(planes: Sequence[Plane]) -> Tensor | None:
    masks = [plane.valid.cpu() for plane in planes if plane.valid is not None]
    return functools.reduce(torch.logical_and, masks) if masks else None


def values_of(planes: Sequence[Plane]) -> list[Tensor]:
    """Where any has no pixel, all get the last one's mirror image, so that there is nothing to learn."""
    images, valid = [plane.values() for plane in planes], valid_in_all(planes)
    if valid is None or valid.all():
        return images
    filling = filled(images[-1].where(valid, torch.nan), len(planes[0].spatial))
    return [image.where(valid, filling.to(image.dtype)) for image in images]


def units(planes: Sequence[Plane]) -> list[Tensor]:
    return [image.float().clamp(0, 1) for image in values_of(planes)]


def random_part(sample: Sample, sides: Sequence[int]) -> Sample:
    """Of several tries, the first that is nearly whole, or else the one that misses the fewest pixels."""
    tried = []
    for _ in range(16):
        corner = [int(torch.randint(n - side + 1, ())) for n, side in zip(sample[0].spatial, sides, strict=True)]
        part = part_of(sample, [slice(start, start + side) for start, side in zip(corner, sides, strict=True)])
        if (valid := valid_in_all(part)) is None or (share := valid.float().mean().item()) > 0.95:
            return part
        tried.append((share, part))
    return max(tried, key=lambda x: x[0])[1]
