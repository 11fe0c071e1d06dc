"""Exit codes, and how problems reach the user."""

import contextlib
import sys
from collections.abc import Iterator

from ..folders.errors import Refusal

DONE, FAILED, REFUSED, INTERRUPTED = 0, 1, 2, 130
SIGNALLED = 128  # and the number of the signal


def inform(message: str) -> None:
    """A line beside the progress bar, and so not among the results that a program may read."""
    from tqdm import tqdm

    with contextlib.suppress(OSError):  # after a hang-up there is no terminal
        tqdm.write(message, sys.stderr)


def tell_passed_over(summary: str, is_quiet: bool) -> None:
    if summary and not is_quiet:
        inform(summary)


def complain(message: str) -> None:
    inform(f"torchmorph: {message}")


def complain_of(source: object, error: BaseException) -> None:
    complain(str(error) if f" {source}" in f" {error}" else f"{source}: {error}")


@contextlib.contextmanager
def refusing(prefix: str = "") -> Iterator[None]:
    """Turns the errors of checking a setting into a refusal."""
    try:
        yield
    except (OSError, ValueError, TypeError, MemoryError) as error:
        raise Refusal(f"{prefix}{error}") from error
