"""Turns repeated passes of a flat window into fewer passes of a larger one, where that changes no value.

`n` passes read the ends of all paths of `n` steps. If the window holds every cell between its origin and any other,
then a path that leaves the image can be pressed into it, so the border cannot tell the paths from one long step.
A mirrored border needs a window that is its own mirror image instead.
"""

import functools
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..backends.window import Window, cropped, lines_of

# A folded footprint. Each of its rows costs about a third of what another pass would.
_MOST_ROWS, _MOST_COLUMNS = 65, 129
_MOST_CELLS = 2**20  # of a box, which is otherwise taken one axis at a time


def _folds(cells: np.ndarray, origin: Sequence[int], border: str) -> bool:
    for axis, centre in enumerate(origin):
        along = np.moveaxis(cells, axis, 0)
        if border in ("reflect", "symmetric"):
            if len(along) != 2 * centre + 1 or (along != along[::-1]).any():
                return False
        elif border != "circular" and any((x[1:] > x[:-1]).any() for x in (along[centre:], along[centre::-1])):
            return False
    return True


@functools.lru_cache(256)
def _summed(cells: bytes, size: tuple[int, ...], origin: tuple[int, ...], border: str, times: int) -> np.ndarray | None:
    """The Minkowski sum of a footprint with itself, if it may stand for the passes."""
    step = total = np.frombuffer(cells, bool).reshape(size)
    if not _folds(step, origin, border):
        return None
    for _ in range(times - 1):
        earlier, total = total, np.zeros([n + k - 1 for n, k in zip(total.shape, size, strict=True)], bool)
        for corner in np.argwhere(step):
            total[tuple(slice(i, i + n) for i, n in zip(corner, earlier.shape, strict=True))] |= earlier
    return total


def _grown(window: Window, times: int, mask: Tensor | None = None) -> Window:
    size, origin = [times * (k - 1) + 1 for k in window.size], [times * o for o in window.origin]
    return Window(mask, size, origin, window.border, window.fill)


def _fits(window: Window) -> bool:
    return window.size[-1] <= _MOST_COLUMNS and window.volume <= _MOST_ROWS * window.size[-1]


def _folded_footprint(window: Window, mask: Tensor, times: int) -> list[Window]:
    together = max((n for n in range(1, min(times, _MOST_COLUMNS) + 1) if _fits(_grown(window, n))), default=1)
    key = bytes(mask.flatten().tolist()) if together > 1 else b"", tuple(window.size), tuple(window.origin)
    passes = []
    for count, n in ((times // together, together), (1, times % together)):
        total = _summed(*key, window.border, n) if n > 1 else None
        passes += [window] * (count * n) if total is None else [_grown(window, n, torch.from_numpy(total))] * count
    return passes


def folded(window: Window, times: int, shape: Sequence[int], on_cpu: bool) -> list[Window]:
    """The windows whose extrema, one after another, equal `times` passes of this one."""
    if window.mask is not None:
        if not window.mask.all():  # on a GPU, each new footprint is a kernel to compile
            return _folded_footprint(window, window.mask, times) if on_cpu and times > 1 else [window] * times
        window = _grown(window, 1)
    if window.border in ("reflect", "symmetric") and list(window.size) != [2 * o + 1 for o in window.origin]:
        return [cropped(window, shape)] * times
    box = cropped(_grown(window, times), shape)
    return [box] if box.volume <= _MOST_CELLS else lines_of(box)
