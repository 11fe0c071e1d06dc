"""The composed operators against peers and their definitions, and all of them on every dtype and layout."""

import itertools
import math

import numpy as np
import pytest
import torch
from scipy import ndimage, stats

import torchmorph as tm
from tests.elements.kinds import KINDS
from tests.helpers import BORDERS, DTYPES, assert_same, on_reference, random_footprint, random_image, with_gradients

CROSS = tm.diamond(1)


def scipy(name, image, *arguments, **options):
    return torch.from_numpy(getattr(ndimage, name)(image.numpy(), *arguments, **options))


@pytest.mark.parametrize("first", ["opening", "closing"])
def test_alternating_sequential_filters(first):
    image = expected = torch.rand(20, 24)
    order = ["grey_opening", "grey_closing"][:: 1 if first == "opening" else -1]
    for size, name in itertools.product((3, 5, 7), order):
        expected = scipy(name, expected, size)
        if (size, name) == (3, order[1]):
            assert_same((tm.open_close if first == "opening" else tm.close_open)(image, 3), expected)
    assert_same(tm.alternating_sequential_filter(image, 3, 3, first=first), expected)
    assert_same(tm.alternating_sequential_filter(expected, 3, [1, 2, 3], first=first), expected)


@pytest.mark.parametrize("kind", ["regse", "ellipses", "ganse V"])
def test_adaptive_elements_serve_filters_and_edges(kind):
    f = torch.randint(9, (8, 9))
    element = KINDS[kind](f)
    d, e = tm.dilation(f, element), tm.erosion(f, element)
    assert_same(tm.toggle_contrast(f, element), torch.where(2 * f >= d + e, d, e))
    assert_same(tm.inner_gradient(f, element), f - e)
    assert_same(tm.outer_gradient(f, element), d - f)
    assert_same(tm.edge_strength(f, element, "max"), (f - e).maximum(d - f))
    expected = f
    for scale in (1, 3):
        expected = tm.closing(tm.opening(expected, element, iterations=scale), element, iterations=scale)
    assert_same(tm.alternating_sequential_filter(f, element, [1, 3]), expected)


def test_radial_filters_keep_lines_at_every_angle_and_remove_blobs():
    for angle in torch.linspace(0, math.pi, 17).tolist():
        impulse = torch.zeros(31, 31, dtype=torch.bool)
        impulse[15, 15] = True
        line = tm.dilation(impulse, tm.line(9, angle))
        image = line.clone()
        image[4:7, 4:7] = True
        assert_same(tm.radial_opening(image, 9, [angle]), line)
        assert_same(tm.radial_closing(~image, 9, [0.1, angle]), ~line)
    noise = torch.rand(15, 15)
    expected = torch.stack(
        [
            scipy("grey_opening", noise, footprint=f, mode="wrap")
            for f in (np.eye(3), np.eye(3)[::-1], np.ones((1, 3)), np.ones((3, 1)))
        ]
    )
    for angles in (None, 4):
        assert_same(tm.radial_opening(noise, 3, angles, border="circular"), expected.amax(0))


def test_the_pattern_spectrum_counts_squares_by_size():
    image = torch.zeros(2, 30, 30, dtype=torch.uint8)
    image[0, 2:5, 2:5] = image[0, 10:17, 10:17] = image[1, 5, 5] = 200
    assert tm.pattern_spectrum(image, 3, 4).tolist() == [[0, 9 * 200, 0, 49 * 200], [200, 0, 0, 0]]
    assert tm.granulometry(image, 3, 2)[0].tolist() == [58 * 200, 58 * 200, 49 * 200]


def test_edge_strengths_equal_their_formulas():
    f = torch.rand(9, 10, dtype=torch.float64)
    d, e, o, c = (scipy(f"grey_{name}", f, 3) for name in ("dilation", "erosion", "opening", "closing"))
    assert_same(tm.edge_strength(f, 3), (f - e).minimum(d - f))
    assert_same(tm.edge_strength(f, 3, "ramp"), (o - e).minimum(d - c))
    blurred = scipy("uniform_filter", f, 3, mode="nearest")
    torch.testing.assert_close(tm.edge_strength(f, 3, "blur", border="replicate"), tm.edge_strength(blurred, 3))


