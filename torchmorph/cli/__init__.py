"""The `torchmorph` command. Nothing imports torch before the arguments are known to be good."""

import argparse
import contextlib
import importlib
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from .arguments import parse as parse
from .reporting import FAILED, INTERRUPTED, REFUSED, TERMINATED, Refusal, complain


class _Terminated(KeyboardInterrupt):
    """SIGTERM unwinds as Ctrl-C does, which removes what is half written."""


@contextlib.contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    def terminate(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the cleaning short
        raise _Terminated

    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def main(arguments: Sequence[str] | None = None) -> int:
    return run(parse(arguments))


def run(options: argparse.Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show must not stop a batch
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        module = {"denoise": "batch", "apply": "batch"}.get(options.command, options.command)
        with _unwinding_on_sigterm():
            code: int = importlib.import_module(f".{module}", __name__).run(options)
    except KeyboardInterrupt as stop:
        ways_on = {"train": "--resume", "denoise": "--skip-existing", "apply": "--skip-existing"}
        complain("interrupted" + (f"; go on with {ways_on[options.command]}" if options.command in ways_on else ""))
        return TERMINATED if isinstance(stop, _Terminated) else INTERRUPTED
    except Refusal as refusal:
        complain(str(refusal))
        return REFUSED
    except (OSError, ValueError, RuntimeError, MemoryError) as error:
        complain(str(error))
        return FAILED
    return code
