"""The kernels give the same bits on any number of threads, on images large enough to be shared out."""

import re

import pytest
import torch

import torchmorph as tm
from tests.composition.subjects import SUBJECTS, outcome
from tests.helpers import with_gradients

SHAPES = {1: (70_000,), 2: (260, 270), 3: (40, 41, 42)}

#: These also run convolutions, sums or powers of torch's own, whose last bits follow the number of threads.
ROUNDED_BY_TORCH = re.compile("MRLNet|bank MRL|DynamicMRL1d|Dice|dice|[lL]oss|[hH]ausdorff|[eE]lliptical|PConv")


@pytest.mark.sampled(draw=15)
@pytest.mark.parametrize("name", SUBJECTS)
def test_results_and_gradients(name, set_threads):
    module, image = SUBJECTS[name].build(), torch.rand(1, 2, *SHAPES[SUBJECTS[name].ndim])
    tolerance = 0
    if ROUNDED_BY_TORCH.search(name):
        module, image, tolerance = module.double(), image.double(), 1e-9
    set_threads(1)
    expected = outcome(module, image)
    for threads in (2, 5):
        set_threads(threads)
        torch.testing.assert_close(outcome(module, image), expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("border", ["replicate", "circular"])
def test_every_instruction_set(native, set_threads, border):
    image, heights = torch.randn(400, 300), torch.randn(5, 5)

    def everything(x, h):
        x = tm.mrl_filter(tm.dilation(x, 5, h, border=border), h, h, 0.0, 0.3, 0.1, border=border)
        x = tm.soft_rank_filter(tm.erosion(x, 9, border=border), 5, 0.3, 0.1, h, border=border)
        return tm.mean_filter(tm.median_filter(x, 3), 7, border=border).sin()

    set_threads(1)
    expected = with_gradients(everything, image, heights)
    for threads in (2, 5):
        set_threads(threads)
        torch.testing.assert_close(with_gradients(everything, image, heights), expected, rtol=0, atol=0)
