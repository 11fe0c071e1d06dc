"""What every layer owes to torch's conventions."""

import copy

import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same
from tests.nn.catalogue import LAYERS, input_shape

pytestmark = pytest.mark.parametrize("name", LAYERS)


def test_device_dtype_and_reset(name):
    expected, layer = LAYERS[name](dtype=torch.float64), LAYERS[name](device="meta", dtype=torch.float64)
    assert all(x.is_meta and x.dtype == torch.float64 for x in layer.parameters())
    layer.to_empty(device="cpu")
    for each in (layer, expected) if layer.state_dict() else ():
        torch.manual_seed(1)
        each.reset_parameters()
    torch.testing.assert_close(layer.state_dict(), expected.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32, torch.float64], ids=str)
def test_batches_and_dtypes(name, dtype):
    layer, image = LAYERS[name](dtype=dtype), torch.rand(input_shape(name), dtype=dtype)
    result = layer(image)
    assert result.dtype == dtype
    torch.testing.assert_close(layer(image[1]), result[1])
    empty = layer(image[:0].requires_grad_())
    assert empty.shape == (0, *result.shape[1:])
    empty.sum().backward()


def test_every_free_parameter_moves_from_its_start(name):
    layer, image = LAYERS[name](), torch.rand(input_shape(name), requires_grad=True)
    if name.startswith("Multiscale"):  # its gate judges only values that stand far out
        image.detach().view(-1)[7] = 30
    target, before = torch.rand_like(layer(image)), copy.deepcopy(layer.state_dict())
    free = {key: x for key, x in layer.named_parameters() if x.requires_grad}
    optimiser = torch.optim.Adam([image, *free.values()], 0.01)
    for _ in range(3):
        optimiser.zero_grad()
        (layer(image) - target).square().mean().backward()
        optimiser.step()
    assert image.grad.count_nonzero()
    assert [key for key, x in free.items() if not (x - before[key]).abs().max() > 1e-4] == []


def test_files(name, tmp_path):
    layer, image = LAYERS[name]().eval(), torch.rand(input_shape(name))
    for parameter in layer.parameters():
        parameter.detach().add_(torch.rand_like(parameter) / 10)
    tm.save(layer, tmp_path / "layer")
    clone = tm.load(tmp_path / "layer")
    assert repr(clone) == repr(layer)
    assert [x.requires_grad for x in clone.parameters()] == [x.requires_grad for x in layer.parameters()]
    assert_same(clone(image), layer(image))


def test_other_channels_are_refused(name):
    if "AdaptiveMorphology" in name:
        assert LAYERS[name]()(torch.rand(3, 5, 6, 6)).shape == (3, 5, 6, 6)
        return
    with pytest.raises(ValueError, match=r"2 channels|\(\.\.\., 2, (D, )?(H, )?W\)"):
        LAYERS[name]()(torch.rand(3, 5, *input_shape(name)[2:]))


def test_an_array_is_refused(name):
    with pytest.raises(TypeError, match="from_numpy"):
        LAYERS[name]()(torch.rand(input_shape(name)).numpy())
