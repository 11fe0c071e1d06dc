"""Lets torch.compile call a primitive's `autograd.Function`, whose `jvp` rule it cannot trace.

Marking a function for the compiler imports the compiler, so this module is imported only while it traces.
"""

from typing import Any

import torch

from .derivatives import FUNCTIONS


def apply(name: str, *leaves: Any) -> Any:
    return FUNCTIONS[name].apply(*leaves)


torch.compiler.allow_in_graph(apply)
