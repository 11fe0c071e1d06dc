"""A seeded part of `benchmarks.harm`: scenes that are clean or spoilt, and stored in every way.

The unseen kinds are left out, since nothing may be tuned until they pass.
"""

import functools

import numpy as np
import pytest
import torch

import torchmorph as tm
from benchmarks import harm
from benchmarks.scenes import TUNED


@functools.cache
def trials(kind, outliers, grains=tuple(harm.GRAINS)):
    return list(harm.trials(kind, TUNED[kind], 1, grains, [outliers]))


@pytest.mark.parametrize("kind", TUNED)
def test_a_scene_without_outliers_is_not_harmed(kind):
    assert max(harm.score(trial, "float32").harmed for trial in trials(kind, "none")) <= 0.05


@pytest.mark.parametrize("kind", ["photographs", "cells", "stars", "colour mosaics", "sky lines", "flat fields"])
@pytest.mark.parametrize("outliers", ["spots", "1% salt", "30% salt and pepper"])
def test_outliers_go(kind, outliers):
    (trial,) = trials(kind, outliers, ("photons",))
    found = harm.score(trial, "int16 with a bias")
    assert found.left < 15
    assert found.harmed < 1


@pytest.mark.parametrize("kind", ["photographs", "text", "stars", "colour mosaics", "frames of 1 to 16 rows"])
@pytest.mark.parametrize("outliers", ["none", "spots", "10% random"])
def test_the_way_of_storing_decides_nothing(kind, outliers):
    (trial,) = trials(kind, outliers, ("normal",))
    first, *_ = found = [tm.diagnose(harm.stored(trial.noisy, store))[0] for store in harm.STORES]
    sigmas = [x.sigma / (white - black) for x, (_, black, white, _) in zip(found, harm.STORES.values(), strict=True)]
    assert {x.model for x in found} == {first.model}
    assert [x.impulses for x in found] == pytest.approx([first.impulses] * len(found), rel=0.2)
    assert sigmas == pytest.approx([np.median(sigmas)] * len(found), rel=0.1, abs=0.5 / 255)


@pytest.mark.parametrize("outliers", ["spots", "1% random", "30% salt and pepper"])
@pytest.mark.parametrize(("gain", "offset"), [(2.0**-70, 0), (2.0**70, 0), (4, -1e6)])
def test_gain_and_offset_pass_through(outliers, gain, offset):
    image = harm.stored(trials("cells", outliers, ("photons",))[0].noisy, "uint16, transposed").double()
    expected = tm.denoise(image)
    assert (expected != image).any()
    torch.testing.assert_close((tm.denoise(image * gain + offset) - offset) / gain, expected, rtol=0, atol=1e-6)
