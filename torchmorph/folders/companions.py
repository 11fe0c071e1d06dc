"""The second picture that a flag gives each input: one file for all, or the one of its name in a folder."""

import collections
from collections.abc import Sequence
from pathlib import Path

from ..io.extensions import pictures_among
from ..io.files import read_pictures
from ..io.picture import Picture
from ..io.store import Store
from ..support.formats import stem_of
from .search import Search, folded


def _key(name: Path) -> str:
    return folded(name.with_name(stem_of(name)))


def _sizes(pictures: Sequence[Picture]) -> str:
    return " and ".join(" x ".join(map(str, (*x.pixels.shape[:-3], *x.pixels.shape[-2:])[::-1])) for x in pictures)


class Companions:
    def __init__(self, flag: str, source: Path, recursive: bool, max_pixels: int) -> None:
        self._flag, self._source, self._max_pixels = flag, source, max_pixels
        found = Search(recursive).pictures_in(source)
        self.paths = [x.path for x in found]
        self._by_name = collections.defaultdict(list)
        for path, name in found:
            self._by_name[_key(name)].append(path)

    def read(self, name: Path, pictures: Sequence[Picture], store: Store, labels: bool) -> list[Picture]:
        """One for each of an input's pictures, and of its size. `name` is the input's within its folder."""
        paths = self.paths if self._source.is_file() else self._by_name.get(_key(name), [])
        if len(paths) != 1:
            raise ValueError(
                f"{self._flag} needs one picture named {stem_of(name)} in {self._source}, but finds {len(paths)}"
            )
        companions = read_pictures(paths[0], self._max_pixels, store, labels)[1]
        companions = (
            companions if len(companions) == len(pictures) else [companions[i] for i in pictures_among(companions)]
        )
        if _sizes(companions) != _sizes(pictures):
            raise ValueError(f"it has {_sizes(pictures)} pixels, but {self._flag} {paths[0]} has {_sizes(companions)}")
        return companions
