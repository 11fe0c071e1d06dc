"""How `fit` draws batches, validates, and resumes."""

import copy
import random

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, Dataset, IterableDataset, TensorDataset

import torchmorph as tm
from torchmorph.training import DivergenceError


def fit(*arguments, **options):
    return tm.training.fit(*arguments, progress=False, **options)


def batches(*data, **options):
    """The inputs and targets that a run sees."""
    seen, model = [], torch.nn.PReLU(init=1.0)

    def loss(output, target):
        seen.append((output.detach(), target))
        return 0 * output.sum()

    fit(model, *data, loss=loss, **options)
    return seen[:-1]  # the last call checks the last update


IMAGES = torch.arange(5 * 2 * 6 * 7.0).view(5, 2, 6, 7)


def test_crops_and_flips_are_paired_and_reach_everywhere():
    noisy, clean = map(
        torch.cat, zip(*batches(IMAGES, IMAGES[:, :1].long() + 1, steps=40, crop=(3, 4), flips=True), strict=True)
    )
    assert (noisy.shape, clean.dtype) == ((320, 2, 3, 4), torch.int64)
    assert torch.equal(noisy[:, :1] + 1, clean)
    assert {int(x.min()) % 84 for x in noisy} == {7 * y + x for y in range(4) for x in range(4)}
    assert {(int(x[0, 1, 0] - x[0, 0, 0]), int(x[0, 0, 1] - x[0, 0, 0])) for x in noisy} == {
        (7, 1),
        (7, -1),
        (-7, 1),
        (-7, -1),
    }


@pytest.mark.parametrize(
    "data", [(IMAGES, IMAGES), (TensorDataset(IMAGES, IMAGES),), (list(zip(IMAGES, IMAGES, strict=True)),)]
)
def test_each_epoch_has_every_sample_once_in_a_new_order(data):
    epochs = torch.cat([x[:, 0, 0, 0] / 84 for x, _ in batches(*data, steps=10, batch_size=2)]).view(4, 5)
    assert (epochs.sort().values == torch.arange(5)).all()
    assert len(epochs.unique(dim=0)) > 1


def test_noise_is_new_each_time_and_spares_the_targets():
    clean = torch.full((30, 30), 0.5)
    for seen in (
        batches(clean, steps=2, noise="salt-and-pepper:0.5"),
        batches(None, [clean[None]], 2, noise="impulse:0.5"),
    ):
        assert not torch.equal(seen[0][0], seen[1][0])
        assert all((target == 0.5).all() and 0.4 < (noisy != 0.5).float().mean() < 0.6 for noisy, target in seen)
    assert (batches(clean, steps=1, noise=lambda x: x.zero_())[0][1] == 0.5).all()


def test_images_of_many_sizes_are_cropped_and_signals_too():
    images = [torch.rand(1, 8 + i, 20 - i) for i in range(4)]
    assert batches(images, steps=1, noise="mixed", crop=8)[0][0].shape == (8, 1, 8, 8)
    assert len(fit(tm.nn.MRL1d(2), torch.rand(2, 50), steps=2, noise="mixed", crop=10, flips=True)) == 2
    signals, sizes = torch.rand(6, 2, 50), []
    model = torch.nn.Sequential(torch.nn.Conv1d(2, 2, 1))
    model.register_forward_pre_hook(lambda _, inputs: sizes.append(inputs[0].shape))
    fit(model, signals, signals, 1, batch_size=4, crop=10)
    assert sizes[0] == (4, 2, 10)


@pytest.mark.parametrize(
    ("loss", "expected"), [("mse", 0.025), ("l1", 0.15), ("charbonnier", 0.15), ("psnr", (-20 - 13.979) / 2)]
)
def test_the_losses(loss, expected):
    noisy = torch.tensor([0.1, 0.2]).view(2, 1, 1).expand(2, 3, 3)
    assert fit(torch.nn.PReLU(), noisy, torch.zeros(2, 3, 3), 1, loss=loss).loss == [pytest.approx(expected, rel=1e-3)]


