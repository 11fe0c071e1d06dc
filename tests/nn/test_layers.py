import copy
import math
import pickle

import pytest
import torch
from torch.nn.functional import max_pool2d

import torchmorph as tm
from tests.helpers import assert_same, with_gradients


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("name", ["Dilation", "Erosion", "Opening", "Closing"])
def test_a_morphology_layer_is_its_function(name, ndim):
    layer = getattr(tm.nn, f"{name}{ndim}d")(2, 3, border="circular", dtype=torch.float64)
    function, image = getattr(tm, name.lower()), torch.randn(4, 2, *[5] * ndim, dtype=torch.float64)
    assert_same(layer(image), function(image, (3,) * ndim, border="circular"))
    torch.nn.init.normal_(layer.heights)
    assert_same(layer(image), function(image, (3,) * ndim, layer.heights, border="circular"))
    assert {key: value.shape for key, value in layer.state_dict().items()} == {"heights": (2, *[3] * ndim)}


@pytest.mark.parametrize(("layer", "size"), [(tm.nn.MRL1d, (5,)), (tm.nn.MRL2d, (3, 5)), (tm.nn.MRL3d, (3, 3, 3))])
def test_a_new_mrl_filter_is_half_median_and_half_identity(layer, size):
    model, image = layer(3, size), torch.rand(2, 3, *[6] * len(size))
    torch.testing.assert_close(model(image), (tm.median_filter(image, size) + image) / 2)
    shapes = {key: value.shape for key, value in model.state_dict().items()}
    assert shapes == {"heights": (3, *size), "weights": (3, *size), "rho": (3,), "mix": (3,)}


@pytest.mark.parametrize("shape", [(5, 6), (1, 5, 6), (3, 5, 6), (2, 1, 5, 6)], ids=str)
def test_one_channel_serves_any_layout(shape):
    assert tm.nn.MRL2d()(torch.rand(shape)).shape == tm.nn.Opening2d(1, 3)(torch.rand(shape)).shape == shape


@pytest.mark.parametrize("frozen", ["heights", "weights", "rho", "mix"])
def test_freezing_one_parameter_leaves_the_other_gradients(frozen):
    model, free, image = tm.nn.MRL2d(), tm.nn.MRL2d(), torch.rand(6, 6)
    getattr(model, frozen).requires_grad_(False)
    for each in (model, free):
        each(image).square().sum().backward()
    for name, parameter in model.named_parameters():
        assert parameter.grad is None if name == frozen else torch.equal(parameter.grad, getattr(free, name).grad)


def test_copies_and_repr():
    model, image = tm.nn.MRL2d(2, 3, 0.1, border="constant", fill=1.0), torch.rand(2, 5, 5)
    assert repr(model) == "MRL2d(2, kernel_size=(3, 3), border='constant', fill=1.0, sigma=0.1)"
    for clone in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert_same(clone(image), model(image))


@pytest.mark.parametrize(
    ("size", "stride", "padding"),
    [(2, None, 0), (3, 2, 1), ((4, 3), (3, 1), (1, 0)), (5, 7, 2), (2, 2, 1), ((4, 2), 1, (2, 0))],
)
def test_a_new_pooling_layer_is_max_pooling(size, stride, padding):
    image = torch.randn(2, 3, 11, 12)
    expected = with_gradients(lambda x: max_pool2d(x, size, stride, padding), image)
    torch.testing.assert_close(with_gradients(tm.nn.MorphPool2d(3, size, stride, padding), image), expected)
    assert_same(tm.nn.MorphPool2d(3, size, stride, padding, operator="erosion")(-image), -expected[0])


def test_pooling_adds_reflected_heights():
    layer = tm.nn.MorphPool1d(1, 2)
    layer.heights.detach()[0, 0] = 10
    assert layer(torch.tensor([1.0, 2, 3, 4, 5])).tolist() == [12, 14]


def test_a_quadratic_layer_draws_its_paraboloid_around_one_bright_pixel():
    layer, image = tm.nn.Quadratic2d(1, 5), torch.full((5, 5), -math.inf)
    image[2, 2] = 0
    layer.load_state_dict({"log_scale": torch.tensor([[4.0, 0.5]]).log(), "angle": torch.tensor([math.pi / 4])})
    result = layer(image)
    assert [result[2, 2].item(), result[4, 4].item(), result[1, 3].item()] == pytest.approx([0, -8 / 16, -2 / 0.25])


