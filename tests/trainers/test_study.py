"""The study runs on made-up pictures, and its scores and choices are what they claim to be."""

import runpy
import sys

import pytest
import torch

import torchmorph as tm
from tests.helpers import write_vessels
from trainers.study import data, runs, scores, tuning


def test_the_scores_of_a_broken_line():
    truth = torch.zeros(1, 9, 20, dtype=torch.bool)
    truth[0, 4] = True
    mask, picture = truth & (torch.arange(20) % 8 > 1), data.Picture(truth.byte(), truth, torch.ones_like(truth))
    found = [scores.score(name, [mask], [picture], 0) for name in ("F1", "clDice", "pieces", "joined")]
    assert found == pytest.approx([2 * 14 / 34, 2 * 14 / 34, 2, 19 * 18 / (20 * 19)])
    assert scores.score("F1", [mask.roll(2, 1)], [picture], 2) == pytest.approx(2 * 14 / 34)


def test_choices_see_only_the_validation_pictures_and_keep_to_the_allowance():
    class Made:
        def result(self, name, run, decision, part, is_noisy):
            assert part == "validation"
            cost = abs(decision.low - 0.5) / 200 + run.connectivity / 20 + abs(run.lr - 0.003) + (run.width != 16) / 100
            return abs(decision.area - 50) if name == "pieces" else 0.8 - cost

    tuner = tuning.Tuner(Made(), 1)
    assert (tuner.base.lr, tuner.base.width, tuner.best_threshold(tuner.base).low) == (0.003, 16, 0.5)
    assert tuner.weighted("connectivity", 0.05, 0.1, 0.2).connectivity == 0.1
    assert tuner.most_joined(tuner.base, [runs.Decision(area=x) for x in (9, 50)]) == runs.Decision(-1, area=50)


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
    monkeypatch.setattr(tuning, "THRESHOLDS", [-2, 0])
    monkeypatch.setattr(sys, "argv", ["study", "drive", str(tmp_path), "--seconds", "0", "--out", str(tmp_path)])
    runpy.run_module("trainers.study", run_name="__main__")
    printed = capsys.readouterr().out
    assert "| skeleton recall, then an area opening | 1 |" in printed
    monkeypatch.setattr(runs, "UNet", None)
    runpy.run_module("trainers.study", run_name="__main__")
    assert capsys.readouterr().out == printed
