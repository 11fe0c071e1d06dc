"""Progress bars, and a way to watch and interrupt a long kernel."""

import concurrent.futures
import contextvars
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

Result = TypeVar("Result")

_QUICK_PIXELS = 1 << 14  # a kernel on fewer is done before anyone wants to stop it


def progress_bar(name: str, total: int, unit: str, shown: bool) -> Any:
    from tqdm.auto import tqdm

    return tqdm(desc=name, total=total, unit=unit, unit_scale=total > 9999, disable=not shown)


def watched(kernel: Callable[[Tensor], Result], pixels: int, advance: Callable[[int], object] = int) -> Result:
    """Run `kernel(counters)` on another thread, so that this one stays free for a progress bar and for Ctrl-C.

    The kernel adds the pixels that it has done to `counters[0]`, and gives up once `counters[1]` is set.
    """
    counters, done = torch.zeros(2, dtype=torch.int64, device="cpu"), 0
    if pixels <= _QUICK_PIXELS:
        result = kernel(counters)
    else:
        with concurrent.futures.ThreadPoolExecutor(1) as executor:
            try:
                future = executor.submit(contextvars.copy_context().run, kernel, counters)
                while concurrent.futures.wait([future], timeout=0.1).not_done:
                    before, done = done, int(counters[0])
                    advance(done - before)
            finally:
                counters[1] = 1
        result = future.result()
    advance(pixels - done)
    return result
