"""Soft ranks and smooth maxima, against their formulas as printed."""

import itertools
import math
import random

import pytest
import torch

import torchmorph as tm
from tests.gpu import gradcheck, gradgradcheck
from tests.helpers import BORDERS, assert_same, on_reference, random_footprint, random_image, restrided, with_gradients


def soft_rank(u, quantile, temperature):
    position = quantile * (len(u) - 1)
    ordered, k = u.sort().values, math.floor(position)
    low, high = (((-(u - ordered[min(i, len(u) - 1)]).abs() / temperature).softmax(0) * u).sum() for i in (k, k + 1))
    return low + (position - k) * (high - low)


# Each filter, as a function of (image, element, heights, coefficient), its formula, and a coefficient.
FILTERS = {
    "quantile": (
        lambda x, e, h, c, **o: tm.soft_rank_filter(x, e, c, 0.3, h, **o),
        lambda u, c: soft_rank(u, c, 0.3),
        0.37,
    ),
    "temperature": (
        lambda x, e, h, c, **o: tm.soft_rank_filter(x, e, 0.5, c, h, **o),
        lambda u, c: soft_rank(u, 0.5, c),
        0.2,
    ),
    "logsumexp": (
        lambda x, e, h, c, **o: tm.logsumexp_filter(x, e, c, h, **o),
        lambda u, c: c * (u / c).exp().sum().log(),
        0.4,
    ),
    "logsumexp minimum": (
        lambda x, e, h, c, **o: tm.logsumexp_filter(x, e, c, h, minimum=True, **o),
        lambda u, c: -c * (-u / c).exp().sum().log(),
        0.4,
    ),
    "smorph": (
        lambda x, e, h, c, **o: tm.smorph_filter(x, e, c, h, **o),
        lambda u, c: (u * (c * u).exp()).sum() / (c * u).exp().sum(),
        -2.5,
    ),
    "lmorph": (
        lambda x, e, h, c, **o: tm.lmorph_filter(x, e, c, h, **o),
        lambda u, c: (u ** (c + 1)).sum() / (u**c).sum(),
        3.5,
    ),
}
EACH = pytest.mark.parametrize("name", FILTERS)


def positive(*shape):
    return torch.rand(shape, dtype=torch.float64) + 0.1


