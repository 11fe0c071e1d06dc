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