def test_zero_crossings_outline_a_shape_once():
    shape = torch.nn.functional.pad(tm.disk(6), [3] * 4)
    laplacian = tm.laplacian(shape.byte() * 200, 3)
    assert_same(tm.zero_crossings(laplacian), tm.outer_gradient(shape, 3))
    assert not tm.zero_crossings(laplacian, 400).any()
    assert tm.zero_crossings(torch.tensor([0, 2, 0, -1, 0, 0]), ndim=1).tolist() == [0, 0, 1, 0, 0, 0]


def test_toggling_ends_at_a_step():
    ramp = torch.sigmoid(torch.linspace(-5, 5, 40)) * 255
    assert_same(tm.toggle_contrast(ramp, (3,), iterations=2), tm.toggle_contrast(tm.toggle_contrast(ramp, (3,)), (3,)))
    assert_same(tm.toggle_contrast(ramp, (3,), iterations=None), torch.where(torch.arange(40) < 20, ramp[0], ramp[-1]))
    assert tm.toggle_contrast(torch.tensor([0, 200, 255, 127]).byte(), (3,)).tolist() == [0, 255, 255, 127]
    assert tm.toggle_contrast(torch.tensor([-math.inf, 0, math.inf]), (3,), iterations=None).tolist() == [
        -math.inf,
        math.inf,
        math.inf,
    ]
    with pytest.raises(ValueError, match="no fixed point"):
        tm.toggle_contrast(torch.tensor([0, 1, 0, 1]), [1, 0, 1], iterations=None)


@pytest.mark.interpreted(1)
def test_stack_filters_are_boolean_filters_on_every_threshold(backend):
    image, cells = torch.randint(6, (7, 8)), CROSS.nonzero().tolist()
    basis = [CROSS & (torch.rand(3, 3) < 0.4) | (torch.arange(9).view(3, 3) == i) for i in (1, 3, 4)]
    table = [
        any(all(bit or not term[tuple(cell)] for bit, cell in zip(bits, cells, strict=True)) for term in basis)
        for bits in itertools.product((0, 1), repeat=5)
    ]
    stack = tm.threshold_decomposition(image)
    assert_same(stack.sum(0), image)
    for result in (tm.stack_filter(image, basis), tm.stack_filter(image, element=CROSS, table=table)):
        assert_same(result, tm.boolean_filter(stack, CROSS, table).sum(0))
    majority = [code.bit_count() >= 3 for code in range(32)]
    assert_same(
        tm.stack_filter(image, element=CROSS, table=majority),
        scipy("median_filter", image, footprint=CROSS, mode="nearest"),
    )
    assert tm.stack_filter(image / 1, element=(1,), table=[1, 1]).eq(math.inf).all()


def test_any_boolean_function():
    image, table = torch.rand(6, 7) < 0.5, torch.rand((2,) * 6) < 0.5
    expected = scipy(
        "generic_filter", image.byte(), lambda x: table[tuple(x.astype(int))].item(), (2, 3), mode="nearest"
    )
    assert_same(tm.boolean_filter(image, (2, 3), table), expected.bool())


def test_l_filters():
    image, weights = torch.rand(2, 6, 7, dtype=torch.float64), torch.rand(2, 5, dtype=torch.float64)
    expected = [
        scipy("generic_filter", x, lambda v, w=w: np.sort(v) @ w.numpy(), footprint=CROSS, mode="nearest")
        for x, w in zip(image, weights, strict=True)
    ]
    torch.testing.assert_close(tm.l_filter(image, CROSS, weights), torch.stack(expected))
    assert torch.autograd.gradcheck(
        lambda x, w: tm.l_filter(x, CROSS, w), (image.requires_grad_(), weights.requires_grad_()), fast_mode=True
    )


@pytest.mark.parametrize("size", [(4,), (3, 2), (2, 3, 2)], ids=str)
def test_morphological_correlation(backend, size):
    image, template = torch.rand((4, 5, 70)[-len(size) :], dtype=torch.float64), torch.rand(size, dtype=torch.float64)
    expected = scipy(
        "generic_filter", image, lambda v: np.minimum(v, template.flatten().numpy()).sum(), size, mode="constant"
    )
    torch.testing.assert_close(tm.morphological_correlation(image, template), expected)
    inputs = image.requires_grad_(), template.requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x, t: tm.morphological_correlation(x, t, border="reflect"), inputs, fast_mode=True, check_forward_ad=True
    )