def by_formula(formula, image, footprint, heights):
    """With the border ignored."""
    result = torch.empty_like(image)
    for y, x in itertools.product(*map(range, image.shape)):
        cells = [
            (i, j, y + i - len(footprint) // 2, x + j - footprint.shape[1] // 2)
            for i, j in footprint.nonzero().tolist()
        ]
        inside = [(i, j, v, u) for i, j, v, u in cells if 0 <= v < len(image) and 0 <= u < image.shape[1]]
        result[y, x] = formula(
            torch.stack([image[v, u] for *_, v, u in inside]), torch.stack([heights[i, j] for i, j, *_ in inside])
        )
    return result


LOPSIDED = torch.tensor([[1, 0, 1, 1], [0, 1, 1, 0], [1, 0, 0, 1]]).bool()


@EACH
def test_the_formula(backend, name):
    function, formula, coefficient = FILTERS[name]
    image, heights = positive(5, 6), positive(3, 4)
    expected = by_formula(lambda f, h: formula(f + h, coefficient), image, LOPSIDED, heights)
    torch.testing.assert_close(
        function(image, LOPSIDED, heights, coefficient, border="ignore"), expected, rtol=1e-12, atol=0
    )


@pytest.mark.parametrize("power", [-3.5, 0.0, 2.0])
def test_the_formula_of_pconv(backend, power):
    image, weights = positive(5, 6), positive(3, 4)
    expected = by_formula(lambda f, w: (w * f ** (power + 1)).sum() / (w * f**power).sum(), image, LOPSIDED, weights)
    torch.testing.assert_close(tm.pconv_filter(image, LOPSIDED, power, weights), expected, rtol=1e-12, atol=0)
    torch.testing.assert_close(tm.pconv_filter(image, 3, power), tm.pconv_filter(image, 3, power, torch.ones(3, 3)))


@pytest.mark.parametrize("size", [1, 2, 3, 5, 4100])
def test_at_temperature_0_the_soft_rank_is_torch_quantile(backend, size):
    signal = torch.randn(6, dtype=torch.float64)
    windows = signal[(torch.arange(6)[:, None] + torch.arange(size) - size // 2) % 6]
    for q in (0.0, 0.3, 0.5, 1.0)[: 2 if size > 99 else 4]:
        torch.testing.assert_close(
            tm.soft_rank_filter(signal, (size,), q, 0.0, border="circular"), windows.quantile(q, 1)
        )


@pytest.mark.parametrize("kind", ["ties", "extreme"])
@pytest.mark.parametrize("rank", [0, 4, 6, 8])
def test_a_cold_soft_rank_is_the_rank_filter_with_its_ties(backend, kind, rank):
    image = random_image((9, 40), kind=kind)
    assert_same(tm.soft_rank_filter(image, 3, rank / 8, 0.0), tm.rank_filter(image, 3, rank))
    if kind == "ties":
        expected = with_gradients(lambda x: tm.rank_filter(x, 3, rank), image)
        assert_same(with_gradients(lambda x: tm.soft_rank_filter(x, 3, rank / 8, 0.0), image)[1], expected[1])


@pytest.mark.parametrize("level", [0.1, -3e38, math.inf])
def test_a_constant_image_is_left_alone(backend, level):
    image = torch.full((4, 5), level)
    assert_same(tm.soft_rank_filter(image, 3, 0.3, 0.7), image)
    assert_same(tm.smorph_filter(image, 3, 5.0), image)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("dtype", [torch.float16, torch.float32], ids=str)
def test_nothing_overflows_on_the_way_to_the_extremum(backend, sign, dtype):
    image = (torch.randperm(42).view(6, 7) * 1500).to(dtype)
    expected, to_image = with_gradients(lambda x: (tm.dilation if sign > 0 else tm.erosion)(x, 3), image)
    for function in (
        lambda x, c: tm.logsumexp_filter(x, 3, 1 / c, minimum=sign < 0),
        lambda x, c: tm.smorph_filter(x, 3, sign * c),
        lambda x, c: tm.lmorph_filter(x, 3, sign * c),
        lambda x, c: tm.pconv_filter(x, 3, sign * c, torch.full((3, 3), 7.0, dtype=dtype)),
        lambda x, c: tm.soft_rank_filter(x, 3, float(sign > 0), 1 / c),
    ):
        for coefficient in (1e4, 1e30):
            result, *gradients = with_gradients(function, image, torch.tensor(coefficient))
            torch.testing.assert_close(result, expected)
            assert all(gradient.isfinite().all() for gradient in gradients)
            torch.testing.assert_close(gradients[0][image > 0], to_image[image > 0])  # 0 is below the floor of a power


@pytest.mark.interpreted(0)
@EACH
def test_derivatives(backend, name):
    function, _, coefficient = FILTERS[name]
    inputs = [x.requires_grad_() for x in (positive(2, 4, 5), positive(2, 3, 4), coefficient + positive(2) / 50)]
    for border in ("ignore", "circular"):
        assert gradcheck(
            lambda x, h, c, b=border: function(x, LOPSIDED, h, c, border=b),
            inputs,
            fast_mode=True,
            check_forward_ad=True,
        )
    assert gradgradcheck(lambda x, h, c: function(x, LOPSIDED, h, c), inputs, fast_mode=True)


@pytest.mark.interpreted(0)
def test_derivatives_of_pconv_and_the_l_filter(backend):
    image, weights, power = (x.requires_grad_() for x in (positive(2, 4, 5), positive(2, 3, 4), positive(2)))
    for check in (gradcheck, gradgradcheck):
        assert check(lambda x, p, w: tm.pconv_filter(x, LOPSIDED, p, w), (image, power, weights), fast_mode=True)
        assert check(
            lambda x, w: tm.l_filter(x, (3, 4), w.flatten(1), border="ignore"), (image, weights), fast_mode=True
        )


@pytest.mark.parametrize("border", BORDERS)
def test_the_l_filter_is_a_sum_of_rank_filters_with_their_ties(backend, border):
    image, weights = random_image((2, 7, 37), kind="ties"), torch.randint(-3, 4, (7,)).float()

    def by_ranks(x, w):
        return sum(w[k] * tm.rank_filter(x, LOPSIDED, k, border=border) for k in range(7))

    actual = with_gradients(lambda x, w: tm.l_filter(x, LOPSIDED, w, border=border), image, weights)
    torch.testing.assert_close(actual, with_gradients(by_ranks, image, weights), rtol=0, atol=0)


@EACH
@pytest.mark.parametrize("kind", ["varied", "ties", "extreme"])
def test_the_kernels_equal_the_reference(kernels, name, kind):
    function, _, coefficient = FILTERS[name]
    rng = random.Random(0)
    for border, shape in zip(BORDERS, [(2, 9, 70), (300,), (3, 4, 5, 9), (1, 1), (40, 300), (2, 3, 33)], strict=True):
        ndim = {1: 1, 4: 3}.get(len(shape), 2)
        footprint = random_footprint([rng.randint(1, 5 - ndim // 3 * 2) for _ in range(ndim)])
        image = restrided(random_image(shape, torch.float64, kind).abs(), rng)
        image = image.masked_fill((image > 1e300) & image.isfinite(), 7.0)  # overflow is tested above
        inputs = image, random_image(footprint.shape, torch.float64, "ties").abs(), torch.tensor(coefficient).double()

        def filtered(x, h, c, footprint=footprint, border=border):
            return function(x, footprint, h, c, border=border, fill=0.5 if border == "constant" else None)

        actual, expected = with_gradients(filtered, *inputs), on_reference(with_gradients, filtered, *inputs)
        count = 1 if kind == "extreme" else 4
        torch.testing.assert_close(
            actual[:count], expected[:count], equal_nan=True, msg=lambda m, b=border: f"{b}: {m}"
        )
        narrow = [x.float() for x in inputs]
        torch.testing.assert_close(filtered(*narrow), expected[0].float(), equal_nan=True, rtol=1e-4, atol=1e-5)


@EACH
def test_nan_spreads_over_its_windows_and_passes_no_gradient(backend, name):
    function, _, coefficient = FILTERS[name]
    image = torch.rand(7, 8)
    image[3, 3] = math.nan
    result, gradient = with_gradients(lambda x: function(x, 3, None, coefficient), image)
    assert_same(result.isnan(), tm.dilation(image.isnan(), 3))
    assert gradient.isfinite().all()
    assert function(torch.rand(4, 4), 3, None, torch.tensor(math.nan)).isnan().all()


def test_an_empty_window_gives_the_neutral_value(backend):
    signal, ahead = torch.tensor([1.0, 2.0]), [0, 0, 1]
    assert tm.logsumexp_filter(signal, ahead, 1.0).tolist() == [2, -math.inf]
    assert tm.smorph_filter(signal, ahead, -1.0).tolist() == [2, math.inf]
    assert tm.soft_rank_filter(signal, ahead, 0.9, 1.0, border="ignore").tolist() == [2, -math.inf]


@pytest.mark.interpreted(1)
@EACH
@pytest.mark.parametrize(
    "make", [lambda x: tm.regse(x, 6), lambda x: tm.amoebas(x, 2, 3.0), lambda x: tm.ellipses(x, 3)]
)
def test_adaptive_elements(backend, name, make):
    function, formula, coefficient = FILTERS[name]
    image = positive(2, 4, 5)
    members = make(image[0]).indices().flatten(0, 1)

    def by_members(x):
        return torch.stack(
            [formula(plane[row[row >= 0]], coefficient) for plane in x.flatten(1) for row in members]
        ).view_as(x)

    torch.testing.assert_close(
        with_gradients(lambda x: function(x, make(x[0]), None, coefficient), image), with_gradients(by_members, image)
    )


@pytest.mark.interpreted(0)
def test_an_image_of_many_tiles(kernels):
    def soft(x, h, q):
        return tm.soft_rank_filter(x, 5, q, 0.1, h, border="circular")

    inputs = torch.rand(200, 330), torch.rand(5, 5), torch.tensor(0.3)
    expected = on_reference(with_gradients, soft, *inputs)
    torch.testing.assert_close(with_gradients(soft, *inputs), expected, rtol=1e-3, atol=1e-3)


X = torch.rand(2, 5, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.soft_rank_filter(X, 3, 1.5, 0.1), "quantile must be .* between 0 and 1, got 1.5"),
        (lambda: tm.soft_rank_filter(X, 3, torch.tensor([0.5, -1]), 0.1), "quantile must be"),
        (lambda: tm.soft_rank_filter(X, 3, 0.5, -0.1), "temperature must be"),
        (lambda: tm.soft_rank_filter(X, 3, torch.rand(3), 0.1), "quantile has 3 channels"),
        (lambda: tm.soft_rank_filter(X, tm.ganse(X, 0.1), 0.5, 0.1), "GANSE have no size limit"),
        (lambda: tm.smorph_filter(X, 3, math.inf), "alpha must be a finite number"),
        (lambda: tm.lmorph_filter(X - 1, 3, 2.0), "image must not be negative"),
        (lambda: tm.pconv_filter(X - 1, 3, 2.0, torch.ones(3, 3)), "image must not be negative"),
        (lambda: tm.pconv_filter(X, 3, 2.0, -torch.ones(3, 3)), "weights must not be negative"),
        (lambda: tm.pconv_filter(X, 3, 2.0, torch.zeros(3, 3)), "positive in some cell"),
        (lambda: tm.pconv_filter(X, tm.regse(X, 3), 2.0, torch.ones(3)), "weights applies to footprints"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
