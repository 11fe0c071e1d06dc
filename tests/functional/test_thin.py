import pytest
import torch
from scipy import ndimage

import torchmorph as tm
from tests.helpers import assert_same


@pytest.fixture
def scene():
    """A winding dark crack, and an equally dark blob, on a noisy ground."""
    image, x = 0.7 + 0.02 * torch.randn(64, 96), torch.arange(96)
    crack = torch.zeros(64, 96, dtype=torch.bool)
    crack[(18 + 6 * torch.sin(x / 7)).long(), x] = True
    image[crack] -= 0.4
    image[42:56, 40:54] -= 0.4
    return image, crack


@pytest.mark.parametrize("measure", ["inertia", "extension"])
def test_a_crack_scores_above_the_ground_and_the_inside_of_a_blob(scene, measure):
    image, crack = scene
    score = tm.thin_structures(image, 40, measure=measure, smoothing=0.0)
    assert score[crack].min() > max(score[46:52, 44:50].max(), score[28:38].max())
    torch.testing.assert_close(tm.thin_structures(-image, 40, "bright", measure, smoothing=0.0), score)


def test_the_weights(scene):
    image = (scene[0] * 255).byte()
    element = tm.regse(image, 20, smoothing=1.0)
    blurred = [torch.from_numpy(ndimage.gaussian_filter(image.double(), s, mode="nearest")).float() for s in (1, 15)]
    mean = image.flatten()[element.indices()].float().mean(-1)
    for weight, factor in {None: 1, "mean": 255 - mean, "contrast": (blurred[1] - blurred[0]).clamp(min=0)}.items():
        actual = tm.thin_structures(image, 20, weight=weight) / element.inertia()
        torch.testing.assert_close(actual, factor * torch.ones(64, 96), rtol=1e-5, atol=1e-3)


def test_a_constant_image_has_no_structures():
    assert_same(tm.thin_structures(torch.zeros(2, 12, 12)), torch.zeros(2, 12, 12))
