"""Lets operators say how far they look, while `tiled` tries a function out."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence

import torch

_reaches: contextvars.ContextVar[list[Sequence[int]] | None] = contextvars.ContextVar("reaches", default=None)


class NotLocalError(ValueError):
    """An output may depend on pixels at any distance."""


@contextlib.contextmanager
def recording_reaches() -> Iterator[list[Sequence[int]]]:
    reaches: list[Sequence[int]] = []
    token = _reaches.set(reaches)
    try:
        yield reaches
    finally:
        _reaches.reset(token)


#: The reaches so far, or None if they are not being recorded.
recorded = _reaches.get


def note_reach(distances: Sequence[int]) -> None:
    """An output depends on pixels up to so far away, along the last axes."""
    if not torch.compiler.is_dynamo_compiling() and (reaches := _reaches.get()) is not None:
        reaches.append(distances)


def note_global(reason: str) -> None:
    if not torch.compiler.is_dynamo_compiling() and _reaches.get() is not None:
        raise NotLocalError(f"the function cannot run in tiles, because {reason}; run it on the whole image")
