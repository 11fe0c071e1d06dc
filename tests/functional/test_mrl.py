import math

import pytest
import torch
from torch.nn.functional import pad, unfold

import torchmorph as tm
from tests.helpers import assert_same, random_image, with_gradients

pytestmark = pytest.mark.usefixtures("backend")


@pytest.mark.parametrize("impulse", ["gaussian", "sech2"])
@pytest.mark.parametrize("sigma", [0, 0.7])
@pytest.mark.parametrize("rho", [-9.0, -0.6, 0.0, 1.3, 9.0])
def test_values_and_gradients_follow_the_chapter(rho, sigma, impulse):
    image = random_image((1, 1, 6, 7), torch.float64, "ties").requires_grad_()
    heights, weights = random_image((3, 3), torch.float64, "ties"), random_image((3, 3), torch.float64)
    mix, n = 1.2, 9
    windows = unfold(pad(image, [1] * 4, "replicate"), 3)[0].T
    x = windows.detach()
    t = x + heights.flatten()
    r = math.floor(n - (n - 1) / (1 + math.exp(-rho)) + 0.5)
    alpha, beta = t.sort(descending=True).values[:, r - 1], x @ weights.flatten()
    v = alpha[:, None] - t
    q = (
        (v == 0).double()
        if not sigma
        else (-((v / sigma) ** 2) / 2).exp()
        if impulse == "gaussian"
        else (v / sigma).cosh() ** -2
    )
    c = q / q.sum(1, keepdim=True)
    g = torch.randn(42, dtype=torch.float64)

    leaves = [image, heights, weights, *torch.tensor([rho, mix], dtype=torch.float64)]
    leaves = [leaf.detach().requires_grad_() for leaf in leaves]
    y = tm.mrl_filter(*leaves, sigma, impulse=impulse)
    torch.testing.assert_close(y.flatten(), mix * alpha + (1 - mix) * beta)
    expected = [
        torch.autograd.grad(windows, image, g[:, None] * (mix * c + (1 - mix) * weights.flatten()))[0],
        (g @ (mix * c)).view(3, 3),
        (g @ ((1 - mix) * x)).view(3, 3),
        g @ (mix * (1 - q.sum(1) / n)),
        g @ (alpha - beta),
    ]
    torch.testing.assert_close(list(torch.autograd.grad(y, leaves, g.view_as(y))), expected)


def test_special_cases():
    image, zeros, weights = random_image((2, 9, 9)), torch.zeros(3, 3), random_image((3, 3))
    assert_same(tm.mrl_filter(image, zeros, weights, 0.0, 1.0), tm.median_filter(image, 3))
    assert_same(tm.mrl_filter(image, zeros, weights, 20.0, 1.0), tm.dilation(image, 3))
    assert_same(tm.mrl_filter(image, zeros, weights, -math.inf, 1.0), tm.erosion(image, 3))
    linear = torch.nn.functional.conv2d(image[:, None], weights[None, None], padding=1)[:, 0]
    torch.testing.assert_close(tm.mrl_filter(image, zeros, weights, 0.0, 0.0, border="constant"), linear)


@pytest.mark.interpreted(1)
def test_each_channel_has_its_own_filter():
    image, heights, weights = random_image((2, 3, 8, 8)), random_image((3, 3, 3)), random_image((3, 3, 3))
    rho, mix = torch.tensor([-2.0, 0.0, 2.0]), torch.tensor([0.2, 0.5, 0.9])
    expected = [tm.mrl_filter(image[:, c], heights[c], weights[c], rho[c], mix[c]) for c in range(3)]
    torch.testing.assert_close(tm.mrl_filter(image, heights, weights, rho, mix), torch.stack(expected, 1))
    shared = [tm.mrl_filter(image[:, c], heights[c], weights[c], 0.0, 0.5) for c in range(3)]
    torch.testing.assert_close(tm.mrl_filter(image, heights, weights, 0.0, 0.5, ndim=2), torch.stack(shared, 1))


@pytest.mark.parametrize("spoiled", range(1, 5))
def test_a_nan_parameter_shows_in_the_output(spoiled):
    inputs = [random_image((4, 4)), torch.zeros(3, 3), torch.zeros(3, 3), torch.zeros(()), torch.ones(())]
    inputs[spoiled].view(-1)[0] = math.nan
    assert tm.mrl_filter(*inputs).isnan().all()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
def test_half_precision_is_computed_in_float32(dtype):
    inputs = [random_image(shape, dtype) for shape in [(6, 6), (3, 3), (3, 3), (), ()]]
    expected = with_gradients(tm.mrl_filter, *(x.float() for x in inputs))
    for actual, wanted in zip(with_gradients(tm.mrl_filter, *inputs), expected, strict=True):
        assert_same(actual, wanted.to(dtype))
