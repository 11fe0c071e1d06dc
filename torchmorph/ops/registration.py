"""The one road to the kernels: turns a primitive into an operator that works with all of torch.

Compiled and exported graphs hold the `torch.library` operator, with its fake, vmap and autograd rules. An
`autograd.Function` around it adds what those cannot express: forward mode, and the transforms of `torch.func`. Only
tensors that are shown to be plain skip the dispatcher. ONNX sees neither, but the reference backend's plain torch.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, get_args

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual
from torch.overrides import handle_torch_function, has_torch_function

from ..backends import use_backend
from ..backends.regular import regular
from ..backends.roles import Shared
from ..support.internals import is_in_forward_mode, is_only_passed_on
from ..support.tracing import is_for_onnx, refuse_torchscript
from .derivatives import FUNCTIONS, Derivatives, is_differentiated
from .primitive import Primitive, Result
from .schema import Schema, annotations_of

Arguments = ParamSpec("Arguments")

_LIBRARY = torch.library.Library("torchmorph", "DEF")
OPERATORS: dict[str, "_Operator"] = {}


def register(primitive: Callable[Arguments, Primitive[Result]]) -> Callable[Arguments, Result]:
    """The operator that is named after the class. A union of dataclasses among its fields makes an overload of each."""
    hints = annotations_of(primitive)  # type: ignore[arg-type]
    field = next((name for name, x in hints.items() if any(map(dataclasses.is_dataclass, get_args(x)))), None)
    if field is None:
        operators = {"": _Operator(Schema(primitive, hints))}
    else:
        kinds = {kind.__name__: kind for kind in get_args(hints[field])}
        operators = {name: _Operator(Schema(primitive, hints | {field: x}, name.lower())) for name, x in kinds.items()}

    def operator(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        call = primitive(*arguments, **options)
        return operators["" if field is None else type(getattr(call, field)).__name__].run(call)  # type: ignore[no-any-return]

    return operator


def is_plain(tensors: Sequence[Any]) -> bool:
    """Whether torch's dispatcher would only pass the call on: CPU or CUDA tensors, and no mode, transform or tracer."""
    return not (torch.compiler.is_compiling() or has_torch_function(tensors)) and is_only_passed_on(tensors)


def _is_subclass(x: Any) -> bool:
    """Whether it is of a class that wants to see the functions that are called on it, as a parameter does not."""
    hook = getattr(type(x), "__torch_function__", None)
    return type(x) is not Tensor and hook is not None and hook is not torch.nn.Parameter.__torch_function__


