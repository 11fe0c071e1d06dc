"""Iterations and composites, which are folded and fused, against single passes."""

import functools
import random

import pytest
import torch

import torchmorph as tm
from tests.helpers import (
    BORDERS,
    DTYPES,
    assert_same,
    kept_bytes,
    on_reference,
    random_footprint,
    random_image,
    restrided,
    with_gradients,
)
from torchmorph.support.dtypes import saturating_sub, where

#: Each operator's erosions and dilations, and those that it subtracts.
RECIPES = {
    tm.erosion: ("e", None),
    tm.dilation: ("d", None),
    tm.opening: ("ed", None),
    tm.closing: ("de", None),
    tm.open_close: ("edde", None),
    tm.close_open: ("deed", None),
    tm.gradient: ("d", "e"),
    tm.inner_gradient: ("", "e"),
    tm.outer_gradient: ("d", ""),
    tm.white_tophat: ("", "ed"),
    tm.black_tophat: ("de", ""),
}


def pass_by_pass(operator, image, element, iterations, **options):
    def run(letters):
        values = image
        for letter in letters:
            for _ in range(iterations):
                values = (tm.erosion if letter == "e" else tm.dilation)(values, element, **options)
        return values

    first, second = RECIPES[operator]
    return run(first) if second is None else saturating_sub(run(first), run(second))


def random_options(rng, ndim, border):
    size = tuple(rng.randint(1, 5 if ndim < 3 else 3) for _ in range(ndim))
    element = rng.choice([size, random_footprint(size, 0.7), tm.diamond(1, ndim), tm.disk(2) if ndim == 2 else size])
    options = {"element": element, "border": border} | ({"fill": rng.randrange(2)} if border == "constant" else {})
    if rng.random() < 0.4:
        options["origin"] = [rng.randrange(k) for k in getattr(element, "shape", element)]
    return options


@pytest.mark.interpreted(0)
@pytest.mark.parametrize("border", BORDERS)
def test_folded_passes(backend, border):
    rng = random.Random(border)
    for _ in range(8 if backend == "reference" else 150):
        ndim, operator = rng.choice([1, 2, 2, 3]), rng.choice(list(RECIPES))
        shape = (2, *[rng.choice([1, 2, 5, 9, 30]) for _ in range(ndim)])
        # Few bright and dark pixels, so that many passes do not leave a constant.
        image = random_image(shape, rng.choice(DTYPES), rng.choice(["varied", "extreme"]))
        image = where(torch.rand(shape) < 0.05, image, image.flatten()[0]) if rng.random() < 0.5 else image
        options = random_options(rng, ndim, border) | {"iterations": rng.choice([2, 3, 5, 7])}
        assert_same(operator(image, **options), pass_by_pass(operator, image, **options), f"{operator} {options}")


@pytest.mark.parametrize("border", BORDERS)
def test_tiles_leave_no_seams(native, border):
    rng = random.Random(border)
    for shape, ndim in [((2, 150_000), 1), ((130, 4200), 2), ((2, 900, 700), 2), ((70, 75, 130), 3)]:
        for operator in rng.sample(list(RECIPES), 3):
            image = random_image(shape, rng.choice(DTYPES), rng.choice(["varied", "extreme"]))
            image = restrided(image, rng) if rng.random() < 0.3 else image
            options = random_options(rng, ndim, border) | {"iterations": rng.choice([1, 1, 3])}
            options.setdefault("origin", 0)  # which takes the general way, whatever the size
            assert_same(operator(image, **options), pass_by_pass(operator, image, **options), f"{operator} {options}")


def test_more_passes_than_one_footprint_takes():
    image = torch.zeros(150, 190, dtype=torch.bool)
    image[70, 90] = True
    rows, columns = torch.meshgrid(torch.arange(150) - 70, torch.arange(190) - 90, indexing="ij")
    for dtype in (torch.bool, torch.float32):
        grown = tm.dilation(image.to(dtype), tm.diamond(1), iterations=77)
        assert_same(grown, (rows.abs() + columns.abs() <= 77).to(dtype))


def test_a_billion_passes_of_a_box():
    image = torch.rand(600, 700)
    assert_same(tm.erosion(image, 3, iterations=10**9), image.amin().expand(600, 700))


@pytest.mark.interpreted(0)
@pytest.mark.parametrize("border", BORDERS)
def test_ties_are_broken_as_by_single_passes(kernels, border):
    rng = random.Random(border)
    for operator in rng.sample(list(RECIPES), 3):
        image = torch.randint(30, (2, 40, 50)).to(rng.choice([torch.float32, torch.float64]))
        options = random_options(rng, 2, border) | {"iterations": 17}
        functions = functools.partial(operator, **options), functools.partial(pass_by_pass, operator, **options)
        for actual, expected in zip(*(with_gradients(function, image) for function in functions), strict=True):
            assert_same(actual, expected, f"{operator} {options}")
        tangent = torch.randint(9, image.shape).to(image)
        assert_same(*(torch.func.jvp(function, (image,), (tangent,))[1] for function in functions))


def test_what_is_kept_does_not_grow_with_the_passes():
    image = torch.rand(100, 100, requires_grad=True)
    assert kept_bytes(lambda x: tm.dilation(x, 3, iterations=300), image) <= 2 * image.nbytes


def test_the_image_may_change_before_the_backward_pass():
    leaf = torch.rand(50, 50, requires_grad=True)
    expected = with_gradients(lambda x: tm.erosion(x, 3, iterations=20).sum(), leaf)[1].sign().abs()
    result = tm.erosion(image := leaf.clone(), 3, iterations=20)
    image.neg_()
    assert_same(torch.autograd.grad(result.sum(), leaf)[0].sign(), expected)
    assert expected.any()


def test_channels_last_stays():
    image = torch.rand(2, 3, 20, 30)
    result = tm.white_tophat(image.contiguous(memory_format=torch.channels_last), 3, iterations=4)
    assert result.is_contiguous(memory_format=torch.channels_last)
    assert_same(result, tm.white_tophat(image, 9))


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_the_box_of_three_that_has_its_own_kernel(native, dtype):
    rng = random.Random(str(dtype))
    for shape, kind in [((2, 67, 301), "varied"), ((130, 290), "ties"), ((1, 300), "extreme"), ((70, 270), "extreme")]:
        options = {"origin": (rng.randrange(3), rng.randrange(3)), "border": rng.choice(["ignore", "replicate"])}
        operator = functools.partial(rng.choice([tm.erosion, tm.dilation, tm.opening]), element=3, **options)
        image = random_image(shape, dtype, kind)
        assert_same(operator(image), on_reference(operator, image), f"{operator}")


@pytest.mark.parametrize("column", [0, 1, 2, 150, 297, 298, 299])
def test_the_box_of_three_meets_a_single_nan(native, column):
    image = torch.rand(70, 300)
    image[69, column] = torch.nan
    for origin in range(3):
        assert_same(tm.erosion(image, 3, origin=origin), on_reference(tm.erosion, image, 3, origin=origin))


@pytest.mark.parametrize("shape", [(1, 1451, 1453), (5400, 3, 131)])
def test_the_box_of_three_beyond_the_caches(native, shape):
    image = torch.randn(shape)
    pool = functools.partial(torch.nn.functional.max_pool2d, kernel_size=3, stride=1, padding=1)
    assert_same(tm.dilation(image, 3), pool(image))
    assert_same(tm.opening(image, 3), pool(-pool(-image)))
