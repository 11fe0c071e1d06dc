"""What stops a whole run, and what only one file."""

from collections.abc import Sequence

OF_A_FILE = OSError, ValueError, TypeError, RuntimeError, MemoryError, ImportError  # errors that other files survive
_MOST_LISTED = 20


class Refusal(Exception):
    """The work cannot start as it was given. Nothing has been written."""


def listed(lines: Sequence[str]) -> str:
    more = [f"and {len(lines) - _MOST_LISTED} more"] if lines[_MOST_LISTED:] else []
    return "\n  ".join([*lines[:_MOST_LISTED], *more])
