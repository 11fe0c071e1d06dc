"""`info --check`: each family of kernels on a device, against the reference backend on the CPU, and beside a copy."""

import functools
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..backends import use_backend
from ..elements.ellipses import Ellipses, ellipses
from ..elements.footprints import disk
from ..elements.grown import amoebas, regse
from ..functional.banks import max_plus_conv
from ..functional.connected import reconstruction
from ..functional.masks import distance_transform, label
from ..functional.morphology import dilation, erosion, opening
from ..functional.mrl import adaptive_mrl_filter, mrl_filter
from ..functional.rank import mean_filter, median_filter
from ..functional.soft import logsumexp_filter, soft_rank_filter
from ..functional.soft_ellipses import soft_elliptical_dilation
from ..models.files import pretrained

_CHECKED, _TIMED = (2, 37, 141), (1, 1024, 1024)
_PATIENCE = 0.05  # seconds that a family is repeated for


class _Family(NamedTuple):
    """`function` takes an image in [0, 1] and 7 x 7 parameters. `error` is a share of a result's largest value."""

    function: Callable[[Tensor, Tensor], Tensor]
    is_trained: bool = False
    error: float = 0.0

    def run(self, *inputs: Tensor) -> list[Tensor]:
        leaves = [x.detach().requires_grad_(self.is_trained) for x in inputs]
        result = self.function(*leaves)
        slopes = torch.autograd.grad(result, leaves, inputs[0], materialize_grads=True) if self.is_trained else ()
        return [result.detach(), *slopes]


@functools.cache
def _denoiser(device: torch.device) -> torch.nn.Module:
    return pretrained("impulse", device=device).requires_grad_(False)


def _with_ellipses(x: Tensor, _: Tensor) -> Tensor:
    return opening(x, Ellipses((4 + 4 * x).round(), (4 - 4 * x).round(), (9 * x).round() * (math.pi / 9)))


_FAMILIES = {
    "dilation, box 3": _Family(lambda x, _: dilation(x, 3)),
    "erosion, disc 7": _Family(lambda x, _: erosion(x, disk(7))),
    "dilation, box 31": _Family(lambda x, _: dilation(x, 31)),
    "dilation, disc 30": _Family(lambda x, _: dilation(x, disk(30))),
    "median 5, uint8": _Family(lambda x, _: median_filter((255 * x).byte(), 5)),
    "median 11": _Family(lambda x, _: median_filter(x, 11)),
    "mean 5": _Family(lambda x, _: mean_filter(x, 5), error=1e-5),
    "heights 7, both passes": _Family(lambda x, p: dilation(x, 7, p), True, 1e-4),
    "MRL 3, both passes": _Family(lambda x, p: mrl_filter(x, p[:3, :3], p[4:, 4:], 0.0, 0.5, 0.01), True, 1e-3),
    "soft rank 3, both passes": _Family(lambda x, p: soft_rank_filter(x, 3, 0.3, 0.1, p[:3, :3]), True, 1e-3),
    "log-sum-exp 3, both passes": _Family(lambda x, p: logsumexp_filter(x, 3, 0.1, p[:3, :3]), True, 1e-3),
    "max-plus 3, both passes": _Family(lambda x, p: max_plus_conv(x[:, None], p[None, None, :3, :3])[:, 0], True, 1e-4),
    "soft ellipses, both passes": _Family(
        lambda x, p: soft_elliptical_dilation(x, 2 + x, 1.0, p[0, 0], 0.1, reach=3), True, 1e-3
    ),
    "REGSE 25, inertia": _Family(lambda x, _: regse(x, 25).inertia(), error=1e-6),
    "REGSE 9 MRL, both passes": _Family(
        lambda x, p: adaptive_mrl_filter(x, regse(x, 9), p[:3, :3].flatten(), p[4:, 4:].flatten(), 0.0, 0.5), True, 1e-3
    ),
    "amoebas 2, median": _Family(lambda x, _: median_filter(x, amoebas(x, 2, 4.0))),
    "ellipses 8, axes": _Family(lambda x, _: ellipses(x, 8).a, error=1e-3),
    "ellipses 8, opening, both passes": _Family(_with_ellipses, True, 1e-5),
    "reconstruction": _Family(lambda x, _: reconstruction(x - 0.25, x)),
    "distance transform": _Family(lambda x, _: distance_transform(x > 0.4), error=1e-6),
    "connected components": _Family(lambda x, _: label(x > 0.5)),
    "impulse denoiser": _Family(lambda x, _: _denoiser(x.device)(x), error=0.05),  # its convolutions may be TF32
}