@pytest.mark.parametrize("border", BORDERS[1:])
def test_the_correlation_kernel_equals_the_reference(kernels, border):
    image, templates = random_image((3, 140, 600), kind="ties"), random_image((3, 2, 3), kind="ties")
    image[0, 5, 5] = templates[1, 0, 0] = math.nan

    def correlate(x, t):
        return tm.morphological_correlation(x, t, border=border, fill=1, ndim=2)

    expected = on_reference(with_gradients, correlate, image, templates)
    for actual, wanted in zip(with_gradients(correlate, image, templates), expected, strict=True):
        assert_same(actual, wanted)


@pytest.mark.parametrize(("noise", "prior"), [(0.1, 0.5), (0.3, 0.1), (0.2, 0.9), (0.45, 0.001), (0.45, 0.999)])
def test_template_detection_is_the_bayes_decision(noise, prior):
    image, template = torch.rand(12, 13) < 0.5, torch.tensor([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    count = scipy("correlate", image.long(), template.numpy(), mode="constant")
    expected = prior * stats.binom.pmf(count, 7, 1 - noise) > (1 - prior) * stats.binom.pmf(count, 7, noise)
    assert_same(tm.detect_template(image, template, noise, prior), torch.from_numpy(expected))


@pytest.mark.parametrize("size", [(3,), (3, 3), (3, 1, 3)], ids=str)
def test_hit_or_miss(backend, size):
    image, hit = torch.rand((8, 14, 60)[-len(size) :]) < 0.5, random_footprint(size, 0.3)
    miss = ~hit & (torch.rand(size) < 0.5)
    assert_same(tm.hit_or_miss(image, hit), scipy("binary_hit_or_miss", image, hit.numpy()))
    hits, misses = (scipy("correlate", image.long(), cells.long().numpy(), mode="constant") for cells in (hit, miss))
    assert_same(tm.hit_or_miss(image.byte(), hit, miss), (hits == hit.sum()) & (misses == 0))
    ranks = int(hit.sum()) // 2, int(miss.sum()) // 2
    assert_same(
        tm.hit_or_miss(image, hit, miss, hit_rank=ranks[0], miss_rank=ranks[1]),
        (hits >= hit.sum() - ranks[0]) & (misses <= ranks[1]),
    )


def test_the_skeleton_is_the_ridge_of_the_distance():
    shape = torch.nn.functional.pad(tm.dilation(torch.rand(40, 40) < 0.02, tm.disk(4)), [1] * 4)
    distance = scipy("distance_transform_cdt", shape)
    assert_same(tm.skeleton(shape), shape & (scipy("maximum_filter", distance, 3) == distance))
    assert not tm.skeleton(torch.full((5, 5), math.inf)).any()
    assert tm.skeleton(torch.tensor([0, 1, 0, 1]), [1, 0, 1]).shape == (4,)


def calls(ndim):
    """Every operator of the catalogue that takes a grey image, by name."""
    box, n = (3,) * ndim, {"ndim": ndim}
    by_element = ["open_close", "close_open", "inner_gradient", "outer_gradient", "edge_strength"]
    by_element += ["toggle_contrast", "skeleton"]
    by_element += [f"{name}_by_reconstruction" for name in ("opening", "closing", "white_tophat", "black_tophat")]
    arguments = {name: ((box,), {}) for name in by_element}
    arguments |= dict.fromkeys(
        ("fill_holes", "clear_border", "regional_maxima", "regional_minima", "soft_skeleton"), ((), n)
    )
    arguments |= dict.fromkeys(("domes", "basins", "h_maxima", "h_minima"), ((1,), n))
    arguments |= dict.fromkeys(("area_opening", "area_closing"), ((3,), n))
    arguments |= dict.fromkeys(("alternating_sequential_filter", "granulometry", "pattern_spectrum"), ((box, 2), {}))
    arguments |= dict.fromkeys(("radial_opening", "radial_closing") if ndim == 2 else (), ((3,), {}))
    arguments["stack_filter"] = (), {"element": (1,) * (ndim - 1) + (2,), "table": [0, 1, 1, 1]}
    arguments["l_filter"] = (box, [1] * 3**ndim), {}
    arguments["morphological_correlation"] = (torch.ones(box, dtype=torch.int64),), {}
    found = {name: lambda x, name=name, a=a, k=k: getattr(tm, name)(x, *a, **k) for name, (a, k) in arguments.items()}
    for name in ("reconstruction", "leveling", "geodesic_dilation", "geodesic_erosion"):
        found[name] = lambda x, name=name: getattr(tm, name)(tm.median_filter(x, box), x, **n)
    return found


@pytest.mark.parametrize("name", calls(2))
def test_every_dtype_and_layout(name):
    for ndim in (n for n in (1, 2, 3) if name in calls(n)):
        call, image = calls(ndim)[name], torch.randint(2, (2, *(4, 5, 6)[-ndim:]))
        expected = torch.stack([call(plane.double()) for plane in image]).double()
        for dtype in DTYPES:
            result = call(image.to(dtype))
            if name not in ("domes", "basins") or dtype.is_signed:  # the marker saturates at the dtype's end
                assert_same(result.double(), expected, f"{dtype} {ndim}")
        assert call(torch.empty(0, *image.shape[1:], requires_grad=True)).shape[0] == 0


@pytest.mark.parametrize(
    "name", [name for name, call in calls(2).items() if call(torch.rand(3, 3)).is_floating_point()]
)
def test_grey_results_are_differentiable(name):
    image = (0.9 * torch.rand(2, 5, 6, dtype=torch.float64)).requires_grad_()
    assert torch.autograd.gradcheck(calls(2)[name], image, fast_mode=True)


X, NAN = torch.rand(5, 6), torch.tensor([[1, math.nan, 1]])
BAD = {
    "nan mask": (lambda: tm.reconstruction(torch.tensor([[1.0, 0, 0]]), NAN), ValueError, "mask holds NaN"),
    "nan marker": (lambda: tm.reconstruction(NAN, torch.ones(1, 3)), ValueError, "marker.* holds NaN"),
    **{
        f"nan {name}": (lambda name=name: calls(2)[name](NAN), ValueError, "holds NaN")
        for name in ("area_opening", "leveling", "fill_holes", "domes", "h_maxima", "regional_minima", "skeleton")
    },
    "nan geodesic": (lambda: tm.geodesic_erosion(torch.ones(1, 3), NAN), ValueError, "mask holds NaN"),
    "nan toggle": (lambda: tm.toggle_contrast(NAN, 3, iterations=None), ValueError, "holds NaN"),
    "shapes": (lambda: tm.reconstruction(X, X[:4]), ValueError, r"\(5, 6\) but mask has \(4, 6\)"),
    "dtypes": (lambda: tm.leveling(X, X.byte()), TypeError, "reference is torch.uint8"),
    "devices": (lambda: tm.reconstruction(X, X.to("meta")), ValueError, "mask is on meta"),
    "method": (lambda: tm.reconstruction(X, X, "opening"), ValueError, "method"),
    "connectivity": (lambda: tm.fill_holes(X, 4), ValueError, "connectivity must be from 1"),
    "ndim": (lambda: tm.area_opening(X[0], 3), ValueError, "ndim is 2"),
    "area": (lambda: tm.area_opening(X, -1), ValueError, "area"),
    "height": (lambda: tm.domes(X, -1), ValueError, "height"),
    "height tensor": (lambda: tm.domes(X, -X), ValueError, "height must be at least 0"),
    "height shape": (lambda: tm.domes(X, torch.ones(4)), ValueError, "broadcast"),
    "grey hit": (lambda: tm.hit_or_miss(X, CROSS), ValueError, "must be binary"),
    "grey detect": (lambda: tm.detect_template(X, CROSS), ValueError, "must be binary"),
    "grey boolean": (lambda: tm.boolean_filter(X, (1,), [0, 1]), ValueError, "must be binary"),
    "overlap": (lambda: tm.hit_or_miss(X > 0, CROSS, 3), ValueError, r"overlap at cell \(0, 1\)"),
    "noise": (lambda: tm.detect_template(X > 0, CROSS, 0.5), ValueError, "noise must lie"),
    "decreasing": (lambda: tm.stack_filter(X, element=(2,), table=[0, 1, 1, 0]), ValueError, "not increasing"),
    "table size": (lambda: tm.stack_filter(X, element=3, table=[0, 1]), ValueError, r"needs 2\*\*9"),
    "no function": (lambda: tm.stack_filter(X), ValueError, "either a basis"),
    "levels": (lambda: tm.threshold_decomposition(X), ValueError, "levels must be given"),
    "many levels": (lambda: tm.threshold_decomposition(torch.tensor([2**50])), MemoryError, "GiB"),
    "weights": (lambda: tm.l_filter(X, 3, [1.0, 2.0]), ValueError, r"weights must have shape \(9,\)"),
    "unsigned": (lambda: tm.zero_crossings(X.byte()), TypeError, "no negative values"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input(case):
    call, error, message = BAD[case]
    with pytest.raises(error, match=message):
        call()
