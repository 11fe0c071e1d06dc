"""The checks of a fixed window that need its values."""

from torch import Tensor

from ..backends.window import Window
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx
from .reach import note_global, note_reach, recorded

LEAST_CHECKED_PIXELS = 2**25  # a smaller result is taken to fit in memory
_BYTES_PER_CELL = 96  # scratch memory of the hungriest kernel, with the pixels that a cell stands for


def checked_window(image: Tensor, window: Window) -> Window:
    """The window, once it is known to have a cell and to fit in memory.

    This runs inside the operator, where a footprint has values even under torch.compile. For ONNX it has none.
    """
    if is_for_onnx():
        return window
    if window.mask is not None and not window.mask.any():
        raise ValueError(f"element is an empty footprint of shape {tuple(window.size)}; set at least one cell to 1")
    if recorded() is not None:
        note_reach(window.reach)
        if window.border == "circular":
            note_global("a circular border joins opposite edges")
    if image.is_cpu and image.numel() > LEAST_CHECKED_PIXELS:
        check_memory(image.numel() * image.element_size(), f"a result of shape {tuple(image.shape)}")
    if window.volume > 2**20:
        check_memory(window.volume * _BYTES_PER_CELL, f"a window of size {tuple(window.size)}")
        if window.volume >= 2**31 - 1:
            raise ValueError(f"element has {window.volume:,} cells, but must have fewer than 2**31 - 1")
    return window