@pytest.mark.parametrize(
    ("layer", "function"),
    [
        (lambda: tm.nn.WhiteTopHat2d(2, 3), lambda x: x - tm.opening(x, 3)),
        (lambda: tm.nn.BlackTopHat2d(2, 3), lambda x: tm.closing(x, 3) - x),
        (lambda: tm.nn.Domes2d(2, 0.3), lambda x: tm.domes(x, 0.3)),
        (lambda: tm.nn.Basins2d(2, 0.3, connectivity=1), lambda x: tm.basins(x, 0.3, connectivity=1)),
        (lambda: tm.nn.LFilter2d(2, 3), lambda x: tm.median_filter(x, 3)),
        (lambda: tm.nn.Rank2d(2, 3), lambda x: tm.median_filter(x, 3)),
        (lambda: tm.nn.Rank2d(2, 3, [0, -1]), lambda x: torch.stack([tm.erosion(x[0], 3), tm.dilation(x[1], 3)])),
        (lambda: tm.nn.SoftRank2d(2, 3, 0.3, 0.2), lambda x: tm.soft_rank_filter(x, 3, 0.3, 0.2)),
        (lambda: tm.nn.MRL2d(temperature=0.2), lambda x: (x + tm.soft_rank_filter(x, 3, 0.5, 0.2)) / 2),
        (lambda: tm.nn.LogSumExp2d(2, 3, 1e-7, minimum=True), lambda x: tm.erosion(x, 3)),
        (lambda: tm.nn.SMorph2d(2, 3), lambda x: tm.mean_filter(x, 3, border="ignore")),
        (lambda: tm.nn.LMorph2d(2, 3, 1e6), lambda x: tm.dilation(x, 3)),
        (lambda: tm.nn.PConv2d(2, 3, border="constant"), lambda x: tm.mean_filter(x, 3, border="constant")),
        (
            lambda: tm.nn.AdaptiveMRL2d(2, 5, shared=False),
            lambda x: (x + tm.median_filter(x, tm.regse(x, 5, smoothing=1))) / 2,
        ),
    ],
)
def test_what_a_layer_starts_as(layer, function):
    image = torch.rand(2, 7, 8)
    torch.testing.assert_close(layer()(image), function(image))


@pytest.mark.parametrize(
    ("element", "options"),
    [
        ("regse", {"size": 6}),
        ("amoebas", {"radius": 2, "penalty": 2.0}),
        ("ellipses", {"max_axis": 3}),
        ("adaptive_lines", {"max_axis": 2}),
        ("ganse", {"tolerance": 0.4, "symmetric": False}),
    ],
)
@pytest.mark.parametrize("operator", ["closing", "gradient", "median", "mean"])
def test_an_adaptive_layer_is_its_element_and_operator(element, options, operator):
    image, guide = torch.rand(2, 4, 7, 8), torch.rand(2, 3, 7, 8)
    function, make = getattr(tm, operator, None) or getattr(tm, f"{operator}_filter"), getattr(tm, element)
    layer = tm.nn.AdaptiveMorphology2d(element, operator, **options)
    expected = with_gradients(lambda x: function(x, make(guide, **options, channel_dim=1)), image)
    torch.testing.assert_close(with_gradients(lambda x: layer(x, guide), image), expected)
    layer = tm.nn.AdaptiveMorphology2d(element, operator, shared=False, iterations=2, **options)
    assert_same(layer(image), function(image, make(image, **options), iterations=2))


@pytest.mark.parametrize("channels", [3, 6])
def test_a_prediction_bends_the_soft_ellipses(channels):
    layer, image = tm.nn.SoftEllipticalErosion2d(2, 4, 0.2), torch.rand(2, 2, 7, 8)
    prediction = torch.randn(2, channels, 7, 8)
    a, b, angle = prediction[:, -3:].unbind(1)
    expected = tm.soft_elliptical_erosion(
        image[:, 1], 4 * (a + 0.5).sigmoid(), 4 * (b - 1).sigmoid(), angle + math.pi / 2, 0.2
    )
    torch.testing.assert_close(layer(image, prediction)[:, 1], expected)


