import functools

import pytest
import torch

import torchmorph as tm
from tests.gpu import gradcheck, gradgradcheck
from tests.helpers import BORDERS

FOOTPRINT = torch.tensor([[1, 0, 1], [1, 1, 0]])
CHECKS = {"check_forward_ad": True, "check_batched_grad": True, "fast_mode": True}


def leaves(*shapes):
    return [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in shapes]


def check(function, inputs):
    assert gradcheck(function, inputs, **CHECKS)
    assert gradgradcheck(function, inputs, check_fwd_over_rev=True, fast_mode=True)


@pytest.mark.interpreted(0)
@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("operator", [tm.erosion, tm.dilation, tm.median_filter])
def test_selections(backend, operator, border):
    options = {"border": border, "fill": 0.3}
    check(lambda x: operator(x, 7, **options), leaves((2, 4, 5)))
    check(lambda x, h: operator(x, FOOTPRINT, h, origin=(1, 1), **options), leaves((2, 2, 4, 5), (2, 2, 3)))


@pytest.mark.parametrize(
    "operator", [tm.opening, tm.closing, tm.gradient, tm.white_tophat, tm.black_tophat, tm.laplacian]
)
@pytest.mark.parametrize("size", [(3,), (2, 3), (2, 2, 2)], ids=str)
def test_composites(operator, size):
    image, heights = leaves((3, 4, 5), size)
    check(lambda x, h: operator(x, size, h), [image, heights])
    check(lambda h: operator(image.detach(), size, h), [heights])


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("element", [FOOTPRINT, (4,), (7, 2), (2, 3, 2)], ids=["holes", "1d", "2d", "3d"])
def test_means(backend, element, border):
    check(lambda x: tm.mean_filter(x, element, border=border, fill=0.3), leaves((2, 3, 5)))


@pytest.mark.sampled(draw=1)
@pytest.mark.interpreted(0)
@pytest.mark.parametrize("size", [(3,), (2, 3), (2, 2, 2)], ids=str)
def test_mrl_is_exact_at_sigma_0_in_all_but_rho(backend, size):
    rho = torch.tensor([0.3, -1.0], dtype=torch.float64)
    inputs = leaves((2, *(3, 4, 5)[-len(size) :]), (2, *size), (2, *size), (2,))
    check(lambda x, h, w, mix: tm.mrl_filter(x, h, w, rho, mix, border="constant", fill=0.3), inputs)


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("impulse", ["gaussian", "sech2"])
def test_the_smoothed_mrl_gradient_is_differentiable_and_agrees_with_forward_mode(backend, impulse):
    function = functools.partial(tm.mrl_filter, sigma=0.5, impulse=impulse)
    inputs = leaves((4, 5), (3, 3), (3, 3), (), ())
    assert gradgradcheck(function, inputs, fast_mode=True)
    every = tuple(range(5))
    torch.testing.assert_close(torch.func.jacfwd(function, every)(*inputs), torch.func.jacrev(function, every)(*inputs))


@pytest.mark.parametrize("size", [3, 31])
def test_the_backward_pass_keeps_no_windows(size):
    image = torch.rand(1, 64, 64, requires_grad=True)
    layers = [(tm.nn.Dilation2d(1, size), 2), (tm.nn.MRL2d(1, size), 9), (lambda x: tm.median_filter(x, size), 2)]
    for layer, bytes_per_pixel in layers:
        saved = []
        with torch.autograd.graph.saved_tensors_hooks(lambda x, saved=saved: saved.append(x.nbytes), lambda x: x):
            layer(image)
        assert 0 < sum(saved) <= bytes_per_pixel * image.numel() + 8 * size**2
