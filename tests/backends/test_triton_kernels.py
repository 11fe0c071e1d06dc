"""Each way in which the Triton backend finds extrema and ranks, and its other kernels with a plan of their own."""

import math
import random
from functools import partial

import numpy as np
import pytest
import torch

import torchmorph as tm
from tests import gpu
from tests.helpers import (
    BORDERS,
    DTYPES,
    assert_matches_reference,
    assert_same,
    on_reference,
    random_footprint,
    random_image,
    with_gradients,
)
from torchmorph.backends.reference.mrl import rank_of
from torchmorph.support.dtypes import LIMITS


@pytest.fixture
def launched(triton, monkeypatch):
    """The names of the kernels that have run."""
    names = set()
    gpu.intercept(monkeypatch, lambda run, kernel, *arguments: (names.add(kernel.fn.__name__), run(*arguments)))
    with tm.use_backend("triton"):
        yield names


#: A kernel, and the sizes of windows that it takes: boxes, then footprints with holes.
WAYS = {
    "_select": ([(2,), (3, 3), (7, 1), (2, 2, 2)], []),
    "_double": ([(130,), (23, 9), (2, 70), (5, 6, 7)], []),
    "_join": ([(3, 4), (21, 9)], [(5,), (160,), (3, 60), (90, 2), (14, 13), (6, 5, 7)]),
}


@pytest.mark.sampled(draw=12)
@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("kernel", WAYS)
def test_flat_extrema(launched, kernel, border):
    rng, (boxes, others) = random.Random(kernel + border), WAYS[kernel]
    torch.manual_seed(rng.randrange(2**31))
    for element in rng.sample(
        [*boxes, *(random_footprint(size, 0.95) for size in others)], len(boxes + others) // 2 + 1
    ):
        size = element if isinstance(element, tuple) else element.shape
        dtype = rng.choice(DTYPES) if rng.random() < 0.5 else torch.float32
        spatial = [k + rng.randint(0 if element is size else 1 - k, 5) for k in size]
        image = random_image((2, *spatial), dtype, rng.choice(["ties", "varied", "extreme"]))
        fill = rng.choice([1, *LIMITS[dtype]]) if border == "constant" else None
        options = {"border": border, "fill": fill, "origin": [rng.randrange(k) for k in size]}
        operator = partial(rng.choice([tm.erosion, tm.dilation]), element=element, **options)
        launched.clear()
        assert_matches_reference(operator, image, note=f"{size} {spatial} {dtype} {options}")
        assert kernel in launched


@pytest.mark.parametrize("footprint", [tm.disk(5), tm.line(17, 0.6), ~tm.disk(6)], ids=["disc", "line", "corners"])
def test_an_ignored_border_is_replicated_only_where_that_is_the_same(launched, footprint):
    assert_matches_reference(lambda x: tm.opening(x, footprint), random_image((2, 15, 19), torch.uint8))


def test_winners_among_infinities_and_nan(launched):
    tiny, largest = torch.finfo().smallest_normal * 2**-23, torch.finfo().max
    values = torch.tensor([-math.inf, -largest, -tiny, -0.0, 0.0, tiny, 1 - 2**-24, 1, largest, math.inf, math.nan])
    triples = torch.cartesian_prod(values, values, values)[None]
    for operator in (tm.dilation, tm.erosion):
        assert_matches_reference(lambda x, h: operator(x, (1, 3), h), triples, torch.zeros(1, 3))  # noqa: B023


