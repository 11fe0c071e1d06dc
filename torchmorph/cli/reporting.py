"""Exit codes, and how problems reach the user."""

import contextlib
import sys
from collections.abc import Iterator

DONE, FAILED, REFUSED, INTERRUPTED = 0, 1, 2, 130


class Refusal(Exception):
    """The command cannot start as it was given. Nothing has been written."""


def complain(message: str) -> None:
    from tqdm import tqdm

    tqdm.write(f"torchmorph: {message}", sys.stderr)


@contextlib.contextmanager
def refusing(prefix: str = "") -> Iterator[None]:
    """Turns the errors of checking a setting into a refusal."""
    try:
        yield
    except (OSError, ValueError, TypeError, MemoryError) as error:
        raise Refusal(f"{prefix}{error}") from error
