"""From its default start, a layer recovers a hidden operator."""

import math

import pytest
import torch

import torchmorph as tm


def trained(layer, hidden, steps, channels=1, **options):
    image = torch.rand(4, channels, 24, 24)
    tm.training.fit(layer, image, hidden(image).detach(), steps, progress=False, **options)
    return layer


def error(layer, hidden, channels=1):
    fresh = torch.rand(2, channels, 24, 24)
    return (layer(fresh) - hidden(fresh)).square().mean().sqrt()


@pytest.mark.parametrize("name", ["Dilation", "Erosion"])
def test_a_non_flat_element(name):
    heights = -0.15 * torch.rand(5, 5)  # a lower cell would never win on this noise, and leave no trace
    layer = trained(
        getattr(tm.nn, f"{name}2d")(1, 5), lambda x: getattr(tm, name.lower())(x, 5, heights), 300, lr=0.003
    )
    torch.testing.assert_close(layer.heights[0], heights, rtol=0, atol=2e-3)


@pytest.mark.parametrize(("layer", "operator"), [(tm.nn.Opening2d, tm.opening), (tm.nn.WhiteTopHat2d, tm.white_tophat)])
def test_an_opening(layer, operator):
    heights = -0.3 * torch.rand(3, 3)
    found = trained(layer(1, 3), lambda x: operator(x, 3, heights), 200).heights[0]
    # Raising all heights alike does not change an opening.
    torch.testing.assert_close(found - found.mean(), heights - heights.mean(), rtol=0, atol=2e-3)


@pytest.mark.parametrize("rank", [0, 2, 7])
def test_a_rank(rank):
    layer = tm.nn.SoftRank2d(1, 3, flat=True)
    trained(layer, lambda x: tm.rank_filter(x, 3, rank), 150, lr=0.1, callback=tm.nn.Annealing(layer, 0.1, 1e-3, 150))
    assert layer.to_hard().rank == rank


def test_a_rank_with_heights():
    heights, layer = 0.2 * torch.rand(3, 3) - 0.1, tm.nn.SoftRank2d(1, 3)
    for is_free in (False, True):  # free from the start, the heights would mimic the rank by pushing a cell out
        layer.heights.requires_grad_(is_free)
        schedule = tm.nn.Annealing(layer, 0.1, 1e-3, 200) if is_free else None
        trained(layer, lambda x: tm.rank_filter(x, 3, 6, heights), 200, lr=0.01 if is_free else 0.05, callback=schedule)
    assert layer.to_hard().rank == 6
    torch.testing.assert_close(layer.heights[0], heights, rtol=0, atol=5e-3)


def test_a_soft_mrl_filter_finds_another_rank():
    layer = trained(tm.nn.MRL2d(temperature=0.1), lambda x: 0.7 * tm.rank_filter(x, 3, 2) + 0.3 * x, 400)
    assert error(layer.to_hard(), lambda x: 0.7 * tm.rank_filter(x, 3, 2) + 0.3 * x) < 0.01


@pytest.mark.parametrize("degrees", [35, 120])
@pytest.mark.parametrize(
    ("layer", "hard"), [(tm.nn.SoftEllipticalErosion2d, tm.erosion), (tm.nn.SoftEllipticalDilation2d, tm.dilation)]
)
def test_the_angle_of_an_ellipse(layer, hard, degrees):
    element, layer = tm.Ellipses(torch.full((24, 24), 6.0), 1.0, math.radians(degrees)), layer(1, 8)
    trained(layer, lambda x: hard(x, element), 250, lr=0.04)
    assert layer.angle.rad2deg().item() % 180 == pytest.approx(degrees, abs=3)


def test_the_scale_and_angle_of_a_paraboloid():
    hidden = tm.nn.Quadratic2d(1, 7)
    hidden.load_state_dict({"log_scale": torch.tensor([[6.0, 2.0]]).log(), "angle": torch.tensor([0.6])})
    torch.testing.assert_close(trained(tm.nn.Quadratic2d(1, 7), hidden, 200).heights, hidden.heights, rtol=0, atol=0.01)


@pytest.mark.parametrize("operator", [tm.erosion, tm.dilation])
@pytest.mark.parametrize("layer", [tm.nn.SMorph2d, tm.nn.LMorph2d, tm.nn.PConv2d])
def test_a_smooth_layer_chooses_between_erosion_and_dilation(layer, operator):
    model = trained(layer(1, 3), lambda x: operator(x, 3), 300, lr=0.3)
    assert error(model, lambda x: operator(x, 3)) < 0.03


def test_a_max_plus_convolution():
    heights = -0.3 * torch.rand(2, 2, 3, 3)
    layer = trained(tm.nn.MaxPlusConv2d(2, 2, 3), lambda x: tm.max_plus_conv(x, heights), 300, channels=2, lr=0.005)
    assert error(layer, lambda x: tm.max_plus_conv(x, heights), 2) < 0.01


def test_an_l_filter_and_a_dome():
    weights = torch.rand(9).softmax(0)
    torch.testing.assert_close(
        trained(tm.nn.LFilter2d(1, 3), lambda x: tm.l_filter(x, 3, weights), 500).weights[0], weights, rtol=0, atol=0.02
    )
    assert trained(tm.nn.Domes2d(1), lambda x: tm.domes(x, 0.3), 150).height.item() == pytest.approx(0.3, abs=2e-3)


def test_an_adaptive_mrl_filter():
    hidden = tm.nn.AdaptiveMRL2d(1, 5)
    for parameter in (hidden.heights, hidden.weights):
        parameter.detach().add_(0.2 * torch.rand(1, 5) - 0.1)
    layer = tm.nn.AdaptiveMRL2d(1, 5)
    layer.rho.requires_grad_(False)
    assert error(trained(layer, hidden, 200), hidden) < 2e-3
