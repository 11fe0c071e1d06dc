import copy
import pickle

import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same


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
