"""The boundary and Hausdorff losses, against their formulas on SciPy's distances."""

import numpy as np
import pytest
import scipy.ndimage as ndi
import torch

import torchmorph as tm

SPACING = (2.0, 0.5)


def depths(masks):
    planes = [
        ndi.distance_transform_edt(x, SPACING) - ndi.distance_transform_edt(~x, SPACING) if 0 < x.mean() < 1 else 0 * x
        for x in masks.flatten(0, 1).numpy()
    ]
    return torch.from_numpy(np.stack(planes)).view(masks.shape)


@pytest.fixture
def batch():
    labels = tm.mode_filter(torch.randint(3, (2, 12, 14)), 5)
    labels[1] = labels[1].clamp(max=1)  # one class is absent
    return (3 * torch.randn(2, 3, 12, 14, dtype=torch.float64)).requires_grad_(), labels


def test_the_formulas(batch):
    logits, labels = batch
    p, t = logits.softmax(1)[:, 1:], torch.nn.functional.one_hot(labels, 3).movedim(-1, 1)[:, 1:] > 0
    options = {"spacing": SPACING, "activation": "softmax", "include_background": False, "reduction": "none"}
    for loss, terms in (
        (tm.nn.BoundaryLoss(**options), -p * depths(t)),
        (
            tm.nn.HausdorffLoss(1.5, **options),
            (p - t.double()) ** 2 * (depths(t).abs() ** 1.5 + depths(p > 0.5).abs() ** 1.5),
        ),
    ):
        found, expected = loss(logits, labels), terms.mean((1, 2, 3))
        slopes = (torch.autograd.grad(x.sum(), logits, retain_graph=True) for x in (found, expected))
        torch.testing.assert_close((found, next(slopes)), (expected, next(slopes)), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("loss", [tm.boundary_loss, tm.hausdorff_loss])
def test_a_far_error_costs_more_than_a_near_one(loss):
    target = torch.nn.functional.pad(torch.ones(5, 5), [1, 20, 1, 1])
    near, far = target.clone(), target.clone()
    near[3, 6] = far[3, 24] = 1
    assert loss(target, target) < loss(near, target) < loss(far, target)


@pytest.mark.parametrize("loss", [tm.boundary_loss, tm.hausdorff_loss])
def test_ignored_pixels_have_no_gradient(batch, loss):
    logits, labels = batch
    labels[:, :3] = 255
    (slopes,) = torch.autograd.grad(loss(logits, labels, activation="softmax", ignore_index=255), logits)
    assert not slopes[..., :3, :].any()
    assert slopes[..., 3:, :].any()
