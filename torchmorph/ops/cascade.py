"""The stages of an adaptive `MRLNet`, which the reference backend defines."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ..backends import backend_for, reference, sequential_backend
from ..backends.cascade import STAGE_REACH, Stage, packed
from ..backends.reference.cascade import shared_cascade
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx
from .derivatives import is_differentiated
from .fused import FusedBackward, Recomputed
from .primitive import Gradients
from .reach import note_reach
from .registration import register

_Five = tuple[Tensor, Tensor, Tensor, Tensor, Tensor]


@dataclass
class _Cascade:
    noisy: Tensor
    estimate: Tensor
    proposal: Tensor
    weights: Tensor
    biases: Tensor

    def operands(self) -> _Five:
        return self.noisy, self.estimate, self.proposal, self.weights, self.biases


@dataclass
class _MrlCascade(_Cascade, Recomputed):
    def compute(self) -> Tensor:
        return backend_for(self.noisy).mrl_cascade(*self.operands())

    def backward(self, grad: Tensor, needed: Container[str]) -> Gradients:
        return mrl_cascade_backward(*self.operands(), grad)


@dataclass
class _MrlCascadeBackward(_Cascade, FusedBackward[_Five]):
    grad: Tensor

    def compute(self) -> _Five:
        if not self.grad.is_cpu:
            return reference.mrl_cascade_backward(self.grad, *self.operands())
        (channels, height, width), (stages, hidden) = self.grad.shape[-3:], self.biases.shape[-2:]
        threads = min(self.grad.shape[:-3].numel(), torch.get_num_threads())  # each keeps the features of one picture
        planes = (stages + 1) * (90 * channels + 5 * hidden) * threads
        check_memory(planes * height * width * self.grad.element_size(), f"the gradient of {height} x {width} pixels")
        return sequential_backend().mrl_cascade_backward(self.grad, *self.operands())

    def plain(self) -> Sequence[Tensor]:
        return torch.func.vjp(reference.mrl_cascade, *self.operands())[1](self.grad)  # type: ignore[no-any-return]

    def allocate(self) -> _Five:
        noisy, estimate, proposal, weights, biases = (x.new_empty(x.shape) for x in self.operands())
        return noisy, estimate, proposal, weights, biases


mrl_cascade, mrl_cascade_backward = register(_MrlCascade), register(_MrlCascadeBackward)


def cascade(noisy: Tensor, estimate: Tensor, proposal: Tensor, stages: Sequence[Stage], biases: Tensor) -> Tensor:
    """The operator, unless a GPU is to train. That is better served by autograd over the whole batch."""
    operands = noisy, estimate, proposal, biases, *(tensor for stage in stages for tensor in stage)
    has_kernel = noisy.is_cpu or (noisy.is_cuda and not is_differentiated(*operands))
    if has_kernel and noisy.dtype in (torch.float32, torch.float64) and not is_for_onnx():
        note_reach([STAGE_REACH * len(stages)] * 2)
        return mrl_cascade(noisy, estimate, proposal, packed(stages).expand(noisy.shape[0], -1), biases)
    note_reach([len(stages)] * 2)  # of the neighbours; `tiled` counts the convolutions itself
    return shared_cascade(noisy, estimate, proposal, stages, biases)