def _inputs(shape: tuple[int, ...]) -> list[Tensor]:
    """Waves with some noise, in 256 levels so that there are ties, and parameters."""
    generator = torch.Generator().manual_seed(0)
    y, x = (torch.arange(n, device="cpu") for n in shape[-2:])
    waves = (y[:, None] / 5 + (x / 17).sin()).sin() * (x / 7).cos()
    image = 0.4 + 0.3 * waves + 0.2 * torch.rand(shape, generator=generator, device="cpu")
    return [(256 * image).round() / 256, torch.rand(7, 7, generator=generator, device="cpu") / 10]


def _seconds(call: Callable[[], object], device: torch.device, is_repeated: bool = True) -> float:
    """For one call, in a burst that is long enough to hide the wait for the device."""
    count = 1
    while True:
        start = time.perf_counter()
        for _ in range(count):
            call()
        if device.type != "cpu":
            torch.accelerator.synchronize(device)
        if (elapsed := time.perf_counter() - start) >= _PATIENCE * is_repeated:
            return elapsed / count
        count *= 2


def _fault(family: _Family, found: list[Tensor], inputs: list[Tensor]) -> str | None:
    with use_backend("reference"):
        expected = family.run(*inputs)
    for name, ours, theirs in zip(
        ("result", "image's gradient", "parameters' gradient"), found, expected, strict=False
    ):
        error = float((ours.cpu().double() - theirs.double()).abs().max())
        if not error <= family.error * float(theirs.abs().max()):
            return f"the {name} is off by {error:.3g}"
    return None


def _row(family: _Family, device: torch.device, large: list[Tensor], copy: float) -> tuple[bool, str]:
    inputs, found = _inputs(_CHECKED), list[Tensor]()
    first = _seconds(lambda: found.extend(family.run(*(x.to(device) for x in inputs))), device, is_repeated=False)
    if fault := _fault(family, found, inputs):
        return False, f"WRONG: {fault}"
    _seconds(lambda: family.run(*large), device, is_repeated=False)  # the allocator's first requests are slow
    seconds = _seconds(lambda: family.run(*large), device)
    return True, f"{'right':7}{first:14.2f}{1000 * seconds:10.3f}{seconds / copy:9.1f}"


def check(device: torch.device) -> bool:
    """Print a table, and tell whether all are right."""
    large, small = ([x.to(device) for x in _inputs(shape)] for shape in (_TIMED, (1, 32, 32)))
    copy, passed = _seconds(large[0].clone, device), 0
    print(f"\non {device}, {_TIMED[1]} x {_TIMED[2]} pixels, which take {1000 * copy:.3f} ms to copy")
    print(f"{'kernels':34}{'check':7}{'first call, s':>14}{'ms':>10}{'copies':>9}")
    for name, family in _FAMILIES.items():
        try:
            is_right, text = _row(family, device, large, copy)
        except Exception as error:  # whatever it is, the other rows are still worth reporting
            is_right, text = False, f"FAILED: {type(error).__name__}: {str(error).strip().rpartition(chr(10))[2]}"
        print(f"{name:34}{text}", flush=True)
        passed += is_right
    if passed == len(_FAMILIES):
        print(
            f"a call on 32 x 32 pixels takes {1e6 * _seconds(lambda: dilation(small[0], 3), device):.0f} microseconds"
        )
    print(f"{passed} of {len(_FAMILIES)} right")
    return passed == len(_FAMILIES)
