"""The commit chooses the slow cases that run, so that all of them run in time."""

import shutil
import subprocess
from types import SimpleNamespace

import pytest

from tests import sampling


class Case:
    def __init__(self, number, backend, marks):
        self.nodeid, self.marks = f"test_slow[{backend}-{number}]", {mark.name: mark for mark in marks}
        self.callspec = SimpleNamespace(id=f"{backend}-{number}", params={"backend": backend, "number": number})

    def get_closest_marker(self, name, default=None):
        return self.marks.get(name, default)


def chosen(cases, seed):
    return sampling.chosen(cases, seed=seed, is_interpreted=True, lesser_sets=["baseline"])


@pytest.mark.parametrize(
    ("backend", "marks", "sizes", "unsampled"),
    [
        ("avx2", [], {24}, 24),
        ("baseline", [], {4}, 24),
        ("triton", [pytest.mark.interpreted(12)], {2}, 12),
        ("triton", [pytest.mark.interpreted(12), pytest.mark.sampled(draw=6)], {1}, 12),
        ("triton", [pytest.mark.interpreted(1)], {0, 1}, 1),
        ("triton", [pytest.mark.interpreted(0)], {0}, 0),
        ("avx2", [pytest.mark.sampled(draw=3)], {3}, 24),
        ("avx2", [pytest.mark.sampled("7", draw=0.5)], {1, 2}, 24),
    ],
)
def test_the_samples_are_small_and_add_up_to_the_unsampled_run(backend, marks, sizes, unsampled):
    cases = [Case(number, backend, marks) for number in range(24)]
    samples = [chosen(cases, seed) for seed in range(400)]
    assert {len(sample) for sample in samples} == sizes
    assert set().union(*samples) == chosen(cases, None)
    assert len(chosen(cases, None)) == unsampled
    assert chosen(cases[::-1], 5) == samples[5]


def test_a_named_case_always_runs():
    cases = [Case(number, "avx2", [pytest.mark.sampled("7", draw=2)]) for number in range(24)]
    assert set.intersection(*(chosen(cases, seed) for seed in range(20))) == {cases[7]}


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_each_commit_has_its_own_seed(tmp_path):
    seeds = [sampling.commit(tmp_path)]
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    subprocess.run([*git, "init", "-q"], cwd=tmp_path, check=True)
    for message in ("one", "two"):
        subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", message], cwd=tmp_path, check=True)
        seeds.append(sampling.commit(tmp_path))
    assert len(set(seeds)) == 3
