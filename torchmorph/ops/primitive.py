"""Turns a kernel and its derivative rules into an operator that works with all of torch.

Each primitive is registered twice. The `torch.library` operator, with fake, vmap and autograd rules, is
what compiled and exported graphs hold. An `autograd.Function` around it adds what those rules cannot
express: forward mode, and the transforms of `torch.func`. Calls that nothing differentiates skip the latter.
ONNX sees neither, but the reference backend's plain torch.
"""

import contextlib
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.overrides import has_torch_function

from ..backends import forced_backend, use_backend
from ..support.tracing import is_for_onnx, refuse_torchscript

_LIBRARY = torch.library.Library("torchmorph", "DEF")
FUNCTIONS: dict[str, Any] = {}

Tensors = Sequence[Any]  # each a Tensor, or None


def is_differentiated(*tensors: Tensor | None) -> bool:
    """Whether a derivative may be asked of a result of `tensors`, in either mode."""
    # Inside torch.func, a wrapper hides whether the tensor under it requires a gradient.
    hidden = forward_ad._current_level >= 0 or torch._C._are_functorch_transforms_active()
    if not (hidden or torch.is_grad_enabled()):
        return False
    for tensor in tensors:
        if tensor is not None and (tensor.requires_grad or (hidden and tensor.is_floating_point())):
            return not is_for_onnx()
    return False


def _dispatch_state(tensor: Tensor) -> tuple[int, int]:
    return torch._C._dispatch_keys(tensor).raw_repr(), torch._C._dispatch_tls_local_include_set().raw_repr()


with torch.inference_mode(False):
    _PLAIN_STATES = {_dispatch_state(torch.empty(0, device="cpu"))}
    with torch.inference_mode():
        _PLAIN_STATES.add(_dispatch_state(torch.empty(0, device="cpu")))


def is_plain(operands: Tensors) -> bool:
    """Whether torch's dispatcher would only pass the call on: CPU tensors, and no mode, transform or tracer."""
    if torch.compiler.is_compiling() or torch._C._autograd._profiler_enabled() or has_torch_function(operands):
        return False
    for x in operands:  # noqa: SIM110, since a generator is slower
        if x is not None and _dispatch_state(x) not in _PLAIN_STATES:
            return False
    return True


class _Sizes(tuple[int, ...]):
    """A sequence that torch.func takes for one argument. It miscounts the tangents of plain ones."""


def apply_function(name: str, *arguments: Any) -> Any:
    return FUNCTIONS[name].apply(*(_Sizes(x) if isinstance(x, (list, tuple)) else x for x in arguments))


