"""Filters that mix channels, and MRL filters over REGSEs."""

import math
import random

import pytest
import torch
from torch.nn.functional import pad, unfold

import torchmorph as tm
from tests.gpu import gradcheck
from tests.helpers import BORDERS, assert_matches_reference, assert_same, random_image, restrided, with_gradients

PAIRS = [(tm.max_plus_conv, tm.dilation, torch.amax), (tm.min_plus_conv, tm.erosion, torch.amin)]


@pytest.mark.parametrize(("conv", "single", "join"), PAIRS)
@pytest.mark.parametrize("size", [(4,), (2, 3), (2, 1, 3)], ids=str)
@pytest.mark.parametrize("border", BORDERS)
def test_a_convolution_joins_the_channels_operators(backend, conv, single, join, size, border):
    image, heights = torch.randn(2, 4, *[5] * len(size)), torch.randn(6, 2, *size)
    options = {"border": border, "fill": 0.5 if border == "constant" else None, "origin": 0}

    def by_channels(x, h):
        return torch.stack([join(single(x[:, o // 3 * 2 :][:, :2], size, h[o], **options), 1) for o in range(6)], 1)

    actual = with_gradients(lambda x, h: conv(x, h, groups=2, **options), image, heights)
    torch.testing.assert_close(actual, with_gradients(by_channels, image, heights), rtol=0, atol=0)


@pytest.mark.parametrize("conv", [tm.max_plus_conv, tm.min_plus_conv])
@pytest.mark.parametrize("kind", ["ties", "extreme"])
@pytest.mark.parametrize("shape", [(2, 3, 11, 41), (20, 3, 140), (2, 200, 170)], ids=str)
def test_ties_and_special_values_equal_the_reference(kernels, conv, kind, shape):
    image = restrided(random_image(shape, kind=kind), random.Random(0))
    assert_matches_reference(conv, image, random_image((3, shape[-3], 3, 2), kind="ties"))
    assert_matches_reference(conv, image, random_image((3, shape[-3], 3, 2), kind="ties").log())


def test_the_two_convolutions_are_adjoint():
    f, heights = torch.randint(9, (3, 6, 7)).float(), torch.randint(5, (4, 3, 2, 3)).float()
    dilated = tm.max_plus_conv(f, heights)
    closed = tm.min_plus_conv(dilated, heights.transpose(0, 1))
    assert (closed >= f).all()
    assert_same(tm.max_plus_conv(closed, heights), dilated)


def by_unfolding(layer, image):
    """An MRL network's node for each output, with a sort."""
    windows = unfold(pad(image, [1] * 4, "replicate"), 3).unflatten(1, (layer.groups, -1)).mT
    outputs = []
    for o, (heights, weights, rho, mix) in enumerate(
        zip(layer.heights, layer.weights, layer.rho, layer.mix, strict=True)
    ):
        x, n = windows[:, o // (layer.out_channels // layer.groups)], heights.numel()
        r = math.floor(n - (n - 1) * rho.sigmoid().item() + 0.5)
        alpha = (x + heights.flatten()).sort(descending=True).values[..., r - 1]
        outputs.append(mix * alpha + (1 - mix) * (x @ weights.flatten()))
    return torch.stack(outputs, 1).unflatten(-1, image.shape[-2:])


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("groups", [1, 2, 4])
def test_an_mrl_bank(backend, groups):
    layer = tm.nn.MRL2d(4, 3, 0.0, out_channels=8, groups=groups, dtype=torch.float64)
    for parameter in layer.parameters():
        torch.nn.init.normal_(parameter)
    image, grad = torch.randn(2, 4, 5, 35).double().requires_grad_(), torch.randn(2, 8, 5, 35).double()
    actual, expected = layer(image), by_unfolding(layer, image)
    torch.testing.assert_close(actual, expected)
    leaves = image, layer.heights, layer.weights, layer.mix
    *gradients, to_rho = torch.autograd.grad(actual, (*leaves, layer.rho), grad)
    torch.testing.assert_close(tuple(gradients), torch.autograd.grad(expected, leaves, grad))
    torch.testing.assert_close(to_rho, grad.sum((0, 2, 3)) * layer.mix * (1 - groups / 36))


@pytest.mark.parametrize("impulse", ["gaussian", "sech2"])
def test_a_bank_over_channels_has_the_gradients_of_a_filter_over_depth(backend, impulse):
    bank, deep = tm.nn.MRL1d(3, 3, 0.3, out_channels=1, impulse=impulse), tm.nn.MRL2d(1, 3, 0.3, impulse=impulse)
    for parameter in bank.parameters():
        torch.nn.init.normal_(parameter)
    deep.load_state_dict(bank.state_dict())
    image = torch.randn(3, 40, requires_grad=True)
    gradients = [
        torch.autograd.grad(y.square().sum(), (image, *m.parameters()))
        for m, y in ((bank, bank(image)), (deep, deep(image)[1]))
    ]
    torch.testing.assert_close(*gradients, rtol=1e-4, atol=1e-4)


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("options", [{}, {"out_channels": 3}], ids=str)
def test_a_soft_mrl_filter_has_true_gradients(backend, options):
    layer = tm.nn.MRL2d(2, 3, temperature=0.3, dtype=torch.float64, **options)
    names, values = zip(
        *((name, torch.randn_like(x).requires_grad_()) for name, x in layer.named_parameters()), strict=True
    )
    image = torch.randn(2, 4, 5).double().requires_grad_()
    assert gradcheck(
        lambda x, *p: torch.func.functional_call(layer, dict(zip(names, p, strict=True)), x),
        (image, *values),
        fast_mode=True,
    )


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("stored", [False, True])
def test_the_adaptive_mrl_filter(backend, stored, monkeypatch):
    monkeypatch.setattr("torchmorph.elements.member_values.GATHERED", 300)  # several strips
    pilot = torch.rand(2, 1, 6, 7)
    inputs = [torch.randn(shape, dtype=torch.float64) for shape in ((2, 3, 6, 7), (3, 5), (3, 5), (3,))]
    members, element = tm.regse(pilot, 5).indices().flatten(-3).expand(2, 3, -1), tm.regse(pilot, 5)
    if stored:
        tm.erosion(pilot, element)

    def by_members(x, heights, weights, mix):
        values = x.flatten(-2).gather(-1, members).view(2, 3, -1, 5)
        alpha = (values + heights[:, None]).sort().values[..., 3]  # sigmoid(1.1) is 3/4
        return (mix[:, None] * alpha + (1 - mix[:, None]) * (values * weights[:, None]).sum(-1)).view_as(x)

    actual = with_gradients(lambda x, h, w, mix: tm.adaptive_mrl_filter(x, element, h, w, 1.1, mix), *inputs)
    torch.testing.assert_close(actual, with_gradients(by_members, *inputs))


def test_bad_arguments():
    image = torch.rand(4, 5, 5)
    with pytest.raises(ValueError, match=r"take 3 channels, but the image of shape \(4, 5, 5\) has 4"):
        tm.max_plus_conv(image, torch.zeros(2, 3, 3, 3))
    with pytest.raises(ValueError, match="groups is 2, which must divide the 3 output"):
        tm.max_plus_conv(image, torch.zeros(3, 2, 3, 3), groups=2)
    with pytest.raises(ValueError, match="heights must have shape"):
        tm.min_plus_conv(image, torch.zeros(3, 3))
    with pytest.raises(TypeError, match="element must come from regse"):
        tm.adaptive_mrl_filter(image, tm.amoebas(image, 1, 1.0), torch.zeros(9), torch.zeros(9), 0.0, 0.5)
    with pytest.raises(ValueError, match=r"weights must have shape \(4,\)"):
        tm.adaptive_mrl_filter(image, tm.regse(image, 4), torch.zeros(4), torch.zeros(9), 0.0, 0.5)


def test_the_first_of_many_cells_wins_a_tie(native):
    image, heights = torch.randint(40, (31, 9, 37)).float(), torch.randint(3, (2, 31, 3, 3)).float()
    assert_matches_reference(tm.max_plus_conv, image, heights)