def random_call(rng, sizes, dtypes=DTYPES):
    """An image, an element and the options of a filter."""
    torch.manual_seed(rng.randrange(2**31))
    size, border, dtype = rng.choice(sizes), rng.choice(BORDERS), rng.choice([torch.float32, rng.choice(dtypes)])
    shape = rng.choice([1, 2]), *(rng.randint(1, k + 25 // len(size) ** 2) for k in size)
    image = random_image(shape, dtype, rng.choice(["ties", "varied", "extreme"]))
    options = {"border": border, "fill": 1 if border == "constant" else None, "origin": [*map(rng.randrange, size)]}
    return image, rng.choice([size, random_footprint(size, 0.97)]), options


@pytest.mark.sampled(draw=6)
@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize(
    ("kernel", "sizes"), [("_select", [(3, 3), (5, 4), (2, 3, 2), (9,)]), ("_count_up", [(13, 12), (150,), (5, 5, 5)])]
)
def test_ranks_with_and_without_gaps(launched, kernel, sizes, seed):
    image, element, options = random_call(rng := random.Random(seed), sizes)
    options["valid"] = rng.choice([None, torch.rand(image.shape) < rng.choice([0.02, 0.8])])
    function, order = rng.choice([(tm.quantile_filter, 0.5), (tm.quantile_filter, 0.9), (tm.rank_filter, -2)])
    assert_matches_reference(lambda x: function(x, element, order, **options), image, note=f"{element} {options}")
    assert kernel in launched or not isinstance(element, tuple)


@pytest.mark.sampled(draw=4)
@pytest.mark.parametrize("seed", range(30))
def test_heights_in_registers_and_beyond(launched, seed):
    image, element, options = random_call(rng := random.Random(seed), [(3, 3), (7, 7), (2, 11), (20,), (3, 4, 5)])
    size = element if isinstance(element, tuple) else element.shape
    heights = random_image(size, image.dtype if image.is_floating_point() else torch.int8, "ties")
    function = rng.choice([tm.erosion, tm.dilation])
    assert_matches_reference(lambda x, h: function(x, element, h, **options), image, heights, note=str(options))
    assert launched & {"_raise", "_visit"}


SOFT_FILTERS = {
    "soft rank": lambda x, e, h, p, **o: tm.soft_rank_filter(x, e, p[0], p[1], h, **o),
    "L-filter": lambda x, e, h, p, **o: tm.l_filter(x, e, p[: int(e.sum())], **o) * h.sum(),
    "logsumexp": lambda x, e, h, p, **o: tm.logsumexp_filter(x, e, p[0], h, **o),
    "smorph": lambda x, e, h, p, **o: tm.smorph_filter(x, e, -3 * p[0], h, **o),
    "lmorph": lambda x, e, h, p, **o: tm.lmorph_filter(x + 2, e, 3 * p[0], h, **o),
    "pconv": lambda x, e, h, p, **o: tm.pconv_filter(x + 2, e, 3 * p[0], h.abs() + 0.1, **o),
}


@pytest.mark.sampled(draw=6)
@pytest.mark.parametrize("border", ["ignore", "constant", "reflect"])
@pytest.mark.parametrize("name", SOFT_FILTERS)
def test_soft_filters_in_registers(launched, name, border):
    if (name, border) == ("L-filter", "ignore"):
        border = "replicate"
    element, image = tm.diamond(1) | torch.eye(3).bool(), random_image((2, 5, 6), torch.float64, "ties")
    image[0, 0, 0] = math.nan
    inputs = image, random_image((3, 3), torch.float64, "ties"), torch.rand(9, dtype=torch.float64)
    function = partial(with_gradients, lambda x, h, p: SOFT_FILTERS[name](x, element, h, p, border=border), *inputs)
    torch.testing.assert_close(function(), on_reference(function), equal_nan=True)
    assert launched == {"_small_aggregate"}


@pytest.mark.parametrize("metric", ["euclidean", "taxicab", "chessboard"])
def test_long_distances_and_their_nearest_pixels(launched, metric):
    mask = torch.rand(3, 150, 5) > torch.tensor([0, 0.004, 0.2])[:, None, None]
    distances = partial(tm.distance_transform, mask, metric=metric, return_indices=True)
    torch.testing.assert_close(distances(), on_reference(distances), rtol=0, atol=0)


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8], ids=str)
def test_masks_go_by_their_components(launched, monkeypatch, dtype):
    mask, seeds = torch.rand(3, 55, 56) < torch.tensor([0.5, 1, 0])[:, None, None], torch.rand(3, 55, 56) < 0.01

    def filtered():
        areas = [
            function(mask.to(dtype), area, 1) for function in (tm.area_opening, tm.area_closing) for area in (9, 9999)
        ]
        return *areas, tm.hysteresis(mask * (1 + seeds), 0, 1), tm.reconstruction(~seeds, mask, "erosion", 1)

    with tm.use_backend("native"):
        expected = filtered()
    monkeypatch.setattr(tm.backends.native, "area_filter", None)
    torch.testing.assert_close(filtered(), expected)
    assert launched == {"_unite", "_roots"}


