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
from ..support.recording import Entry, tape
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
        _LIBRARY.impl(name, lambda *leaves: self._kernel(schema.built(iter(leaves))), "CompositeExplicitAutograd")
        packet, _, overload = name.partition(".")
        self.op = getattr(getattr(torch.ops.torchmorph, packet), overload or "default")
        OPERATORS[name] = self
        # Given a name rather than the operator, these do not import the compiler, which takes a second.
        qualified = f"torchmorph::{name}"
        torch.library.register_fake(qualified, lambda *leaves: schema.built(iter(leaves)).allocate(), lib=_LIBRARY)
        torch.library.register_vmap(qualified, functools.partial(self._vmap, self.op), lib=_LIBRARY)
        if not schema.operands:
            return
        rules = Derivatives(schema, schema.operands)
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
        self._plain_rules = Derivatives(schema, range(len(schema.operands)))
        self._plain_function = self._plain_rules.function(forward=self._forward)

    def run(self, call: Any) -> Any:
        schema = self.schema
        # The dispatcher's round trips through Python take 35 µs, half as long as a small filter on a megapixel.
        if torch.compiler.is_compiling() or not is_plain(tensors := schema.tensors_of(call)):
            leaves = schema.leaves(call)
            return self._apply(*(leaves if schema.operands else _detached(leaves)))
        if is_tracked := is_differentiated(*tensors[: len(schema.operands)]):
            result = self._tracked(call)
        else:
            result = self._untracked(call)
        if (recording := tape.get()) is not None:
            recording.primitives.append(self._entry(call, self._tracked if is_tracked else self._untracked, result))
        return result

    def _tracked(self, call: Any) -> Any:
        return self._plain_function.apply(*self.schema.tensors_of(call)[: len(self.schema.operands)], call)

    def _untracked(self, call: Any) -> Any:
        schema = self.schema
        return self._kernel(call if schema.operands else schema.with_tensors(call, _detached(schema.tensors_of(call))))

    def _entry(self, call: Any, run: Callable[[Any], Any], result: Any) -> Entry:
        """The call's first result as a function of its tensors, but for those that are shared."""
        schema, tensors = self.schema, self.schema.tensors_of(call)
        count = len(tensors) - len(schema.shared)
        with torch.inference_mode(False):  # a footprint's copy outlives the call, and the user may change the original
            shared = [x if x is None else regular(x).clone() for x in tensors[count:]]
        kept = schema.with_tensors(call, [None] * count + shared)

        def again(*given: Tensor | None) -> Any:
            results = run(schema.with_tensors(kept, (*given, *shared)))
            return results[0] if schema.has_tuple else results

        return Entry(again, tensors[:count], result[0] if schema.has_tuple else result)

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
            return self._computed(self.schema.built(iter(leaves)), leaves[0])

    def _kernel(self, call: Any) -> Any:
        for x in (tensors := self.schema.tensors_of(call)):
            if x is not None and regular(x) is not x:
                call = self.schema.with_tensors(call, [y if y is None else regular(y) for y in tensors])
                break
        return self._computed(call, self.schema.first_of(call))

    def _computed(self, call: Any, first: Tensor) -> Any:
        if first.numel():
            return call.compute()
        return tuple(x.zero_() for x in call.allocate()) if self.schema.has_tuple else call.allocate().zero_()

    def _forward(self, ctx: Any, *inputs: Any) -> Any:
        result = self._kernel(inputs[-1])
        self._plain_rules.save(ctx, inputs[-1], result)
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


def _detached(leaves: Sequence[Any]) -> list[Any]:
    """For a primitive without derivatives, so that torch looks for none."""
    return [x.detach() if isinstance(x, Tensor) and x.is_floating_point() else x for x in leaves]


def _has_storage(x: Tensor) -> bool:
    """Whether it holds its values itself, and is no wrapper of other tensors."""
    return type(x).__torch_dispatch__ is Tensor.__torch_dispatch__
