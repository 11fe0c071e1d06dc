"""Whether Triton, once it is imported, can also run."""

import functools

import torch
import triton

from ..window import Window
from .selection import extremum

_OLDEST_CAPABILITY = (7, 0)  # below it, the compiler may abort the process rather than raise


@functools.cache
def failure_on(device: torch.device) -> str | None:
    """Why no kernel runs there, if none does. The first call compiles and launches one."""
    try:
        if not torch.version.hip and (found := torch.cuda.get_device_capability(device)) < _OLDEST_CAPABILITY:
            return f"the card has compute capability {found[0]}.{found[1]}, and Triton needs 7.0"
        extremum(
            torch.empty(4, 4, dtype=torch.float32, device=device),
            None,
            True,
            False,
            Window(None, [3, 3], [1, 1], "ignore", 0),
        )
    except torch.OutOfMemoryError:
        raise
    except Exception as error:
        cause = str(error).strip().rpartition("\n")[2]
        return f"Triton {triton.__version__} could not run a kernel ({type(error).__name__}: {cause})"
    return None
