import json
import os

import numpy as np
import pytest
import safetensors
import safetensors.torch
import torch

import torchmorph as tm
from tests.helpers import assert_same


@pytest.fixture
def path(tmp_path):
    tm.save(tm.models.MRLNet(3, 4, 1), tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


def metadata_of(path):
    with safetensors.safe_open(path, "pt") as file:
        return file.metadata()


def rewrite(path, **changes):
    tensors = {name: x.clone() for name, x in safetensors.torch.load_file(path).items()}
    safetensors.torch.save_file(tensors, path, metadata_of(path) | changes)


def test_the_metadata(path):
    metadata = metadata_of(path)
    assert (metadata["format"], metadata["format_version"]) == ("torchmorph-model", "3")
    arguments = {"channels": 3, "width": 4, "stages": 1, "adaptive": False}
    assert json.loads(metadata["config"])["model"] == {"class": "MRLNet", "arguments": arguments}


def test_a_sequence_keeps_its_names_dtype_and_frozen_parameters(path):
    shared = tm.nn.SMorph2d(1, 3, 2.0, dtype=torch.float64)
    model = torch.nn.Sequential(shared, torch.nn.Sequential(tm.nn.MRL2d(temperature=0.1).to_hard(), shared))
    model.add_module("last", tm.nn.Rank2d(1, 3, flat=True, border="constant", fill=-torch.inf))
    shared.alpha.requires_grad_(False)
    tm.save(model, str(path))
    state = torch.get_rng_state()
    loaded = tm.load(str(path))
    assert torch.equal(state, torch.get_rng_state())
    path.write_bytes(b"")  # the model must not be a view of its file
    image = torch.rand(5, 5)
    assert_same(loaded(image), model(image))
    assert (repr(loaded), loaded.training, loaded[1][1].alpha.requires_grad) == (repr(model), False, False)


def test_numpy_numbers_among_the_arguments(path):
    tm.save(tm.nn.MaxPlusConv2d(np.int64(2), np.int64(4), np.int64(3), border="constant", fill=np.float32(1)), path)
    assert repr(tm.load(path)) == "MaxPlusConv2d(2, 4, kernel_size=(3, 3), border='constant', fill=1.0)"


@pytest.mark.parametrize("kept", [0, 5, 100, -1])
def test_a_truncated_file(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"model\.safetensors is truncated"):
        tm.load(path)


def test_foreign_files(path):
    safetensors.torch.save_file({"weight": torch.ones(2)}, path)
    with pytest.raises(ValueError, match="not a torchmorph model: it holds tensors that another program wrote"):
        tm.load(path)
    torch.save(tm.nn.MRL2d(), path)
    with pytest.raises(ValueError, match=r"pickle from torch\.save, which is never opened"):
        tm.load(path)
    path.write_text("<html>Not found</html>")
    with pytest.raises(ValueError, match="is not a safetensors file"):
        tm.load(path)
    with pytest.raises(FileNotFoundError, match="no model file"):
        tm.load(path.parent)


def test_a_newer_format(path):
    rewrite(path, format_version="4")
    with pytest.raises(ValueError, match="format version 4, but this torchmorph reads up to 3; upgrade"):
        tm.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"channels": 3', '"channels": 1', "size mismatch"),
        ('"width": 4', '"width": 4000000', "size mismatch"),
        ('"stages": 1', '"stages": 2', "Missing key"),
        ("MRLNet", "Annealing", "has no layer 'Annealing'"),
        ('"model"', "model", "JSONDecodeError"),
    ],
)
def test_a_configuration_that_does_not_fit(path, old, new, message):
    rewrite(path, config=metadata_of(path)["config"].replace(old, new))
    with pytest.raises(ValueError, match=f"(?s)damaged model file.*{message}"):
        tm.load(path)


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    class Mine(tm.nn.MRL2d):
        pass

    def full_disk(_):
        raise OSError("No space left on device")

    content, altered = path.read_bytes(), tm.nn.MRL2d()
    altered.extra = torch.nn.Parameter(torch.ones(1))
    monkeypatch.setattr(os, "fsync", full_disk)
    for model, error, message in [
        (Mine(), TypeError, "but not Mine"),
        (torch.nn.Sequential(torch.nn.Linear(1, 1)), TypeError, "but not Linear"),
        (altered, ValueError, "could not be loaded again"),
        (tm.nn.MRL2d(), OSError, "No space"),
    ]:
        with pytest.raises(error, match=message):
            tm.save(model, path)
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], content)
