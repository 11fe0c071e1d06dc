"""Bad input gets an error that names the cause."""

import math

import numpy as np
import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same

X, BYTES, H = torch.rand(2, 5, 5), torch.zeros(5, 5, dtype=torch.uint8), torch.zeros(3, 3)

BAD = {
    "numpy image": (lambda: tm.dilation(np.zeros((5, 5)), 3), TypeError, r"torch\.from_numpy\(image\)"),
    "numpy mean": (lambda: tm.mean_filter(np.zeros((5, 5)), 3), TypeError, r"torch\.from_numpy"),
    "numpy mrl": (lambda: tm.nn.MRL2d()(np.zeros((5, 5))), TypeError, r"torch\.from_numpy"),
    "complex": (lambda: tm.erosion(X.cfloat(), 3), TypeError, "complex64"),
    "sparse": (lambda: tm.erosion(X.to_sparse(), 3), TypeError, "dense"),
    "all zeros": (lambda: tm.dilation(X, H), ValueError, "empty footprint"),
    "all zeros, rank": (lambda: tm.rank_filter(X, H, 2), ValueError, "empty footprint"),
    "all zeros, mean": (lambda: tm.mean_filter(X, H), ValueError, "empty footprint"),
    "no cells": (lambda: tm.dilation(X, []), ValueError, "empty footprint"),
    "size 0": (lambda: tm.dilation(X, 0), ValueError, "empty box"),
    "size -1": (lambda: tm.dilation(X, (3, -1)), ValueError, "empty box"),
    "float size": (lambda: tm.dilation(X, (3, 2.5)), TypeError, "must be an int"),
    "float element": (lambda: tm.dilation(X, 2.5), TypeError, "must be an int"),
    "text element": (lambda: tm.dilation(X, "disk"), TypeError, "element must be"),
    "ragged element": (lambda: tm.dilation(X, [[1], [1, 1]]), TypeError, "element must be"),
    "sizes in a list": (lambda: tm.dilation(X, [3, 3]), ValueError, "tuple"),
    "four dimensions": (lambda: tm.dilation(X[None], (1, 1, 1, 1)), ValueError, "1, 2 or 3"),
    "too few dimensions": (lambda: tm.dilation(X[0, 0], 3), ValueError, r"\(k,\)"),
    "rank above": (lambda: tm.rank_filter(X, 3, 9), ValueError, "from -9 to 8"),
    "rank below": (lambda: tm.rank_filter(X, tm.diamond(1), -6), ValueError, "from -5 to 4"),
    "rank huge": (lambda: tm.rank_filter(X, 3, 10**30), ValueError, "rank is"),
    "rank float": (lambda: tm.rank_filter(X, 3, 0.5), TypeError, "rank must be an int"),
    "percent": (lambda: tm.quantile_filter(X, 3, 50), ValueError, "q must be .* between 0 and 1"),
    "quantile nan": (lambda: tm.quantile_filter(X, 3, math.nan), ValueError, "q must be"),
    "heights shape": (lambda: tm.dilation(X, 5, H), ValueError, r"heights must have shape \(5, 5\)"),
    "heights channels": (lambda: tm.dilation(X, 3, torch.zeros(3, 3, 3)), ValueError, "3 channels.* has 2"),
    "no channels": (lambda: tm.dilation(X[0], 3, torch.zeros(3, 3, 3)), ValueError, "3 channels.* has none"),
    "heights device": (lambda: tm.dilation(X, 3, H.to("meta")), ValueError, "heights is on meta but image is on cpu"),
    "border": (lambda: tm.dilation(X, 3, border="wrap"), ValueError, "here it is border='circular'"),
    "layer border": (lambda: tm.nn.Erosion2d(1, 3, border="nearest"), ValueError, "here it is border='replicate'"),
    "unknown border": (lambda: tm.dilation(X, 3, border="none"), ValueError, "'circular', got 'none'"),
    "convolution kernel": (lambda: tm.dilation(X, torch.ones(1, 1, 3, 3)), ValueError, r"element\[0, 0\]"),
    "lopsided connectivity": (lambda: tm.fill_holes(X, torch.eye(3)), ValueError, "connectivity as an array"),
    "connectivity of a volume": (lambda: tm.fill_holes(X, tm.ball(1)), ValueError, r"\(3, 3\) for ndim=2"),
    "area nan": (lambda: tm.area_opening(X, math.nan), ValueError, "area must be a finite number"),
    "fill alone": (lambda: tm.dilation(X, 3, fill=1), ValueError, "border='constant'"),
    "fill range": (lambda: tm.dilation(BYTES, 3, border="constant", fill=256), ValueError, "from 0 to 255"),
    "fill fraction": (lambda: tm.dilation(BYTES, 3, border="constant", fill=0.5), ValueError, "whole number"),
    "fill nan": (lambda: tm.dilation(BYTES, 3, border="constant", fill=math.nan), ValueError, "whole number"),
    "origin": (lambda: tm.dilation(X, 3, origin=(-1, 0)), ValueError, "origin must be the index"),
    "origin length": (lambda: tm.dilation(X, 3, origin=(1,)), ValueError, "origin must be the index"),
    "iterations": (lambda: tm.opening(X, 3, iterations=-1), ValueError, "iterations must be at least 0"),
    "huge window": (lambda: tm.median_filter(X, 10**6), MemoryError, "GiB"),
    "huge result": (lambda: tm.dilation(X.expand(10**12, 2, 5, 5), 3), MemoryError, "GiB"),
    "huge footprint": (lambda: tm.ball(10**5), MemoryError, "GiB"),
    "negative radius": (lambda: tm.disk(-1), ValueError, "radius"),
    "mrl weights": (lambda: tm.mrl_filter(X, H, H[:2], 0, 1), ValueError, "weights must have shape"),
    "mrl rho": (lambda: tm.mrl_filter(X, H, H, torch.zeros(4), 1), ValueError, "rho has 4 channels"),
    "mrl sigma": (lambda: tm.mrl_filter(X, H, H, 0, 1, -1), ValueError, "sigma"),
    "mrl impulse": (lambda: tm.mrl_filter(X, H, H, 0, 1, impulse="box"), ValueError, "impulse"),
    "mrl border": (lambda: tm.mrl_filter(X, H, H, 0, 1, border="ignore"), ValueError, "'replicate'"),
    "layer channels": (lambda: tm.nn.MRL2d(3)(X), ValueError, "3 channels"),
    "layer bytes": (lambda: tm.nn.MRL2d()(BYTES), TypeError, "/ 255"),
    "layer size": (lambda: tm.nn.Erosion2d(1, (3, 3, 3)), ValueError, "kernel_size"),
    "layer no channels": (lambda: tm.nn.Erosion2d(0, 3), ValueError, "channels"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input(case):
    call, error, message = BAD[case]
    with pytest.raises(error, match=message):
        call()


def test_every_spelling_of_a_footprint():
    array = np.array([[1, 1, 0], [0, 1, 0]])
    expected = tm.dilation(X, torch.tensor(array).bool())
    flipped = array[::-1].copy()[::-1]
    for element in (
        array,
        flipped,
        array.astype(float),
        array.tolist(),
        tuple(map(tuple, array)),
        torch.tensor(array.T).T,
    ):
        assert_same(tm.dilation(X, element), expected)
    for element in (np.int64(3), (np.int32(3), 3), torch.Size([3, 3]), tm.box(3, 3)):
        assert_same(tm.dilation(X, element), tm.dilation(X, 3))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32], ids=str)
def test_a_fill_is_rounded_to_the_dtype(backend, dtype):
    for fill in (0.1, -1 / 3, 65519.0, 1e-7, 1e39, -1e300):
        filled = tm.erosion(torch.zeros(1, dtype=dtype), [1, 0, 0], border="constant", fill=fill)
        assert_same(filled, torch.tensor([fill], dtype=torch.float64).to(dtype))
