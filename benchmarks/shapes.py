"""Inputs that are not one large image: volumes, large batches of small images, and single small calls."""

from collections.abc import Callable, Iterator
from functools import partial

import cv2
import diplib
import numpy as np
import torch
from torch.nn.functional import max_pool2d, max_pool3d

import torchmorph as tm

from .harness import THREADS, Case, camera, close_to_array
from .learning import close_but_for_ties, learnable_dilation, with_gradients

cv2.setNumThreads(THREADS)
diplib.SetNumberOfThreads(THREADS)


def volumes() -> Iterator[Case]:
    """128 slices of 128x128, each cut from `camera` one pixel further along its diagonal."""
    for dtype in ("uint8", "float32"):
        image = camera(dtype, 512)
        volume = torch.stack([image[100 + i : 228 + i, 100 + i : 228 + i] for i in range(128)])
        array = volume.numpy()
        for k in (3, 15):
            theirs = partial(diplib.Dilation, array, diplib.SE(k, "rectangular"))
            yield Case(
                f"dilation, cube {k}, {dtype}", partial(tm.dilation, volume, (k,) * 3), "DIPlib", theirs, copied=volume
            )
        theirs = partial(diplib.Dilation, array, diplib.SE(diplib.Image(tm.ball(4).numpy(), None)))
        yield Case(f"dilation, ball 4, {dtype}", partial(tm.dilation, volume, tm.ball(4)), "DIPlib", theirs)
        for k in (3, 5):
            theirs = partial(diplib.MedianFilter, array, diplib.Kernel(k, "rectangular"), ["zero order"])
            yield Case(f"median, cube {k}, {dtype}", partial(tm.median_filter, volume, (k,) * 3), "DIPlib", theirs)
        marker = volume - 0.2 if dtype == "float32" else volume.clamp(min=51) - 51
        theirs = partial(diplib.MorphologicalReconstruction, marker.numpy(), array, 3)
        yield Case(f"reconstruction, {dtype}", partial(tm.reconstruction, marker, volume, ndim=3), "DIPlib", theirs)
    theirs = partial(diplib.Uniform, array, diplib.Kernel(5, "rectangular"), ["zero order"])
    yield Case(
        "mean, cube 5, float32", partial(tm.mean_filter, volume, (5,) * 3), "DIPlib", theirs, agree=close_to_array
    )
    inputs = torch.ones(1, *volume.shape), (volume[None] + torch.rand(volume.shape) / 255).requires_grad_()
    ours = partial(with_gradients, lambda x: tm.dilation(x, (3, 3, 3)), *inputs)
    theirs = partial(with_gradients, lambda x: max_pool3d(x, 3, 1, 1), *inputs)
    yield Case("dilation with gradient, cube 3", ours, "max_pool3d", theirs, agree=close_but_for_ties)


def _each(function: Callable[..., object], planes: np.ndarray, **options: object) -> np.ndarray:
    """OpenCV takes one image at a time, and is fastest when it writes into an array that is there."""
    result = np.empty_like(planes)
    for plane, out in zip(planes, result, strict=True):
        function(plane, dst=out, **options)
    return result


def batches() -> Iterator[Case]:
    """The 4,096 tiles of 32x32 of `camera` at 2048x2048."""
    for dtype in ("uint8", "float32"):
        batch = camera(dtype, 2048).view(64, 32, 64, 32).transpose(1, 2).reshape(-1, 32, 32)
        each = partial(partial, _each, planes=batch.numpy())
        for name, element, footprint in (("box 3", 3, tm.box(3, 3)), ("disc 3", tm.disk(3), tm.disk(3))):
            theirs = each(cv2.dilate, kernel=footprint.byte().numpy())
            yield Case(
                f"dilation, {name}, {dtype}", partial(tm.dilation, batch, element), "OpenCV", theirs, copied=batch
            )
        for k in (3, 5):
            theirs = each(cv2.medianBlur, ksize=k)
            yield Case(f"median {k}, {dtype}", partial(tm.median_filter, batch, k), "OpenCV", theirs, copied=batch)
    theirs = each(cv2.blur, ksize=(5, 5), borderType=cv2.BORDER_REPLICATE)
    yield Case(
        "mean 5, float32", partial(tm.mean_filter, batch, 5), "OpenCV", theirs, agree=close_to_array, copied=batch
    )
    batch = (batch + torch.rand(batch.shape) / 255).view(256, 16, 32, 32)
    last = batch.contiguous(memory_format=torch.channels_last)
    for name, x in (("", batch), (", channels last", last)):
        yield Case(
            f"dilation, box 3, 16 channels{name}",
            partial(tm.dilation, x, 3),
            "max_pool2d",
            partial(max_pool2d, x, 3, 1, 1),
            copied=x,
        )
        inputs = torch.ones_like(x), x.detach().requires_grad_()
        ours = partial(with_gradients, lambda x: tm.dilation(x, 3), *inputs)
        theirs = partial(with_gradients, lambda x: max_pool2d(x, 3, 1, 1), *inputs)
        yield Case(f"the same with gradient{name}", ours, "max_pool2d", theirs, agree=close_but_for_ties)
    yield learnable_dilation("learnable dilation 3", torch.ones_like(batch), batch, torch.rand(3, 3) / 10)


def calls() -> Iterator[Case]:
    """One image of 32x32 or 128x128, where the call itself is most of the cost."""
    for side in (32, 128):
        image, floats = camera("uint8", side), camera("float32", side)
        for name, element, footprint in (("box 3", 3, tm.box(3, 3)), ("disc 3", tm.disk(3), tm.disk(3))):
            theirs = partial(cv2.dilate, image.numpy(), footprint.byte().numpy())
            yield Case(
                f"dilation, {name}, {side}x{side} uint8",
                partial(tm.dilation, image, element),
                "OpenCV",
                theirs,
                copied=image,
            )
        theirs = partial(cv2.medianBlur, floats.numpy(), 3)
        yield Case(
            f"median 3, {side}x{side} float32", partial(tm.median_filter, floats, 3), "OpenCV", theirs, copied=floats
        )
    image = camera("float32", 32) + torch.rand(1, 1, 32, 32) / 255
    yield Case(
        "dilation, box 3, 32x32 float32",
        partial(tm.dilation, image, 3),
        "max_pool2d",
        partial(max_pool2d, image, 3, 1, 1),
    )
    yield learnable_dilation("learnable dilation 3, 32x32", torch.ones_like(image), image, torch.rand(3, 3) / 10)

    def trained(layer: torch.nn.Module) -> Callable[[], None]:
        leaf = image.clone().requires_grad_()
        return lambda: layer(leaf).backward(image)

    ours, theirs = trained(tm.nn.Dilation2d(1, 3)), trained(torch.nn.Conv2d(1, 1, 3, padding=1))
    yield Case("Dilation2d, both passes, 32x32", ours, "Conv2d", theirs, agree=None)
