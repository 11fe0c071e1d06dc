"""The operators that take a family of elements, or another form of a known one."""

import numpy as np
import pytest
import scipy.ndimage as ndi
import torch

import torchmorph as tm
from tests.helpers import assert_same, on_reference


def test_geodesic_steps_by_any_element():
    mask, element = torch.rand(20, 20) < 0.6, tm.line(5, 0.4)
    marker = mask & (torch.rand(20, 20) < 0.05)
    expected = torch.from_numpy(ndi.binary_dilation(marker, element, 3, mask))
    assert_same(tm.geodesic_dilation(marker, mask, 3, element=element), expected)
    assert_same(tm.geodesic_erosion(~marker, ~mask, 3, element=element), ~expected)
    with pytest.raises(ValueError, match="give one of them"):
        tm.geodesic_dilation(marker, mask, connectivity=1, element=3)


def test_true_discs_find_the_radius_of_grains():
    image = torch.zeros(40, 60, dtype=torch.bool)
    image[3:10, 3:10], image[15:34, 20:39] = tm.disk(3), tm.disk(9)
    spectrum = tm.pattern_spectrum(image, tm.disk, 11)
    assert sorted(spectrum.topk(2).indices.tolist()) == [3, 9]
    assert tm.granulometry(image, tm.disk, 5).tolist() == [
        ndi.binary_opening(image, tm.disk(r)).sum() for r in range(6)
    ]


def test_a_radial_alternating_filter_keeps_lines_and_takes_specks():
    clean = torch.full((21, 21), 5)
    clean[10], clean[:, 4] = 9, 9
    noisy = clean.clone()
    noisy[2:4, 12:14], noisy[16, 15] = 9, 0
    for first in ("opening", "closing"):
        assert_same(tm.radial_alternating_filter(noisy, 5, first=first), clean)


def test_a_product_of_sums_is_its_truth_table():
    signal, sums = torch.randint(99, (3, 40)), [[1, 1, 0], [0, 0, 1]]
    table = [(a or b) and c for a in (0, 1) for b in (0, 1) for c in (0, 1)]
    assert_same(tm.stack_filter(signal, sums, dual=True), tm.stack_filter(signal, element=(3,), table=table))


def test_laplacian_edges_find_a_step_in_noise():
    image = (torch.arange(40) >= 20) + 0.05 * torch.randn(30, 40)
    edges = tm.laplacian_edges(image, 3, 0.4, smoothing=1.0)
    assert edges[:, 19].all()
    assert edges.sum() == 30 < tm.laplacian_edges(image, smoothing=1.0).sum()


@pytest.mark.parametrize("memory", [1, 3])
def test_lms_of_an_l_filter_follows_its_rule(native, memory):
    noisy, clean = torch.rand(2, 1, 12, dtype=torch.float64)
    windows = np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(noisy[0], 1, "edge"), 3))
    weights = np.array([0.0, 1, 0])
    for last in range(12):
        used = slice(max(last + 1 - memory, 0), last + 1)
        weights += 0.1 * ((clean[0, used].numpy() - windows[used] @ weights)[:, None] * windows[used]).mean(0)
    for run in (lambda f, *x, **y: f(*x, **y), on_reference):
        model = tm.nn.LFilter1d(1, 3).double()
        run(tm.training.lms, model, noisy, clean, 0.1, memory, 1, progress=False)
        np.testing.assert_allclose(model.weights.detach()[0], weights)


def test_lms_finds_the_midrange_for_uniform_noise():
    clean, model = torch.rand(64, 1, 1, 1).expand(64, 1, 24, 24), tm.nn.LFilter2d(1, 3)
    noisy = clean + torch.rand(clean.shape) - 0.5
    tm.training.lms(model, noisy, clean, 0.002, passes=20, progress=False)
    assert (model(noisy) - clean).square().mean() < (tm.mean_filter(noisy, 3) - clean).square().mean()
    assert set(model.weights[0].topk(2).indices.tolist()) == {0, 8}
