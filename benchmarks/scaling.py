"""How time and memory grow with the window and with the image."""

import time
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

import torchmorph as tm
from trainers.tables import header, row

from .harness import camera, figure, median_times, peak_memory


def _trained(function: Callable[[Tensor], Tensor], image: Tensor) -> tuple[Tensor, ...]:
    leaf = image.detach().requires_grad_()
    return torch.autograd.grad(function(leaf), leaf, image)


def _report(name: str, functions: list[Callable[[], object]], pixels: list[int], seconds: float) -> None:
    times = median_times(functions, seconds)
    cells = zip(functions, times, pixels, strict=True)
    row(name, *(f"{figure(t * 1e9 / n)} ns, {figure(peak_memory(f) * 1e6 / n)} B" for f, t, n in cells))


def windows(seconds: float) -> None:
    sizes = (3, 15, 51, 101, 301)
    header("per pixel of 2048x2048, box of", *map(str, sizes))
    small, image = camera("uint8", 2048), camera("float32", 2048)
    runs = {
        "erosion, uint8": lambda k: tm.erosion(small, k),
        "erosion, float32": lambda k: tm.erosion(image, k),
        "erosion with gradient": lambda k: _trained(partial(tm.erosion, element=k), image),
        "mean": lambda k: tm.mean_filter(image, k),
    }
    for name, run in runs.items():
        _report(name, [partial(run, k) for k in sizes], [image.numel()] * len(sizes), seconds)


def images(seconds: float) -> None:
    pictures = [camera("float32", side) for side in (1024, 2048, 4096, 8192)]
    header("per float32 pixel, side of", *(str(len(image)) for image in pictures))
    runs = {
        "a plain copy": torch.clone,
        "dilation, disc 7": partial(tm.dilation, element=tm.disk(7)),
        "median 7": partial(tm.median_filter, element=7),
        "Dilation2d 7 with gradients": partial(_trained, tm.nn.Dilation2d(1, 7)),
        "MRL2d 5 with gradients": partial(_trained, tm.nn.MRL2d(1, 5)),
    }
    for name, run in runs.items():
        _report(name, [partial(run, image) for image in pictures], [image.numel() for image in pictures], seconds)


def regrowth(seconds: float) -> None:
    """An element that is too large to store is grown again for each half of an opening."""
    header("REGSE opening, N=150, uint8, side of", "s", "µs per pixel", "MB")
    for side in (512, 1024, 2048, 4096):
        image, start = camera("uint8", side), time.perf_counter()
        memory = peak_memory(lambda image=image: tm.opening(image, tm.regse(image, 150)))
        elapsed = time.perf_counter() - start
        row(side, figure(elapsed), figure(elapsed * 1e6 / side**2), figure(memory))


def spiral(side: int) -> Tensor:
    """A path one pixel wide that winds from the top left corner to the middle."""
    path = torch.zeros(side, side, dtype=torch.uint8)
    for low in range(0, side // 2, 2):
        high = side - 1 - low
        path[low, max(low - 2, 0) : high] = path[low:high, high] = path[high, low : high + 1] = path[
            low + 2 : high, low
        ] = 255
    return path


def spirals(seconds: float) -> None:
    masks = [spiral(side) for side in (512, 1024, 2048, 4096)]
    header("per uint8 pixel, side of", *(str(len(mask)) for mask in masks))
    runs = []
    for mask in masks:
        marker = torch.zeros_like(mask)
        marker[0, 0] = 255
        runs.append(partial(tm.reconstruction, marker, mask))
        assert torch.equal(runs[-1](), mask)
    _report("reconstruction along a spiral", runs, [mask.numel() for mask in masks], seconds)