def test_warmup_scales_the_first_step():
    model = torch.nn.PReLU(init=0.0)
    fit(model, -torch.ones(2, 2), -torch.ones(2, 2), 1, lr=0.1, warmup=3)
    assert model.weight.item() == pytest.approx(0.1 / 4)


def test_validation_is_in_evaluation_mode_and_leaves_training_alone():
    noisy, clean = torch.rand(2, 3, 1, 8, 8)
    model = torch.nn.Sequential(torch.nn.Dropout(), tm.nn.MRL2d())
    other = copy.deepcopy(model)
    history = fit(model, noisy, clean, 5, validation=(noisy[:2], clean[:2]), validate_every=2, seed=1)
    assert history.validation_steps == [2, 4, 5]
    assert model.training
    assert history.validation_loss[-1] == pytest.approx((model[1](noisy[:2]) - clean[:2]).square().mean().item())
    assert fit(other, noisy, clean, 5, seed=1).loss == history.loss


def test_validation_noise_is_the_same_each_time():
    clean = torch.rand(2, 1, 8, 8)
    history = fit(torch.nn.PReLU(), clean, steps=3, noise="impulse:0.5", validation=clean, validate_every=1)
    assert len(set(history.validation_loss)) == 1 < len(set(history.loss))


class Jittered(Dataset):
    """Draws from all three global generators."""

    def __len__(self):
        return 5

    def __getitem__(self, index):
        return IMAGES[index, :1] / 500 + (random.random() + np.random.rand() + torch.rand(1, 6, 7)) / 50


class Stream(IterableDataset):
    def __iter__(self):
        return (Jittered()[i] for i in range(5))


def network():
    torch.manual_seed(0)
    return torch.nn.Sequential(
        torch.nn.Conv2d(1, 2, 1),
        torch.nn.BatchNorm2d(2),
        torch.nn.Dropout(0.1),
        tm.nn.MRL2d(2, out_channels=1, temperature=0.1),
    )


SETTINGS = {"steps": 12, "noise": ["mixed", "gaussian:0..0.1"], "crop": 5, "flips": True, "batch_size": 3}


def test_a_seed_decides_the_run_and_leaves_the_generators_alone():
    models = [network() for _ in range(3)]
    losses = []
    for model, seed in zip(models, (7, 7, 8), strict=True):
        Jittered()[0]  # moves all three generators
        before = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
        losses.append(fit(model, Jittered(), seed=seed, **SETTINGS).loss)
        assert before == (random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist())
    assert losses[0] == losses[1] != losses[2]
    torch.testing.assert_close(models[0].state_dict(), models[1].state_dict(), rtol=0, atol=0)
    assert fit(network(), Jittered(), **SETTINGS).loss == fit(network(), Jittered(), **SETTINGS).loss


def interrupt_at(stop):
    def callback(step):
        if step == stop:
            raise KeyboardInterrupt

    return callback


