"""The primitives as torch operators: under opcheck, and chained under nested transforms."""

import collections
import functools
from unittest import mock

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchmorph as tm
from tests.elements.kinds import KINDS
from tests.helpers import with_gradients
from torchmorph.ops import pixelwise
from torchmorph.ops.cascade import _first_estimate, mrl_cascade
from torchmorph.ops.registration import OPERATORS


class Calls(TorchDispatchMode):
    """The arguments with which each operator is first called, and last."""

    def __init__(self):
        super().__init__()
        self.found = collections.defaultdict(list)

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.namespace == "torchmorph":
            self.found[function][1:] = [[x.detach().clone() if torch.is_tensor(x) else x for x in args]]
        return function(*args, **(kwargs or {}))


@functools.cache
def samples():
    image, heights = torch.rand(2, 3, 4, requires_grad=True), torch.randn(3, 3, requires_grad=True)
    stage = torch.randn(1, 82), torch.randn(1, 1, 1)
    with Calls() as calls, mock.patch("torchmorph.elements.grown._MOST_STORED", 100):
        cascade = mrl_cascade(*image[None, :1].expand(3, -1, -1, -1, -1), image[None, 1:], *stage)[0, 0]
        torch.func.jvp(pipeline, (image, heights), (image, heights))
        (soft_pipeline(image, heights) + pipeline(image, heights) + cascade).sum().backward()
        small = tm.mrl_filter(image, heights[:1, :2], heights[:1, 1:], 0.0, 0.5) + tm.smorph_filter(image, (1, 2), 2.0)
        small = tm.soft_elliptical_dilation(small, 0.1, 0.1, 0.0) + tm.morphological_correlation(image, heights[:1])
        small.sum().backward()
        tm.median_filter(image > 0.5, 3), tm.dilation(image > 0.5, 3), tm.l_filter(image, (2,), [1.0, 2.0])
        tm.erosion(image, tm.regse(image, 2)).sum().backward()
        tm.white_tophat(image.detach(), (1, 2))
        tm.soft_skeleton(image, 0).sum().backward()
        tm.mode_filter(image, 2), tm.watershed(image), tm.thin(mask := image > 0.5), tm.skeleton(mask)
        tm.distance_transform(mask), tm.distance_transform(mask, return_indices=True), tm.keep_largest(mask)
        labels = tm.label(mask)
        tm.labels.measure(labels, image, properties=("axes", "euler", "mean", "max"))["mean"].nansum().backward()
        tm.labels.overlap(labels, tm.labels.renumber(labels)), tm.labels.closing(labels, 2), tm.peaks(image, 1)
        tm.labels.fill_holes(labels), tm.labels.clear_border(labels), tm.labels.expand(labels, 1, spacing=[[1], [2]])
        tm.labels.dilation(labels, 2), tm.hit_or_miss(mask, tm.diamond(1)), _first_estimate(image)
        pixelwise._choose(pixelwise._stands_out(image, image.flip(0), 0.1, dark=True, bright=False), image, -image)
        tm.metrics.hausdorff(mask, mask.flip(-1)), tm.persistence(image, floor=0.2), tm.connectivity_loss(image, mask)
        last = image[None].contiguous(memory_format=torch.channels_last)
        tm.median_filter(last, 3)
        for given, size in ((image, 5), (last, 2)):  # the first is too large to store
            element = tm.regse(given, size, channel_dim=None if size == 5 else 1)
            tm.adaptive_mrl_filter(given, element, *heights.flatten()[:size].expand(2, -1), 0.2, 0.5).sum().backward()
        for kind in ("regse", "ellipses", "ganse V", "listed"):
            element = KINDS[kind](6 * image)
            tm.erosion(image, element), tm.median_filter(image, element), tm.mean_filter(image, element)
            element.indices(), element.extension(), element.transposed().indices()
    return calls.found


@pytest.mark.sampled(draw=15)
@pytest.mark.parametrize("backend_name", ["native", "reference"])
@pytest.mark.parametrize("name", OPERATORS)
def test_opcheck(name, backend_name):
    operator = OPERATORS[name]
    assert samples()[operator.op], "no sample reaches it"
    # The derivatives of a backward pass are plain torch, which is slow to trace: they get the smallest windows.
    operands = [] if name == "mrl_cascade_backward" else operator.schema.operands
    for sample in samples()[operator.op][-1 if name.endswith("backward") else 0 :]:
        leaves = [
            x.detach().requires_grad_() if i in operands and x is not None and x.is_floating_point() else x
            for i, x in enumerate(sample)
        ]
        with tm.use_backend(backend_name):
            assert set(torch.library.opcheck(operator.op, leaves).values()) == {"SUCCESS"}


def pipeline(image, heights):
    image = tm.opening(image, tm.disk(1), heights) + tm.median_filter(image, 3, border="constant", fill=0.1)
    image = tm.area_opening(image, 3) + tm.domes(image, 0.7) + tm.morphological_correlation(image, heights) / 9
    return tm.mean_filter(tm.mrl_filter(tm.erosion(image, 7), heights, heights.sin(), 0.2, 0.7, ndim=2), tm.diamond(1))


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
