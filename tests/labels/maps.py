"""Label maps that the tests share."""

import pytest
import torch

import torchmorph as tm

SHAPES = [(1,), (150,), (1, 9), (70, 1), (23, 67), (1, 6, 5), (5, 1, 7), (9, 10, 11)]
each_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
INTEGERS = [torch.uint8, torch.int8, torch.uint16, torch.int16, torch.uint32, torch.int32, torch.uint64, torch.int64]


def label_maps(shape):
    """Cells that touch and have holes, with some labels in several pieces and 3 absent; noise; one label; none."""
    seeds = torch.randint(1, 9, shape) * (torch.rand(shape) < 0.03)
    cells = tm.labels.expand(seeds, 3.5, ndim=len(shape)) * (torch.rand(shape) < 0.93)
    return torch.stack([cells * (cells != 3), torch.randint(3, shape), torch.full(shape, 8), torch.zeros_like(seeds)])


def each_label(operator, labels, *arguments, **options):
    """The sum of what an operator makes of each label's mask. A mask that it makes gets the label's number."""
    results = {k: operator(labels == k, *arguments, **options) for k in range(1, int(labels.max()) + 1)}
    return sum(x * k if x.dtype == torch.bool else x for k, x in results.items())
