"""The stages of an adaptive `MRLNet`, which the reference backend defines."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from ..backends import reference, sequential_backend
from ..backends.cascade import STAGE_REACH, Stage, packed
from ..backends.reference.cascade import shared_cascade
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx
from .fused import FusedBackward, Recomputed
from .primitive import Tensors
from .reach import note_reach

_CASCADE = "Tensor noisy, Tensor estimate, Tensor proposal, Tensor weights, Tensor biases"


def _backend_for(image: Tensor) -> ModuleType:
    return sequential_backend() if image.is_cpu else reference


class _MrlCascadeBackward(FusedBackward):
    schema = f"mrl_cascade_backward(Tensor grad, {_CASCADE}) -> (Tensor, Tensor, Tensor, Tensor, Tensor)"
    operands = 6
    results = 5

    def compute(self, *arguments: Any) -> Any:
        grad, *_, biases = arguments
        (channels, height, width), (stages, hidden) = grad.shape[-3:], biases.shape[-2:]
        if grad.is_cpu:  # each thread keeps all the features of one picture
            planes = (stages + 1) * (90 * channels + 5 * hidden) * min(grad.shape[:-3].numel(), torch.get_num_threads())
            check_memory(planes * height * width * grad.element_size(), f"the gradient of {height} x {width} pixels")
        return _backend_for(grad).mrl_cascade_backward(*arguments)

    def allocate(self, *arguments: Any) -> tuple[Tensor, ...]:
        return tuple(like.new_empty(like.shape) for like in arguments[1:])

    def plain(self, operands: Tensors, options: Sequence[Any]) -> Tensors:
        return reference.mrl_cascade_backward(*operands)


class _MrlCascade(Recomputed):
    schema = f"mrl_cascade({_CASCADE}) -> Tensor"
    operands = 5

    def compute(self, *arguments: Any) -> Any:
        return _backend_for(arguments[0]).mrl_cascade(*arguments)

    def allocate(self, *arguments: Any) -> Tensor:
        noisy: Tensor = arguments[0]
        return noisy.new_empty(noisy.shape)

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        return tuple(mrl_cascade_backward(grads[0], *saved))


mrl_cascade, mrl_cascade_backward = _MrlCascade(), _MrlCascadeBackward()


def cascade(noisy: Tensor, estimate: Tensor, proposal: Tensor, stages: Sequence[Stage], biases: Tensor) -> Tensor:
    """One kernel on the CPU. A GPU is better served by torch's own convolutions of the whole batch."""
    if noisy.is_cpu and noisy.dtype in (torch.float32, torch.float64) and not is_for_onnx():
        note_reach([STAGE_REACH * len(stages)] * 2)
        result: Tensor = mrl_cascade(noisy, estimate, proposal, packed(stages).expand(noisy.shape[0], -1), biases)
        return result
    note_reach([len(stages)] * 2)  # of the neighbours; `tiled` counts the convolutions itself
    return shared_cascade(noisy, estimate, proposal, stages, biases)
