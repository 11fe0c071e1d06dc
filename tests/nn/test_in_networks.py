"""Every layer under autocast, in a symbolic trace, and in torchvision's feature extractor."""

import copy
import importlib
import math
import pickle

import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same
from tests.nn.catalogue import LAYERS, input_shape

importlib.import_module("tests.vision")
extraction = importlib.import_module("torchvision.models.feature_extraction")

each_layer = pytest.mark.parametrize("name", LAYERS)


@each_layer
@pytest.mark.parametrize("half", [torch.bfloat16, torch.float16], ids=str)
def test_dtypes_under_autocast(name, half):
    layer, image = LAYERS[name](), torch.rand(input_shape(name))
    following = tm.nn.follow_autocast(torch.nn.Sequential(copy.deepcopy(layer)))
    with torch.autocast("cpu", half):
        assert [layer(image.to(x)).dtype for x in (half, torch.float32)] == [half, torch.float32]
        assert layer(image=image.to(half)).dtype == half
        assert_same(following(image), layer(image).to(half))
        assert following(image.double()).dtype == torch.float64
    assert following(image).dtype == torch.float32


def test_losses_stay_float32_under_autocast():
    prediction, target = torch.rand(2, 1, 8, 8).bfloat16(), torch.rand(2, 1, 8, 8) > 0.5
    with torch.autocast("cpu"):
        for name in (name for name in tm.nn.__all__ if name.endswith("Loss")):
            assert tm.nn.follow_autocast(getattr(tm.nn, name)())(prediction, target).dtype == torch.float32


def test_autocast_in_a_compiled_network():
    network, image = torch.nn.Sequential(torch.nn.Conv2d(1, 2, 3), tm.nn.Opening2d(2, 3)), torch.rand(1, 1, 8, 8)
    with torch.autocast("cpu"):
        assert_same(torch.compile(network, fullgraph=True, backend="aot_eager")(image), network(image))


@each_layer
def test_a_symbolic_trace(name):
    layer, image = LAYERS[name](), torch.rand(input_shape(name))
    for module in (layer, torch.nn.Sequential(torch.nn.Sigmoid(), layer)):
        traced = torch.fx.symbolic_trace(module)
        assert_same(traced(image), module(image))
        assert_same(pickle.loads(pickle.dumps(traced))(image), module(image))
        assert {*map(id, traced.parameters())} == {*map(id, layer.parameters())}


@each_layer
def test_the_feature_extractor(name):
    network, image = torch.nn.Sequential(LAYERS[name](), torch.nn.Sigmoid()), torch.rand(input_shape(name))
    assert extraction.get_graph_node_names(network)[0] == ["input", "0", "1"]
    assert_same(extraction.create_feature_extractor(network, {"0": "found"})(image)["found"], network[0](image))


class Doubled(tm.nn.Dilation2d):
    def forward(self, image):
        return 2 * super().forward(image)


class Guided(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = Doubled(1, 3), tm.nn.AdaptiveMorphology2d("regse", "mean", size=3)
        self.spots, self.loss = tm.models.SpotNet(4), tm.nn.ClDiceLoss(1, activation="sigmoid")

    def forward(self, image):
        return self.loss(prediction=self.spots(self.second(self.first(image), guide=image)), target=image > 0.9)


def test_subclasses_hooks_and_further_arguments_in_a_trace():
    network, image = Guided(), torch.rand(1, 1, 9, 9)
    network.first.register_forward_hook(lambda module, given, result: result - 1)
    assert_same(torch.fx.symbolic_trace(network)(image), network(image))


def test_functions_in_a_trace_say_how():
    def opened(image):
        return tm.opening(image, 3) + 1

    with pytest.raises(TypeError, match="autowrap_modules"):
        torch.fx.symbolic_trace(opened)
    graph, image = torch.fx.Tracer(autowrap_modules=(math, tm)).trace(opened), torch.rand(5, 5)
    assert_same(torch.fx.GraphModule(torch.nn.Module(), graph)(image), opened(image))
