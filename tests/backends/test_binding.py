"""The binding reads no memory that a tensor does not have."""

import pytest
import torch

import torchmorph as tm
from tests.helpers import with_gradients
from torchmorph.backends import native as launchers
from torchmorph.backends.members import Graph
from torchmorph.backends.window import Window

BOX = Window(None, [3, 3], [1, 1], "ignore", 0)


def shrunk(tensor, size):
    """As FSDP leaves the parameters that it has freed."""
    tensor.untyped_storage().resize_(size)
    return tensor


def test_a_zero_tensor(native):
    with pytest.raises(ValueError, match="pointer is null"):
        launchers.window_sum(torch._efficientzerotensor(4, 5), BOX)


@pytest.mark.parametrize("size", [0, 4, 79])
@pytest.mark.parametrize("view", [lambda x: x, lambda x: x[2:, 1:], lambda x: x.T], ids=["whole", "end", "transposed"])
def test_a_storage_that_has_shrunk(native, view, size):
    image = shrunk(view(torch.rand(4, 5)), size)
    for call in (
        lambda: tm.erosion(image, 3),
        lambda: tm.median_filter(image, 3),
        lambda: tm.erosion(image, 3, origin=0),
        lambda: launchers.min_correlate(torch.rand(6, 6), image, Window(None, image.shape, [0, 0], "reflect", 0)),
    ):
        with pytest.raises(ValueError, match=r"pointer is null|larger than its storage"):
            call()


def test_a_view_that_ends_with_its_storage(native):
    image = torch.rand(4, 5)
    expected = tm.erosion(image[:2].clone(), 3)
    assert torch.equal(tm.erosion(shrunk(image[:2], 40), 3), expected)


def test_an_output_that_is_too_small(native):
    with pytest.raises(ValueError, match="does not match"):
        launchers.extension.call("window_sum", torch.rand(4, 5), BOX, 1, torch.empty(3, 5))


@pytest.mark.parametrize(("children", "roots"), [([0, 2], [2, 2]), ([-1, 1], [2, 2]), ([0, 1], [2, 3])])
def test_a_graph_with_a_stray_node(native, children, roots):
    graph = Graph(torch.tensor([children]).int(), torch.tensor(roots).int())
    with pytest.raises(ValueError, match="a node that it does not have"):
        launchers.graph_reduce(torch.ones(2).double(), graph, False)


def test_a_torch_without_dlpacks_table_of_functions(native, monkeypatch):
    image, heights = torch.rand(3, 9, 8).mT, torch.rand(3, 3)

    def results():
        return tm.median_filter(image, 3), *with_gradients(lambda x, h: tm.opening(x, 3, h), image, heights)

    expected = results()
    try:
        with monkeypatch.context() as patch:
            patch.setattr(torch.Tensor, "__dlpack_c_exchange_api__", None, raising=False)
            launchers.extension.load(native)
        torch.testing.assert_close(results(), expected, rtol=0, atol=0)
        with pytest.raises(ValueError, match="larger than its storage"):
            tm.erosion(shrunk(torch.rand(4, 5), 79), 3)
    finally:
        launchers.extension.load(native)
