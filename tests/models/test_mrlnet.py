import pytest
import skimage.data
import torch

import torchmorph as tm
from torchmorph.training import make_noise, psnr


def coins():
    """A picture that the shipped model was neither trained nor validated on."""
    return torch.from_numpy(skimage.data.coins()) / 255


@pytest.mark.parametrize("channels", [1, 3])
def test_the_default_sizes_are_small(channels):
    assert sum(parameter.numel() for parameter in tm.models.MRLNet(channels).parameters()) < 25_000


def test_a_grey_model_treats_channels_alone_and_a_colour_one_names_the_mismatch():
    model, image = tm.models.pretrained("impulse"), torch.rand(2, 3, 9, 10)
    torch.testing.assert_close(model(image)[1, 2], model(image[1, 2]))
    assert model(torch.rand(1, 1)).shape == (1, 1)
    with pytest.raises(ValueError, match=r"takes images of shape \(\.\.\., 3, H, W\), got \(9, 10, 3\)"):
        tm.models.MRLNet(3)(torch.rand(9, 10, 3))
    with pytest.raises(TypeError, match="image / 255"):
        model(image.byte())
    with pytest.raises(ValueError, match="name must be one of 'impulse'"):
        tm.models.pretrained("gaussian")


@pytest.mark.sampled(draw=0.5)
def test_a_short_run_with_the_defaults_beats_the_median():
    model, clean = tm.models.MRLNet(width=8, stages=1), coins()
    tm.training.fit(
        model, torch.from_numpy(skimage.data.camera()) / 255, steps=200, noise="mixed", crop=24, progress=False
    )
    noisy = tm.training.mixed_noise(clean)
    assert psnr(model(noisy), clean) > psnr(tm.median_filter(noisy, 3), clean) + 2


@pytest.mark.parametrize("density", [0.1, 0.3, 0.5])
@pytest.mark.parametrize("kind", ["impulse", "salt-and-pepper"])
def test_the_shipped_model_beats_every_median(kind, density):
    clean = coins()
    noisy = make_noise(f"{kind}:{density}")(clean)
    with torch.no_grad():
        denoised = tm.models.pretrained("impulse")(noisy)
    assert psnr(denoised, clean) > max(psnr(tm.median_filter(noisy, k), clean) for k in (3, 5, 7)) + 3
    assert 0 <= denoised.min() <= denoised.max() <= 1


def test_the_shipped_model_leaves_a_clean_picture_alone():
    with torch.no_grad():
        assert psnr(tm.models.pretrained("impulse")(coins()), coins()) > 45


def test_colours_help_each_other():
    clean = torch.from_numpy(skimage.data.coffee()[100:228, 200:328]).movedim(-1, 0) / 255
    noisy = make_noise("impulse:0.2")(clean)
    with torch.no_grad():
        grey, colour = (psnr(tm.models.pretrained(name)(noisy), clean) for name in ("impulse", "impulse-rgb"))
    assert colour > grey + 1.5


@pytest.mark.parametrize("name", ["impulse", "impulse-rgb", "spots"])
def test_the_shipped_models_are_small(name):
    assert sum(parameter.numel() for parameter in tm.models.pretrained(name).parameters()) <= 60_000


@pytest.mark.parametrize("adaptive", [False, True])
def test_another_scale_is_refused(adaptive):
    model, image = tm.models.MRLNet(1, 2, 1, adaptive=adaptive).eval(), coins()[:32, :32]
    with pytest.raises(ValueError, match=r"takes floats in \[0, 1\]"):
        model(255 * image)
    image[3, 3] = 1000
    assert model(image).shape == model(torch.randn(32, 32)).shape == model.train()(255 * image).shape


def test_where_values_cannot_be_read_the_check_of_the_scale_runs_with_the_model():
    model = tm.models.MRLNet(1, 2, 1, adaptive=True).eval()
    program = torch.export.export(model, (torch.rand(8, 8),)).module()
    with pytest.raises(RuntimeError, match=r"takes floats in \[0, 1\]"):
        program(255 * torch.rand(8, 8))
    assert model.to("meta")(torch.empty(8, 8, device="meta")).is_meta  # which any wait for a value would fail


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_state_of_the_other_design_brings_it_along(adaptive):
    saved, image = tm.models.MRLNet(1, 3, 2, adaptive=adaptive), torch.rand(9, 9)
    for parameter in saved.parameters():
        parameter.detach().add_(torch.rand_like(parameter) / 10)
    model = torch.nn.Sequential(tm.models.MRLNet(adaptive=not adaptive))
    with pytest.warns(UserWarning, match="make any optimizer again"):
        model.load_state_dict(torch.nn.Sequential(saved).state_dict())
    assert (repr(model[0]), model(image).tolist()) == (repr(saved), saved(image).tolist())


def test_parametrized_convolutions_give_the_same_result():
    model, image = tm.models.pretrained("impulse"), torch.rand(12, 12)
    expected = model(image)
    torch.nn.utils.parametrizations.weight_norm(model.cascade[0].near)
    torch.testing.assert_close(model(image), expected, rtol=0, atol=1e-4)


def test_a_run_that_began_with_the_first_shipped_design_resumes(tmp_path):
    image, settings = torch.rand(1, 1, 8, 8), {"steps": 2, "checkpoint": tmp_path / "run", "resume": True}
    before, model = tm.models.MRLNet(), tm.models.pretrained("impulse")
    tm.training.fit(before, image, image / 2, **settings)
    with pytest.raises(ValueError, match="belongs to a run with lr"):
        tm.training.fit(model, image, image / 2, lr=1.0, **settings)
    assert model.adaptive
    with pytest.warns(UserWarning, match="has become"):
        tm.training.fit(model, image, image / 2, **settings)
    torch.testing.assert_close(model.state_dict(), before.state_dict(), rtol=0, atol=0)
