"""Files of every released format version still open whole. They must never be written again."""

import shutil
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

import torchmorph as tm

FIXTURES = Path(__file__).parent.parent / "fixtures"

SETTINGS = {"steps": 6, "batch_size": 2, "checkpoint_every": 3, "resume": True, "progress": False}


def picture(*shape):
    return (torch.arange(torch.Size(shape).numel()).square() % 17 / 16).view(shape)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_model_of_each_version(version):
    path = FIXTURES / f"model-{version}.safetensors"
    model, saved = tm.load(path), load_file(path)
    torch.testing.assert_close(dict(model.state_dict()), saved, rtol=0, atol=0)
    for name, expected in load_file(FIXTURES / f"model-{version}-outputs.safetensors").items():
        image = picture(2, 6, 7) if name != "SpotNet" else picture(2, 16, 17) ** 40 + picture(2, 17, 16).mT / 100
        torch.testing.assert_close(model.get_submodule(name)(image), expected, rtol=1e-4, atol=1e-4)


def test_a_checkpoint_of_version_1_resumes_to_the_unbroken_run(tmp_path):
    shutil.copy(FIXTURES / "checkpoint-1.safetensors", tmp_path / "run")
    noisy, models, steps = picture(4, 1, 6, 7), [tm.nn.MRL2d(temperature=0.1) for _ in range(2)], []
    resumed = tm.training.fit(
        models[0], noisy, noisy.sqrt(), checkpoint=tmp_path / "run", callback=steps.append, **SETTINGS
    )
    unbroken = tm.training.fit(models[1], noisy, noisy.sqrt(), checkpoint=tmp_path / "new", seed=1, **SETTINGS)
    assert steps == [4, 5, 6]
    assert resumed.loss == pytest.approx(unbroken.loss, rel=1e-3)
    torch.testing.assert_close(models[0].state_dict(), models[1].state_dict(), rtol=0, atol=1e-3)


def test_a_model_of_version_3_remembers_its_units():
    model = tm.load(FIXTURES / "model-3-trained.safetensors")
    expected = load_file(FIXTURES / "model-3-trained-outputs.safetensors")
    assert (tm.denoise(expected["noisy"], model).int() - expected["denoised"].int()).abs().max() <= 1


def denoiser_from(checkpoint, start):
    noisy = (2000 + 900 * picture(2, 30, 31)).to(torch.uint16)
    options = {"steps": 6, "seed": 1, "start": start, "checkpoint": checkpoint, "resume": True, "progress": False}
    return noisy, tm.training.train_denoiser(noisy, tm.median_filter(noisy, 3), **options)


@pytest.mark.filterwarnings("ignore::torchmorph.UsageWarning")
def test_a_denoisers_checkpoint_of_version_1_resumes_to_the_unbroken_run(tmp_path):
    shutil.copy(FIXTURES / "denoiser-checkpoint-1.safetensors", tmp_path / "run")
    _, resumed = denoiser_from(tmp_path / "run", tm.models.MultiscaleMRLNet(widths=(2, 2), stages=(2, 1)))
    expected = tm.load(FIXTURES / "model-3-trained.safetensors")
    torch.testing.assert_close(resumed.state_dict(), expected.state_dict(), rtol=0, atol=1e-3)
