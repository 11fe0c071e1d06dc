"""`torchmorph info --check`."""

import pytest

from torchmorph.backends import native
from torchmorph.cli import check


@pytest.fixture(autouse=True)
def _briefly(monkeypatch):
    monkeypatch.setattr(check, "_CHECKED", (1, 9, 14))
    monkeypatch.setattr(check, "_TIMED", (1, 16, 16))
    monkeypatch.setattr(check, "_PATIENCE", 0)


def test_every_family_is_right_and_timed(run):
    lines = run("info --check").out.splitlines()
    assert lines[-1] == f"{len(check._FAMILIES)} of {len(check._FAMILIES)} right"
    assert float(next(line for line in lines if line.startswith("reconstruction")).split()[-1]) > 0


def test_a_wrong_kernel_and_a_failing_one_are_reported_among_the_others(run, monkeypatch):
    real = native.mrl_backward
    monkeypatch.setattr(native, "mrl_backward", lambda *arguments: tuple(x * 1.01 for x in real(*arguments)))
    monkeypatch.setattr(native, "reconstruct", None)
    printed = run("info --check --device cpu", code=1).out
    rows = {line[:34].strip(): line[34:] for line in printed.splitlines()}
    assert rows["MRL 3, both passes"].startswith("WRONG: the image's gradient is off by")
    assert rows["reconstruction"].startswith("FAILED: TypeError")
    assert printed.endswith(f"{len(check._FAMILIES) - 2} of {len(check._FAMILIES)} right\n")


def test_refusals(run):
    assert "pass that too" in run("info --device cpu", code=2).err
    assert "--device cuda:99 cannot be used" in run("info --check --device cuda:99", code=2).err
