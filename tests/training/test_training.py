import copy
import math

import numpy as np
import pytest
import skimage.data
import torch

import torchmorph as tm
from tests.helpers import assert_same, on_reference
from torchmorph.training import DivergenceError, fit, lms, mixed_noise, psnr


def known_filter(rho=0.0, layer=tm.nn.MRL2d, **options):
    model = layer(**options)
    with torch.no_grad():
        model.heights.uniform_(-0.2, 0.2)
        model.weights.uniform_(-0.2, 0.4)
        model.rho.fill_(rho)
        model.mix.fill_(0.6)
    return model


def rank_of(model):
    n = model.heights[0].numel()
    return math.floor(n - (n - 1) / (1 + math.exp(-model.rho.item())) + 0.5)


def assert_recovered(model, known):
    assert rank_of(model) == rank_of(known)
    for name in ("heights", "weights", "mix"):
        torch.testing.assert_close(getattr(model, name), getattr(known, name), rtol=0, atol=2e-3)


def by_lms(model, x, y):
    return lms(model, x, y, step=0.1, passes=20, progress=False)


def by_fit(model, x, y):
    return fit(model, x, y, progress=False)


@pytest.mark.parametrize(("train", "rho"), [(by_lms, 0.0), (by_fit, 0.0), (by_fit, 2.0)])
def test_a_known_filter_is_recovered(train, rho):
    known, model, x = known_filter(rho), tm.nn.MRL2d(), torch.rand(64, 64)
    history = train(model, x, known(x))
    assert_recovered(model, known)
    assert history.loss[-1] < 1e-4 * history.loss[0]
    assert len(history) == len(history.steps)
    assert history.seconds > 0


@pytest.mark.parametrize("train", [by_lms, by_fit])
@pytest.mark.parametrize("free", ["heights", "weights", "rho", "mix"])
def test_one_parameter_is_recovered_while_the_others_stay_frozen(train, free):
    known, x = known_filter(-1.1), torch.rand(48, 48)
    model = copy.deepcopy(known).requires_grad_(False)
    getattr(model, free).requires_grad_(True).data = getattr(tm.nn.MRL2d(), free).data
    train(model, x, known(x))
    assert_recovered(model, known)
    for name in {"heights", "weights", "rho", "mix"} - {free}:
        assert_same(getattr(model, name), getattr(known, name))


@pytest.mark.interpreted(1)
@pytest.mark.parametrize("memory", [1, 3])
def test_lms_is_gradient_descent_along_the_zigzag(backend, memory):
    noisy, clean = torch.rand(2, 3, 4, dtype=torch.float64)
    model = known_filter(0.2, sigma=0.1, dtype=torch.float64)
    expected = copy.deepcopy(model)
    path = [(y, x) for y in range(3) for x in (range(4) if y % 2 == 0 else reversed(range(4)))]
    path += path[::-1] + path
    optimiser = torch.optim.SGD(expected.parameters(), lr=0.3)
    for i in range(len(path)):
        errors = expected(noisy) - clean
        optimiser.zero_grad()
        torch.stack([errors[p] ** 2 / 2 for p in path[max(i + 1 - memory, 0) : i + 1]]).mean().backward()
        optimiser.step()
    history = lms(model, noisy, clean, step=0.3, memory=memory, passes=3, progress=False)
    torch.testing.assert_close(model.state_dict(), expected.state_dict())
    assert history.steps[-1] == 36


