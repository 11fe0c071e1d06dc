"""`python -m torchmorph` is the `torchmorph` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
