"""Flat filters without gradients, beside OpenCV and DIPlib."""

import itertools
from collections.abc import Iterator
from functools import partial, reduce

import cv2
import diplib
import numpy as np
import torch

import torchmorph as tm

from .harness import THREADS, Case, camera, close, close_to_array, equal
from .learning import with_gradients

cv2.setNumThreads(THREADS)
diplib.SetNumberOfThreads(THREADS)


def cases() -> Iterator[Case]:
    for dtype in ("uint8", "float32"):
        image = camera(dtype)
        array = image.numpy()
        elements = [(f"box {k}", k, tm.box(k, k), 1) for k in (3, 15, 51)]
        elements += [(f"disc {r}", tm.disk(r), tm.disk(r), target) for r, target in ((7, 2), (20, 6))]
        for name, element, footprint, target in elements:
            theirs = partial(cv2.dilate, array, footprint.byte().numpy())
            ours, copied = partial(tm.dilation, image, element), image if "box" in name else None
            yield Case(f"dilation, {name}, {dtype}", ours, "OpenCV", theirs, target, copied=copied)

        targets = {3: 1, 5: 1, 7: 5, 15: 1.5, 51: None} if dtype == "uint8" else {3: 1, 5: 1, 7: 10, 15: 4, 51: None}
        for k, target in targets.items():
            name, ours = f"median {k}, {dtype}", partial(tm.median_filter, image, k)
            if dtype == "uint8" or k <= 5:
                yield Case(
                    name, ours, "OpenCV", partial(cv2.medianBlur, array, k), target, copied=image if k <= 5 else None
                )
            else:
                theirs = partial(diplib.MedianFilter, array, diplib.Kernel(k, "rectangular"), ["zero order"])
                yield Case(name, ours, "DIPlib", theirs, target, equal)

    yield Case(
        "mean 15, float32",
        partial(tm.mean_filter, image, 15),
        "OpenCV",
        partial(cv2.blur, array, (15, 15), borderType=cv2.BORDER_REPLICATE),
        agree=close_to_array,
        copied=image,
    )


def discs() -> Iterator[Case]:
    """Medians over large discs. The only peer that keeps up is OpenCV's 8-bit median of a box as wide."""
    image = camera("uint8")
    deep = image + torch.rand(image.shape, dtype=torch.float64)
    for name, pixels in {"uint8": image, "uint16": (255 * deep).to(torch.uint16), "float32": deep.float()}.items():
        for radius in (8, 16, 32, 64):
            ours, theirs = (
                partial(tm.median_filter, pixels, tm.disk(radius)),
                partial(cv2.medianBlur, image.numpy(), 2 * radius + 1),
            )
            yield Case(f"median, disc {radius}, {name}", ours, "OpenCV, 8-bit box", theirs, agree=None)
    ours, theirs = (partial(tm.median_filter, x, tm.disk(32)) for x in (deep.float().requires_grad_(), deep.float()))
    yield Case("the same at 32, with winners", ours, "ours, without", theirs, agree=None)


def composites() -> Iterator[Case]:
    """Iterations, and operators of several passes."""
    image, box = camera("uint8"), tm.box(3, 3).byte().numpy()
    for name, element, count in (("box 3", tm.box(3, 3), 100), ("cross", tm.diamond(1), 20)):
        theirs = partial(cv2.dilate, image.numpy(), element.byte().numpy(), iterations=count)
        yield Case(
            f"{count} dilations, {name}, uint8",
            partial(tm.dilation, image, element, iterations=count),
            "OpenCV",
            theirs,
        )

    leaf = camera("float32").requires_grad_()

    def one_by_one(x: torch.Tensor) -> torch.Tensor:
        return reduce(lambda values, _: tm.dilation(values, 3), range(300), x)

    ours, theirs = (
        partial(with_gradients, f, torch.ones_like(leaf), leaf)
        for f in (partial(tm.dilation, element=3, iterations=300), one_by_one)
    )
    yield Case("300 dilations with gradient, float32", ours, "ours, one by one", theirs, agree=close)

    large = camera("float32", 4096)
    for name, code in (
        ("opening", cv2.MORPH_OPEN),
        ("white_tophat", cv2.MORPH_TOPHAT),
        ("gradient", cv2.MORPH_GRADIENT),
    ):
        theirs = partial(cv2.morphologyEx, large.numpy(), code, box)
        yield Case(f"{name}, box 3, 4096x4096", partial(getattr(tm, name), large, 3), "OpenCV", theirs, copied=large)

    def alternating() -> np.ndarray:
        values = large.numpy()
        for k, code in itertools.product((3, 5, 7), (cv2.MORPH_OPEN, cv2.MORPH_CLOSE)):
            values = cv2.morphologyEx(values, code, np.ones((k, k), "uint8"))
        return values

    ours = partial(tm.alternating_sequential_filter, large, 3, 3)
    yield Case("alternating filter to scale 3, 4096x4096", ours, "OpenCV", alternating, copied=large)
