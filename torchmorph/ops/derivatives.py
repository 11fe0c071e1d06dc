"""Hands a primitive's derivative rules to autograd."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from ..backends import forced_backend, use_backend
from ..support.internals import is_in_forward_mode, is_transformed
from ..support.tracing import is_for_onnx
from .schema import Schema

#: The `autograd.Function` of each operator that has derivatives.
FUNCTIONS: dict[str, Any] = {}


def is_differentiated(*tensors: Tensor | None) -> bool:
    """Whether a derivative may be asked of a result of `tensors`, in either mode."""
    hidden = is_in_forward_mode() or is_transformed()
    if not (hidden or torch.is_grad_enabled()):
        return False
    for x in tensors:
        if x is not None and (x.requires_grad or (hidden and x.is_floating_point())):
            return not is_for_onnx()
    return False


class Derivatives:
    """The methods are those of an `autograd.Function` whose inputs start with the leaves of a call."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._names = [list(schema.hints)[i] for i in schema.operands]
        self._constants = schema.constants + schema.shared
        self._operands = schema.operands if schema.primitive.keeps_operands else []
        self._count = schema.results.count(Tensor)

    def function(self, **methods: Callable[..., Any]) -> Any:
        methods |= {"backward": self.backward, "jvp": self.jvp}
        return type(self._schema.name, (torch.autograd.Function,), {k: staticmethod(x) for k, x in methods.items()})

    def setup_context(self, ctx: Any, inputs: Sequence[Any], output: Any, call: Any = None) -> None:
        saved = [(call or self._schema.built(iter(inputs))).note(output)]
        saved += [inputs[i] for i in self._operands]
        for i in self._constants:  # a footprint or an element may have been made in inference mode
            saved.append(x.clone() if (x := inputs[i]) is not None and x.is_inference() else x)
        ctx.save_for_backward(*saved)
        ctx.save_for_forward(*saved)
        ctx.backend, ctx.options = forced_backend(), list(inputs)
        for i in self._schema.tensors:
            ctx.options[i] = None
        if self._count < len(self._schema.results):
            ctx.mark_non_differentiable(*output[self._count :])
            ctx.set_materialize_grads(False)

    def _restored(self, ctx: Any, saved: Sequence[Tensor | None]) -> Any:
        leaves = ctx.options.copy()
        for i, tensor in zip(self._operands + self._constants, saved[1:], strict=True):
            leaves[i] = tensor
        call = self._schema.built(iter(leaves))
        call.noted = saved[0]
        return call

    def backward(self, ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        needs = ctx.needs_input_grad
        gradients: list[Tensor | None] = [None] * len(needs)
        if grads[0] is None:
            return tuple(gradients)
        call = self._restored(ctx, ctx.saved_tensors)
        needed = [name for name, i in zip(self._names, self._schema.operands, strict=True) if needs[i]]
        # A GPU's backward pass runs on another thread, which does not know what this one has forced.
        with use_backend(ctx.backend) if ctx.backend else contextlib.nullcontext():
            found = call.backward(grads if self._schema.has_tuple else grads[0], needed)
        for i, gradient in zip(self._schema.operands, found, strict=True):
            gradients[i] = gradient if needs[i] else None
        return tuple(gradients)

    def jvp(self, ctx: Any, *tangents: Tensor | None) -> Any:
        # torch turns forward mode off here, which would silently drop the tangents of an outer `jvp`. Leaving
        # inference mode turns it on, and then the saved tensors must not bring their own tangents along.
        has_grad = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(has_grad):
            saved = [x if x is None or not x.is_floating_point() else unpack_dual(x).primal for x in ctx.saved_tensors]
            results = self._restored(ctx, saved).jvp(self._schema.built(iter(tangents)))
        return (*results, *[None] * (len(self._schema.results) - self._count)) if self._schema.has_tuple else results[0]
