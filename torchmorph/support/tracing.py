"""Tells whether a tensor's values may be read, which they may not while torch traces or transforms the code."""

from typing import TypeVar

import torch
from torch import Tensor

from .internals import assert_later, break_graph, is_building_graph, is_tracing

Number = TypeVar("Number")


def _is_traced() -> bool:
    return torch.compiler.is_dynamo_compiling() or is_building_graph() or is_tracing()


def _is_mapped(tensor: Tensor) -> bool:
    return torch.func.debug_unwrap(tensor).ndim > tensor.ndim


def _is_fake(tensor: Tensor) -> bool:
    return tensor.is_meta or (type(tensor) is not Tensor and tensor.untyped_storage().device.type == "meta")


def is_symbolic(*tensors: Tensor) -> bool:
    """Whether any of them only stands for values: in a graph that is being traced, as a fake tensor or under vmap."""
    return _is_traced() or any(_is_mapped(tensor) or _is_fake(tensor) for tensor in tensors)


def is_certain(condition: bool) -> bool:
    """A condition on sizes. Where a graph leaves them open it is false, since to ask would tie the graph to them."""
    if is_tracing() or not _is_traced():
        return condition
    from torch.fx.experimental.symbolic_shapes import statically_known_true  # only now, since it imports SymPy

    return statically_known_true(condition)


def pinned(value: Number) -> Number:
    """torch.compile makes a symbol of a number that changes between calls. This has it compile for each one instead."""
    if not (torch.compiler.is_dynamo_compiling() and isinstance(value, (int, float))):
        return value
    from torch.fx.experimental.symbolic_shapes import guard_scalar

    return guard_scalar(value)  # type: ignore[return-value]


def updated(fresh: Tensor, method: str, *arguments: Tensor | float, **options: float) -> Tensor:
    """`fresh.method(...)`, in place unless a graph is built: `linearize` would repeat that on its saved constants."""
    return getattr(fresh, method if _is_traced() else f"{method}_")(*arguments, **options)  # type: ignore[no-any-return]


def is_for_onnx() -> bool:
    """Whether this thread is exporting to ONNX. torch's two flags are the same for all threads."""
    return torch.compiler.is_exporting() and _is_traced() and torch.onnx.is_in_onnx_export()


def refuse_torchscript() -> None:
    if is_tracing():
        raise RuntimeError(
            "TorchScript cannot trace torchmorph's operators; use torch.export, or torch.onnx.export with dynamo=True"
        )


def values_are_at_hand(tensor: Tensor) -> bool:
    """Whether a check may read them without waiting for a device, which a CUDA graph could not capture."""
    return tensor.is_cpu and not is_symbolic(tensor)


def require(condition: Tensor, message: str) -> None:
    """Raise at once on the CPU. A GPU or a graph fails later, with no wait for it. vmap and ONNX have no way to."""
    if values_are_at_hand(condition):
        if not condition:
            raise ValueError(message)
    elif not is_for_onnx() and (torch.compiler.is_dynamo_compiling() or not _is_mapped(condition)):
        assert_later(condition, message)


def require_values(reason: str, *tensors: Tensor) -> None:
    """For code that branches on values: break torch.compile's graph, and refuse where there is no way to get them."""
    if torch.compiler.is_dynamo_compiling():
        break_graph(f"{reason}, so it cannot be part of one graph")
    elif is_symbolic(*tensors):
        raise RuntimeError(f"{reason}, so it cannot be exported, mapped by vmap or run on meta or fake tensors")