@pytest.mark.sampled(draw=1)
@pytest.mark.parametrize("connectivity", [1, 2, 3])
def test_elements_that_grow_in_a_volume(launched, connectivity):
    pilot = random_image((2, 3, 4, 5), kind="ties")
    options = {"ndim": 3, "connectivity": connectivity, "channel_dim": 0 if connectivity == 2 else None}
    for grow in (partial(tm.regse, pilot, 17, **options), partial(tm.amoebas, pilot, 2.5, 0.5, **options)):
        found = grow().indices(), grow().inertia()
        with tm.use_backend("native"):
            torch.testing.assert_close(found, (grow().indices(), grow().inertia()))


def evaluated(plan, inputs):
    layers = [inputs]
    for steps in plan.layers:
        layers.append([(np.maximum if up else np.minimum)(layers[i][a], layers[j][b]) for up, i, a, j, b in steps])
    return [layers[i][a] for i, a in plan.outputs]


@pytest.mark.parametrize("size", [(1, 1), (1, 6), (5, 1), (2, 2), (3, 3), (4, 5), (5, 5), (7, 7), (9, 9)], ids=str)
@pytest.mark.parametrize("density", [1, 0.6])
def test_a_shared_network_finds_every_rank(triton, size, density):
    mask = random_footprint(size, density)
    patch = triton.patches.Patch(triton.patches.Footprint(mask.numpy().tobytes(), (1, *size), (0, 0, 0), "", 2), 4)
    taps = np.random.default_rng(0).random((len(patch.taps), 500))
    ordered = np.sort(taps[np.array(patch.windows)], 1)
    for rank in range(len(patch.cells)):
        network = triton.networks.Network(len(taps))
        plan = network.planned(network.ranks(patch.windows, [tap[:2] for tap in patch.taps], range(rank, rank + 1)))
        np.testing.assert_array_equal(evaluated(plan, taps), ordered[:, rank])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [2, 4, 9, 25, 49])
def test_thresholds_of_rho_lie_where_the_rank_changes(triton, count, dtype):
    thresholds = np.array([triton.small_mrl._threshold(rank, count, dtype) for rank in range(1, count)], dtype)
    step = np.maximum(np.spacing(np.abs(thresholds)), dtype(1e-13))  # exponentials may differ in their last bit
    assert rank_of(torch.from_numpy(thresholds - dtype(1e-13)), count).tolist() == list(range(count - 1))
    assert rank_of(torch.from_numpy(thresholds + step), count).tolist() == list(range(1, count))


@pytest.mark.sampled(draw=2)
@pytest.mark.parametrize(
    ("size", "shape", "connectivity"), [(14, (9, 9), 2), (30, (1, 64), 1), (40, (7, 8), 1), (130, (3, 50), 2)]
)
def test_regses_with_each_depth_of_queue(launched, size, shape, connectivity):
    """A ramp makes them grow to one side, as far as their bitmap allows."""
    pilot = torch.stack([random_image(shape, kind="ties"), 1.2 ** torch.arange(shape[1]).expand(shape)])
    grown = lambda: tm.regse(pilot, size, connectivity=connectivity).indices()  # noqa: E731
    found = grown()
    with tm.use_backend("native"):
        assert_same(found, grown())
    assert launched == {"_regse"}


@pytest.mark.parametrize("max_axis", [0, 0.3, 2.25, 5, 7.7])
@pytest.mark.parametrize("shape", [(24, 25), (3, 30)], ids=str)
def test_ellipses_from_the_table_of_their_family(launched, max_axis, shape):
    b, angle = torch.rand(shape) * (max_axis / 2), torch.rand(shape) * math.pi
    b[0, :2] = torch.tensor([0, max_axis / 2])
    found, image = tm.elements.ellipses._sharing(max_axis - b, b, angle, max_axis), torch.rand(shape)
    expected = on_reference(tm.Ellipses, max_axis - b, b, angle)
    assert_same(found.indices(), expected.indices())
    for operator in (tm.opening, tm.median_filter):
        assert_same(operator(image, found), on_reference(operator, image, expected))


def test_a_checked_call_is_remembered(launched, monkeypatch):
    image = torch.rand(5, 5)
    expected, _ = (tm.dilation(image, tm.disk(1)) for _ in range(2))  # the second call is recorded
    monkeypatch.setattr(tm.functional.probing, "make_window", None)
    assert_same(tm.dilation(image, tm.disk(1)), expected)
    assert launched == {"_select"}
