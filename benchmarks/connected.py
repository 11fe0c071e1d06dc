"""Reconstruction and area filters, beside DIPlib and kornia."""

from collections.abc import Iterator
from functools import partial

import diplib
import kornia
import torch

import torchmorph as tm

from .harness import THREADS, Case, camera
from .learning import close_but_for_ties, with_fastest_engine, with_gradients

diplib.SetNumberOfThreads(THREADS)


def cases() -> Iterator[Case]:
    for dtype, area_target in (("uint8", 2), ("float32", 1)):
        image = camera(dtype)
        marker = image - 0.2 if dtype == "float32" else image.clamp(min=51) - 51
        theirs = partial(diplib.MorphologicalReconstruction, marker.numpy(), image.numpy(), 2)
        yield Case(f"reconstruction, {dtype}", partial(tm.reconstruction, marker, image), "DIPlib", theirs, 3)
        theirs = partial(diplib.AreaOpening, image.numpy(), filterSize=100, connectivity=2)
        yield Case(f"area opening 100, {dtype}", partial(tm.area_opening, image, 100), "DIPlib", theirs, area_target)

    # Dither removes nearly all ties, so that the gradients can be compared.
    image = (camera("float32", 256) + torch.rand(1, 1, 256, 256) / 255).requires_grad_()
    inputs = torch.ones_like(image), image
    ours = partial(with_gradients, lambda x: tm.reconstruction(x - 0.2, x), *inputs)
    theirs = with_fastest_engine(
        lambda engine: with_gradients(lambda x: kornia.morphology.reconstruction(x - 0.2, x, engine=engine), *inputs),
        ("unfold", "shift"),
    )
    yield Case("reconstruction with gradient, 256x256", ours, "kornia", theirs, 50, close_but_for_ties)
