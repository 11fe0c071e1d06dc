"""Kernels on any device: beside kornia and torch's max pooling, and each family beside a copy of its input."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import kornia
import torch
from torch import Tensor
from torch.nn.functional import max_pool2d

import torchmorph as tm
from trainers.tables import header, row

from .harness import Case, camera, equal, figure, median_times
from .learning import (
    close_but_for_ties,
    kornia_dilation,
    unfolded_mrl,
    unfolded_soft_rank,
    with_fastest_engine,
    with_gradients,
)

_EXACT = "unfold", "shift"  # kornia's third engine is a convolution, which a GPU may round


def _finished(device: torch.device, result: Any) -> Any:
    if device.type != "cpu":
        torch.accelerator.synchronize(device)
    return result


def _cases(device: torch.device) -> Iterator[tuple[Case, int]]:
    """Each with the bytes that it must at least read and write."""

    def leaf(*shape: int) -> Tensor:
        return torch.rand(shape, device=device, requires_grad=True)

    def same(ours: Tensor, theirs: Tensor) -> None:
        equal(ours.cpu(), theirs.cpu())

    x = torch.rand(16 if device.type == "cuda" else 1, 4, 512, 512, device=device)
    yield Case("copy", x.clone, "copy", x.clone, None, same), 2 * x.nbytes
    for k in (3, 7, 15):
        pooled = partial(max_pool2d, x, k, 1, k // 2)
        yield Case(f"dilation, box {k}", partial(tm.dilation, x, k), "max pooling", pooled, None, same), 2 * x.nbytes
    disc = tm.disk(3).to(x)
    theirs = with_fastest_engine(
        lambda engine: _finished(device, kornia.morphology.dilation(x, disc, engine=engine)), _EXACT
    )
    yield Case("dilation, disc 3", partial(tm.dilation, x, tm.disk(3)), "kornia", theirs, None, same), 2 * x.nbytes
    for k in (3, 5):
        ours, theirs = partial(tm.median_filter, x, k), partial(kornia.filters.median_blur, x, k)
        inside = (..., slice(2, -2), slice(2, -2))  # their borders differ
        yield Case(f"median {k}", ours, "kornia", theirs, None, lambda a, b, i=inside: same(a[i], b[i])), 2 * x.nbytes

    def trained(
        name: str, ours: Callable[..., Tensor], peer: str, theirs: Callable[..., Tensor], *leaves: Tensor
    ) -> Case:
        inputs = x.view(-1, 1, 512, 512), leaf(x.numel() // 512**2, 1, 512, 512), *leaves
        both = [partial(with_gradients, function, *inputs) for function in (ours, theirs)]
        return Case(f"{name}, both passes", both[0], peer, both[1], None, close_but_for_ties)

    learnt = x.view(-1, 1, 512, 512), leaf(x.numel() // 512**2, 1, 512, 512), leaf(5, 5)
    fractions = [torch.tensor(value, device=device, requires_grad=True) for value in (0.45, 0.1)]
    for case in (
        trained("dilation, box 3", lambda f: tm.dilation(f, 3), "max pooling", lambda f: max_pool2d(f, 3, 1, 1)),
        Case(
            "learnable dilation 5, both passes",
            partial(with_gradients, lambda f, h: tm.dilation(f, 5, h), *learnt),
            "kornia",
            with_fastest_engine(lambda engine: _finished(device, kornia_dilation(*learnt, engine)), _EXACT),
            agree=close_but_for_ties,
        ),
        trained(
            "MRL 3",
            lambda f, h, w, m: tm.mrl_filter(f, h, w, 0.0, m),
            "unfold, sort",
            unfolded_mrl,
            leaf(3, 3),
            leaf(3, 3),
            leaf(),
        ),
        trained(
            "soft rank 3",
            lambda f, h, q, t: tm.soft_rank_filter(f, 3, q, t, h),
            "unfold, sort",
            unfolded_soft_rank,
            leaf(3, 3),
            *fractions,
        ),
    ):
        yield case, 4 * x.nbytes


def compare_on(device: torch.device, matches: Callable[[str], object], seconds: float) -> None:
    def finished(function: Callable[[], Any]) -> None:
        _finished(device, function())

    name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    header(f"case, on {name}", "ms", "GB/s", "peer", "peer ms", "speed-up")
    for case, moved in _cases(device):
        if matches(case.name):
            case.agree(case.ours(), case.theirs())
            ours, theirs = median_times([partial(finished, each) for each in (case.ours, case.theirs)], seconds)
            row(
                case.name,
                figure(ours * 1e3),
                figure(moved / ours / 1e9),
                case.peer,
                figure(theirs * 1e3),
                figure(theirs / ours),
            )


def _families(device: torch.device) -> dict[str, Callable[[Tensor], object]]:
    """Each takes `(N, 1, H, W)` floats in [0, 1]."""

    def both_passes(layer: torch.nn.Module) -> Callable[[Tensor], object]:
        layer = layer.to(device)
        return lambda x: layer(x.detach().requires_grad_()).backward(x)

    def shipped(name: str, dtype: torch.dtype = torch.float32) -> Callable[[Tensor], object]:
        model = tm.models.pretrained(name, device=device).requires_grad_(False).to(dtype)
        return lambda x: model(x.to(dtype))

    layers = tm.nn.Dilation2d(1, 7), tm.nn.MRL2d(1, 3), tm.nn.SoftRank2d(1, 3), tm.nn.SMorph2d(1, 5)
    return {
        **{f"dilation, box {k}": partial(tm.dilation, element=k) for k in (3, 15, 31)},
        **{f"dilation, disc {r}": partial(tm.dilation, element=tm.disk(r)) for r in (7, 20)},
        **{f"median {k}": partial(tm.median_filter, element=k) for k in (3, 5, 9, 11, 31)},
        "median 5, with `valid`": lambda x: tm.median_filter(x, 5, valid=x > 0.05),
        "mean 9": partial(tm.mean_filter, element=9),
        **{
            f"`{type(layer).__name__}` {layer.kernel_size[0]}, both passes": both_passes(layer)
            for layer in (*layers, tm.nn.LFilter2d(1, 5))
        },
        "REGSE 25, opening": lambda x: tm.opening(x, tm.regse(x, 25)),
        "amoebas 3, dilation": lambda x: tm.dilation(x, tm.amoebas(x, 3, 1.0)),
        "ellipses 8, opening": lambda x: tm.opening(x, tm.ellipses(x, 8)),
        "reconstruction": lambda x: tm.reconstruction(x - 0.2, x),
        "distance transform": lambda x: tm.distance_transform(x > 0.5),
        "`label`": lambda x: tm.label(x > 0.5),
        "area opening of a mask": lambda x: tm.area_opening(x > 0.5, 50),
        **{f'`pretrained("{name}")`': shipped(name) for name in ("impulse", "mixed", "spots")},
        '`pretrained("impulse")`, bfloat16': shipped("impulse", torch.bfloat16),
        "`diagnose`": tm.diagnose,
        "`denoise`, 10% impulses": lambda x: tm.denoise(tm.training.impulse_noise(x, 0.1)),
    }


def families_on(device: torch.device, matches: Callable[[str], object], seconds: float) -> None:
    """One picture shows what a call costs the host, and a batch what it costs the device."""

    def finished(function: Callable[[Tensor], object], image: Tensor) -> None:
        _finished(device, function(image))

    count = 64 if device.type == "cuda" else 2
    batch = camera("float32", 512).to(device).repeat(count, 1, 1, 1)
    header("family", "first call, s", "one of 512 x 512, ms", f"{count} of them, ms", "in copies")
    for name, function in _families(device).items():
        if matches(name):
            start = time.perf_counter()
            finished(function, batch[:1])
            first = time.perf_counter() - start
            finished(function, batch)
            calls = (function, batch[:1]), (function, batch), (Tensor.clone, batch)
            one, many, copy = median_times([partial(finished, *call) for call in calls], seconds)
            row(name, *map(figure, (first, one * 1e3, many * 1e3, many / copy)))
