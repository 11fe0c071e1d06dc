"""Hands a primitive's derivative rules to autograd."""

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
    """The methods are those of an `autograd.Function` that has a call's operands at these `places` among its inputs."""

    def __init__(self, schema: Schema, places: Sequence[int]) -> None:
        self._schema, self._places = schema, places
        self._names = [list(schema.hints)[i] for i in schema.operands]
        self._dropped = 0 if schema.primitive.keeps_operands else len(places)
        self._count, self._nothing = schema.results.count(Tensor), [None] * len(schema.tensors)

    def function(self, **methods: Callable[..., Any]) -> Any:
        methods |= {"backward": self.backward, "jvp": self.jvp}
        return type(self._schema.name, (torch.autograd.Function,), {k: staticmethod(x) for k, x in methods.items()})

    def setup_context(self, ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        """For inputs that are the leaves of a call."""
        self.save(ctx, self._schema.built(iter(inputs)), output)

    def save(self, ctx: Any, call: Any, output: Any) -> None:
        tensors = self._schema.tensors_of(call)
        saved = [call.note(output), *tensors[self._dropped : len(self._places)]]
        for x in tensors[len(self._places) :]:  # a footprint or an element may have been made in inference mode
            saved.append(x.clone() if x is not None and x.is_inference() else x)
        ctx.save_for_backward(*saved)
        ctx.save_for_forward(*saved)
        ctx.backend, ctx.call = forced_backend(), self._schema.with_tensors(call, self._nothing)
        if self._count < len(self._schema.results):
            ctx.mark_non_differentiable(*output[self._count :])
            ctx.set_materialize_grads(False)

    def _restored(self, ctx: Any, saved: Sequence[Tensor | None]) -> Any:
        call = self._schema.with_tensors(ctx.call, [*self._nothing[: self._dropped], *saved[1:]])
        call.noted = saved[0]
        return call

    def backward(self, ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        needs = ctx.needs_input_grad
        gradients: list[Tensor | None] = [None] * len(needs)
        if grads[0] is None:
            return tuple(gradients)
        call, grad = self._restored(ctx, ctx.saved_tensors), grads if self._schema.has_tuple else grads[0]
        needed = [name for name, i in zip(self._names, self._places, strict=True) if needs[i]]
        if ctx.backend is None:
            found = call.backward(grad, needed)
        else:  # a GPU's backward pass runs on another thread, which does not know what this one has forced
            with use_backend(ctx.backend):
                found = call.backward(grad, needed)
        for i, gradient in zip(self._places, found, strict=True):
            gradients[i] = gradient if needs[i] else None
        return tuple(gradients)

    def jvp(self, ctx: Any, *tangents: Tensor | None) -> Any:
        d = self._schema.with_tensors(
            ctx.call, [tangents[i] for i in self._places] + self._nothing[len(self._places) :]
        )
        # torch turns forward mode off here, which would silently drop the tangents of an outer `jvp`. Leaving
        # inference mode turns it on, and then the saved tensors must not bring their own tangents along.
        has_grad = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.set_grad_enabled(has_grad):
            saved = [x if x is None or not x.is_floating_point() else unpack_dual(x).primal for x in ctx.saved_tensors]
            results = self._restored(ctx, saved).jvp(d)
        return (*results, *[None] * (len(self._schema.results) - self._count)) if self._schema.has_tuple else results[0]
