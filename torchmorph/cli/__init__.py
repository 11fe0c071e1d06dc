"""The `torchmorph` command. Nothing imports torch before the arguments are known to be good."""

import argparse
import importlib
import sys
from collections.abc import Sequence

from .arguments import parse as parse
from .reporting import FAILED, INTERRUPTED, REFUSED, Refusal, complain


def main(arguments: Sequence[str] | None = None) -> int:
    return run(parse(arguments))


def run(options: argparse.Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show must not stop a batch
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        module = {"denoise": "batch", "apply": "batch"}.get(options.command, options.command)
        code: int = importlib.import_module(f".{module}", __name__).run(options)
    except KeyboardInterrupt:
        ways_on = {"train": "--resume", "denoise": "--skip-existing", "apply": "--skip-existing"}
        complain("interrupted" + (f"; go on with {ways_on[options.command]}" if options.command in ways_on else ""))
        return INTERRUPTED
    except Refusal as refusal:
        complain(str(refusal))
        return REFUSED
    except (OSError, ValueError, RuntimeError, MemoryError) as error:
        complain(str(error))
        return FAILED
    return code
