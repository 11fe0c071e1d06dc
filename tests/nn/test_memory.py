"""No layer keeps pixels x window values for its backward pass."""

import pytest
import torch

import torchmorph as tm
from tests.helpers import kept_bytes, with_gradients
from torchmorph.backends import native

WINDOWED = "Dilation Opening WhiteTopHat MRL Rank SoftRank LFilter LogSumExp SMorph LMorph PConv MorphPool Quadratic"
LAYERS = {
    **{name: lambda k, name=name: getattr(tm.nn, f"{name}2d")(2, k) for name in WINDOWED.split()},
    "MRL bank": lambda k: tm.nn.MRL2d(2, k, out_channels=2),
    "soft MRL": lambda k: tm.nn.MRL2d(2, k, temperature=0.1),
    "MaxPlusConv": lambda k: tm.nn.MaxPlusConv2d(2, 2, k),
    "SoftEllipticalErosion": lambda k: tm.nn.SoftEllipticalErosion2d(2, k // 2),
    "AdaptiveMRL": lambda k: tm.nn.AdaptiveMRL2d(2, k * k),
    "adaptive opening": lambda k: tm.nn.AdaptiveMorphology2d("regse", "opening", size=k * k),
    "adaptive mean": lambda k: tm.nn.AdaptiveMorphology2d("regse", "mean", size=k * k),
}


@pytest.mark.parametrize("name", LAYERS)
def test_what_is_kept_does_not_grow_with_the_window(name):
    image = torch.rand(2, 64, 64, requires_grad=True)
    small, large = (kept_bytes(LAYERS[name](k), image) for k in (3, 9))
    assert large < small + image.nbytes
    assert large < 12 * image.nbytes


def test_the_measure_sees_an_unfolded_layer():
    image = torch.rand(2, 64, 64, requires_grad=True)
    assert kept_bytes(lambda x: torch.nn.functional.unfold(x, 9).square().sum(0), image) > 50 * image.nbytes


def test_the_input_of_an_adaptive_mean_may_change_in_place():
    layer, image = LAYERS["adaptive mean"](3), torch.rand(2, 8, 8, requires_grad=True)
    features = image * 1
    features += layer(features)
    (expected,) = torch.autograd.grad((image + layer(image)).square().sum(), image)
    torch.testing.assert_close(torch.autograd.grad(features.square().sum(), image)[0], expected)


@pytest.mark.parametrize("iterations", [1, 2])
@pytest.mark.parametrize(
    "options", [{"element": "regse", "size": 9}, {"element": "amoebas", "radius": 2, "penalty": 1}]
)
def test_an_adaptive_mean_grows_once_in_each_pass(options, iterations, monkeypatch):
    image, grown = torch.rand(8, 8, requires_grad=True), []
    layer = tm.nn.AdaptiveMorphology2d(operator="mean", iterations=iterations, **options)
    element = getattr(tm, options["element"])(image, *list(options.values())[1:])
    expected = with_gradients(lambda x: tm.mean_filter(x, element, iterations=iterations), image)
    monkeypatch.setattr(
        native, "grow_members", lambda *given, grow=native.grow_members: grown.append(1) or grow(*given)
    )
    torch.testing.assert_close(with_gradients(layer, image), expected)
    assert len(grown) == 2
