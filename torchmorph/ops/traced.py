"""Lets torch.compile call a primitive's `autograd.Function`, whose `jvp` rule it cannot trace.

Marking a function for the compiler imports the compiler, so this module is imported only while it traces.
"""

from typing import Any

import torch

from .primitive import apply_function


def apply(name: str, *arguments: Any) -> Any:
    return apply_function(name, *arguments)


torch.compiler.allow_in_graph(apply)
