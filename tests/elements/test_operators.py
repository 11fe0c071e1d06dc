"""Every operator on every kind of adaptive element, against a loop over its lists of members."""

import copy
import math
import pickle

import pytest
import torch

import torchmorph as tm
from tests.elements.kinds import COUNTED, KINDS
from tests.elements.oracles import lists_of
from tests.gpu import gradcheck, gradgradcheck
from tests.helpers import DTYPES, assert_same, random_image, with_gradients
from torchmorph.support.dtypes import LIMITS


def inverted(lists):
    return [[x for x, members in enumerate(lists) for member in members if member == y] for y in range(len(lists))]


def sources(values, lists, choose):
    """The first pixel of each list that holds a NaN, or else the chosen value; None for an empty list."""
    for members in lists:
        nans = [i for i in members if values[i] != values[i]]
        chosen = members and choose(sorted(values[i] for i in members))
        yield min(nans or [i for i in members if values[i] == chosen], default=None)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_selections_and_their_gradients(backend, kind, dtype):
    element = KINDS[kind](torch.randint(6, (5, 7)))
    lists, (low, high) = lists_of(element), LIMITS[dtype]
    cases = [
        (tm.erosion, lists, min, high),
        (tm.dilation, inverted(lists), max, low),
        (lambda x, e: tm.rank_filter(x, e, -1), lists, max, low),
    ]
    if kind in COUNTED:
        cases.append((tm.median_filter, lists, lambda v: v[len(v) // 2], high))
        cases.append((lambda x, e: tm.rank_filter(x, e, -3), lists, lambda v: v[max(len(v) - 3, 0)], low))
        cases.append((lambda x, e: tm.quantile_filter(x, e, 0.3), lists, lambda v: v[3 * len(v) // 10], high))
    for image in (random_image((5, 7), dtype, "ties"), random_image((5, 7), dtype, "extreme")):
        values = image.flatten().tolist()
        for operator, members, choose, neutral in cases:
            found = list(sources(values, members, choose))
            expected = torch.tensor([neutral if i is None else values[i] for i in found], dtype=dtype)
            assert_same(operator(image, element), expected.view(5, 7))
            if dtype.is_floating_point:
                leaf = image.clone().requires_grad_()
                (gradient,) = torch.autograd.grad(operator(leaf, element), leaf, torch.ones_like(leaf))
                assert gradient.flatten().tolist() == [found.count(i) for i in range(35)]


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("kind", COUNTED)
def test_means_and_measures(backend, kind):
    element, image = KINDS[kind](torch.randint(6, (5, 7))), torch.rand(5, 7)
    expected = []
    for members in lists_of(element):
        points = torch.tensor([divmod(i, 7) for i in members]).float().view(-1, 2)
        distances = (points - points.mean(0)).norm(dim=1)
        extension = distances.max() if members else math.nan
        expected.append([image.flatten()[members].mean(), len(members), distances.square().mean(), extension])
    actual = torch.stack([tm.mean_filter(image, element), element.area(), element.inertia(), element.extension()], -1)
    torch.testing.assert_close(actual.view(35, 4), torch.tensor(expected), equal_nan=True)
    assert element.area().dtype == torch.int64


@pytest.mark.parametrize("kind", KINDS)
def test_indices_masks_and_transposes_agree(backend, kind):
    element = KINDS[kind](torch.randint(6, (5, 7)))
    lists = lists_of(element)
    assert_same(tm.Neighborhoods.from_indices(element.indices()).indices(), element.indices())
    assert list(map(sorted, lists_of(element.transposed()))) == inverted(lists)
    for position in [(0, 0), (2, 3), (-1, -1)]:
        assert element.mask(position).flatten().nonzero()[:, 0].tolist() == sorted(
            set(lists[position[0] % 5 * 7 + position[1] % 7])
        )


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "listed"])
def test_leading_dimensions_broadcast(backend, kind):
    pilots, images = torch.randint(6, (2, 1, 4, 5)), torch.rand(5, 4, 3).permute(2, 1, 0)
    for operator in [tm.opening, tm.median_filter, tm.mean_filter][: 3 if kind in COUNTED else 1]:
        expected = torch.stack([torch.stack([operator(x, KINDS[kind](pilot[0])) for x in images]) for pilot in pilots])
        torch.testing.assert_close(operator(images, KINDS[kind](pilots)), expected)
        torch.testing.assert_close(operator(images[0], KINDS[kind](pilots[:1])), expected[0, 0])
    if kind in COUNTED:
        torch.testing.assert_close(KINDS[kind](pilots).inertia()[1, 0], KINDS[kind](pilots[1, 0]).inertia())


@pytest.mark.parametrize("kind", KINDS)
def test_composites_read_like_their_definitions(kind):
    element, f = KINDS[kind](torch.randint(6, (6, 6))), torch.randn(2, 6, 6)
    eroded, dilated = tm.erosion(f, element), tm.dilation(f, element)
    closings = {False: tm.erosion(dilated, element), True: -tm.opening(-f, element)}
    assert_same(tm.opening(f, element), tm.dilation(eroded, element))
    for dual, expected in {**closings, None: closings[kind in ("regse", "amoebas")]}.items():
        assert_same(tm.closing(f, element, dual=dual), expected)
        assert_same(tm.black_tophat(f, element, dual=dual), expected - f)
    assert_same(tm.gradient(f, element), dilated - eroded)
    assert_same(tm.white_tophat(f, element), f - tm.opening(f, element))
    assert_same(tm.laplacian(f, element), (dilated - f) - (f - eroded))
    assert_same(tm.erosion(f, element, iterations=2), tm.erosion(eroded, element))


@pytest.mark.parametrize("kind", [kind for kind in COUNTED if kind != "listed"])
def test_derivatives_of_every_order_and_mode(kind):
    element = KINDS[kind](torch.randint(6, (2, 4, 5)))

    def function(x):
        return tm.mean_filter(tm.opening(x, element) * tm.median_filter(x, element), element)

    image = torch.rand(2, 4, 5, dtype=torch.float64, requires_grad=True)
    assert gradcheck(function, image, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(function, image, fast_mode=True)
    expected = torch.autograd.functional.jacobian(function, image)
    torch.testing.assert_close(
        (torch.func.jacrev(function)(image), torch.func.jacfwd(function)(image)), (expected, expected)
    )
    batch = torch.rand(3, 4, 5)
    torch.testing.assert_close(torch.vmap(function)(batch), function(batch[:, None]))


@pytest.mark.sampled(draw=1)
@pytest.mark.parametrize("kind", ["regse", "ellipses", "ganse V"])
def test_an_element_built_inside_a_transform(kind):
    def function(x):
        element = KINDS[kind](x)
        return (tm.opening(x, element) * element.inertia() + tm.mean_filter(x, element)).sum()

    image = 6 * torch.rand(6, 7)
    expected = with_gradients(function, image)
    torch.compiler.reset()
    torch.testing.assert_close(with_gradients(torch.compile(function, backend="aot_eager"), image), expected)
    leaf = image.clone().requires_grad_()
    torch.testing.assert_close(torch.func.grad(function)(image), torch.autograd.grad(function(leaf), leaf)[0])
    images = torch.stack([image, image.flip(0) ** 2])
    expected = torch.stack([torch.func.grad(function)(x) for x in images])
    torch.testing.assert_close(torch.vmap(torch.func.grad(function))(images), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_copies_and_moves(kind):
    element, image = KINDS[kind](torch.randint(6, (5, 5))), torch.rand(5, 5)
    expected = tm.opening(image, element)
    assert element.to("meta").device.type == "meta"
    for other in (copy.deepcopy(element), pickle.loads(pickle.dumps(element)), element.to("cpu")):
        assert_same(tm.opening(image, other), expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "pilot",
    [
        torch.zeros(4, 5),
        torch.rand(1, 9),
        torch.rand(1, 1),
        torch.rand(0, 4, 5),
        torch.tensor([[math.inf, 0, -math.inf]] * 3),
        torch.full((3, 3), math.inf),
    ],
    ids=["constant", "one row", "one pixel", "empty batch", "infinities", "all infinite"],
)
def test_degenerate_pilots(backend, kind, pilot):
    element = KINDS[kind](pilot)
    assert (tm.opening(pilot, element) <= pilot).all()
    assert element.indices().shape[:-1] == pilot.shape
    if kind in COUNTED:
        assert tm.mean_filter(pilot, element).shape == tm.median_filter(pilot, element).shape == element.inertia().shape


@pytest.mark.parametrize("kind", [kind for kind in COUNTED if kind != "listed"])
def test_an_element_outlives_the_mode_of_its_first_use(kind):
    pilot, image = torch.randint(6, (5, 5)), torch.rand(5, 5)

    def use(x, element):
        return tm.mean_filter(tm.median_filter(x, element), element) * element.inertia()

    expected = with_gradients(lambda x: use(x, KINDS[kind](pilot)), image)
    for mode in (torch.inference_mode(), lambda f: torch.func.grad(lambda x: f(x).sum()), torch.vmap):
        element = KINDS[kind](pilot)
        mode(lambda x, element=element: use(x, element))(image[None])
        for other in (element, copy.deepcopy(element)):
            torch.testing.assert_close(with_gradients(lambda x, other=other: use(x, other), image), expected)
