"""Banks of filters that make one value of each window: soft ranks, smooth maxima and the like.

The layout is described in the reference backend, and the kinds in its `reducers`.
"""

from collections.abc import Container
from dataclasses import KW_ONLY, dataclass

from torch import Tensor

from ..backends import REFERENCE, backend_for
from ..backends.interface import Backend
from ..backends.roles import Constant
from ..backends.window import Window, bank_shape, optional_output
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx
from .fused import FusedBackward, Recomputed
from .primitive import Gradients
from .registration import register
from .window import checked_window

_BYTES_PER_CELL = 2048  # scratch memory of two threads: a few blocks of outputs
_Three = tuple[Tensor, Tensor, Tensor]


@dataclass
class _Bank:
    image: Tensor
    heights: Tensor
    parameters: Tensor
    present: Constant | None
    kind: str
    window: Window

    def bank(self) -> tuple[Tensor, Tensor, Tensor, Tensor | None, str]:
        return self.image, self.heights, self.parameters, self.present, self.kind


@dataclass
class _Aggregate(_Bank, Recomputed):
    def compute(self) -> Tensor:
        image, heights, window = self.image, self.heights, checked_window(self.image, self.window)
        cells, outputs = heights.shape[-window.ndim - 1 :].numel(), bank_shape(image, heights, window)
        check_memory(cells * _BYTES_PER_CELL, f"a window of {cells:,} cells")
        is_counted = window.mask is None or not is_for_onnx()
        if self.kind == "sorted_sum" and is_counted and self.parameters.shape[-1] != window.cell_count:
            raise ValueError(f"weights has {self.parameters.shape[-1]} entries, for {window.cell_count} cells")
        if image.is_cpu and not is_for_onnx():
            check_memory(outputs.numel() * image.element_size(), f"a result of shape {tuple(outputs)}")
        return backend_for(image).aggregate(*self.bank(), window)

    def allocate(self) -> Tensor:
        return self.image.new_empty(bank_shape(self.image, self.heights, self.window))

    def note(self, result: Tensor) -> Tensor | None:
        return result if self.kind in ("gaussian_rank", "sech2_rank") else None

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        values = None if self.noted is None else self.noted.detach()
        return aggregate_backward(*self.bank(), self.window, grad, values, with_image="image" in needed)


@dataclass
class _AggregateBackward(_Bank, FusedBackward[_Three]):
    grad: Tensor
    values: Constant | None
    _: KW_ONLY
    with_image: bool

    def on(self, backend: Backend) -> _Three:
        return backend.aggregate_backward(self.grad, *self.bank(), self.with_image, self.window, self.values)

    def compute(self) -> _Three:
        return self.on(backend_for(self.grad))

    def plain(self) -> _Three:
        return self.on(REFERENCE)

    def allocate(self) -> _Three:
        to_image = optional_output(self.image, self.window, self.with_image, self.image.shape)
        return to_image, self.image.new_empty(self.heights.shape), self.image.new_empty(self.parameters.shape)


aggregate, aggregate_backward = register(_Aggregate), register(_AggregateBackward)
