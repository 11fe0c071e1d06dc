"""Exact, differentiable and fast mathematical morphology for PyTorch.

The public names are those in `__all__` here, in the subpackages that it lists, and in `transforms`.
"""

import importlib as _importlib
import os as _os
import sys as _sys
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

# The command shows its help without torch, which takes seconds to import. Any other program gets everything at once,
# so that the operators are registered for the graphs that it loads.
_program = _sys.argv[0] if _sys.argv else ""
if _program == "-m":  # Python is still looking for the module to run
    _program = _sys.orig_argv[-len(_sys.argv)]
_is_command = _os.path.basename(_program) in ("torchmorph", "torchmorph.exe")

if not _is_command:
    from ._api import *  # noqa: F403
    from ._api import __all__ as __all__

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "transforms":  # it needs torchvision
            return _importlib.import_module(".transforms", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
