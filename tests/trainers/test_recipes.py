"""The recipes run, on a few made-up files, and their baselines are what they claim to be."""

import runpy
import sys

import numpy as np
import pytest
import torch
from PIL import Image

import torchmorph as tm
from trainers import baselines, impulse_noise, polish


def windows(image, y, x, size):
    return np.pad(image, size // 2, "edge")[y : y + size, x : x + size].flatten()


def test_the_adaptive_median():
    image = tm.training.salt_and_pepper_noise(torch.rand(9, 9), 0.7)
    expected = np.empty((9, 9), np.float32)
    for (y, x), value in np.ndenumerate(image.numpy()):
        for size in (3, 5):
            window = windows(image.numpy(), y, x, size)
            expected[y, x] = np.median(window)
            if window.min() < expected[y, x] < window.max():
                expected[y, x] = value if window.min() < value < window.max() else expected[y, x]
                break
    np.testing.assert_array_equal(baselines.adaptive_median(image, 5), expected)


def test_the_adaptive_centre_weighted_median():
    image = tm.training.impulse_noise(torch.rand(12, 12) / 5, 0.3)
    expected = image.numpy().copy()
    for (y, x), value in np.ndenumerate(image.numpy()):
        window = windows(image.numpy(), y, x, 3)
        spread = np.median(np.abs(window - np.median(window)))
        for k, delta in enumerate((40, 25, 10, 5)):
            if abs(np.median([*window, *[value] * 2 * k]) - value) > 0.3 * spread + delta / 255:
                expected[y, x] = np.median(window)
    np.testing.assert_array_equal(baselines.centre_weighted_median(image[None, None], 0.3)[0, 0], expected)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "one").mkdir()
    Image.fromarray(torch.randint(256, (64, 64), dtype=torch.uint8).numpy()).save(tmp_path / "one/0.png")
    return tmp_path


@pytest.mark.parametrize(
    ("recipe", "folders", "printed"),
    [
        ("impulse", ["one"], "57,680 parameters, 2 steps"),
        ("mixed", ["one"], "2 steps"),
        ("spots", ["one"], "42,562 parameters, 2 steps"),
        ("ablation", ["one", "one", "one"], "| without |"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_a_recipe_runs(recipe, folders, printed, folder, monkeypatch, capsys, set_threads):
    monkeypatch.setattr(impulse_noise, "CROP", 8)
    monkeypatch.setattr(torch, "set_flush_denormal", bool)  # it would outlast the test
    monkeypatch.setattr(
        sys, "argv", [recipe, *(str(folder / name) for name in folders), "--steps", "2", "--out", str(folder / "out")]
    )
    runpy.run_module(f"trainers.{recipe}", run_name="__main__")
    assert printed in capsys.readouterr().out


def test_polishing_changes_the_weights_and_saves_them(folder, monkeypatch):
    monkeypatch.setattr(impulse_noise, "CROP", 8)
    model = tm.models.pretrained("impulse")
    polish.polish(model, polish.batches(folder / "one", 1, 0), 2, folder / "saved")
    torch.testing.assert_close(tm.load(folder / "saved").state_dict(), model.state_dict())
    assert not torch.equal(model.cascade[-1].merge.weight, tm.models.pretrained("impulse").cascade[-1].merge.weight)
