"""Adaptive elements, their building included. No library has them, so the peers are the plain ways to write them."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

import torchmorph as tm

from .harness import THREADS, Case, camera, close

numba.set_num_threads(min(THREADS, numba.config.NUMBA_NUM_THREADS))


@numba.njit(parallel=True)
def queue_inertia(pilot: np.ndarray, size: int) -> np.ndarray:
    """REGSE inertia by Morard's algorithm 2, with a hierarchical queue of 256 linked lists."""
    height, width = pilot.shape
    result = np.empty((height, width), np.float32)
    for part in numba.prange(THREADS):
        stamps = np.full((height, width), -1, np.int32)
        head, tail = np.full(256, -1, np.int32), np.empty(256, np.int32)
        ys, xs, levels, following = np.empty((4, 8 * size + 1), np.int32)
        for seed in range(part * pilot.size // THREADS, (part + 1) * pilot.size // THREADS):
            y, x = divmod(seed, width)
            value, stamps[y, x] = np.int32(pilot[y, x]), seed
            pushed, lowest, sum_y, sum_x, squares = 0, 255, 0, 0, 0
            for count in range(1, size + 1):
                sum_y, sum_x, squares = sum_y + y, sum_x + x, squares + y * y + x * x
                if count == size:
                    break
                for v in range(max(y - 1, 0), min(y + 2, height)):
                    for u in range(max(x - 1, 0), min(x + 2, width)):
                        if stamps[v, u] != seed:
                            stamps[v, u], level = seed, abs(np.int32(pilot[v, u]) - value)
                            ys[pushed], xs[pushed], levels[pushed], following[pushed] = v, u, level, -1
                            if head[level] < 0:
                                head[level] = pushed
                            else:
                                following[tail[level]] = pushed
                            tail[level], lowest, pushed = pushed, min(lowest, level), pushed + 1
                while head[lowest] < 0:
                    lowest += 1
                y, x = ys[head[lowest]], xs[head[lowest]]
                head[lowest] = following[head[lowest]]
            for i in range(pushed):
                head[levels[i]] = -1
            result[seed // width, seed % width] = (squares - (sum_y**2 + sum_x**2) / size) / size
    return result


def indexed_opening(image: Tensor, indices: Tensor) -> Tensor:
    """An opening by gather and scatter, with `indices` of shape (pixels, N) in which each pixel pads with itself."""
    eroded = image.flatten()[indices].amin(1)
    spread = eroded[:, None].expand_as(indices).flatten()
    return torch.full_like(eroded, -math.inf).scatter_reduce_(0, indices.flatten(), spread, "amax").view_as(image)


def self_padded(element: tm.Neighborhoods) -> Tensor:
    indices = element.indices().flatten(0, 1)
    return indices.where(indices >= 0, torch.arange(len(indices))[:, None])


def labelled_opening(image: np.ndarray, tolerance: int) -> np.ndarray:
    """The opening by symmetric GANSE, from one labelling for each grey level."""
    levels = []
    for level in np.unique(image).astype(int):
        labels, count = ndimage.label(abs(image.astype(int) - level) <= tolerance, np.ones((3, 3)))
        seeded = np.zeros(count + 1, bool)
        seeded[labels[image == level]] = True
        pixels = np.flatnonzero(seeded[labels])
        levels.append((pixels, labels.ravel()[pixels], count))
    values = image.ravel()
    for extremum, neutral in ((np.minimum, 255), (np.maximum, 0)):
        result = np.full_like(values, neutral)
        for pixels, labels, count in levels:
            per_set = np.full(count + 1, neutral, np.uint8)
            extremum.at(per_set, labels, values[pixels])
            result[pixels] = extremum(result[pixels], per_set[labels])
        values = result
    return values.reshape(image.shape)


def cases() -> Iterator[Case]:
    small, image = camera("uint8", 512), camera("float32", 512)
    # Dither gives nearly every pixel a level of its own, as in a float image that never was 8 bits.
    dithered = image + torch.rand_like(image) / 255

    def inertia(pilot: Tensor, size: int) -> Tensor:
        return tm.regse(pilot, size).inertia()

    def opening(pilot: Tensor, build: Callable[..., tm.Neighborhoods], setting: float) -> Tensor:
        return tm.opening(pilot, build(pilot, setting))

    for size in (25, 80):
        ours, theirs = partial(inertia, small, size), partial(queue_inertia, small.numpy(), size)
        yield Case(
            f"REGSE inertia, N={size}, uint8",
            ours,
            "Numba queue",
            theirs,
            2,
            lambda a, b: close(a, torch.from_numpy(b)),
        )
        yield Case(
            f"REGSE inertia, N={size}, float32", partial(inertia, dithered, size), "ours, uint8", ours, 0.5, None
        )

    for axis in (8, 16):
        ours = partial(opening, image, tm.ellipses, axis)
        yield Case(
            f"ellipse opening, max_axis {axis}",
            ours,
            "torch indices",
            lambda axis=axis: indexed_opening(image, self_padded(tm.ellipses(image, axis))),
            10,
        )
        element = tm.ellipses(image, axis)
        yield Case(
            f"ellipse opening, max_axis {axis}, both built before",
            partial(tm.opening, image, element),
            "torch indices",
            partial(indexed_opening, image, self_padded(element)),
        )

    ours = partial(opening, small, tm.ganse, 20)
    yield Case(
        "GANSE opening, tolerance 20, uint8", ours, "SciPy labels", partial(labelled_opening, small.numpy(), 20), 5
    )
    yield Case(
        "GANSE opening, tolerance 20, float32",
        partial(opening, dithered, tm.ganse, 20 / 255),
        "ours, uint8",
        ours,
        0.25,
        None,
    )