@pytest.mark.parametrize("data", [Jittered(), Stream(), IMAGES / 500], ids=lambda data: type(data).__name__)
@pytest.mark.parametrize("make", [network, tm.nn.MRL2d, lambda: tm.nn.MRL2d(dtype=torch.float16)])
def test_a_resumed_run_has_the_same_result(data, make, tmp_path):
    data = data[:, :1] if isinstance(data, torch.Tensor) else data
    expected, settings = make(), SETTINGS | {"validation": Jittered(), "validate_every": 5}
    wanted = fit(expected, data, seed=3, **settings)
    settings |= {"checkpoint": tmp_path / "run", "checkpoint_every": 2, "resume": True}
    for stop, seed in ((3, 3), (10, None)):  # the first falls within the race of an MRL filter's starts
        with pytest.raises(KeyboardInterrupt):
            fit(make(), data, seed=seed, callback=interrupt_at(stop), **settings)
    for _ in range(2):  # the second time, nothing is left to do
        model = make()
        history = fit(model, data, **settings)
        torch.testing.assert_close(model.state_dict(), expected.state_dict(), rtol=0, atol=0)
        assert (history.steps, history.loss, history.validation_loss) == (
            wanted.steps,
            wanted.loss,
            wanted.validation_loss,
        )
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_checkpoint_is_guarded(tmp_path):
    path = tmp_path / "run"
    fit(network(), Jittered(), checkpoint=path, seed=1, **SETTINGS)
    content = path.read_bytes()
    with pytest.raises(FileExistsError, match="resume=True"):
        fit(network(), Jittered(), checkpoint=path, **SETTINGS)
    for name, value in [("steps", 13), ("seed", 2), ("lr", 0.1), ("noise", "mixed"), ("loss", "l1")]:
        with pytest.raises(ValueError, match=f"belongs to a run with {name}="):
            fit(network(), Jittered(), checkpoint=path, resume=True, **SETTINGS | {name: value})
    with pytest.raises(ValueError, match="belongs to a run with model="):
        fit(network()[:3].append(torch.nn.Conv2d(2, 1, 1)), Jittered(), checkpoint=path, resume=True, **SETTINGS)
    assert path.read_bytes() == content
    with pytest.raises(ValueError, match="it holds a torchmorph checkpoint"):
        tm.load(path)
    path.write_bytes(content[:-9])
    with pytest.raises(ValueError, match="truncated"):
        fit(network(), Jittered(), checkpoint=path, resume=True, **SETTINGS)
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        fit(network(), Jittered(), checkpoint=tmp_path / "missing" / "run", **SETTINGS)


def test_a_diverged_run_is_not_saved(tmp_path):
    with pytest.raises(DivergenceError):
        fit(tm.nn.MRL2d(), *torch.rand(2, 8, 8), lr=1e4, checkpoint=tmp_path / "run", checkpoint_every=1)
    assert not list(tmp_path.iterdir())


X = torch.rand(2, 1, 6, 6)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ((), {}, TypeError, "must be a tensor, a list, or a Dataset"),
        ((X,), {}, ValueError, r"needs \(noisy, clean\) pairs, or noise="),
        ((X, X), {"noise": "mixed"}, ValueError, "clean images alone"),
        (([],), {}, ValueError, "dataset is empty"),
        ((TensorDataset(X, X), 10), {}, TypeError, "pass steps= by name"),
        ((DataLoader(TensorDataset(X, X)),), {}, TypeError, r"pass its \.dataset"),
        (([(X[0], X[0]), (X[0], X[0].byte())],), {}, TypeError, "clean in item 1 of the dataset has dtype"),
        (([(X[0], X[0]), (X[0] / 0, X[0])],), {}, ValueError, "noisy in item 1 of the dataset holds NaN"),
        (([X[0], X[0, :, :5]],), {"noise": "mixed"}, ValueError, "do not stack into a batch; pass crop="),
        ((X, X), {"crop": 7}, ValueError, r"has size \(6, 6\); crop less"),
        ((X, X), {"loss": "l3"}, ValueError, "loss must be one of"),
        ((X, X), {"loss": torch.sub}, ValueError, "one value"),
        ((X, X), {"resume": True}, ValueError, "needs checkpoint="),
        ((X, X), {"validation": (X, X[..., :5])}, ValueError, "noisy of validation has shape"),
        ((X, X), {"validation": [X[0]]}, ValueError, "item 0 of the validation"),
        ((X,), {"noise": "speckle:1"}, ValueError, "the kind of noise must be one of"),
        ((X,), {"noise": "impulse"}, ValueError, "cannot read the noise"),
        ((X,), {"noise": "impulse:10"}, ValueError, "between 0 and 1"),
        ((X,), {"noise": "impulse:0.5..0.1"}, ValueError, "between 0.5 and 1"),
    ],
)
def test_bad_data_and_settings_leave_the_model_alone(data, options, error, message):
    model = tm.nn.MRL2d()
    with pytest.raises(error, match=message):
        fit(model, *data, **options)
    torch.testing.assert_close(model.state_dict(), tm.nn.MRL2d().state_dict(), rtol=0, atol=0)