class Primitive:
    """Subclass it, and call the one instance with the arguments of `schema`.

    The first `operands` arguments are tensors, or None, that share their leading dimensions with every
    output; that is all that vmap needs to know. The others are *options*, and have no derivatives.
    Only the first `results` outputs have derivatives; the rest are notes for the backward pass.
    """

    schema: ClassVar[str]
    operands: ClassVar[int]
    results: ClassVar[int] = 1
    #: Whether it waits for the device, so that no CUDA graph can hold it.
    waits: ClassVar[bool] = False
    #: Whether the reference backend's code can go into ONNX, for which it must not branch on values.
    suits_onnx: ClassVar[bool] = True

    def compute(self, *arguments: Any) -> Any:
        """Check what only the data can tell, and run a backend. Never gets an empty first operand."""
        raise NotImplementedError

    def allocate(self, *arguments: Any) -> Any:
        """The outputs, uninitialised."""
        raise NotImplementedError

    def save(self, operands: Tensors, options: Sequence[Any], outputs: Any) -> Tensors:
        """What the two rules below need."""
        raise NotImplementedError

    def backward(self, saved: Tensors, options: Sequence[Any], grads: Tensors, needed: Sequence[bool]) -> Tensors:
        """The gradient of each operand, from those of the results."""
        raise NotImplementedError

    def jvp(self, saved: Tensors, options: Sequence[Any], tangents: Tensors) -> Tensors:
        """The tangent of each result, from those of the operands."""
        raise NotImplementedError

    def __init__(self) -> None:
        self.name = self.schema.partition("(")[0]
        _LIBRARY.define(self.schema, tags=[torch.Tag.pt2_compliant_tag, *[torch.Tag.cudagraph_unsafe] * self.waits])
        _LIBRARY.impl(self.name, self._kernel, "CompositeExplicitAutograd")
        self.op = getattr(torch.ops.torchmorph, self.name).default
        self._output_count = len(self.op._schema.returns)
        # Given a name rather than the operator, these do not import torch._dynamo, which takes a second.
        qualified = f"torchmorph::{self.name}"
        torch.library.register_fake(qualified, self.allocate, lib=_LIBRARY)
        torch.library.register_vmap(qualified, self._vmap, lib=_LIBRARY)
        torch.library.register_autograd(qualified, self._backward, setup_context=self._setup_context, lib=_LIBRARY)
        FUNCTIONS[self.name] = self._function(
            forward=lambda *arguments: self._run(arguments), setup_context=self._setup_context
        )
        FUNCTIONS[self.name].generate_vmap_rule = True
        # Without `setup_context`, which only torch.func needs, a call is 40 µs shorter.
        self._plain_function = self._function(forward=self._forward)

    def _function(self, **rules: Any) -> Any:
        rules |= {"backward": self._backward, "jvp": self._jvp}
        return type(self.name, (torch.autograd.Function,), {name: staticmethod(rule) for name, rule in rules.items()})

    def _forward(self, ctx: Any, *arguments: Any) -> Any:
        outputs = self._kernel(*arguments)
        self._setup_context(ctx, arguments, outputs)
        return outputs

    def __call__(self, *arguments: Any) -> Any:
        if not is_differentiated(*arguments[: self.operands]):
            return self._run(arguments)
        if torch.compiler.is_dynamo_compiling():
            from .traced import apply

            return apply(self.name, *arguments)
        if is_plain(arguments[: self.operands]):
            return self._plain_function.apply(*arguments)
        refuse_torchscript()
        return apply_function(self.name, *arguments)

    def without_derivatives(self, *arguments: Any) -> Any:
        return self._run([x.detach() if isinstance(x, Tensor) else x for x in arguments])

    def _run(self, arguments: Sequence[Any]) -> Any:
        # The dispatcher's round trips through Python take 35 µs, half as long as a small filter on a megapixel.
        if is_plain(arguments[: self.operands]):
            return self._kernel(*arguments)
        refuse_torchscript()
        if not (self.suits_onnx and is_for_onnx()):
            return self.op(*arguments)
        with use_backend("reference"):
            return self._kernel(*arguments)

    def _kernel(self, *arguments: Any) -> Any:
        if arguments[0].numel():
            return self.compute(*arguments)
        outputs = self.allocate(*arguments)
        return outputs.zero_() if self._output_count == 1 else tuple(output.zero_() for output in outputs)

    def _vmap(self, info: Any, dims: Sequence[Any], *arguments: Any) -> tuple[Any, Any]:
        if any(isinstance(dim, int) for dim in dims[self.operands :]):
            raise ValueError("vmap cannot map over footprints; map over heights, with -inf for the cells to leave out")
        operands = [
            x if x is None else x.expand(info.batch_size, *x.shape) if dim is None else x.movedim(dim, 0)
            for x, dim in zip(arguments[: self.operands], dims, strict=False)
        ]
        outputs = self.op(*operands, *arguments[self.operands :])
        return outputs, 0 if self._output_count == 1 else (0,) * self._output_count

    def _setup_context(self, ctx: Any, inputs: Sequence[Any], output: Any) -> None:
        options, ctx.backend = inputs[self.operands :], forced_backend()
        saved = self.save(inputs[: self.operands], options, output)
        if self._output_count > self.results:
            ctx.mark_non_differentiable(*output[self.results :])
            ctx.set_materialize_grads(False)
        # Tensors among the options are saved too, so that autograd notices if they are changed in place.
        ctx.options = [None if isinstance(option, Tensor) else option for option in options]
        tensors = [*saved, *(option if isinstance(option, Tensor) else None for option in options)]
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def _restore(ctx: Any) -> tuple[Tensors, list[Any]]:
        tensors = ctx.saved_tensors
        split = len(tensors) - len(ctx.options)
        return tensors[:split], [a if b is None else b for a, b in zip(ctx.options, tensors[split:], strict=True)]

    def _backward(self, ctx: Any, *grads: Tensor | None) -> tuple[Tensor | None, ...]:
        saved, options = self._restore(ctx)
        needed = ctx.needs_input_grad[: self.operands]
        if all(grad is None for grad in grads[: self.results]):
            return (None,) * (self.operands + len(options))
        # A GPU's backward pass runs on another thread, which does not know what this one has forced.
        with use_backend(ctx.backend) if ctx.backend else contextlib.nullcontext():
            gradients = self.backward(saved, options, grads[: self.results], needed)
        return *(g if need else None for g, need in zip(gradients, needed, strict=True)), *[None] * len(options)

    def _jvp(self, ctx: Any, *tangents: Tensor | None) -> Any:
        results = self.jvp(*self._restore(ctx), tangents[: self.operands])
        return results[0] if self._output_count == 1 else (*results, *[None] * (self._output_count - self.results))
