"""The primitives as torch operators: under opcheck, and chained under nested transforms."""

import pytest
import torch

import torchmorph as tm
from tests.helpers import with_gradients
from torchmorph.ops.primitive import FUNCTIONS


def samples():
    def leaf(*shape):
        return torch.randn(shape, requires_grad=True)

    image, heights, winners = leaf(2, 5, 6), leaf(2, 3, 3), torch.randint(9, (2, 5, 6), dtype=torch.uint8)
    box, disk = (None, [3, 3], [1, 1], "reflect", 0), (tm.disk(1), [3, 3], [1, 1], "constant", 0.5)
    mrl = image, heights, leaf(2, 3, 3)
    alpha = tm.median_filter(image, 3, heights[0], border="reflect").detach()
    bank, fields = (image, leaf(3, 2, 3, 3)), torch.rand(2, 8, 5, 6, requires_grad=True)
    pilot = torch.rand(1, 1, 5, 6)
    cascade = *(torch.rand(1, 1, 3, 4, requires_grad=True) for _ in range(3)), leaf(1, 82), leaf(1, 1, 1)
    ignoring = None, [1, 3], [0, 1], "ignore", 0
    return {
        "extremum": [
            (image, heights, False, True, *disk),
            (winners, None, True, False, *box),
            (image, None, True, False, *box),
        ],
        "rank": [(image, heights, 2, -1.0, True, *disk), (winners, None, 0, 0.5, False, *box)],
        "pick": [(image, heights, winners, *box), (image, None, winners, *disk)],
        "spread": [(image, winners, True, *box), (image, winners, False, *disk)],
        "window_sum": [(image, None, *box), (image, None, *disk), (image, torch.randn(3, 3), *box)],
        "extend": [(image, *box), (image, *disk)],
        "fold": [(image, *box)],
        "min_correlate": [(image, heights, *box)],
        "reconstruct": [(winners, winners.flip(0), True, 1, 2), (image, leaf(2, 5, 6), False, 1, 2)],
        "area_filter": [(image, 4, False, 2, 2)],
        "adaptive": [
            (torch.rand(2, 30), pilot, "grown", [2.0, 4.0, 0.0, 0.0], 2, False, "find", 0, 0.5, torch.int64),
            (
                leaf(2, 30).double().detach().requires_grad_(),
                pilot,
                "ganse",
                [1.0, 0.5, 0.0],
                2,
                True,
                "sum",
                0,
                -1.0,
                torch.float64,
            ),
        ],
        "zone_minimum": [(winners, winners.flip(0).long(), 2, 2)],
        "aggregate": [(*bank, leaf(3, 1), None, "smorph", *disk), (*bank, leaf(3, 0), image > 0, "max", *box)],
        "aggregate_backward": [(leaf(3, 5, 6), image, leaf(3, 2, 1, 3), leaf(3, 1), None, "smorph", True, *ignoring)],
        "soft_ellipse": [(image, fields, 0.5, True, *ignoring)],
        "soft_ellipse_backward": [(leaf(2, 5, 6), image, fields, 0.5, False, None, [1, 1], [0, 0], "ignore", 0)],
        "mrl_cascade": [cascade],
        "mrl_cascade_backward": [(torch.randn(1, 1, 3, 4), *(x.detach() for x in cascade))],
        "mrl": [(*mrl, leaf(2), leaf(2), 0.1, "gaussian", True, *box)],
        "mrl_backward": [(leaf(2, 5, 6), alpha, *mrl, leaf(2), 1.0, "sech2", True, *box)],
    }


@pytest.mark.sampled("native")
@pytest.mark.parametrize("backend_name", ["native", "reference"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_opcheck(name, backend_name):
    with tm.use_backend(backend_name):
        for arguments in samples()[name]:
            assert set(torch.library.opcheck(getattr(torch.ops.torchmorph, name), arguments).values()) == {"SUCCESS"}


def pipeline(image, heights):
    image = tm.opening(image, tm.disk(1), heights) + tm.median_filter(image, 3, border="constant", fill=0.1)
    image = tm.area_opening(image, 3) + tm.domes(image, 0.7) + tm.morphological_correlation(image, heights) / 9
    return tm.mean_filter(tm.mrl_filter(tm.erosion(image, 7), heights, heights.sin(), 0.2, 0.7), tm.diamond(1))


def soft_pipeline(image, heights):
    image = tm.soft_rank_filter(image, 3, heights[0, 0].sigmoid(), 0.3, heights) + tm.smorph_filter(
        image, tm.disk(1), 2.0
    )
    image = tm.max_plus_conv(image.unsqueeze(-3), heights[None, None]).squeeze(-3)
    return tm.soft_elliptical_erosion(image, image.sigmoid(), 0.2, heights[1, 1], 0.5, reach=1)


def test_soft_filters_under_vmap_and_in_both_modes():
    images, heights = torch.randn(2, 3, 4), torch.randn(3, 3)
    actual = torch.vmap(torch.func.jacrev(soft_pipeline, 1), (0, None))(images, heights)
    torch.testing.assert_close(actual, torch.func.jacfwd(soft_pipeline, 1)(images, heights))
    torch.testing.assert_close(actual, torch.autograd.functional.jacobian(soft_pipeline, (images, heights))[1])


def loss(image, heights):
    return pipeline(image, heights).square().sum()


@pytest.mark.parametrize("dims", [(0, None), (None, 0), (1, 2)], ids=str)
def test_vmap_of_grad_equals_a_loop(dims):
    images, heights = torch.randn(4, 2, 6, 7), torch.randn(4, 3, 3)
    inputs = [x[0] if dim is None else x.movedim(0, dim) for x, dim in zip((images, heights), dims, strict=True)]
    actual = torch.vmap(torch.func.grad(loss, (0, 1)), dims)(*inputs)
    for i in range(4):
        sample = [x[0 if dim is None else i].requires_grad_() for x, dim in zip((images, heights), dims, strict=True)]
        torch.testing.assert_close((actual[0][i], actual[1][i]), torch.autograd.grad(loss(*sample), sample))


def test_forward_mode_equals_reverse_mode():
    inputs = torch.randn(4, 5), torch.randn(3, 3)
    expected = torch.autograd.functional.jacobian(pipeline, inputs)
    assert all(jacobian.count_nonzero() for jacobian in expected)
    torch.testing.assert_close(torch.func.jacfwd(pipeline, (0, 1))(*inputs), expected)
    torch.testing.assert_close(torch.func.jacrev(pipeline, (0, 1))(*inputs), expected)
    torch.testing.assert_close(torch.func.hessian(loss)(*inputs), torch.autograd.functional.hessian(loss, inputs)[0][0])


def test_a_graph_exported_without_gradients_still_has_them():
    model = torch.nn.Sequential(tm.nn.Closing2d(2, 3), tm.nn.MRL2d(2))
    image = torch.randn(2, 6, 7)
    with torch.no_grad():
        exported = torch.export.export(model, (image,)).module()
    torch.testing.assert_close(with_gradients(exported, image), with_gradients(model, image))
