import math
import random

import pytest
import torch

import torchmorph as tm
from tests.gpu import gradcheck, gradgradcheck
from tests.helpers import assert_same, on_reference, random_image, restrided, with_gradients

PAIRS = [(tm.soft_elliptical_erosion, tm.erosion), (tm.soft_elliptical_dilation, tm.dilation)]
EACH = pytest.mark.parametrize("soft", [soft for soft, _ in PAIRS])


def shapes(*size, dtype=torch.float64):
    return [torch.rand(size, dtype=dtype) * scale for scale in (3, 3, 7)]


@pytest.mark.interpreted(1)
@pytest.mark.parametrize(("soft", "hard"), PAIRS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_it_tends_to_the_hard_operator(backend, soft, hard, dtype):
    image = torch.rand(2, 23, 37, dtype=dtype)
    a, b = (torch.randint(top, (23, 37)).to(dtype) / 2 for top in (13, 7))
    angle = torch.randint(180, (23, 37)).to(dtype).deg2rad()
    expected = hard(image, tm.Ellipses(a, b, angle))
    errors = [(soft(image, a, b, angle, temperature) - expected).abs().max() for temperature in (1e-1, 1e-3, 1e-6)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-4


def test_the_weights_of_a_disc(backend):
    image = torch.randn(7, 7, dtype=torch.float64)
    y, x = torch.meshgrid([torch.arange(7.0) - 3] * 2, indexing="ij")
    weights = (1 - (x * x + y * y) / 2.7**2).relu() ** 2
    expected = 0.5 * ((weights * (image / 0.5).exp()).sum() / weights.sum()).log()
    assert tm.soft_elliptical_dilation(image, 2.2, 2.2, 0.3, 0.5)[3, 3].item() == pytest.approx(
        expected.item(), abs=1e-4
    )


@EACH
def test_laws(backend, soft):
    image, (a, b, angle) = torch.randn(9, 10, dtype=torch.float64), shapes(9, 10)
    result = soft(image, a, b, angle)
    torch.testing.assert_close(soft(image + 1e3, a, b, angle), result + 1e3)
    torch.testing.assert_close(soft(image, b, a, angle + math.pi / 2), result)
    torch.testing.assert_close(soft(image, a, b, angle, reach=20), result)
    torch.testing.assert_close(soft(torch.ones_like(image), a, b, angle), torch.ones_like(image))
    assert (soft(image + torch.rand(9, 10), a, b, angle) > result).all()


@pytest.mark.sampled(draw=0.7)
@pytest.mark.interpreted(0)
@EACH
def test_derivatives(backend, soft):
    inputs = [x.requires_grad_() for x in (torch.rand(2, 5, 6, dtype=torch.float64), *shapes(5, 6))]
    assert gradcheck(lambda *x: soft(*x, 0.4, reach=2), inputs, fast_mode=True, check_forward_ad=True)
    assert gradgradcheck(lambda *x: soft(*x, 0.4, reach=1), inputs, fast_mode=True)


@EACH
@pytest.mark.parametrize("shape", [(1, 1), (2, 3, 2), (2, 40, 141)], ids=str)
def test_the_kernels_equal_the_reference(kernels, soft, shape):
    inputs = restrided(torch.rand(shape, dtype=torch.float64), random.Random(0)), *shapes(*shape)
    expected = on_reference(with_gradients, soft, *inputs)
    torch.testing.assert_close(with_gradients(soft, *inputs), expected)
    torch.testing.assert_close(soft(*(x.float() for x in inputs)), expected[0].float(), rtol=0, atol=1e-3)
    extreme = random_image(shape, torch.float64, "extreme"), *inputs[1:]
    torch.testing.assert_close(soft(*extreme), on_reference(soft, *extreme), equal_nan=True)


@pytest.mark.parametrize(("soft", "hard"), PAIRS)
def test_nan_spreads_as_in_the_hard_operator(backend, soft, hard):
    image = torch.rand(9, 9)
    image[4, 4] = math.nan
    result, gradient = with_gradients(lambda x: soft(x, 3.0, 1.0, math.pi / 6), image)
    assert_same(result.isnan(), hard(image, tm.Ellipses(torch.full((9, 9), 3.0), 1.0, math.pi / 6)).isnan())
    assert gradient.isfinite().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1.0, 1.0, 0.0), "each value of a must be a finite number of at least 0"),
        ((1.0, torch.full((5, 5), math.nan), 0.0), "each value of b"),
        ((1.0, 1.0, math.inf), "each value of angle"),
        ((torch.ones(4, 4), 1.0, 0.0), "must broadcast"),
        ((1.0, 1.0, 0.0, 0.0), "temperature must be positive"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        tm.soft_elliptical_erosion(torch.rand(5, 5), *arguments)
