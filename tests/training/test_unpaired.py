"""`fit_noisy`, and the optimiser that it uses."""

import re

import pytest
import skimage.data
import torch

import torchmorph as tm
from torchmorph.training import fit_noisy, make_noise, psnr
from torchmorph.training.soap import Soap
from torchmorph.training.unpaired import estimated_noise

CLEAN = torch.from_numpy(skimage.data.coins())[None] / 255
SMALL = {"batch_size": 4, "crop": 24, "progress": False, "lr": 0.01}


def network():
    torch.manual_seed(0)
    return tm.models.MRLNet(1, 8, 1, adaptive=True)


def gain_over_the_median(model, noise):
    noisy = make_noise(noise)(CLEAN)
    return psnr(model.eval()(noisy), CLEAN) - psnr(tm.median_filter(noisy, 3), CLEAN)


@pytest.mark.parametrize("noise", ["impulse:0.1", "salt-and-pepper:0.3"])
def test_noisy_pictures_alone_beat_the_median(noise):
    noisy, model = make_noise(noise)(CLEAN), network()
    kind, low, high = re.fullmatch(r"(.*):(.*)\.\.(.*)", estimated_noise([noisy])).groups()
    assert kind == noise.partition(":")[0]
    assert float(low) < float(noise.partition(":")[2]) < float(high)
    fit_noisy(model, [noisy[:, :200], noisy[0, 200:]], 200, **SMALL)
    assert gain_over_the_median(model, noise) > 2.5


@pytest.mark.parametrize("exposures", [2, 5])
def test_repeated_exposures_beat_the_median(exposures):
    model = network()
    fit_noisy(model, make_noise("impulse:0.15")(CLEAN.expand(exposures, 1, -1, -1)), 200, repeated=True, **SMALL)
    assert gain_over_the_median(model, "impulse:0.15") > 1.5


def test_repeated_exposures_keep_the_light_of_few_photons():
    exposures, model = torch.poisson(CLEAN.expand(5, 1, -1, -1)) / 8, network()
    fit_noisy(model, [exposures[:4]], 200, repeated=True, **SMALL)
    assert model.eval()(exposures[4]).mean().item() == pytest.approx(CLEAN.mean().item() / 8, rel=0.06)


def test_a_run_resumes_to_the_same_bits_after_the_model_has_taken_over(tmp_path):
    noisy, settings = make_noise("impulse:0.1")(CLEAN), SMALL | {"seed": 1, "batch_size": 1, "crop": 8}
    whole, broken, resumed = network(), network(), network()
    fit_noisy(whole, noisy, 125, **settings)

    def interrupt(step):
        if step == 115:
            raise KeyboardInterrupt

    settings |= {"checkpoint": tmp_path / "run", "checkpoint_every": 110, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        fit_noisy(broken, noisy, 125, callback=interrupt, **settings)
    with pytest.raises(ValueError, match="belongs to a run with optimizer='soap'"):
        fit_noisy(resumed, noisy, 125, optimizer="adam", **settings)
    fit_noisy(resumed, noisy, 125, **settings)
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_soap_is_adam_on_vectors():
    ours, theirs = (torch.ones(5, requires_grad=True) for _ in range(2))
    optimisers = Soap([ours], 0.1), torch.optim.Adam([theirs], 0.1, (0.95, 0.99))
    for gradient in torch.randn(50, 5):
        ours.grad, theirs.grad = gradient, gradient
        for optimiser in optimisers:
            optimiser.step()
    torch.testing.assert_close(ours, theirs)


def test_soap_gives_every_singular_direction_of_a_steady_gradient_the_same_step():
    weights = torch.zeros(4, 6, dtype=torch.float64, requires_grad=True)
    left, values, right = torch.linalg.svd(torch.randn_like(weights), full_matrices=False)
    weights.grad, optimiser = left * values @ right, Soap([weights], 1)
    for _ in range(900):
        weights.detach().zero_()
        optimiser.step()
    torch.testing.assert_close(weights.detach(), -left @ right, rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("noisy", "options", "error", "message"),
    [
        (CLEAN, {}, ValueError, "found no impulse noise"),
        ((255 * CLEAN).byte(), {}, TypeError, r"floats in \[0, 1\]"),
        (CLEAN.numpy(), {}, TypeError, "from_numpy"),
        ("folder", {}, TypeError, "must be a tensor, a list"),
        ([], {}, ValueError, "noisy is empty"),
        (CLEAN, {"repeated": True}, ValueError, "two exposures or more"),
        (CLEAN, {"repeated": True, "noise": "mixed"}, ValueError, "leave out noise="),
        (CLEAN, {"loss": "l1"}, TypeError, "takes no loss="),
        (CLEAN, {"noise": "mixed", "optimizer": "sgd"}, ValueError, "optimizer must be one of"),
        (CLEAN / 0, {"noise": "mixed"}, ValueError, "NaN or infinite"),
    ],
)
def test_bad_input(noisy, options, error, message):
    with pytest.raises(error, match=message):
        fit_noisy(network(), noisy, 2, progress=False, **options)
