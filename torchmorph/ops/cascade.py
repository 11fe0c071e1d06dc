"""The stages of dynamic MRL filters, which the reference backend defines."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from ..backends import backend_for, is_on_device, reference, sequential_backend
from ..backends.cascade import STAGE_REACH, result_shape, unpacked
from ..backends.reference.cascade import shared_cascade
from ..backends.reference.first_estimate import REACH
from ..backends.roles import Constant
from ..support.checks import check_memory
from ..support.tracing import is_for_onnx, is_symbolic
from .derivatives import is_differentiated
from .fused import FusedBackward, Recomputed
from .primitive import Gradients, Primitive
from .reach import note_reach
from .registration import register
from .sums import window_mean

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
        if is_on_device(self.grad):
            return cast(_Six, backend_for(self.grad).mrl_cascade_backward(self.grad, *self.operands()))
        (channels, height, width), (stages, hidden) = self.noisy.shape[-3:], self.biases.shape[-2:]
        threads = min(self.grad.shape[:-3].numel(), torch.get_num_threads())  # each keeps the features of one picture
        planes = (stages + 1) * (90 * channels + 5 * hidden) * threads
        check_memory(planes * height * width * self.grad.element_size(), f"the gradient of {height} x {width} pixels")
        return cast(_Six, sequential_backend().mrl_cascade_backward(self.grad, *self.operands()))

    def plain(self) -> Sequence[Tensor]:
        return torch.func.vjp(reference.mrl_cascade, *self.operands())[1](self.grad)  # type: ignore[no-any-return]

    def allocate(self) -> _Six:
        return cast(_Six, tuple(x.new_empty(x.shape) for x in self.operands()))


@dataclass
class _FirstEstimate(Primitive[Constant]):
    noisy: Constant

    def compute(self) -> Constant:
        note_reach([REACH] * 2)
        return backend_for(self.noisy).first_estimate(self.noisy)


mrl_cascade, mrl_cascade_backward = register(_MrlCascade), register(_MrlCascadeBackward)
_first_estimate = register(_FirstEstimate)


def first_estimate(noisy: Tensor) -> Tensor:
    """The operator, or its steps where a derivative or a graph needs them."""
    if not (is_symbolic(noisy) or is_differentiated(noisy)):
        return _first_estimate(noisy)
    return reference.first_estimate(noisy, window_mean=window_mean)


def cascade(
    noisy: Tensor, estimate: Tensor, proposal: Tensor, hidden: Tensor, weights: Tensor, biases: Tensor
) -> Tensor:
    """The operator, with the packed `weights` that all pictures share, unless no kernel takes them."""
    stages, has_kernel = biases.shape[-2], noisy.ndim == 4 and (noisy.is_cpu or noisy.is_cuda)
    if has_kernel and noisy.dtype in (torch.float32, torch.float64) and not is_for_onnx():
        note_reach([STAGE_REACH * stages] * 2)
        return mrl_cascade(noisy, estimate, proposal, hidden, weights, biases)
    # The reach of the neighbours; `tiled` counts the convolutions itself.
    note_reach([stages] * 2 if noisy.ndim == 4 else [4 * stages])
    return shared_cascade(
        noisy, estimate, proposal, hidden, unpacked(weights, noisy.shape[1], biases.shape[-1]), biases
    )
