"""Only --overwrite replaces a file, and a run that is stopped leaves nothing behind for long."""

import os
import signal
from pathlib import Path

import pytest
import torch

import torchmorph as tm
from tests.io.test_whole_files import room_for
from torchmorph.cli import train
from torchmorph.io import png

TRAIN = "train --clean in --noise impulse:0.2 --model mrl --steps 3 --batch-size 1 -q -o model"
ABANDONED = ".0123456789abcdef.partial"


def test_a_full_disk_fails_the_file_and_keeps_the_good_one(run, put, noisy):
    put("in/a.jpg", noisy)
    run("apply erosion in -o out")
    good = Path("out/a.jpg").read_bytes()
    with room_for(len(good) - 1):
        assert "cannot write out/a.jpg" in run("apply erosion in -o out --overwrite", code=1).err
    assert [x.read_bytes() for x in Path("out").iterdir()] == [good]


def test_skip_existing_leaves_a_users_mask_and_accepts_its_own(run, put, noisy):
    put("in/a.png", noisy), put("in/b.png", noisy)
    drawn = put("out/masks/a.tif", noisy // 50).read_bytes()
    line = "denoise in -o out --save-mask --skip-existing -q"
    assert run(line).err == "torchmorph: no mask is saved, since another file has its name in out/masks (in/a.png)\n"
    assert Path("out/masks/a.tif").read_bytes() == drawn
    os.remove("out/b.png")  # as if the run had stopped between the mask and the result
    assert not run(line).err
    assert Path("out/b.png").read_bytes() == Path("out/a.png").read_bytes()


@pytest.mark.parametrize("number", [x for x in signal.Signals if x.name in ("SIGTERM", "SIGHUP")], ids=lambda x: x.name)
def test_a_signal_in_the_middle_of_a_write(run, put, noisy, number, monkeypatch):
    def write(file, pictures):
        file.write(b"half")
        signal.raise_signal(number)

    put("in/a.png", noisy)
    monkeypatch.setattr(png, "write", write)
    before = signal.signal(number, signal.SIG_DFL)
    try:
        assert "--skip-existing" in run("apply erosion in -o out --threads 2", code=128 + number).err
        assert signal.getsignal(number) == signal.SIG_DFL
    finally:
        signal.signal(number, before)
    assert not os.listdir("out")


def test_resumed_runs_remove_what_killed_ones_left(run, put, noisy):
    put("in/deep/a.png", noisy)
    line = "denoise in -o out -r --save-mask --skip-existing"
    run(line)
    for folder in ("out/deep", "out/masks/deep", "."):
        put(f"{folder}/{ABANDONED}", b"half")
    run(line), run(TRAIN, "-r", "--resume")
    assert not list(Path().rglob("*.partial"))


def stopped_in(name, run, monkeypatch, *flags):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(train, name, stop)
        run(TRAIN, *flags, code=130)


def test_resume_replaces_no_model_and_no_plot(run, put, clean, monkeypatch):
    put("in/a.png", clean)
    stopped_in("write_model", run, monkeypatch)
    tm.save(tm.nn.MRL2d(), "model")
    theirs = Path("model").read_bytes()
    assert "pass --overwrite" in run(TRAIN, "--resume", code=2).err
    assert Path("model").read_bytes() == theirs

    stopped_in("report", run, monkeypatch, "--resume", "--overwrite")
    ours, picture = Path("model").read_bytes(), put("plot.png", clean).read_bytes()
    assert "plot.png exists, and is left as it is" in run(TRAIN, "--resume", "--plot", "plot.png").err
    assert (Path("model").read_bytes(), Path("plot.png").read_bytes()) == (ours, picture)
    assert ours != theirs


def test_a_model_that_appears_during_training_stays(run, put, clean, monkeypatch):
    put("in/a.png", clean)
    seed = torch.manual_seed
    monkeypatch.setattr(torch, "manual_seed", lambda x: (put("model", b"theirs"), seed(x)))
    assert "has appeared in the meantime" in run(TRAIN, code=1).err
    assert (Path("model").read_bytes(), Path("model.checkpoint").exists()) == (b"theirs", True)