class _Operator:
    def __init__(self, schema: Schema) -> None:
        self.schema, name = schema, schema.name
        tags = [torch.Tag.pt2_compliant_tag, *[torch.Tag.cudagraph_unsafe] * schema.primitive.waits]
        _LIBRARY.define(schema.text, tags=tags)
        _LIBRARY.impl(
            name, lambda *leaves: self._kernel(schema.built(iter(leaves)), leaves), "CompositeExplicitAutograd"
        )
        packet, _, overload = name.partition(".")
        self.op = getattr(getattr(torch.ops.torchmorph, packet), overload or "default")
        OPERATORS[name] = self
        # Given a name rather than the operator, these do not import the compiler, which takes a second.
        qualified = f"torchmorph::{name}"
        torch.library.register_fake(qualified, lambda *leaves: schema.built(iter(leaves)).allocate(), lib=_LIBRARY)
        torch.library.register_vmap(qualified, functools.partial(self._vmap, self.op), lib=_LIBRARY)
        if not schema.operands:
            return
        rules = self._rules = Derivatives(schema)
        torch.library.register_autograd(qualified, rules.backward, setup_context=rules.setup_context, lib=_LIBRARY)
        for key in ("AutogradCPU", "AutogradCUDA", "AutogradMPS"):
            guard = functools.partial(self._refuse_tangents, torch.library.get_kernel(qualified, key))
            _LIBRARY.impl(name, guard, key, with_keyset=True)
        FUNCTIONS[name] = rules.function(
            forward=lambda *leaves: self._dispatch(leaves),
            setup_context=rules.setup_context,
            vmap=functools.partial(self._vmap, self._apply),
        )
        # Without `setup_context`, which only torch.func needs, a call is 40 µs shorter.
        self._plain_function = rules.function(forward=self._forward)

    def run(self, call: Any) -> Any:
        leaves = self.schema.leaves(call)
        if not self.schema.operands:  # it has no derivatives, so torch must not look for any
            leaves = [x.detach() if isinstance(x, Tensor) and x.is_floating_point() else x for x in leaves]
            call = self.schema.built(iter(leaves))
        # The dispatcher's round trips through Python take 35 µs, half as long as a small filter on a megapixel.
        if not is_plain([leaves[i] for i in self.schema.tensors]):
            return self._apply(*leaves)
        if is_differentiated(*[leaves[i] for i in self.schema.operands]):
            return self._plain_function.apply(*leaves, call)
        return self._kernel(call, leaves)

    def _apply(self, *leaves: Any) -> Any:
        is_compiled = torch.compiler.is_dynamo_compiling()
        if not is_compiled and any(_is_subclass(leaves[i]) for i in self.schema.tensors):
            if has_torch_function(leaves):  # the subclass wraps the result, outside the `autograd.Function`
                return handle_torch_function(self._apply, leaves, *leaves)
            leaves = tuple(x.as_subclass(Tensor) if _is_subclass(x) and _has_storage(x) else x for x in leaves)
        if not is_differentiated(*[leaves[i] for i in self.schema.operands]):
            return self._dispatch(leaves)
        if is_compiled:
            from .traced import apply

            return apply(self.schema.name, *leaves)
        return FUNCTIONS[self.schema.name].apply(*leaves)

    def _dispatch(self, leaves: Sequence[Any]) -> Any:
        refuse_torchscript()
        if not (self.schema.primitive.suits_onnx and is_for_onnx()):
            return self.op(*leaves)
        with use_backend("reference"):
            return self._computed(self.schema.built(iter(leaves)), leaves)

    def _kernel(self, call: Any, leaves: Sequence[Any]) -> Any:
        for i in self.schema.tensors:
            if (x := leaves[i]) is not None and (mended := regular(x)) is not x:
                leaves = [*leaves[:i], mended, *leaves[i + 1 :]]
                call = self.schema.built(iter(leaves))
        return self._computed(call, leaves)

    def _computed(self, call: Any, leaves: Sequence[Any]) -> Any:
        if leaves[0].numel():
            return call.compute()
        return tuple(x.zero_() for x in call.allocate()) if self.schema.has_tuple else call.allocate().zero_()

    def _forward(self, ctx: Any, *inputs: Any) -> Any:
        *leaves, call = inputs
        result = self._kernel(call, leaves)
        self._rules.setup_context(ctx, leaves, result, call)
        return result

    def _refuse_tangents(self, autograd: Any, keys: Any, *leaves: Any) -> Any:
        """A graph calls the operator without its `autograd.Function`, and torch would take its tangent to be 0."""
        for x in [leaves[i] for i in self.schema.operands] if is_in_forward_mode() else ():
            if x is not None and x.is_floating_point() and unpack_dual(x).tangent is not None:
                raise NotImplementedError(
                    f"forward mode cannot pass through torchmorph's {self.schema.name} in an exported or traced "
                    "program; apply it to the module itself, or use reverse mode"
                )
        return autograd.call_boxed(keys, *leaves)

    def _vmap(self, run: Callable[..., Any], info: Any, dims: Sequence[Any], *leaves: Any) -> tuple[Any, Any]:
        if any(dims[i] is not None for i in self.schema.shared):
            raise ValueError("vmap cannot map over footprints; map over heights, with -inf for the cells to leave out")
        moved = list(leaves)
        for i in self.schema.operands + self.schema.constants:
            if (x := leaves[i]) is not None:
                moved[i] = x.expand(info.batch_size, *x.shape) if dims[i] is None else x.movedim(dims[i], 0)
        result_dims = tuple(None if role == Shared else 0 for role in self.schema.results)
        return run(*moved), result_dims if self.schema.has_tuple else result_dims[0]


def _has_storage(x: Tensor) -> bool:
    """Whether it holds its values itself, and is no wrapper of other tensors."""
    return type(x).__torch_dispatch__ is Tensor.__torch_dispatch__
