"""A call that takes two spatial dimensions by default warns when it gets a batch of volumes."""

import inspect
import pickle
import warnings

import pytest
import torch

import torchmorph as tm
from tests.contract.calls import CALLS, Call, picture
from tests.helpers import assert_same

SHAPE = 1, 2, 3, 9, 10
#: Their `ndim` is that of another argument.
FROM_THE_WINDOW = {"mrl_filter", "morphological_correlation", "denoise", "denoise with valid"}
WITH_NDIM = [name for name, x in CALLS.items() if "ndim" in x.parameters and name not in FROM_THE_WINDOW]
WITH_BOX = [name for name, x in CALLS.items() if {"element", "hit"} & set(x.parameters) and " " not in name]
LOSSES = [name for name in tm.nn.__all__ if "ndim" in inspect.signature(getattr(tm.nn, name)).parameters]


def volumes_for(name):
    return picture(torch.int16, SHAPE) if name == "zero_crossings" else picture(torch.bool, SHAPE)


def told(function):
    with pytest.warns(tm.UsageWarning, match="slice by slice.*if slices are meant") as caught:
        result = function()
    assert len({(x.filename, x.lineno, str(x.message)) for x in caught}) == 1
    assert "tests" in caught[0].filename
    return result


@pytest.mark.parametrize("name", WITH_NDIM)
def test_functions(name):
    call, volumes = CALLS[name], volumes_for(name)
    for ours, slices in zip(told(lambda: call.run(volumes)), call.run(volumes, ndim=2), strict=True):
        assert_same(ours, slices)
    call.run(volumes, ndim=3)
    call.run(volumes[0])


@pytest.mark.parametrize(
    "name", sorted(set(WITH_BOX) - {"adaptive_mrl_filter", "viz.draw_neighborhoods", "stack_filter"})
)
def test_a_box_that_is_one_number(name):
    call, volumes = CALLS[name], volumes_for(name)
    given = call.arguments(volumes) | {"table": torch.arange(512) > 99}
    given |= {"weights": torch.ones(9)} if "weights" in given else {}
    given, key = {k: x for k, x in given.items() if k in call.parameters}, "hit" if "hit" in given else "element"
    assert_same(told(lambda: call.function(**given | {key: 3})), call.function(**given | {key: (3, 3)}))


@pytest.mark.parametrize("name", LOSSES)
def test_losses_as_modules_also_after_saving(name, tmp_path):
    kind, volumes = getattr(tm.nn, name), volumes_for(name)
    tm.save(kind(), tmp_path / "default"), tm.save(kind(ndim=2), tmp_path / "slices")
    for loss in (kind(), pickle.loads(pickle.dumps(kind())), tm.load(tmp_path / "default")):
        assert loss.ndim == 2
        assert told(lambda loss=loss: Call(loss).run(volumes)) == Call(tm.load(tmp_path / "slices")).run(volumes)


@pytest.mark.parametrize("name", [name for name in CALLS if name.startswith("nn.") and name.endswith("2d")])
def test_a_layers_name_says_that_slices_are_meant(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert CALLS[name].run(picture(torch.float32, (1, 3, 2, 6, 7)))[0].ndim == 5


def test_lists_of_members():
    told(lambda: tm.Neighborhoods.from_indices(torch.zeros(*SHAPE, 1, dtype=torch.int64)))
    tm.Neighborhoods.from_indices(torch.zeros(SHAPE, dtype=torch.int64))


@pytest.mark.filterwarnings("ignore::torchmorph.UsageWarning")
@pytest.mark.parametrize("loss", [tm.cl_dice_loss, tm.boundary_loss, tm.hausdorff_loss])
def test_the_errors_that_volumes_cause_name_the_way_out(loss):
    with pytest.raises(ValueError, match="volumes need ndim=3"):
        loss(torch.randn(1, 3, 8, 6, 6), torch.randint(3, (1, 8, 6, 6)), activation="softmax")
