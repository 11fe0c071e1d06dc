"""Every backend and instruction set against the reference."""

import functools
import random

import pytest
import torch

import torchmorph as tm
from tests.helpers import (
    BORDERS,
    DTYPES,
    assert_matches_reference,
    assert_same,
    on_reference,
    random_footprint,
    random_image,
    restrided,
    with_gradients,
)


def random_case(rng, dtype, border):
    """An image, a footprint, heights or None, and options. Windows are often larger than the image."""
    ndim = rng.choice([1, 2, 2, 3])
    spatial = [rng.choice([1, 2, 3, 5, 9]) for _ in range(ndim - 1)] + [rng.choice([1, 2, 7, 33, 70, 131])]
    size = tuple(rng.randint(1, [0, 40, 8, 4][ndim]) for _ in range(ndim))
    leading = rng.choice([(), (2,), (2, 3)])
    kind = rng.choice(["varied", "ties", "extreme"])
    image = random_image((*leading, *spatial), dtype, kind)
    image = restrided(image, rng) if rng.random() < 0.4 else image
    element = size if rng.random() < 0.5 else random_footprint(size, rng.random())
    heights = None
    if rng.random() < 0.4:
        heights_dtype = dtype if dtype.is_floating_point else rng.choice([torch.int8, torch.int64])
        heights = random_image((*leading[-1:], *size), heights_dtype, rng.choice(["ties", kind]))
    options = {"border": border}
    if border == "constant":
        options["fill"] = random_image((), dtype, kind).item()
    if rng.random() < 0.5:
        options["origin"] = tuple(rng.randrange(k) for k in size)
    return image, element, heights, options


def cell_count(element):
    return int((torch.ones(element) if isinstance(element, tuple) else element).sum())


@pytest.mark.interpreted(66)
@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_selections(kernels, trials, dtype, border):
    rng = random.Random(f"{dtype}{border}")
    for trial in range(trials(24, 4)):
        image, element, heights, options = random_case(rng, dtype, border)
        count = cell_count(element)
        operator = [
            tm.erosion,
            tm.dilation,
            functools.partial(tm.rank_filter, rank=rng.randrange(-count, count)),
            functools.partial(tm.quantile_filter, q=rng.choice([0, 0.5, 0.5, 1, rng.random()])),
        ][trial % 4]
        note = f"{operator} {image.shape} {element} {heights} {options}"
        call = functools.partial(operator, element=element, **options)
        assert_matches_reference(lambda x, h, call=call: call(x, heights=h), image, heights, note=note)


LARGE = {
    "box3": ((2, 270, 1100), (3, 3)),
    "box5": ((150, 600), (5, 5)),
    "box7": ((70, 1050), (7, 7)),
    "even box": ((300, 290), (8, 6)),
    "wide row": ((3, 9000), (1, 70)),
    "tall column": ((700, 67), (45, 1)),
    "disk": ((140, 530), tm.disk(4)),
    "holes": ((75, 135), torch.arange(23 * 19).view(23, 19) % 7 < 2),
    "signal": ((2, 40000), (21,)),
    "volume": ((70, 40, 70), (3, 2, 3)),
    "ball": ((19, 37, 70), tm.ball(2)),
}


@pytest.mark.sampled(draw=4)
@pytest.mark.interpreted(1)
@pytest.mark.parametrize("case", LARGE)
@pytest.mark.parametrize("operator", [tm.dilation, tm.median_filter])
def test_images_of_many_tiles(kernels, case, operator):
    shape, element = LARGE[case]
    rng = random.Random(case + operator.__name__ + kernels)
    borders = rng.sample(BORDERS, 3)
    for dtype, border in zip([torch.uint8, torch.float32, rng.choice(DTYPES)], borders, strict=True):
        image = random_image(shape, dtype, rng.choice(["varied", "ties"]))
        call = functools.partial(operator, element=element, border=border)
        assert_matches_reference(call, image, note=f"{dtype} {border}")


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("border", ["ignore", "circular"])
@pytest.mark.parametrize("operator", [tm.erosion, tm.median_filter])
def test_heights_over_many_tiles(kernels, operator, border):
    image = random_image((2, 150, 300), kind="ties")
    image[0, 100, 280], image[1, 3, 3] = torch.nan, -torch.inf
    heights = random_image((2, 3, 4), kind="ties")
    assert_matches_reference(lambda x, h: operator(x, (3, 4), h, border=border), image, heights)


@pytest.mark.sampled(draw=12)
@pytest.mark.interpreted(1)
@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("size", [(15, 15), (33, 41), (70, 65), (9, 9, 9)], ids=str)
def test_large_windows(kernels, size, border):
    shape = (45, 75) if len(size) == 2 else (6, 12, 20)
    if size == (70, 65):
        shape = (9, 20)
    for dtype, kind in [(torch.uint8, "varied"), (torch.float32, "ties"), (torch.float64, "varied")]:
        image = random_image(shape, dtype, kind)
        assert_matches_reference(lambda x: tm.quantile_filter(x, size, 0.3, border=border), image)
    assert_matches_reference(lambda x: tm.erosion(x, size, border=border), image.round().float())


