"""The entry point of the `torchmorph` command.

It stands outside the package, whose import takes seconds because of torch. So help and mistyped flags answer at once.
"""

import importlib.util
import sys


def main() -> int:
    spec = importlib.util.find_spec("torchmorph")
    if spec is None or spec.loader is None:
        sys.exit("torchmorph: the package is missing beside its command; install it again")
    # Until the package's own module has run, its submodules can be imported without it.
    package = sys.modules["torchmorph"] = importlib.util.module_from_spec(spec)
    from torchmorph import cli

    options = cli.parse(None)
    try:
        spec.loader.exec_module(package)
    except KeyboardInterrupt:
        return cli.reporting.INTERRUPTED
    return cli.run(options)
