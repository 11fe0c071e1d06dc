"""Lets tests that make CPU tensors run the Triton kernels: on a GPU if there is one, or else in the interpreter."""

import dataclasses
import functools
import importlib.util
import os
import types

import pytest
import torch
from torch.utils._pytree import tree_leaves, tree_map_only

import torchmorph as tm
from torchmorph import backends

HAS_TRITON = importlib.util.find_spec("triton") is not None
ON_HARDWARE = torch.cuda.is_available() and os.environ.get("TRITON_INTERPRET") != "1"
if not ON_HARDWARE:
    os.environ["TRITON_INTERPRET"] = "1"

needs_triton = pytest.mark.skipif(not HAS_TRITON, reason="Triton is not installed")
needs_hardware = pytest.mark.skipif(not ON_HARDWARE, reason="there is no GPU")

# A GPU adds the terms of a gradient in any order, so its last bits vary from run to run.
gradcheck, gradgradcheck = (
    functools.partial(check, nondet_tol=1e-12 * ON_HARDWARE)
    for check in (torch.autograd.gradcheck, torch.autograd.gradgradcheck)
)


@functools.cache
def _hasten_the_interpreter():
    """It patches the language anew for each helper call, and checks each integer operation for a debug assertion."""
    from triton.language import standard
    from triton.runtime import interpreter

    def call(self, *arguments, **options):
        return self.rewrite()(*arguments, **options)

    patch = interpreter._patch_lang
    patch(standard.sum.fn)  # for the helpers of Triton's own
    interpreter.InterpretedFunction.__call__ = call
    interpreter._patch_lang = lambda function: interpreter._LangPatchScope()
    patch(backends._triton().numbers.to_key.fn)
    object.__setattr__(interpreter.interpreter_builder.options, "sanitize_overflow", False)


def on_triton(function, *arguments):
    with tm.use_backend("triton"):
        return function(*arguments)


def intercept(monkeypatch, launch):
    """Calls `launch(run, kernel, programs, first, ...)` for each launch, which `run(programs, first, ...)` makes."""
    kind = type(backends._triton().selection._rank)
    real = kind.run

    def run(kernel, *arguments, grid, **options):
        launch(lambda programs, *given: real(kernel, *given, grid=(programs,), **options), kernel, *grid, *arguments)

    monkeypatch.setattr(kind, "run", run)


def by_way_of(device, function):
    """`function`, with its tensors copied to `device` and its results, also those in place, copied back."""

    def copied(x):
        if dataclasses.is_dataclass(x) and not isinstance(x, backends.window.Window):
            return dataclasses.replace(x, **{f.name: copied(getattr(x, f.name)) for f in dataclasses.fields(x)})
        return tree_map_only(torch.Tensor, lambda t: t.to(device, copy=True), x)

    def moved(*arguments):
        there = [copied(x) for x in arguments]
        results = function(*there)
        if results is None:
            arguments[-1].copy_(there[-1])
        assert all(x.device.type == device for x in tree_leaves(results) if x is not None)
        return tree_map_only(torch.Tensor, torch.Tensor.cpu, results)

    return moved


def prepare(monkeypatch, device="cuda" if ON_HARDWARE else None):
    if not HAS_TRITON:
        pytest.skip("Triton is not installed")
    if not ON_HARDWARE:
        _hasten_the_interpreter()
    if device:
        real = backends._triton()
        functions = {name: by_way_of(device, getattr(real, name)) for name in real.__all__ if name.islower()}
        backend = types.ModuleType(real.__name__)
        vars(backend).update(functions, INTERPRETED=True, failure_on=real.failure_on)
        monkeypatch.setattr(backends, "_for_gpus", lambda: backend)
