"""The soft skeleton beside its definition, and the options of the clDice loss."""

import math
import pickle

import pytest
import torch
from torch.testing import assert_close

import torchmorph as tm
from tests.gpu import gradcheck, gradgradcheck
from tests.helpers import kept_bytes, on_reference, with_gradients


def test_the_soft_skeleton_equals_its_form_in_max_pooling():
    def pool(x, size):
        return torch.nn.functional.max_pool2d(x, size, 1, [k // 2 for k in size])

    image = current = tm.mean_filter(torch.rand(2, 16, 16), 3)
    complement = 1
    for _ in range(4):
        eroded = -pool(-current, (3, 1)).maximum(pool(-current, (1, 3)))
        complement, current = complement * (1 - (current - pool(eroded, (3, 3))).relu()), eroded
    assert_close(tm.soft_skeleton(image, 3), 1 - complement)


def step_by_step(image, iterations, ndim):
    """With autograd's gradients, and the ties of `erosion` and `dilation`."""
    result = torch.zeros_like(image)
    for _ in range(iterations + 1):
        eroded = tm.erosion(image, tm.diamond(1, ndim))
        result = result + ((image - tm.dilation(eroded, (3,) * ndim)).relu() * (1 - result)).relu()
        image = eroded
    return result


IMAGES = {
    "smooth": lambda shape: torch.randn(shape).cumsum(-1).sigmoid(),
    "a mask": lambda shape: torch.rand(shape) < 0.85,
    "ties": lambda shape: torch.randint(5, shape) / 4,
    "beyond 1": lambda shape: torch.randint(-3, 9, shape) / 4,
}


@pytest.mark.parametrize("kind", IMAGES)
@pytest.mark.parametrize(("shape", "ndim"), [((2, 40), 1), ((2, 11, 19), 2), ((1, 9), 2), ((5, 6, 9), 3)], ids=str)
def test_values_and_gradients(backend, kind, shape, ndim):
    image = IMAGES[kind](shape).double()
    expected = on_reference(with_gradients, lambda x: step_by_step(x, 2, ndim), image)
    assert_close(with_gradients(lambda x: tm.soft_skeleton(x, 2, ndim=ndim), image), expected)


@pytest.mark.parametrize(("shape", "ndim"), [((300, 301), 2), ((70, 40, 33), 3)], ids=str)
def test_images_that_threads_share(native, set_threads, shape, ndim):
    set_threads(4)
    image = IMAGES["smooth"](shape).double()
    expected = with_gradients(lambda x: step_by_step(x, 4, ndim), image)
    assert_close(with_gradients(lambda x: tm.soft_skeleton(x, 4, ndim=ndim), image), expected)


def test_a_nan_spreads_and_passes_no_gradient(backend):
    image = torch.rand(12, 12)
    image[2, 2] = math.nan
    result, gradient = with_gradients(lambda x: tm.soft_skeleton(x, 1), image)
    assert_close(result, on_reference(step_by_step, image, 1, 2), equal_nan=True)
    assert gradient.isfinite().all()
    assert gradient.any()


def test_more_iterations_than_the_image_has_room_for():
    image = torch.arange(30.0).view(5, 6) / 30
    expected = with_gradients(lambda x: step_by_step(x, 40, 2), image)
    assert_close(with_gradients(lambda x: tm.soft_skeleton(x, 10**12), image), expected)


def test_second_derivatives():
    image = torch.rand(5, 6, dtype=torch.float64, requires_grad=True)
    assert gradgradcheck(lambda x: tm.soft_skeleton(x, 2), image, fast_mode=True)


def test_what_is_kept_does_not_grow_with_the_iterations():
    image = torch.rand(64, 64, requires_grad=True)
    assert kept_bytes(lambda x: tm.soft_skeleton(x, 30), image) <= 3 * image.nbytes  # one is the result


def test_the_image_may_change_before_the_backward_pass():
    image = torch.rand(6, 7)

    def in_place(x):
        features = x * 1
        return features.add_(tm.soft_skeleton(features, 2))

    assert_close(with_gradients(in_place, image), with_gradients(lambda x: x + step_by_step(x, 2, 2), image))


def test_cl_dice():
    bar = torch.zeros(9, 21)
    bar[3:6] = 1
    thin, broken = bar * (torch.arange(9) == 4)[:, None], bar * ((torch.arange(21) - 10).abs() > 3)
    assert tm.cl_dice_loss(bar, bar) == tm.cl_dice_loss(thin, bar) == tm.cl_dice_loss(0 * bar, 0 * bar) == 0
    # The broken bar holds 14 of the 21 pixels of the centre line, and its own skeleton lies within the target.
    sensitivity = (14 + 1) / (21 + 1)
    assert tm.nn.ClDiceLoss()(broken, bar.bool()).item() == pytest.approx(1 - 2 * sensitivity / (1 + sensitivity))
    assert gradcheck(
        lambda p: tm.cl_dice_loss(p, bar[:7, :6], 2),
        ((torch.rand(7, 6, dtype=torch.float64) + 0.1) * 0.8).requires_grad_(),
        fast_mode=True,
    )


def shares(prediction, target):
    """The loss of all pixels together, from its formula."""
    ours, theirs = step_by_step(prediction, 3, 2), step_by_step(target, 3, 2)
    precision, sensitivity = (((s * x).sum() + 1) / (s.sum() + 1) for s, x in ((ours, target), (theirs, prediction)))
    return 1 - 2 * precision * sensitivity / (precision + sensitivity)


@pytest.fixture
def scene():
    logits, labels = torch.randn(2, 3, 12, 13), torch.randint(3, (2, 12, 13))
    return logits, labels, logits.softmax(1), torch.nn.functional.one_hot(labels).movedim(-1, 1).float()


def test_logits_and_class_numbers(scene):
    logits, labels, probabilities, masks = scene
    assert_close(tm.cl_dice_loss(logits, masks, 3, activation="sigmoid"), shares(logits.sigmoid(), masks))
    for target in (masks, labels, labels[:, None].byte()):
        assert_close(tm.cl_dice_loss(logits, target, 3, activation="softmax"), shares(probabilities, masks))


def test_classes_samples_and_the_background(scene):
    _, labels, probabilities, masks = scene

    def loss(**options):
        return tm.nn.ClDiceLoss(3, include_background=False, **options)(probabilities, labels)

    each = torch.tensor([[shares(probabilities[n, c], masks[n, c]) for c in (1, 2)] for n in (0, 1)])
    assert_close(loss(), shares(probabilities[:, 1:], masks[:, 1:]))
    assert_close(loss(per_class=True, reduction="none"), each)
    assert_close(loss(per_class=True, reduction="mean"), each.mean())
    assert_close(loss(per_class=True, reduction="sum"), each.sum())
    assert_close(loss(per_class=True), sum(shares(probabilities[:, c], masks[:, c]) for c in (1, 2)) / 2)
    assert_close(loss(reduction="none"), torch.stack([shares(probabilities[n, 1:], masks[n, 1:]) for n in (0, 1)]))
    assert_close(tm.cl_dice_loss(probabilities[:, 1], masks[:, 1], 3, reduction="none"), each[:, 0])


def test_the_mix_with_dice(scene):
    _, _, probabilities, masks = scene
    dice = 1 - (2 * (probabilities * masks).sum() + 1) / (probabilities.sum() + masks.sum() + 1)
    expected = 0.3 * dice + 0.7 * shares(probabilities, masks)
    assert_close(tm.cl_dice_loss(probabilities, masks, 3, dice_weight=0.3), expected)


@pytest.mark.parametrize("activation", ["softmax", "sigmoid"])
def test_ignored_pixels_change_nothing_whatever_they_hold(scene, activation):
    logits, labels, probabilities, masks = scene
    valid, probabilities = (
        torch.rand(labels.shape) < 0.8,
        probabilities if activation == "softmax" else logits.sigmoid(),
    )
    spoilt, marked = logits.where(valid[:, None], math.nan), labels.where(valid, 255).byte()
    for options in ({"valid": valid}, {"ignore_index": 255}):
        value, gradient = with_gradients(
            lambda x, options=options: tm.cl_dice_loss(x, marked, 3, activation=activation, **options), spoilt
        )
        assert_close(value, shares(probabilities * valid[:, None], masks * valid[:, None]))
        assert gradient.isfinite().all()
        assert gradient.any(1).equal(gradient.any(1) & valid)
    assert tm.cl_dice_loss(spoilt, marked, activation=activation, valid=valid & False, dice_weight=0.5) == 0


def test_a_module_that_was_pickled_without_the_options(scene):
    old = tm.nn.ClDiceLoss(3)
    for name in ("activation", "include_background", "per_class", "ignore_index", "reduction", "dice_weight"):
        delattr(old, name)
    assert_close(pickle.loads(pickle.dumps(old))(*scene[2:]), shares(*scene[2:]))


X, LABELS = torch.rand(1, 2, 5, 5), torch.randint(2, (1, 5, 5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tm.cl_dice_loss(X - 1, X), "apply a sigmoid"),
        (lambda: tm.cl_dice_loss(X, X * 255), "target > 0"),
        (lambda: tm.cl_dice_loss(X, X[..., 1:]), "but target has"),
        (lambda: tm.cl_dice_loss(X[0], X[0, 0]), "but target has no axis of 2 classes"),
        (lambda: tm.cl_dice_loss(X, LABELS + 1), "class numbers from 0 to 1"),
        (lambda: tm.cl_dice_loss(X, LABELS - 1), "ignore_index"),
        (lambda: tm.cl_dice_loss(X[:, :1], LABELS, activation="softmax"), "two classes or more"),
        (lambda: tm.cl_dice_loss(X[:, :1], LABELS, include_background=False), "two classes or more"),
        (lambda: tm.cl_dice_loss(X, X, valid=LABELS), "valid must be a bool tensor"),
        (lambda: tm.cl_dice_loss(X, X, valid=LABELS[0, 0] > 0), "but valid has"),
        (lambda: tm.nn.ClDiceLoss(activation="relu"), "activation"),
        (lambda: tm.nn.ClDiceLoss(reduction="max"), "reduction"),
        (lambda: tm.nn.ClDiceLoss(dice_weight=2), "dice_weight"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
