"""The study runs on made-up pictures, and its scores and fronts are what they claim to be."""

import runpy
import sys

import pytest
import torch

import torchmorph as tm
from tests.helpers import write_vessels
from trainers.study import data, fronts, runs, scores


def test_the_scores_of_a_broken_line():
    truth = torch.zeros(1, 9, 20, dtype=torch.bool)
    truth[0, 4] = True
    mask, picture = truth & (torch.arange(20) % 8 > 1), data.Picture(truth.byte(), truth, torch.ones_like(truth))
    found = scores.scores([mask], [picture], 0, topology=True)
    assert found == pytest.approx({"F1": 2 * 14 / 34, "clDice": 2 * 14 / 34, "components": 2})
    assert scores.scores([mask.roll(2, 1)], [picture], 2, topology=False) == pytest.approx({"F1": 2 * 14 / 34})


def test_no_rising_tone_curve_moves_the_ranks():
    grey = torch.randint(16, (1, 40, 40), dtype=torch.uint8)
    assert torch.equal(fronts.ranks(grey)[:2], fronts.ranks(grey * grey)[:2])


def test_the_splits_share_no_picture(tmp_path):
    for i in range(9):
        for name in (f"images/{i}.jpg", f"masks/{i}.png"):
            (tmp_path / name).parent.mkdir(exist_ok=True)
            tm.io.write(tmp_path / name, torch.full((1, 8, 8), 20 * i, dtype=torch.uint8))
    parts = [[int(x.grey[0, 0, 0]) // 20 for x in part] for part in data.cracks(tmp_path)[:3]]
    assert parts == [[1, 4, 5, 7, 8], [2], [0, 3, 6]]


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_it_runs_and_takes_up_what_it_has_done(tmp_path, monkeypatch, capsys, set_threads):
    write_vessels(tmp_path, 16)
    monkeypatch.setattr(runs, "CROP", 8)
    monkeypatch.setattr(sys, "argv", ["study", "drive", str(tmp_path), "--seconds", "0", "--out", str(tmp_path)])
    runpy.run_module("trainers.study", run_name="__main__")
    printed = capsys.readouterr().out
    assert "| with predicted ellipses | 1 ± 0 |" in printed
    monkeypatch.setattr(runs, "UNet", None)
    runpy.run_module("trainers.study", run_name="__main__")
    assert capsys.readouterr().out == printed
