import os
import re

import pytest
import skimage.data
import torch

import torchmorph as tm
from torchmorph.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, checks its exit code, and returns what it printed, with slashes in paths."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, code=0):
        try:
            actual = main([*line.split(), *more])
        except SystemExit as stop:
            actual = stop.code
        printed = capsys.readouterr()
        assert actual == code, printed.err
        return printed._replace(
            **{name: re.sub(r"\\+(?=\w)", "/", x) for name, x in printed._asdict().items()} if os.sep != "/" else {}
        )

    return run


@pytest.fixture
def clean():
    return torch.from_numpy(skimage.data.coins())[None, 100:148, 100:160].clone()


@pytest.fixture
def noisy(clean):
    return (tm.training.impulse_noise(clean / 255, 0.2) * 255).round().byte()


@pytest.fixture
def put(tmp_path):
    def put(name, image):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(image) if isinstance(image, bytes) else tm.io.write(tmp_path / name, image)
        return tmp_path / name

    return put
