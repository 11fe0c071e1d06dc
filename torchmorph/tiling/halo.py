"""Finds out how far a function looks, by trying it on a corner of the image."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ..ops.reach import note_reach, recording_reaches
from ..support.internals import is_compiler_loaded

Function = Callable[[Tensor], Tensor]

_FIRST_SAMPLE = 64  # pixels along each axis
_STANCE = threading.RLock()


class _Convolutions(TorchFunctionMode):
    """Notes the reach of torch's convolutions, which are taken to be centred."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in (torch.conv1d, torch.conv2d, torch.conv3d):
            given = dict(zip(("input", "weight", "bias", "stride", "padding", "dilation"), args, strict=False)) | (
                kwargs or {}
            )
            sizes, steps = given["weight"].shape[2:], given.get("dilation", 1)
            steps = itertools.cycle(steps if isinstance(steps, Sequence) else [steps])
            note_reach([((k - 1) * step + 1) // 2 for k, step in zip(sizes, steps, strict=False)])
        return function(*args, **(kwargs or {}))


@contextlib.contextmanager
def _uncompiled() -> Iterator[None]:
    """Compiled code hides its convolutions. The compiler's stance is global, so threads take turns."""
    if not is_compiler_loaded():
        yield
        return
    with _STANCE, torch.compiler.set_stance("force_eager"):
        yield


def applied(function: Function, part: Tensor, ndim: int, *others: Tensor) -> Tensor:
    result = function(part, *others)
    if not isinstance(result, Tensor) or result.shape[-ndim:] != part.shape[-ndim:]:
        got = f"shape {tuple(result.shape)}" if isinstance(result, Tensor) else type(result).__name__
        raise ValueError(f"function must keep the last {ndim} sizes, but made {got} from {tuple(part.shape)}")
    return result


def halo_of(function: Function, image: Tensor, ndim: int) -> list[int]:
    """The sum of the reaches of all that `function` calls on a corner of the image, which bounds its own.

    Operators shrink a window that is larger than the image, so the corner grows until none can have been shrunk.
    """
    spatial = image.shape[-ndim:]
    sizes = [min(n, _FIRST_SAMPLE) for n in spatial]
    while True:
        corner: list[Any] = [..., *map(slice, sizes)]
        with torch.no_grad(), _uncompiled(), recording_reaches() as reaches, _Convolutions():
            applied(function, image[tuple(corner)].clone(), ndim)
        by_axis = [[reach[axis] for reach in reaches if len(reach) >= -axis] for axis in range(-ndim, 0)]
        needed = [
            min(n, max(size, 2 * max(each, default=0) + 2))
            for n, size, each in zip(spatial, sizes, by_axis, strict=True)
        ]
        if needed == sizes:
            return [sum(each) for each in by_axis]
        sizes = needed
