"""What `fit` does to the model that it is given, while it runs and when it is stopped."""

import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same
from torchmorph.training import fit, fit_noisy


@pytest.fixture
def pair():
    """With so much salt, another start than the median leads from the first step."""
    clean = tm.mean_filter(torch.rand(2, 1, 32, 32), 3)
    return clean.masked_fill(torch.rand_like(clean) < 0.4, 1), clean


def error(model, pair):
    return (model(pair[0]) - pair[1]).square().mean().item()


def test_a_callback_sees_the_best_start(pair):
    model, seen = tm.nn.MRL2d(), []
    history = fit(model, *pair, 40, callback=lambda _: seen.append(error(model, pair)), progress=False)
    assert seen[0] < error(tm.nn.MRL2d(), pair) / 2
    assert seen[12:-1] == pytest.approx(history.loss[13:])
    assert seen[-1] == error(model, pair)


def test_what_a_callback_sets_holds_for_every_start(pair):
    model, seen = tm.nn.MRL2d(), []
    model.register_forward_pre_hook(lambda module, _: seen.append(module.sigma))

    def anneal(step):
        assert set(seen) == {1e-3 if step == 1 else 1 / (step - 1)}
        assert step > 2 or len(seen) > 4
        seen.clear()
        model.sigma = 1 / step
        model.mix.detach().fill_(0.75)

    fit(model, *pair, 20, callback=anneal, progress=False)
    assert model.mix.item() == 0.75


@pytest.mark.parametrize("calls", [13, 16, 25])
def test_ctrl_c_leaves_the_best_start(pair, calls):
    model, left = tm.nn.MRL2d(), iter(range(calls - 1))

    def loss(output, target):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return (output - target).square().mean()

    with pytest.raises(KeyboardInterrupt):
        fit(model, *pair, 100, loss=loss, progress=False)
    assert error(model, pair) < error(tm.nn.MRL2d(), pair) / 2


@pytest.mark.parametrize("paired", [True, False])
def test_a_model_in_evaluation_mode_trains_in_training_mode(pair, paired):
    model, modes = torch.nn.Sequential(torch.nn.Conv2d(1, 1, 1), torch.nn.Dropout()).eval(), []
    model[1].register_forward_hook(lambda module, *_: modes.append((module.training, torch.is_grad_enabled())))
    if paired:
        fit(model, *pair, 3, progress=False)
    else:
        fit_noisy(model, pair[0], 3, noise="salt-and-pepper:0.1", crop=16, progress=False)
    assert {training for training, learns in modes if learns} == {True}
    assert not any(module.training for module in model.modules())


def test_a_layer_that_was_frozen_on_purpose_stays_so(pair):
    model = torch.nn.Sequential(torch.nn.Conv2d(1, 1, 1), torch.nn.BatchNorm2d(1).eval())
    fit(model, *pair, 3, progress=False)
    assert_same(model[1].running_mean, torch.zeros(1))
