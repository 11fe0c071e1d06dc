"""The pictures of a batch that are treated alike go together."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from torch import Tensor

from ..support.dtypes import bits

Key = TypeVar("Key", bound=Hashable)


def groups(keys: Iterable[Key | None]) -> Iterable[tuple[Key, list[int]]]:
    """Each key but None, with its places."""
    places: dict[Key, list[int]] = {}
    for place, key in enumerate(keys):
        if key is not None:
            places.setdefault(key, []).append(place)
    return places.items()


def taken(batch: Tensor, places: Sequence[int]) -> Tensor:
    """The batch itself if they are all of it, and otherwise a copy."""
    return batch if len(places) == len(batch) else bits(batch)[list(places)].view(batch.dtype)
