"""`torchmorph.compat.ndimage` against SciPy, on random arguments and by SciPy's own tests."""

import inspect
import itertools
import os
import pickle
import random
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import torch

from torchmorph.compat import ndimage

#: SciPy's tests of what the manual lists as different: which of two nearest pixels is named, heights on a bool image,
#: and a metric of floats, for which SciPy returns negative distances.
DIFFERENT = re.compile("distance_transform_(bf0[12356]|cdt0[125])|(white|black)_tophat03")


def arguments(name, rng):
    numbers, ndim = np.random.default_rng(rng.randrange(2**32)), rng.choice([2, 3, 3, 4])
    ndim = min(ndim, 3) if "distance" in name else ndim
    image = numbers.integers(0, 9, [rng.randint(4, 7) for _ in range(ndim)]).astype(
        rng.choice(["u1", "i2", "f4", ">f8", "u4"])
    )
    names, options = inspect.signature(getattr(ndimage, name)).parameters, {}
    axes = sorted(rng.sample(range(ndim), rng.randint(1, min(ndim, 3))))
    size = [rng.randint(1, 4) for _ in axes]
    cells, origin = numbers.random(size) < 0.7, [rng.randrange(k) - k // 2 for k in size]
    cells[tuple(k // 2 + shift for k, shift in zip(size, origin, strict=True))] = True
    if "binary" in name:
        image = image * (numbers.random(image.shape) < 0.8)
        if rng.random() < 0.5:
            options = {"structure": cells, "origin": origin, "structure1": cells, "origin1": origin}
        options |= {"iterations": rng.choice([1, 2, -1]), "border_value": rng.randint(0, 1), "axes": axes}
        options["brute_force"] = True  # SciPy's other way writes out of bounds for some origins
        options["mask"] = rng.choice([None, numbers.random(image.shape) < 0.6])
    elif name == "label":
        cells = numbers.random([3] * ndim) < 0.3
        whole = scipy.ndimage.generate_binary_structure(ndim, rng.randint(1, 3)) & (np.indices([3] * ndim)[0] == 1)
        image, options = (
            image > 4,
            {"structure": rng.choice([whole, whole.T] + [cells | np.flip(cells), None] * (ndim < 4))},
        )
    elif "distance" in name:
        image.flat[0], metrics = 0, ["taxicab", "chessboard"] + ["euclidean"] * ("bf" in name)
        options = {"sampling": numbers.random(ndim) + 0.5, "metric": rng.choice(metrics)}
    else:
        options = rng.choice([{"size": size}, {"footprint": cells}]) | {"origin": origin, "axes": axes, "cval": 3}
        options |= {
            "mode": rng.choice(["reflect", "constant", "nearest", "mirror", "wrap"]),
            "percentile": -35,
            "rank": -1,
        }
        if "footprint" in options and image.dtype.kind != "u":
            options["structure"] = numbers.integers(0, 3, size)
        if "1d" in name:
            options |= {"size": size[0], "origin": origin[0], "axis": axes[0]}
    return image, {key: value for key, value in options.items() if key in names}


@pytest.mark.parametrize("name", [name for name in ndimage.__all__ if "structure" not in name])
def test_results_are_scipys(name):
    ours, theirs, rng = getattr(ndimage, name), getattr(scipy.ndimage, name), random.Random(name)
    for _ in range(25):
        image, options = arguments(name, rng)
        found, expected = ours(image[::-1], **options), theirs(image[::-1].astype(image.dtype.name), **options)
        of_tensor = ours(torch.from_numpy(image[::-1].astype(image.dtype.name)), **options)
        if name == "label":
            assert found[1] == of_tensor[1] == expected[1]
            found, of_tensor, expected = found[0], of_tensor[0], expected[0]
        np.testing.assert_allclose(found, expected, 1e-12, err_msg=str(options))
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype), options
        np.testing.assert_array_equal(of_tensor.numpy(), found, strict=True)


@pytest.mark.parametrize("name", ndimage.__all__)
def test_signatures_are_scipys(name):
    ours, theirs = (inspect.signature(getattr(module, name)).parameters.values() for module in (ndimage, scipy.ndimage))
    assert [(x.name, x.kind, x.default) for x in ours] == [(x.name, x.kind, x.default) for x in theirs]


def test_an_output_may_be_the_input_and_a_tensor_keeps_its_gradient():
    image = np.arange(12.0).reshape(3, 4)
    expected = scipy.ndimage.grey_dilation(image, 3)
    assert ndimage.grey_dilation(image, 3, output=image) is image
    np.testing.assert_array_equal(image, expected)
    tensor = torch.rand(3, 4, requires_grad=True)
    assert torch.autograd.grad(ndimage.median_filter(tensor, 3).sum(), tensor)[0].sum() == 12


def test_iterations_that_cycle_are_refused():
    with pytest.raises(ValueError, match="cycle for ever"):
        ndimage.binary_dilation([1, 0], [1, 0, 1], -1)


@pytest.mark.sampled(draw=0.2)
@pytest.mark.parametrize("module", ["test_morphology", "test_measurements", "test_filters"])
def test_scipys_own_tests(module):
    options = ["-q", "--tb=no", "-c", os.devnull, "-p", "no:cacheprovider", "-p", "in_place_of_scipy", "--pyargs"]
    command = [sys.executable, "-m", "pytest", *options, f"scipy.ndimage.tests.{module}"]
    result = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True, check=False)
    assert re.search(r"\d+ passed", result.stdout), result.stdout + result.stderr
    assert [
        x for x in re.findall(r"^(?:FAILED|ERROR) (.*)", result.stdout, re.MULTILINE) if not DIFFERENT.search(x)
    ] == []


GREY = [name for name in ndimage.__all__ if "structure" in inspect.signature(getattr(ndimage, name)).parameters]
GREY = [name for name in GREY if "size" in inspect.signature(getattr(ndimage, name)).parameters]


@pytest.mark.parametrize("name", GREY)
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i4", "u4"])
def test_fractional_structures_on_integers_and_wider_outputs(name, dtype):
    rng = np.random.default_rng(0)
    image = rng.integers(max(np.iinfo(dtype).min, -999), min(np.iinfo(dtype).max, 4000), (9, 11)).astype(dtype)
    ball, cells = np.sqrt(50 - np.square(np.mgrid[-2:3, -1:3]).sum(0)) - 5.5, rng.random((5, 4)) < 0.6
    windows = (
        {"size": 3},
        {"structure": ball},
        {"structure": 9 * ball, "footprint": cells, "mode": "constant", "cval": 7},
    )
    for options, wide in itertools.product(windows, [None, "i8", "f4", "f8"]):
        ours, theirs = (
            getattr(module, name)(image, output=wide and np.empty(image.shape, wide), **options)
            for module in (ndimage, scipy.ndimage)
        )
        np.testing.assert_array_equal(ours, theirs, f"{options} into {wide}", strict=True)


@pytest.mark.parametrize("shape", [(500,), (150, 260), (1, 40), (40, 1), (20, 31, 90)], ids=str)
@pytest.mark.parametrize("metric", ["taxicab", "chessboard"])
def test_long_distances_in_steps(shape, metric, native):
    mask = np.random.default_rng(0).random(shape) > 3 / np.prod(shape)
    mask.flat[7] = False
    expected = scipy.ndimage.distance_transform_cdt(mask, metric)
    np.testing.assert_array_equal(ndimage.distance_transform_cdt(mask, metric), expected, strict=True)
    steps = np.abs(ndimage.distance_transform_cdt(mask, metric, False, True) - np.indices(shape))
    np.testing.assert_array_equal(steps.sum(0) if metric == "taxicab" else steps.max(0), expected)
    assert (ndimage.distance_transform_cdt(np.ones(shape), metric, return_indices=True)[1] == -1).all()


def test_scipys_other_names_are_passed_on():
    assert set(scipy.ndimage.__all__) <= set(dir(ndimage))
    labels = torch.tensor([[0, 1, 1], [2, 0, 0]])
    assert ndimage.find_objects(labels) == scipy.ndimage.find_objects(labels.numpy())
    assert torch.equal(ndimage.sum_labels(labels * 2.0, labels, [1, 2]), torch.tensor([4.0, 4.0]).double())
    assert ndimage.zoom(labels.numpy(), 2, order=0).shape == (4, 6)
    assert pickle.loads(pickle.dumps(ndimage.zoom)) is ndimage.zoom
    with pytest.raises(TypeError, match="neither a GPU nor a gradient"):
        ndimage.laplace(torch.ones(3, requires_grad=True))


def test_without_scipy_its_other_names_say_so_and_ours_work(monkeypatch):
    mask, wide = np.random.default_rng(0).random((12, 14)) > 0.25, np.ones((1, 5))
    expected = scipy.ndimage.label(mask, np.eye(3))[0], scipy.ndimage.binary_fill_holes(mask, wide)
    for _ in range(2):
        np.testing.assert_array_equal(
            (ndimage.label(mask, np.eye(3))[0], ndimage.binary_fill_holes(mask, wide)), expected
        )
        monkeypatch.setitem(sys.modules, "scipy.ndimage", None)
    with pytest.raises(ImportError, match="zoom is passed on to SciPy, which is not installed"):
        from torchmorph.compat.ndimage import zoom  # noqa: F401
    assert not hasattr(ndimage, "zooom")
