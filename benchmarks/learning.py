"""Forward and backward passes beside kornia and plain torch, and LMS beside a plain compiled loop."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import kornia
import numba
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad, unfold

import torchmorph as tm

from .harness import Case, camera, close, median_times


def with_gradients(function: Callable[..., Tensor], grad: Tensor, *inputs: Tensor) -> list[Tensor]:
    result = function(*inputs)
    return [result.detach(), *torch.autograd.grad(result, inputs, grad)]


def close_but_for_ties(ours: list[Tensor], theirs: list[Tensor]) -> None:
    """Libraries may break ties differently, which moves the gradients of a few pixels."""
    close(ours[0], theirs[0])
    for mine, other in zip(ours[1:], theirs[1:], strict=True):
        assert (mine - other).norm() < 0.01 * other.norm()


def with_fastest_engine(
    function: Callable[[str], Any], engines: Sequence[str] = ("unfold", "shift", "convolution")
) -> Callable[[], Any]:
    """`function(engine)` for the one of kornia's engines that is fastest in this case, as a first call finds."""

    @cache
    def fastest() -> Callable[[], Any]:
        rivals = [partial(function, engine) for engine in engines]
        times = median_times(rivals, 0)
        return rivals[times.index(min(times))]

    return lambda: fastest()()


def kornia_dilation(grad: Tensor, image: Tensor, heights: Tensor, engine: str) -> list[Tensor]:
    return with_gradients(
        lambda x, h: kornia.morphology.dilation(x, torch.ones_like(h), h, engine=engine), grad, image, heights
    )


def learnable_dilation(name: str, grad: Tensor, image: Tensor, heights: Tensor, target: float | None = None) -> Case:
    inputs = grad, image.detach().requires_grad_(), heights.detach().requires_grad_()
    ours = partial(with_gradients, lambda x, h: tm.dilation(x, h.shape, h), *inputs)
    theirs = with_fastest_engine(partial(kornia_dilation, *inputs))
    return Case(name, ours, "kornia", theirs, target, close_but_for_ties)


