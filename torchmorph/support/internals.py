"""All that the package asks of torch's private names. They answer what its public ones cannot.

A later torch may lack any of them. Each then has a stand-in that gives the same results by the ordinary, slower path.
"""

import functools
import itertools
import operator
import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad


def _found(path: str, stand_in: Any = None) -> Any:
    try:
        return operator.attrgetter(path)(torch)
    except AttributeError:
        return stand_in


def _perhaps() -> bool:
    return True


#: Whether a transform of `torch.func` may be running. Its wrappers hide which tensors require a gradient.
is_transformed: Callable[[], bool] = _found("_C._are_functorch_transforms_active", _perhaps)


#: Whether TorchScript is tracing, which torch is taking away.
is_tracing: Callable[[], bool] = _found("jit.is_tracing", bool)


def is_in_forward_mode() -> bool:
    """Whether a tensor may have a tangent. The public `unpack_dual` fails when it is called inside an operator."""
    return getattr(forward_ad, "_current_level", 0) >= 0


_is_profiled = _found("_C._autograd._profiler_enabled", _perhaps)
_keys_of, _keys_of_thread = _found("_C._dispatch_keys"), _found("_C._dispatch_tls_local_include_set")
_mode_of = _found("_C._get_dispatch_mode")
_FAKE, _PROXY = _found("_C._TorchDispatchModeKey.FAKE"), _found("_C._TorchDispatchModeKey.PROXY")


def _keys_on(device: str, of_cpu: Any) -> int:
    """The keys that a CPU tensor would have on another device, which need not be present."""
    key, twins = torch._C.DispatchKey, torch._C.DispatchKeySet
    kinds = [
        kind
        for kind in ("{}", "Autograd{}", "Autocast{}", "ADInplaceOrView")
        if of_cpu.has(getattr(key, kind.format("CPU")))
    ]
    return int(functools.reduce(operator.or_, (twins(getattr(key, kind.format(device))) for kind in kinds)).raw_repr())


def _plain_keys() -> set[tuple[int, int]]:
    """Those of a thread, and of an ordinary CPU or CUDA tensor, each from inference mode or from outside it."""
    threads, tensors = [], []
    for inference in (False, True):
        with torch.inference_mode(inference):
            try:
                threads.append(_keys_of_thread().raw_repr())
                keys = _keys_of(torch.empty(0, device="cpu"))
                tensors += [keys.raw_repr(), _keys_on("CUDA", keys)]
            except (AttributeError, TypeError):
                break
    return set(itertools.product(threads, tensors))


_PLAIN_KEYS = _plain_keys()


def is_only_passed_on(tensors: Sequence[Tensor | None]) -> bool:
    """Whether torch's dispatcher would do nothing but hand these to a kernel."""
    if not _PLAIN_KEYS or _is_profiled():
        return False
    thread = _keys_of_thread().raw_repr()
    for x in tensors:  # noqa: SIM110, since a generator is slower
        if x is not None and (thread, _keys_of(x).raw_repr()) not in _PLAIN_KEYS:
            return False
    return True


def _dispatch_state(tensor: Tensor) -> Hashable:
    return _keys_of_thread().raw_repr(), _keys_of(tensor).raw_repr(), _is_profiled(), is_in_forward_mode()


#: All that decides whether a tensor `is_only_passed_on` and may have a tangent, as a key for a cache.
dispatch_state = _dispatch_state if _PLAIN_KEYS else lambda tensor: None


def is_unchanged(tensor: Tensor) -> bool:
    """Whether torch is known not to have written to it since it was made."""
    return not tensor.is_inference() and getattr(tensor, "_version", 1) == 0


def is_building_graph() -> bool:
    """Whether this thread runs on fake tensors or under `make_fx`. The public flag is the same for all threads."""
    if _mode_of is None or _FAKE is None or _PROXY is None:
        return torch.compiler.is_compiling()
    return _mode_of(_FAKE) is not None or _mode_of(_PROXY) is not None


def _assert_on_host(condition: Tensor, message: str) -> None:
    if not condition.is_meta and not (torch.compiler.is_compiling() or condition):
        raise RuntimeError(message)


#: Has a device or a graph fail, without waiting for it.
assert_later: Callable[[Tensor, str], None] = _found("_assert_async", _assert_on_host)


def break_graph(reason: str) -> None:
    """Without this, torch.compile breaks its graph where a value is read, and gives a reason of its own."""
    if hasattr(torch._dynamo, "graph_break"):
        torch._dynamo.graph_break(msg=reason)


def has_forward_hooks(module: torch.nn.Module) -> bool:
    return bool(getattr(module, "_forward_hooks", True) or getattr(module, "_forward_pre_hooks", True))


def is_compiler_loaded() -> bool:
    """Until it is, nothing has been compiled. Any public question would load it, which takes a second."""
    return "torch._dynamo" in sys.modules


def unknown_size(like: Tensor) -> int:
    """A size that the values decide, for an operator that only allocates. Where nothing can stand for it, it is 1.

    The public way would have torch.compile break its graph, unless the user asks for a whole one.
    """
    if like.untyped_storage().device == like.device:  # empty, or on the meta device
        return 1
    try:
        sizes = like.fake_mode.shape_env  # type: ignore[attr-defined]
        size: Any = 1 if sizes is None else sizes.create_unbacked_symint()
        torch._check(size >= 0)
    except AttributeError:
        size = torch.library.get_ctx().new_dynamic_size()
    return size  # type: ignore[no-any-return]
