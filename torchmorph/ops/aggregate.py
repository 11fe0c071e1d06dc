"""Banks of filters that make one value of each window: soft ranks, smooth maxima and the like.

The layout is described in the reference backend, and the kinds in its `reducers`.
"""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ..backends import backend_for, reference
from ..backends.window import bank_shape, optional_output
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx
from .fused import FusedBackward, Recomputed
from .primitive import Tensors
from .window import WINDOW, checked_window, window_of

_BANK = "Tensor image, Tensor heights, Tensor parameters, Tensor? present, str kind"
_BYTES_PER_CELL = 2048  # scratch memory of two threads: a few blocks of outputs


class _AggregateBackward(FusedBackward):
    schema = f"aggregate_backward(Tensor grad, {_BANK}, bool with_image, {WINDOW}) -> (Tensor, Tensor, Tensor)"
    operands = 5
    results = 3
    constants = (4,)

    def compute(self, *arguments: Any) -> Any:
        return backend_for(arguments[0]).aggregate_backward(*arguments[:7], window_of(arguments))

    def allocate(self, *arguments: Any) -> tuple[Tensor, ...]:
        _, image, heights, parameters, _, _, with_image = arguments[:7]
        to_image = optional_output(image, window_of(arguments), with_image, image.shape)
        return to_image, image.new_empty(heights.shape), image.new_empty(parameters.shape)

    def plain(self, operands: Tensors, options: Sequence[Any]) -> Tensors:
        grad, image, heights, parameters, present = operands
        kind, with_image = options[:2]
        return reference.aggregate_backward(
            grad, image, heights, parameters, present, kind, with_image, window_of(options)
        )


class _Aggregate(Recomputed):
    schema = f"aggregate({_BANK}, {WINDOW}) -> Tensor"
    operands = 4

    def compute(self, *arguments: Any) -> Any:
        image, heights = arguments[:2]
        window = checked_window(image, arguments)
        cells, outputs = heights.shape[-window.ndim - 1 :].numel(), bank_shape(image, heights, window)
        check_memory(cells * _BYTES_PER_CELL, f"a window of {cells:,} cells")
        is_counted = window.mask is None or not is_for_onnx()
        if arguments[4] == "sorted_sum" and is_counted and arguments[2].shape[-1] != window.cell_count:
            raise ValueError(f"weights has {arguments[2].shape[-1]} entries, for {window.cell_count} cells")
        if image.is_cpu and not is_for_onnx():
            check_memory(outputs.numel() * image.element_size(), f"a result of shape {tuple(outputs)}")
        return backend_for(image).aggregate(*arguments[:5], window)

    def allocate(self, *arguments: Any) -> Tensor:
        image: Tensor = arguments[0]
        return image.new_empty(bank_shape(image, arguments[1], window_of(arguments)))

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return *aggregate_backward(grads[0], *saved, options[0], needed[0], *window_of(options)), None


aggregate, aggregate_backward = _Aggregate(), _AggregateBackward()
