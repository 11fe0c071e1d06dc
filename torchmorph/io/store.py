"""Room for pixels: in memory up to a budget, and beyond that in temporary files that are mapped into it."""

import contextlib
import math
import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

_FILE_BYTES = 1 << 30  # small arrays share a file, since each takes a descriptor
_PIECE = 1 << 22  # values


def pieces(shape: Sequence[int]) -> Iterator[tuple[int | slice, ...]]:
    """Indices that cover an array in row-major order, a few million values at a time."""
    if math.prod(shape[1:]) <= _PIECE:
        step = _PIECE // max(math.prod(shape[1:]), 1)
        yield from ((slice(start, start + step),) for start in range(0, shape[0], step))
    else:
        yield from ((i, *rest) for i in range(shape[0]) for rest in pieces(shape[1:]))


def zero_or_one(array: Array, store: "Store") -> Array:
    """Itself, unless it is bool and stores true as another byte than 1, as Pillow does."""
    if array.dtype != np.bool_ or array.view(np.uint8).max(initial=0) <= 1:
        return array
    return np.not_equal(array.view(np.uint8), 0, out=store.empty(array.shape, bool))


def _let_go(mapping: "weakref.ref[mmap.mmap]") -> None:
    """Hands the pages that have been touched back to the system's file cache, for as long as the mapping lives."""
    while (alive := mapping()) is not None:
        alive.madvise(mmap.MADV_DONTNEED)
        del alive
        time.sleep(0.02)


class Store:
    """Without a folder, all is in memory. The files have no names, so they go with their arrays or the process."""

    def __init__(self, folder: Path | None = None, budget: float = math.inf) -> None:
        self._folder, self._left = folder, budget
        self._files = contextlib.ExitStack()
        self._current: tuple[IO[bytes], mmap.mmap] | None = None
        self._used = 0
        weakref.finalize(self, self._files.close)

    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size <= self._left or not size:
            self._left -= size
            return np.empty(shape, dtype)
        return self._on_disk(size).view(dtype).reshape(shape)

    def keep(self, array: Array) -> Array:
        """For an array that a decoder has made: itself, or its copy on disk if it exceeds the budget."""
        if array.nbytes <= self._left:
            self._left -= array.nbytes
            return array
        copy = self.empty(array.shape, array.dtype)
        copy[...] = array
        return copy

    def _on_disk(self, size: int) -> Array:
        try:
            if self._current is None or self._used + size > len(self._current[1]):
                self._files.close()  # a mapping outlives its file's descriptor
                file = self._files.enter_context(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
                file.truncate(max(size, _FILE_BYTES))
                self._current, self._used = (file, mmap.mmap(file.fileno(), 0)), 0
                if hasattr(mmap, "MADV_DONTNEED"):
                    threading.Thread(target=_let_go, args=[weakref.ref(self._current[1])], daemon=True).start()
            if hasattr(os, "posix_fallocate"):  # otherwise a full disk would kill the process at some later write
                os.posix_fallocate(self._current[0].fileno(), self._used, size)
        except OSError as error:
            raise OSError(
                f"what exceeds --memory needs {size / 1e9:.3g} GB of disk in {self._folder}: {error.strerror}"
            ) from error
        start, self._used = self._used, self._used + -(-size // 64) * 64
        return np.frombuffer(self._current[1], np.uint8, size, start)
