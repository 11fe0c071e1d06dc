"""The flood from the peaks down, against the components of each threshold; and the losses and thresholds around it."""

import math
import random

import numpy as np
import pytest
import scipy.ndimage as ndi
import skimage.filters
import torch

import torchmorph as tm
from tests.gpu import gradcheck
from tests.helpers import DTYPES, assert_same, on_reference, random_image, restrided, with_gradients
from tests.labels.maps import each_shape


def components(mask, connectivity):
    return ndi.label(mask, ndi.generate_binary_structure(mask.ndim, connectivity))


@each_shape
def test_each_threshold_has_the_pieces_that_are_alive(native, shape):
    ndim, images = len(shape), torch.cat([torch.randint(4, (1, *shape)), torch.randint(30, (2, *shape))])
    for connectivity, floor in [(1, None), (max(ndim - 1, 1), 1.5), (ndim, None)]:
        bars = tm.persistence(restrided(images, random.Random(ndim)), floor=floor, connectivity=connectivity, ndim=ndim)
        assert (bars.birth > bars.death).all()
        assert_same(images[(bars.batch, *bars.birth_position.T)].double(), bars.birth)
        dies = bars.death.isfinite()
        assert_same(images[(bars.batch, *bars.death_position.T)][dies].double(), bars.death[dies])
        assert (bars.death_position[~dies] == -1).all()
        for i, image in enumerate(images.numpy()):
            for level in np.unique(image[image >= (floor or 0)]):
                labels, count = components(image >= level, connectivity)
                firsts = [np.where(labels == k, image, -1).argmax() for k in range(1, count + 1)]
                alive = bars.birth_position[(bars.batch == i) & (bars.birth >= level) & (bars.death < level)]
                assert np.ravel_multi_index(alive.numpy().T, shape).tolist() == sorted(firsts)


@pytest.mark.parametrize("dtype", [*DTYPES, torch.uint32], ids=str)
def test_the_kernel_equals_the_reference(native, dtype):
    for shape, kind in (((2, 9, 70), "extreme"), ((2, 5, 6, 7), "ties"), ((1, 40), "varied")):
        image = random_image(shape, dtype, kind)
        image = image.nan_to_num(0, math.inf, -math.inf) if dtype.is_floating_point else image
        for connectivity in range(1, len(shape)):
            options = {"connectivity": connectivity, "ndim": len(shape) - 1, "floor": 1 if connectivity == 2 else None}
            assert_same_bars(tm.persistence(image, **options), on_reference(tm.persistence, image, **options))


def assert_same_bars(ours, theirs):
    for pair in zip(ours, theirs, strict=True):
        assert_same(*pair)


def test_ties_plateaus_and_infinities(backend):
    bars = tm.persistence(torch.tensor([1, 4, 4, 2, 2, 4, 3, 3, -math.inf, math.inf, -math.inf]), ndim=1)
    assert (bars.birth_position[:, 0].tolist(), bars.death_position[:, 0].tolist()) == ([1, 5, 9], [8, 4, -1])
    assert (bars.birth.tolist(), bars.death.tolist()) == ([4, 4, math.inf], [-math.inf, 2, -math.inf])
    for image in (torch.full((3, 3), -math.inf), torch.ones(0, 3, 3), torch.ones(2, 0, 3)):
        assert [x.shape for x in tm.persistence(image)] == [(0,), (0,), (0, 2), (0, 2), (0,)]
    with pytest.raises(ValueError, match="NaN"):
        tm.persistence(torch.tensor([[math.nan]]), floor=0)


def test_the_gradients_of_births_and_deaths():
    def lengths(image):
        bars = tm.persistence(image)
        return bars.birth - 2 * bars.death.nan_to_num(neginf=0)

    assert gradcheck(lengths, torch.randn(2, 5, 6, dtype=torch.float64, requires_grad=True), check_forward_ad=True)


def merge_costs(prediction, target, tolerance, connectivity):
    """The loss and its gradient, from the components just above each pixel. No two values may be equal."""
    truth, count = components(target, connectivity)
    near = [ndi.distance_transform_edt(truth != k) <= tolerance for k in range(1, count + 1)]
    loss, gradient = 0, np.zeros_like(prediction)
    for saddle in np.ndindex(prediction.shape):
        before, after = (
            components(test(prediction, prediction[saddle]), connectivity)[0] for test in (np.greater, np.greater_equal)
        )
        pieces = [before == k for k in np.unique(before[after == after[saddle]]) if k]
        pieces.sort(key=lambda piece: -prediction[piece].max())
        for i, piece in enumerate(pieces[1:], 1):
            ours, theirs = (
                {k for k, x in enumerate(near) if (x & side).any()} for side in (piece, np.any(pieces[:i], 0))
            )
            depth = prediction[piece].max() - prediction[saddle]
            if not (ours and theirs):
                gradient[prediction == prediction[piece].max()] += 2 * depth
            elif ours & theirs:
                gradient[saddle] -= 2 * depth
            loss += depth**2 * bool(ours & theirs or not (ours and theirs))
    return loss, gradient


