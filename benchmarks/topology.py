"""Persistence and the connectivity loss, beside the packages that specialise in them."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial

import cripser
import numpy as np
import torch
from torch import Tensor

import torchmorph as tm

from .harness import THREADS, Case, close_to_array


def _field(*shape: int, ndim: int) -> Tensor:
    smooth = tm.gaussian_filter(torch.randn(shape), 1.5, ndim)
    return smooth / smooth.std()


def _on_one_thread(function: Callable[[], tm.Persistence]) -> tm.Persistence:
    torch.set_num_threads(1)
    try:
        return function()
    finally:
        torch.set_num_threads(THREADS)


def _same_births(ours: tm.Persistence, theirs: list[np.ndarray]) -> None:
    close_to_array(ours.birth.sort().values.double(), np.sort(-np.concatenate(theirs)[:, 1]))


def _both_passes(loss: Callable[[Tensor, Tensor], Tensor], logits: Tensor, target: Tensor) -> None:
    loss(leaf := logits.detach().requires_grad_(), target).backward()
    assert leaf.grad is not None


def cases() -> Iterator[Case]:
    for images in (_field(4, 256, 256, ndim=2), _field(1, 64, 64, 64, ndim=3)):
        ours = partial(_on_one_thread, partial(tm.persistence, images, connectivity=1, ndim=images.ndim - 1))
        theirs = partial(lambda negated: [cripser.computePH(x, maxdim=0) for x in negated], -images.double().numpy())
        yield Case(
            f"persistence, {'x'.join(map(str, images.shape))}, one thread", ours, "cripser", theirs, 2, _same_births
        )

    if not importlib.util.find_spec("topolosses"):  # it brings an OpenCV that clashes with the other peers'
        print("The losses are left out; `pip install topolosses` adds them.")
        return
    from topolosses.losses.betti_matching import BettiMatchingLoss

    target = tm.gradient(tm.gaussian_filter(torch.randn(4, 1, 256, 256), 6) > 0, 3).float()
    logits = 6 * tm.gaussian_filter(target, 1) - 3 + _field(4, 1, 256, 256, ndim=2)
    peer = BettiMatchingLoss(sigmoid=True, use_base_loss=False, include_background=True, num_processes=THREADS)
    for name, loss, least in (
        ("connectivity", tm.nn.ConnectivityLoss, 15),
        ("skeleton recall", tm.nn.SkeletonRecallLoss, None),
    ):
        ours, theirs = (partial(_both_passes, x, logits, target) for x in (loss(activation="sigmoid"), peer))
        yield Case(f"{name} loss, 4x256x256, both passes", ours, "Betti matching", theirs, least, None)
