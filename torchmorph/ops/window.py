"""The checks of a fixed window that need its values."""

from torch import Tensor

from ..backends.window import Window
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx
from .reach import note_global, note_reach, recorded

LEAST_CHECKED_PIXELS = 2**25  # a smaller result is taken to fit in memory
_BYTES_PER_CELL = 96  # scratch memory of the hungriest kernel, with the pixels that a cell stands for


def _checked_count(window: Window) -> int:
    if not (count := window.cell_count):
        raise ValueError(f"element is an empty footprint of shape {tuple(window.size)}; set at least one cell to 1")
    if window.volume > 2**20:
        check_memory(window.volume * _BYTES_PER_CELL, f"a window of size {tuple(window.size)}")
        if window.volume >= 2**31 - 1:
            raise ValueError(f"element has {window.volume:,} cells, but must have fewer than 2**31 - 1")
    return count


def checked_count(window: Window) -> int:
    """The number of cells, once there is known to be one, and the window to fit in memory.

    This runs inside the operator, where a footprint has values even under torch.compile. For ONNX it has none.
    """
    return window.volume if is_for_onnx() else window.prepared(_checked_count)


def checked_window(image: Tensor, window: Window) -> Window:
    checked_count(window)
    if recorded() is not None:
        note_reach(window.reach)
        if window.border == "circular":
            note_global("a circular border joins opposite edges")
    if image.numel() > LEAST_CHECKED_PIXELS and image.is_cpu and not is_for_onnx():
        check_memory(image.numel() * image.element_size(), f"a result of shape {tuple(image.shape)}")
    return window
