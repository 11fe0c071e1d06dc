import math

import pytest
import torch

import torchmorph as tm
from tests.denoising.scenes import frame, with_spots
from tests.helpers import assert_same


def test_the_result_follows_gain_offset_and_dtype():
    model, noisy = tm.models.pretrained("spots"), with_spots(frame())[0]
    expected = model(noisy)
    assert_same(model(noisy.double() / 2**40 - 3), expected.double() / 2**40 - 3)
    assert_same(model(noisy.expand(2, 3, -1, -1))[1, 2], expected)
    assert model(noisy.half()).dtype == torch.float16
    assert model(noisy[:0]).shape == (0, 160)


def test_it_is_local_at_odd_and_even_places():
    model, noisy = tm.models.pretrained("spots"), with_spots(frame(size=(127, 161)))[0]
    assert_same(tm.tiled(model, noisy, tile=(45, 50)), model(noisy))


def test_nan_does_not_spread():
    noisy = with_spots(frame())[0]
    noisy[10, 10] = noisy[60:70, 60:70] = math.nan
    assert_same(tm.models.pretrained("spots")(noisy).isnan(), noisy.isnan())


def test_a_new_one_learns_from_pairs_and_is_saved(tmp_path):
    clean = frame()[None, None]
    noisy, model = with_spots(clean[0, 0])[0][None, None], tm.models.SpotNet(8)
    tm.training.fit(model, noisy, clean, steps=30, lr=0.01, progress=False)
    tm.save(model, tmp_path / "model")
    assert (tm.load(tmp_path / "model")(noisy) - clean).abs().max() < 300


@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        (torch.ones(4, 4, dtype=torch.int16), TypeError, "needs floats"),
        (torch.ones(4), ValueError, r"frames of shape \(\.\.\., H, W\)"),
        (torch.ones(4, 4, device="meta"), RuntimeError, "only at the pixels that stand out"),
    ],
)
def test_bad_input(image, error, message):
    with pytest.raises(error, match=message):
        tm.models.SpotNet(2)(image)
