"""No layer keeps pixels x window values for its backward pass."""

import gc

import pytest
import torch

import torchmorph as tm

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


def kept_bytes(layer, image):
    """What autograd saves, and whatever else stays alive with the result, such as tensors in closures."""
    saved = []

    def storages():
        return {
            x.untyped_storage().data_ptr(): x.untyped_storage().nbytes()
            for x in gc.get_objects()
            if type(x) is torch.Tensor and x.is_cpu and not x._is_zerotensor()
        }

    gc.collect(0)
    before = storages()
    with torch.autograd.graph.saved_tensors_hooks(
        lambda x: saved.append(x.detach()) or len(saved) - 1, saved.__getitem__
    ):
        result = layer(image)
    gc.collect(1)
    kept = sum(size for address, size in storages().items() if address not in before)
    result.sum().backward()
    return kept


@pytest.fixture(autouse=True)
def _only_new_objects():
    gc.freeze()
    yield
    gc.unfreeze()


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