@pytest.mark.interpreted(0)
@pytest.mark.parametrize("border", ["ignore", "reflect"])
@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.int8, torch.int16], ids=str)
def test_a_large_window_over_many_tiles(kernels, dtype, border):
    for shape, size in [((300, 20), (41, 25)), ((9, 700), (25, 41))]:
        assert_matches_reference(
            functools.partial(tm.median_filter, element=size, border=border), random_image(shape, dtype)
        )


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("size", [3, 5, 7])
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_small_medians(kernels, dtype, size):
    for kind, border in [("varied", "replicate"), ("ties", "ignore"), ("extreme", "circular")]:
        call = functools.partial(tm.median_filter, element=size, border=border)
        assert_matches_reference(call, random_image((2, 29, 75), dtype, kind))


@pytest.mark.interpreted(0)
def test_heights_in_a_window_too_large_for_a_network(kernels):
    image, heights = random_image((5, 9)), random_image((65, 65))
    assert_matches_reference(lambda x, h: tm.median_filter(x, 65, h), image, heights)


@pytest.mark.parametrize("size", [(1, 2), (2, 1), (2, 3), (3, 3), (4, 4), (5, 5), (7, 3)], ids=str)
def test_every_rank(kernels, size):
    image = random_image((21, 70), torch.int16)
    for rank in range(size[0] * size[1]):
        assert_matches_reference(functools.partial(tm.rank_filter, element=size, rank=rank), image)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16], ids=str)
@pytest.mark.parametrize("operator", [tm.erosion, tm.dilation, tm.median_filter])
def test_every_half_precision_value_survives(kernels, dtype, operator):
    values = torch.arange(-(2**15), 2**15, dtype=torch.int16).view(dtype)
    assert_same(operator(values, (1,)), values)
    assert_matches_reference(lambda x: operator(x, (3,)), values)


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("border", BORDERS)
def test_means(kernels, trials, border):
    rng = random.Random(border)
    cases = [random_case(rng, torch.float64, border) for _ in range(20)]
    cases += [
        (random_image(shape, torch.float64), element, None, {"border": border}) for shape, element in LARGE.values()
    ]
    for image, element, _, options in cases[: trials(20, 10)] + rng.sample(cases[20:], trials(4, 0)):
        image = image.where(image.abs() < 1e300, image * torch.inf)  # whether huge sums overflow depends on their order
        call = functools.partial(tm.mean_filter, element=element, **options | {"fill": 1.5})
        torch.testing.assert_close(
            with_gradients(call, image), on_reference(with_gradients, call, image), equal_nan=True
        )


@pytest.mark.interpreted(2)
@pytest.mark.parametrize("border", BORDERS[1:])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_mrl(kernels, trials, dtype, border):
    rng = random.Random(f"{dtype}{border}")
    shapes = [((2, 3, 150, 290), (3, 3)), ((3, 40000), (4,)), ((3, 36, 30, 33), (2, 2, 3)), ((3, 2, 3), (5, 6))]
    shapes += [((3, 35, 1000), (3, 2))]  # bands of unequal thickness
    shapes += [
        ((2, 3, rng.randint(1, 20), rng.randint(1, 70)), (rng.randint(1, 5), rng.randint(1, 5))) for _ in range(6)
    ]
    for shape, size in shapes[-trials(11, 2) :]:
        kind = rng.choice(["varied", "ties"])
        inputs = [restrided(random_image(shape, dtype, kind), rng), random_image((3, *size), dtype, kind)]
        inputs += [random_image((3, *size), dtype), random_image((3,), dtype), random_image((3,), dtype)]
        call = functools.partial(
            tm.mrl_filter,
            sigma=rng.choice([0, 1e-3, 0.5]),
            impulse=rng.choice(["gaussian", "sech2"]),
            border=border,
            fill=0.5,
            origin=tuple(rng.randrange(k) for k in size),
        )
        expected = on_reference(with_gradients, call, *inputs)
        for actual, wanted in zip(with_gradients(call, *inputs), expected, strict=True):
            tolerance = 200 * torch.finfo(dtype).eps * max(wanted.abs().max().item(), inputs[0].numel() ** 0.5 / 10)
            torch.testing.assert_close(actual, wanted, rtol=0, atol=tolerance)


def test_nan_spoils_only_its_own_mrl_windows(kernels):
    image = random_image((2, 20, 37))
    image[0, 7, 36] = torch.nan
    inputs = image, random_image((2, 3, 3)), random_image((2, 3, 3)), torch.zeros(2), torch.full((2,), 0.5)
    expected = on_reference(with_gradients, tm.mrl_filter, *inputs)
    assert expected[0].isnan().sum() == 6
    torch.testing.assert_close(with_gradients(tm.mrl_filter, *inputs), expected, equal_nan=True, atol=1e-4, rtol=1e-4)