def unfolded_mrl(image: Tensor, heights: Tensor, weights: Tensor, mix: Tensor) -> Tensor:
    k = len(heights)
    windows = unfold(pad(image, [k // 2] * 4, "replicate"), k).transpose(1, 2)
    alpha = (windows + heights.flatten()).sort().values[..., k * k // 2]
    return (mix * alpha + (1 - mix) * (windows @ weights.flatten())).view_as(image)


def unfolded_soft_rank(image: Tensor, heights: Tensor, quantile: Tensor, temperature: Tensor) -> Tensor:
    k = len(heights)
    t = unfold(pad(image, [k // 2] * 4, "replicate"), k) + heights.view(-1, 1)
    position = quantile * (k * k - 1)
    centres = t.sort(1).values[:, int(position) :][:, :2].split(1, 1)
    low, high = (((-(t - centre).abs() / temperature).softmax(1) * t).sum(1) for centre in centres)
    return (low + position.frac() * (high - low)).view_as(image)


def unfolded_max_plus(image: Tensor, heights: Tensor) -> Tensor:
    windows = unfold(pad(image, [1] * 4, value=-math.inf), 3)[:, None]
    return (windows + heights.flip(2, 3).flatten(1)[..., None]).max(2).values.unflatten(2, image.shape[2:])


def unfolded_smorph(image: Tensor, heights: Tensor, alpha: Tensor) -> Tensor:
    t = unfold(pad(image, [2] * 4, "replicate"), 5) + heights.view(-1, 1)
    return ((alpha * t).softmax(1) * t).sum(1).view_as(image)


@numba.njit
def plain_lms(padded: np.ndarray, clean: np.ndarray, step: float, sigma: float) -> np.ndarray:
    """Two passes of LMS for a 3 x 3 filter, with an insertion sort at each pixel. Returns the heights."""
    heights, weights, rho, mix = np.zeros(9), np.zeros(9), 0.0, 0.5
    weights[4] = 1
    x, ordered, q = np.empty(9), np.empty(9), np.empty(9)
    for sample in range(2 * clean.size):
        row, column = divmod(min(sample, 2 * clean.size - 1 - sample), clean.shape[1])
        column = clean.shape[1] - 1 - column if row % 2 else column
        beta = total = 0.0
        for i in range(9):
            x[i] = padded[row + i // 3, column + i % 3]
            beta += x[i] * weights[i]
            j = i
            while j and ordered[j - 1] < x[i] + heights[i]:
                ordered[j] = ordered[j - 1]
                j -= 1
            ordered[j] = x[i] + heights[i]
        alpha = ordered[int(9 - 8 / (1 + math.exp(-rho)) + 0.5) - 1]
        for i in range(9):
            q[i] = math.exp(-0.5 * ((alpha - x[i] - heights[i]) / sigma) ** 2)
            total += q[i]
        move = step * (clean[row, column] - mix * alpha - (1 - mix) * beta)
        for i in range(9):
            heights[i] += move * mix * q[i] / total
            weights[i] += move * (1 - mix) * x[i]
        rho += move * mix * (1 - total / 9)
        mix += move * (alpha - beta)
    return heights


def our_lms(noisy: Tensor, clean: Tensor) -> np.ndarray:
    model = tm.nn.MRL2d()
    tm.training.lms(model, noisy, clean, progress=False)
    return model.heights.detach().flatten().numpy()


def cases() -> Iterator[Case]:
    def leaf(*shape: int) -> Tensor:
        return torch.rand(shape, requires_grad=True)

    for k, target in ((3, 20), (7, 60)):
        inputs = torch.rand(8, 16, 128, 128), leaf(8, 16, 128, 128), leaf(k, k)
        yield learnable_dilation(f"learnable dilation {k}, 8x16x128x128", *inputs, target)

    for k in (3, 5):
        inputs = torch.rand(8, 1, 256, 256), leaf(8, 1, 256, 256), leaf(k, k), leaf(k, k), leaf()
        ours = partial(with_gradients, lambda x, h, w, mix: tm.mrl_filter(x, h, w, 0.0, mix, 1e-3), *inputs)
        hard = with_gradients(lambda x, h, w, mix: tm.mrl_filter(x, h, w, 0.0, mix), *inputs)
        theirs = partial(with_gradients, unfolded_mrl, *inputs)
        # The default sigma is timed, but only the gradients at sigma 0 can equal those of a sort.
        yield Case(
            f"MRL {k}, 8x1x256x256", ours, "unfold, sort", theirs, 10, lambda _, b, a=hard: close_but_for_ties(a, b)
        )

    for k in (3, 5):
        inputs = torch.rand(8, 1, 256, 256), leaf(8, 1, 256, 256), leaf(k, k)
        inputs += tuple(torch.tensor(value, requires_grad=True) for value in (0.45, 0.1))
        ours = partial(with_gradients, lambda x, h, q, t: tm.soft_rank_filter(x, h.shape, q, t, h), *inputs)
        theirs = partial(with_gradients, unfolded_soft_rank, *inputs)
        yield Case(f"soft rank {k}, 8x1x256x256", ours, "unfold, sort", theirs, 5, close_but_for_ties)

    inputs = torch.rand(8, 16, 64, 64), leaf(8, 16, 64, 64), leaf(16, 16, 3, 3)
    ours, theirs = (partial(with_gradients, function, *inputs) for function in (tm.max_plus_conv, unfolded_max_plus))
    yield Case("max-plus convolution 3, 8x16x64x64 to 16", ours, "unfold, max", theirs, None, close_but_for_ties)

    inputs = torch.rand(8, 1, 256, 256), leaf(8, 1, 256, 256), leaf(5, 5), leaf()
    ours = partial(with_gradients, lambda x, h, alpha: tm.smorph_filter(x, 5, alpha, h, border="replicate"), *inputs)
    theirs = partial(with_gradients, unfolded_smorph, *inputs)
    yield Case("SMorph 5, 8x1x256x256", ours, "unfold, softmax", theirs, None, close_but_for_ties)

    inputs = torch.rand(4, 1, 128, 128), *(leaf(4, 1, 128, 128) for _ in range(4))
    ours = partial(with_gradients, lambda x, a, b, t: tm.soft_elliptical_dilation(x, 4 * a, 4 * b, 3 * t), *inputs)
    theirs = tm.use_backend("reference")(ours)
    yield Case("soft ellipses to 4, 4x1x128x128", ours, "our plain torch", theirs, None, close_but_for_ties)

    clean = camera("float32", 512)
    noisy = tm.training.mixed_noise(clean)
    theirs = partial(plain_lms, np.pad(noisy.numpy(), 1, "edge"), clean.numpy(), 0.01, 1e-3)
    agree = partial(np.testing.assert_allclose, atol=0.02)
    yield Case("LMS 3, two passes over 512x512", partial(our_lms, noisy, clean), "Numba loop", theirs, 4, agree)