def test_annealing_ends_in_the_hard_model():
    model = torch.nn.Sequential(tm.nn.SoftRank2d(2, 3, 0.75), torch.nn.ReLU(), tm.nn.MRL2d(2, temperature=0.01))
    torch.nn.init.normal_(model[0].heights, std=0.1)
    image, schedule = torch.rand(2, 9, 9), tm.nn.Annealing(model, 1.0, 1e-8, 8)
    assert schedule(1) == pytest.approx(0.1)
    assert model[2].temperature.tolist() == pytest.approx([0.01] * 2)  # it was below the ceiling
    hard = tm.nn.to_hard(model)
    assert not torch.allclose(hard(image), model(image), atol=1e-3)
    assert schedule(99) == pytest.approx(1e-8)
    torch.testing.assert_close(hard(image), model(image))
    assert (type(hard[0]), hard[0].rank, hard[2].temperature) == (tm.nn.Rank2d, 6, None)
    assert hard[0].heights is not model[0].heights
    assert model[2].temperature is not None


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tm.nn.MRL2d(4, out_channels=6, groups=4), ValueError, "must divide the 4 input and 6 output"),
        (lambda: tm.nn.MaxPlusConv2d(4, 0, 3), ValueError, "out_channels must be at least 1"),
        (lambda: tm.nn.SoftRank2d(1, 3, 1.2), ValueError, "quantile must be"),
        (lambda: tm.nn.SoftRank2d(1, 3, temperature=0), ValueError, "temperature must be positive"),
        (lambda: tm.nn.Rank2d(1, 3, 9), ValueError, "rank is 9"),
        (lambda: tm.nn.Rank2d(3, 3, [1, 2]), ValueError, "one for each of the 3 channels"),
        (lambda: tm.nn.MorphPool2d(1, 3, padding=2), ValueError, "padding must be at most half"),
        (lambda: tm.nn.MorphPool2d(1, 3)(torch.rand(2, 9)), ValueError, "smaller than kernel_size"),
        (lambda: tm.nn.LMorph2d(1, 3)(torch.full((4, 4), -2.0)), ValueError, "larger offset="),
        (lambda: tm.nn.Quadratic2d(1, 3, "median"), ValueError, "operator must be one of"),
        (lambda: tm.nn.AdaptiveMorphology2d("regse", "opening"), TypeError, "missing .*size"),
        (lambda: tm.nn.AdaptiveMorphology2d("regse", "opening", radius=3), TypeError, "no option 'radius'"),
        (lambda: tm.nn.AdaptiveMorphology2d("regse", "opening", size=0), ValueError, "size must be at least 1"),
        (lambda: tm.nn.AdaptiveMRL2d()(torch.rand(5, 5), torch.rand(6, 6)), ValueError, "was built for shape"),
        (lambda: tm.nn.SoftEllipticalErosion2d(1, 3)(torch.rand(2, 5, 5), torch.rand(4, 5, 5)), ValueError, "3 or 6"),
        (lambda: tm.nn.Annealing(tm.nn.MRL2d(), 1, 0.1, 5), ValueError, "no layer with a temperature"),
        (lambda: tm.nn.Annealing(tm.nn.SoftRank1d(1, 3), 0.1, 1, 5), ValueError, "only cools"),
        (lambda: tm.training.lms(tm.nn.MRL2d(out_channels=1), *torch.rand(2, 1, 4, 4)), ValueError, "with fit"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_adaptive_layers_for_volumes_grow_in_three_dimensions():
    volume = torch.rand(2, 3, 5, 6, 7)
    for name, options in {
        "regse": {"size": 9},
        "amoebas": {"radius": 2, "penalty": 1},
        "ganse": {"tolerance": 0.3},
    }.items():
        element = getattr(tm, name)(volume, **options, ndim=3, channel_dim=1)
        assert torch.equal(tm.nn.AdaptiveMorphology3d(name, "opening", **options)(volume), tm.opening(volume, element))
    element = tm.regse(volume, 7, smoothing=1.0, ndim=3, channel_dim=1)
    torch.testing.assert_close(tm.nn.AdaptiveMRL3d(3, 7)(volume), (tm.median_filter(volume, element) + volume) / 2)
    with pytest.raises(ValueError, match="ellipses are flat shapes; for volumes use 'regse'"):
        tm.nn.AdaptiveMorphology3d("ellipses", "opening", max_axis=3)
