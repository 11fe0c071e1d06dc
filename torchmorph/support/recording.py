"""The record of one public call, from which the short cut for repeated calls is made."""

import contextvars
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch


class Entry(NamedTuple):
    function: Callable[..., Any]
    arguments: Sequence[Any]
    result: Any


@dataclass
class Tape:
    """The same work at two levels: the primitives, and below them the C++ kernels with their allocations."""

    primitives: list[Entry] = field(default_factory=list)
    launches: list[Entry] = field(default_factory=list)
    is_repeatable: bool = True


tape: contextvars.ContextVar[Tape | None] = contextvars.ContextVar("tape", default=None)


def launched(function: Callable[..., Any], *arguments: Any) -> Any:
    result = function(*arguments)
    if (recording := tape.get()) is not None:
        recording.launches.append(Entry(function, arguments, result))
    return result


def note_unrepeatable() -> None:
    """The call looks at values or gives advice, which a repeated call must do too."""
    if not torch.compiler.is_dynamo_compiling() and (recording := tape.get()) is not None:
        recording.is_repeatable = False