@pytest.mark.parametrize("tolerance", [0, 1, 2.5])
@pytest.mark.parametrize("shape", [(60,), (13, 17), (5, 6, 7)], ids=str)
def test_the_connectivity_loss_by_its_definition(backend, shape, tolerance):
    for connectivity in {1, len(shape)}:
        prediction = torch.rand(shape, dtype=torch.float64, requires_grad=True)
        target = torch.rand(shape) < 0.3 / len(shape)
        loss = tm.connectivity_loss(prediction, target, tolerance=tolerance, connectivity=connectivity, ndim=len(shape))
        expected = merge_costs(prediction.detach().numpy(), target.numpy(), tolerance, connectivity)
        assert loss.item() == pytest.approx(expected[0])
        np.testing.assert_allclose(torch.autograd.grad(loss, prediction)[0], expected[1], atol=1e-12)


def test_the_connectivity_loss_among_ties(native):
    prediction, target = torch.randint(5, (3, 2, 20, 21)) / 4, torch.rand(3, 2, 20, 21) < 0.1

    def losses(x):
        return tm.connectivity_loss(x, target, tolerance=2, per_class=True, reduction="none")

    assert_same_bars(with_gradients(losses, prediction), on_reference(with_gradients, losses, prediction))


@pytest.mark.parametrize("loss", [tm.connectivity_loss, tm.skeleton_recall_loss])
def test_a_perfect_prediction_costs_nothing_and_nan_shows(loss):
    target = tm.opening(torch.rand(2, 1, 30, 30) < 0.5, 2)
    assert loss(target.float(), target) == loss(torch.zeros(2, 1, 9, 9), torch.zeros(2, 1, 9, 9)) == 0
    assert loss(target[:0].float(), target[:0]) == 0
    assert loss(torch.where(target, math.nan, 0), target).isnan()


def test_skeleton_recall_counts_a_thin_line_as_much_as_a_wide_one():
    wide, narrow = torch.zeros(2, 30, 200, dtype=torch.bool)
    wide[2:13], narrow[20] = True, True
    for found in (wide, narrow):
        assert tm.skeleton_recall_loss(found, wide | narrow, radius=0) == pytest.approx(0.5, abs=0.02)
    assert tm.skeleton_recall_loss(narrow, wide | narrow) == pytest.approx(5 / 6, abs=0.01)
    assert tm.skeleton_recall_loss(torch.ones(30, 200), wide | narrow) == 0


@pytest.mark.parametrize("kind", [tm.nn.ConnectivityLoss, tm.nn.SkeletonRecallLoss])
def test_the_options_that_all_losses_share(kind, tmp_path):
    logits, labels = torch.randn(3, 4, 12, 13, requires_grad=True), torch.randint(4, (3, 12, 13))
    labels[:, :2] = 255
    options = {"activation": "softmax", "include_background": False, "ignore_index": 255, "per_class": True}
    each = kind(**options, reduction="none")(logits, labels)
    probabilities = logits.softmax(1) * (labels != 255)[:, None]
    expected = [[kind()(probabilities[i, c], labels[i] == c) for c in (1, 2, 3)] for i in range(3)]
    torch.testing.assert_close(each, torch.stack([torch.stack(row) for row in expected]))
    torch.testing.assert_close(kind(**options, reduction="sum")(logits, labels), each.sum())
    dice = tm.nn.ClDiceLoss(**options, dice_weight=1)(logits, labels)
    tm.save(kind(**options, dice_weight=0.25), tmp_path / "loss")
    mixed = tm.load(tmp_path / "loss")(logits, labels)
    torch.testing.assert_close(mixed, 0.25 * dice + 0.75 * kind(**options)(logits, labels))
    assert not torch.autograd.grad(mixed, logits)[0][..., :2, :].any()
    if kind is tm.nn.ConnectivityLoss:
        torch.testing.assert_close(kind(**options)(logits, labels), each.mean())
        torch.testing.assert_close(kind(**options | {"per_class": False})(logits, labels), each.sum(1).mean())


@pytest.mark.parametrize("shape", [(90,), (40, 50), (9, 10, 11)], ids=str)
def test_hysteresis_is_that_of_scikit_image(backend, shape):
    images, ndim = tm.gaussian_filter(torch.randn(2, *shape), 1, len(shape)), len(shape)
    for low, high in ((0.1, 0.4), (torch.tensor([0.0, 0.1]), 0.3), (0.1, images.flip(-1).abs() + 0.1)):
        lows, highs = (torch.as_tensor(x).expand(2) if torch.as_tensor(x).ndim < 2 else x for x in (low, high))
        expected = [
            skimage.filters.apply_hysteresis_threshold(*(x.numpy() for x in each))
            for each in zip(images, lows, highs, strict=True)
        ]
        np.testing.assert_array_equal(tm.hysteresis(images, low, high, 1, ndim), expected)


def test_hysteresis_of_integers_and_its_refusals():
    signal = torch.tensor([0, 60000, 0, 50000, 65535]).to(torch.uint16)
    assert tm.hysteresis(signal, 0.5, 65534.5, ndim=1).tolist() == [False, False, False, True, True]
    assert not tm.hysteresis(signal, -math.inf, math.inf, ndim=1).any()
    assert len(tm.persistence(signal, floor=-math.inf, ndim=1).birth) == 2
    assert tm.hysteresis(torch.tensor([2**60, 2**60 + 1]), 2**60, 2**60, ndim=1).tolist() == [False, True]
    with pytest.raises(ValueError, match="high holds NaN"):
        tm.hysteresis(signal, 0, torch.tensor(math.nan), ndim=1)
    with pytest.raises(ValueError, match="low must be at most high"):
        tm.hysteresis(signal, 2, 1, ndim=1)
    with pytest.raises(ValueError, match="NaN"):
        tm.hysteresis(torch.tensor([[math.nan]]), 0, 1)
