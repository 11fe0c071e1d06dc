"""Flat filters without gradients, beside OpenCV and DIPlib."""

from collections.abc import Iterator
from functools import partial

import cv2
import diplib

import torchmorph as tm

from .harness import THREADS, Case, camera, close_to_array, equal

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
