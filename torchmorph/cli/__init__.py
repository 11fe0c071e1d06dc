"""The `torchmorph` command. Nothing imports torch before the arguments are known to be good."""

import argparse
import contextlib
import importlib
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from ..folders.errors import Refusal
from .arguments import parse as parse
from .reporting import FAILED, INTERRUPTED, REFUSED, SIGNALLED, complain

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Terminated(KeyboardInterrupt):
    """Holds a signal's number. It unwinds as Ctrl-C does, which removes what is half written."""


@contextlib.contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Those that are ignored, as under nohup, or that the caller handles, are left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in _ENDINGS if is_main and signal.getsignal(number) == signal.SIG_DFL]

    def handle(handler: Any) -> None:
        for number in ours:
            signal.signal(number, handler)

    def terminate(number: int, _: object) -> None:
        handle(signal.SIG_IGN)  # a second one must not cut the cleaning short
        raise _Terminated(number)

    handle(terminate)
    try:
        yield
    finally:
        handle(signal.SIG_DFL)


def main(arguments: Sequence[str] | None = None) -> int:
    return run(parse(arguments))


def run(options: argparse.Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show must not stop a batch
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        module = {"denoise": "batch", "apply": "batch"}.get(options.command, options.command)
        with _unwinding_on_signals():
            code: int = importlib.import_module(f".{module}", __name__).run(options)
    except KeyboardInterrupt as stop:
        ways_on = {"train": "--resume", "denoise": "--skip-existing", "apply": "--skip-existing"}
        complain("interrupted" + (f"; go on with {ways_on[options.command]}" if options.command in ways_on else ""))
        return SIGNALLED + int(stop.args[0]) if isinstance(stop, _Terminated) else INTERRUPTED
    except Refusal as refusal:
        complain(str(refusal))
        return REFUSED
    except (OSError, ValueError, RuntimeError, MemoryError) as error:
        complain(str(error))
        return FAILED
    return code
