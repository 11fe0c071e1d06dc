import math

import numpy as np
import pytest
import skimage.data
import torch
from scipy import ndimage

import torchmorph as tm
from tests.elements import oracles
from tests.helpers import assert_same, on_reference, with_gradients

CAMERA = torch.from_numpy(skimage.data.camera()) / 255


def moves(element, position):
    return {tuple(move) for move in (element.mask(position).nonzero() - torch.tensor(position)).tolist()}


@pytest.mark.parametrize(("a", "b"), [(0, 0), (1, 0), (4, 0), (3.5, 0.5), (5, 2), (6, 5.5), (3, 3), (2.5, 2.5)])
def test_the_raster_follows_the_definition(a, b):
    for degrees in range(0, 180, 3) if a != b else [0]:
        element = tm.Ellipses(torch.full((17, 17), float(a)), b, math.radians(degrees))
        assert moves(element, (8, 8)) == oracles.ellipse(a, b, degrees), degrees


def test_a_line_holds_together_at_every_angle():
    element = tm.Ellipses(16.0, 0.0, torch.arange(180.0).deg2rad()[:, None, None].expand(180, 35, 35))
    for mask in element.mask((17, 17)):
        assert ndimage.label(mask, np.ones((3, 3)))[1] == 1
        assert mask.sum() >= 23
        assert_same(mask, mask.flip(0, 1))


def test_axes_in_either_order_and_angles_of_any_turn():
    a, b = torch.full((15, 15), 5.0), torch.full((15, 15), 2.0)
    for other in (tm.Ellipses(b, a, 0.3 + math.pi / 2), tm.Ellipses(a, b, 0.3 - 3 * math.pi)):
        assert_same(other.indices(), tm.Ellipses(a, b, 0.3).indices())


def test_ellipses_far_larger_than_the_image(backend):
    image = torch.rand(5, 6)
    assert_same(tm.erosion(image, tm.Ellipses(torch.full((5, 6), 9000.0), 8000.0, 1.0)), image.min().expand(5, 6))


@pytest.mark.parametrize("level", [0.0, 0.3, 1e30])
def test_discs_on_flat_zones(backend, level):
    element = tm.ellipses(torch.full((21, 21), level), 8)
    assert element.a.eq(4).all()
    assert element.b.eq(4).all()
    assert moves(element, (10, 10)) == {(y, x) for y in range(-4, 5) for x in range(-4, 5) if math.hypot(y, x) < 4.5}


@pytest.mark.interpreted(1)
def test_lines_on_edges(backend):
    y, x = torch.meshgrid(torch.arange(81) - 40, torch.arange(81) - 40, indexing="ij")
    assert moves(tm.ellipses(y > 0, 8), (40, 40)) == {(0, t) for t in range(-8, 9)}
    assert moves(tm.ellipses(x > 0, 8), (40, 40)) == {(t, 0) for t in range(-8, 9)}
    for angle in (0.3, math.pi / 4, 2.0):
        element = tm.ellipses(torch.sigmoid(y * math.cos(angle) - x * math.sin(angle)), 8)
        assert (element.angle[40, 40], element.a[40, 40]) == pytest.approx((angle, 8), abs=0.02)


@pytest.mark.parametrize("scale", [1e-30, 255.0, 1e30])
def test_the_scale_of_the_pilot_does_not_matter(scale):
    expected, actual = (tm.ellipses(CAMERA[100:164, 200:264] * s, 6) for s in (1, scale))
    torch.testing.assert_close(actual.a, expected.a, rtol=0, atol=1e-3)
    torch.testing.assert_close(actual.a + actual.b, torch.full((64, 64), 6.0))
    assert 0 <= actual.angle.min() <= actual.angle.max() < math.pi


def test_the_structure_tensor_equals_scipy_and_gives_the_axes(backend):
    image = torch.stack([CAMERA[100:140, 200:250], CAMERA[300:340, 200:250]]).double()
    smooth = ndimage.gaussian_filter(image, 0.95, mode="nearest", axes=(1, 2))
    scharr = np.outer([3, 10, 3], [-1, 0, 1]) / 32
    dx, dy = (ndimage.correlate(smooth, kernel[None], mode="nearest") for kernel in (scharr, scharr.T))
    sigma = 4 / math.sqrt(2 * math.log(2))
    xx, xy, yy = (
        torch.from_numpy(ndimage.gaussian_filter(p.sum(0), sigma, mode="nearest")) for p in (dx * dx, dx * dy, dy * dy)
    )
    torch.testing.assert_close(tm.structure_tensor(image, 4, channel_dim=0), (xx[None], xy[None], yy[None]))

    values, vectors = torch.linalg.eigh(torch.stack([xx, xy, xy, yy], -1).view(40, 50, 2, 2))
    element = tm.ellipses(image, 4, channel_dim=0)
    torch.testing.assert_close(element.a[0], 4 * values[..., 1] / values.sum(-1))
    direction = torch.stack([element.angle[0].cos(), element.angle[0].sin()], -1)
    torch.testing.assert_close((direction * vectors[..., 0]).sum(-1).abs(), torch.ones_like(xx))


@pytest.mark.interpreted(1)
def test_the_structure_tensor_is_differentiable(backend):
    image = torch.rand(4, 9, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: tm.structure_tensor(x, 1), image, check_forward_ad=True, fast_mode=True)


@pytest.mark.interpreted(0)
def test_many_tiles_and_bands(kernels):
    image = CAMERA[:230, 100:400]
    element = tm.ellipses(image, 5)

    def everything(x):
        return tm.opening(x, element) + tm.mean_filter(x, element)

    torch.testing.assert_close(with_gradients(everything, image), on_reference(with_gradients, everything, image))


def test_ellipses_add_fewer_false_edges_under_noise_than_lines():
    clean = CAMERA[::2, ::2]
    noisy = clean + 0.05 * torch.randn_like(clean)

    def growth_of_edges(build):
        strengths = [torch.hypot(*torch.gradient(tm.closing(x, build(x, 8)))).mean() for x in (noisy, clean)]
        return strengths[0] / strengths[1]

    assert 1 < growth_of_edges(tm.ellipses) < growth_of_edges(tm.adaptive_lines)
