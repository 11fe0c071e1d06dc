"""The stages of dynamic MRL filters, which the reference backend defines."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from ..backends import backend_for, reference, sequential_backend
from ..backends.cascade import STAGE_REACH, Stage, packed, result_shape
from ..backends.reference.cascade import shared_cascade
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx
from .derivatives import is_differentiated
from .fused import FusedBackward, Recomputed
from .primitive import Gradients
from .reach import note_reach
from .registration import register

_Six = tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]


@dataclass
class _Cascade:
    noisy: Tensor
    estimate: Tensor
    proposal: Tensor
    hidden: Tensor
    weights: Tensor
    biases: Tensor

    def operands(self) -> _Six:
        return self.noisy, self.estimate, self.proposal, self.hidden, self.weights, self.biases


@dataclass
class _MrlCascade(_Cascade, Recomputed):
    def compute(self) -> Tensor:
        return backend_for(self.noisy).mrl_cascade(*self.operands())

    def allocate(self) -> Tensor:
        return self.noisy.new_empty(result_shape(self.noisy, self.hidden))

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return mrl_cascade_backward(*self.operands(), grad)


@dataclass
class _MrlCascadeBackward(_Cascade, FusedBackward[_Six]):
    grad: Tensor

    def compute(self) -> _Six:
        if not self.grad.is_cpu:
            return cast(_Six, reference.mrl_cascade_backward(self.grad, *self.operands()))
        (channels, height, width), (stages, hidden) = self.noisy.shape[-3:], self.biases.shape[-2:]
        threads = min(self.grad.shape[:-3].numel(), torch.get_num_threads())  # each keeps the features of one picture
        planes = (stages + 1) * (90 * channels + 5 * hidden) * threads
        check_memory(planes * height * width * self.grad.element_size(), f"the gradient of {height} x {width} pixels")
        return cast(_Six, sequential_backend().mrl_cascade_backward(self.grad, *self.operands()))

    def plain(self) -> Sequence[Tensor]:
        return torch.func.vjp(reference.mrl_cascade, *self.operands())[1](self.grad)  # type: ignore[no-any-return]

    def allocate(self) -> _Six:
        return cast(_Six, tuple(x.new_empty(x.shape) for x in self.operands()))


mrl_cascade, mrl_cascade_backward = register(_MrlCascade), register(_MrlCascadeBackward)


def cascade(
    noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, stages: Sequence[Stage], biases: Tensor
) -> Tensor:
    """The operator, unless these are signals, or a GPU is to train. That is better served by autograd."""
    operands = noisy, estimate, proposal, hidden, biases, *(tensor for stage in stages for tensor in stage)
    has_kernel = noisy.ndim == 4 and (noisy.is_cpu or (noisy.is_cuda and not is_differentiated(*operands)))
    if has_kernel and noisy.dtype in (torch.float32, torch.float64) and not is_for_onnx():
        note_reach([STAGE_REACH * len(stages)] * 2)
        return mrl_cascade(noisy, estimate, proposal, hidden, packed(stages).expand(noisy.shape[0], -1), biases)
    # The reach of the neighbours; `tiled` counts the convolutions itself.
    note_reach([len(stages)] * 2 if noisy.ndim == 4 else [4 * len(stages)])
    return shared_cascade(noisy, estimate, proposal, hidden, stages, biases)