@pytest.mark.parametrize(
    ("layer", "shape", "options"),
    [
        (tm.nn.MRL1d, (2, 2, 50), {"channels": 2, "kernel_size": 4, "border": "circular", "sigma": 0.0}),
        (tm.nn.MRL2d, (2, 3, 5, 7), {"channels": 3, "border": "constant", "fill": 0.5}),
        (tm.nn.MRL2d, (2, 9, 8), {"kernel_size": 5, "sigma": 0.05, "impulse": "sech2"}),
        (tm.nn.MRL2d, (5, 6), {"kernel_size": 13, "border": "reflect"}),
        (tm.nn.MRL3d, (3, 3, 5), {"kernel_size": (2, 3, 3)}),
    ],
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_lms_equals_the_reference(kernels, layer, shape, options, dtype):
    noisy, clean = torch.rand(2, *shape, dtype=dtype)
    model = known_filter(0.3, layer, dtype=dtype, **options)
    expected = copy.deepcopy(model)
    settings = {"step": 0.02, "memory": 1 + (dtype == torch.float64), "progress": False}
    history, wanted = lms(model, noisy, clean, **settings), on_reference(lms, expected, noisy, clean, **settings)
    torch.testing.assert_close(model.state_dict(), expected.state_dict())
    np.testing.assert_allclose(history.loss, wanted.loss, rtol=1e-3, atol=1e-7)


@pytest.mark.sampled(draw=0.5)
def test_both_beat_the_median_on_grass():
    clean = torch.from_numpy(skimage.data.grass()) / 255
    noisy, fresh = mixed_noise(clean), mixed_noise(clean)
    for train, gain in ((lms, 1.0), (fit, 1.5)):
        model = tm.nn.MRL2d()
        train(model, noisy, clean, progress=False)
        assert psnr(model(fresh), clean) > psnr(tm.median_filter(fresh, 3), clean) + gain


def test_fit_trains_any_module():
    x, known, model = torch.rand(2, 2, 24, 24), tm.nn.Dilation2d(2, 3), tm.nn.Dilation2d(2, 3)
    torch.nn.init.uniform_(known.heights, -0.2, 0.2)
    with torch.no_grad():
        fit(torch.nn.Sequential(model), x, known(x), progress=False)
    torch.testing.assert_close(model.heights, known.heights, rtol=0, atol=1e-3)


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64], ids=str)
@pytest.mark.parametrize(("train", "name", "size"), [(lms, "step", 50.0), (fit, "lr", 1e4), (fit, "lr", 1e30)])
def test_divergence_names_the_step_and_leaves_a_finite_model(backend, train, name, size, dtype):
    model = tm.nn.MRL2d(dtype=dtype)
    with pytest.raises(DivergenceError) as raised:
        train(model, *torch.rand(2, 32, 32), progress=False, **{name: size})
    assert f"{name}={size}" in str(raised.value)
    assert all(parameter.isfinite().all() for parameter in model.parameters())


@pytest.mark.parametrize("train", [lms, fit])
def test_half_precision_models_train_as_float32_ones_do(train):
    x, model, expected = torch.rand(32, 32), tm.nn.MRL2d(dtype=torch.float16), tm.nn.MRL2d()
    y = known_filter()(x)
    for each in (model, expected):
        train(each, x, y, progress=False, **({"steps": 20} if train is fit else {}))
    torch.testing.assert_close(model.state_dict(), expected.half().state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("train", [lms, fit])
def test_the_progress_bar(train, capsys):
    options = {"steps": 2} if train is fit else {}
    train(tm.nn.MRL2d(), *torch.rand(2, 8, 8), **options)
    assert "100%" in capsys.readouterr().err
    train(tm.nn.MRL2d(), *torch.rand(2, 8, 8), progress=False, **options)
    assert capsys.readouterr().err == ""


X = torch.rand(2, 6, 6)


@pytest.mark.parametrize("train", [lms, fit])
@pytest.mark.parametrize(
    ("noisy", "clean", "error", "message"),
    [
        (X.numpy(), X, TypeError, r"torch\.from_numpy\(noisy\)"),
        (X, (X * 255).byte(), TypeError, "clean / 255"),
        (X, X[:, :5], ValueError, r"\(2, 6, 6\) but clean has \(2, 5, 6\)"),
        (X.where(X < 0.9, math.nan), X, ValueError, "noisy holds NaN"),
        (X, X / 0, ValueError, "clean holds NaN or infinite"),
        (X, X.to("meta"), ValueError, "clean is on meta"),
        (X[:0], X[:0], ValueError, "empty"),
        (X[:1], X[:1], ValueError, "2 channels"),
    ],
)
def test_bad_data_leaves_the_model_alone(train, noisy, clean, error, message):
    model = tm.nn.MRL2d(2)
    with pytest.raises(error, match=message):
        train(model, noisy, clean, progress=False)
    torch.testing.assert_close(model.state_dict(), tm.nn.MRL2d(2).state_dict(), rtol=0, atol=0)


def test_bad_settings():
    with pytest.raises(TypeError, match="train others with fit"):
        lms(tm.nn.Dilation2d(1, 3), X, X)
    for train, name in [(lms, "step"), (lms, "memory"), (lms, "passes"), (fit, "steps"), (fit, "lr")]:
        with pytest.raises(ValueError, match=f"{name} must be"):
            train(tm.nn.MRL2d(), X, X, **{name: 0})
        with pytest.raises(ValueError, match="nothing to train"):
            train(tm.nn.MRL2d().requires_grad_(False), X, X)
