"""From pictures as people have them to a denoiser."""

import math

import pytest
import skimage.data
import torch

import torchmorph as tm
from tests.helpers import assert_same
from torchmorph.training import schedule, train_denoiser
from torchmorph.training.matching import match_of
from torchmorph.training.planes import Plane
from torchmorph.training.samples import held_out
from torchmorph.training.tasks import from_exposures, shared_reach

CAMERA = torch.from_numpy(skimage.data.camera()).float()
SCENE = CAMERA[60:188:2, 180:308:2].clone()


def noisy(scene=SCENE, sigma=20):
    return scene + sigma * torch.randn(scene.shape)


def trained(*data, steps=4, **options):
    return train_denoiser(*data, steps=steps, **{"seed": 0, "progress": False} | options)


def small(ndim=2):
    return tm.models.MultiscaleMRLNet(ndim=ndim, widths=(8, 8), stages=(2, 1))


def error(result, scene=SCENE):
    return (result.double() - scene).square().mean().sqrt().item()


def test_from_scratch_it_learns_to_beat_the_best_blur_and_median():
    fresh, model = noisy(), trained([noisy() for _ in range(4)], SCENE, steps=100, start=None)
    rivals = tm.median_filter(fresh, 3), *(tm.gaussian_filter(fresh, sigma) for sigma in (0.5, 0.7, 1))
    assert error(tm.denoise(fresh, model)) < 0.85 * min(map(error, rivals))


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [(torch.uint16, 7, 20_000), (torch.int16, 10, -1000), (torch.float32, 1e-9, 0), (torch.float64, 1, 1e9)],
    ids=str,
)
def test_no_dtype_gain_or_offset_matters_also_in_a_file(dtype, gain, offset, tmp_path):
    pair, fresh = [noisy().round(), SCENE], noisy().round()
    expected = tm.denoise(fresh, trained(*pair))
    tm.save(trained(*((x.double() * gain + offset).to(dtype) for x in pair)), tmp_path / "model")
    found = tm.denoise((fresh.double() * gain + offset).to(dtype), tmp_path / "model")
    assert error((found.double() - offset) / gain, expected) < 0.2
    assert error(expected) < 11


@pytest.mark.parametrize("start", ["auto", "impulse"])
def test_a_bright_bead_changes_nothing_far_from_it(start):
    wide = SCENE.repeat(1, 2) + 100
    model, frame = trained(noisy(wide).to(torch.uint16), wide, steps=1, start=start), noisy(wide).to(torch.uint16)
    beaded = frame.clone()
    beaded[:6, :6] = 60_000
    assert_same(tm.denoise(beaded, model)[:, 64:], tm.denoise(frame, model)[:, 64:])


def test_a_model_of_bytes_takes_unit_floats_and_pictures_of_other_dtypes():
    model, fresh = trained(noisy().clamp(0, 255).byte(), SCENE.byte()), noisy().clamp(0, 255).byte()
    expected = tm.denoise(fresh, model)
    assert error(255 * model(fresh / 255).clamp(0, 1), expected) < 0.5
    for gain, dtype in ((1 / 255, torch.float32), (1, torch.float32), (257, torch.uint16)):
        assert (
            error((tm.denoise((fresh.double() * gain).to(dtype), model).double() / gain).clamp(0, 255), expected) < 0.5
        )
    with pytest.raises(ValueError, match="scale them, or call"):
        model(fresh.float())
    deep = trained(noisy().clamp(0).to(torch.uint16), SCENE, steps=1)
    with pytest.warns(tm.UsageWarning, match="on another scale"):
        tm.denoise((fresh.int() * 16).to(torch.uint16), deep)


def test_a_seed_repeats_a_run_and_an_interrupted_one_resumes_to_it(tmp_path, monkeypatch):
    pair, update = (noisy(), SCENE), schedule.Course._update
    whole = trained(*pair, steps=24, start=(start := small()))

    def interrupted(self, wrapped, step, share):
        if step == 23:
            raise KeyboardInterrupt
        return update(self, wrapped, step, share)

    options = {"steps": 24, "start": start, "checkpoint": tmp_path / "run"}
    state = torch.get_rng_state()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(schedule.Course, "_update", interrupted)
        trained(*pair, **options)
    with pytest.raises(FileExistsError, match="resume=True"):
        trained(*pair, **options)
    with pytest.raises(ValueError, match="belongs to a run with pictures="):
        trained(pair[0].flip(0), SCENE.flip(0), resume=True, **options)
    resumed = trained(*pair, resume=True, **options)
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)
    assert torch.equal(state, torch.get_rng_state())
    assert start.scale is None
    assert not torch.equal(start.gate.weight, whole.gate.weight) or not torch.equal(
        start.first.weight, whole.first.weight
    )


def test_a_time_ends_the_run_and_the_bar_shows_the_validation(monkeypatch, capsys):
    clock = iter(range(10**6))
    monkeypatch.setattr(schedule.time, "perf_counter", lambda: next(clock))
    trained(noisy(), SCENE, steps=None, seconds=40, start=small(), progress=True)
    assert 40 <= next(clock) < 50
    assert "validation" in capsys.readouterr().err


def test_the_best_model_is_kept_when_training_only_harms(monkeypatch):
    monkeypatch.setattr("torchmorph.training.denoiser._TUNING_LR", 0.05)
    shipped = tm.models.pretrained("mixed")
    torch.testing.assert_close(list(trained(noisy(), SCENE).parameters()), list(shipped.parameters()), rtol=0, atol=0)


@pytest.mark.parametrize("count", [1, 3, 40])
def test_no_pixel_of_a_scene_is_both_trained_and_validated_on(count):
    scenes = torch.arange(count * 50 * 70).view(count, 1, 50, 70)
    samples = [(Plane(scene + 0, (0, 1)), Plane(scene, (0, 1))) for scene in scenes for _ in range(2)]
    training, validation = (
        torch.cat([x.pixels.flatten() for _, x in part]).unique() for part in held_out(samples, 0.1)
    )
    assert not torch.isin(validation, training).any()
    assert 0.05 < len(validation) / scenes.numel() < 0.15
    assert len(training) + len(validation) == scenes.numel()


def test_colours_anywhere_other_sizes_and_missing_pixels():
    scenes = [torch.from_numpy(skimage.data.coffee()[100 : 100 + n, 200:260]).float() for n in (40, 57)]
    spoilt, valid = [noisy(x) for x in scenes], [torch.rand(*x.shape[:2], 1) > 0.05 for x in scenes]
    spoilt[0][3:9, 4] = math.nan
    wild = [x.where(known, 1e9) for x, known in zip(spoilt, valid, strict=True)]
    first, second = (trained(x, scenes, channel_dim=-1, valid=valid, steps=2) for x in (spoilt, wild))
    torch.testing.assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)
    assert first.channels == 3
    assert error(tm.denoise(spoilt[1], first, channel_dim=-1), scenes[1]) < 9


@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (2, 40)])
def test_tiny_and_blank_pictures(shape):
    for picture in (torch.rand(shape), torch.zeros(shape)):
        for clean in (picture, None):
            assert tm.denoise(picture, trained(picture, clean, steps=2)).isfinite().all()


@pytest.mark.sampled(draw=1)
@pytest.mark.parametrize(("ndim", "shape"), [(1, (6, 600)), (3, (6, 26, 30))])
def test_signals_and_volumes(ndim, shape, tmp_path):
    scene = 100 * (tm.gaussian_filter(torch.randn(shape), 4, ndim) > 0).float()
    tm.save(model := trained(noisy(scene), scene, ndim=ndim, steps=15 if ndim == 3 else 30), tmp_path / "model")
    result = tm.denoise(fresh := noisy(scene), tmp_path / "model")
    torch.testing.assert_close(result, model(fresh))
    rivals = [tm.gaussian_filter(fresh, sigma, ndim) for sigma in (0.4, 0.6, 1)]
    assert error(result, scene) < min(error(x, scene) for x in [*rivals, tm.median_filter(fresh, (3,) * ndim)])
    with pytest.raises(ValueError, match=f"the model takes {ndim} spatial"):
        tm.denoise(fresh, model, ndim=2)


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("photons", [0.05, 1, 300])
def test_the_target_from_other_exposures_has_their_light_but_not_their_spots(count, photons):
    exposures = torch.poisson(torch.full((count, 1, 300, 300), float(photons)))
    light, is_hit = exposures.mean((1, 2, 3)), torch.randint(50, (1, 300, 300)) == torch.arange(count).view(-1, 1, 1, 1)
    exposures += is_hit * (300 + 300 * torch.rand(exposures.shape))  # what most exposures show would be real
    noise = tm.models.scale.scale_of([exposures[0]]).noise
    _, target, weights = from_exposures(noise, exposures.unbind())
    assert 0.98 * light.min() < target[weights].mean() < 1.02 * light.max()


@pytest.mark.parametrize("repeated", [False, True])
def test_without_clean_pictures(repeated):
    scene = tm.gaussian_filter(SCENE, 1) / 50
    exposures = torch.poisson(scene.expand(4, -1, -1))
    result = tm.denoise(exposures[3], trained(exposures[:3], repeated=repeated, steps=20))
    assert error(result, scene) < 0.3 * error(exposures[3], scene)
    assert result.mean().item() == pytest.approx(exposures[3].mean().item(), rel=0.03)


def test_copies_among_exposures_are_left_out():
    first, second = noisy(), noisy()
    with pytest.warns(tm.UsageWarning, match="2 exposure.* are copies"):
        model = trained(torch.stack([first, first, second, first]), repeated=True)
    assert_same(model(first), trained(torch.stack([first, second]), repeated=True)(first))
    with pytest.raises(ValueError, match="copies of one picture"):
        trained(first.expand(3, -1, -1), repeated=True)


def test_noise_that_neighbours_share_is_found_along_its_axis():
    white = torch.randn(1, 256, 256)
    along_rows = white + white.roll(1, -1)
    for noise, expected in ((white, [0, 0]), (along_rows, [0, 1]), (along_rows.mT, [1, 0])):
        assert shared_reach([CAMERA[:256, :256] + 20 * noise]) == expected


def match(ours, theirs):
    return match_of([(Plane(ours[None], (0, 1)), Plane(theirs[None], (0, 1)))])


@pytest.mark.parametrize(
    "noise",
    ["gaussian:0.01", "gaussian:0.2", "gaussian:0.06+impulse:0.3", "salt-and-pepper:0.6", "poisson:0.3", "poisson:9"],
)
@pytest.mark.parametrize("name", ["camera", "grass", "moon", "text"])
def test_a_sound_pair_is_left_as_it_is(name, noise):
    clean = torch.from_numpy(getattr(skimage.data, name)()) / 255
    spoilt = torch.poisson(clean * 0.3) / 0.3 if noise == "poisson:0.3" else tm.training.make_noise(noise)(clean)
    assert match(spoilt, clean) == ((1, 0), False, (), True)


def test_gains_offsets_shifts_and_other_scenes_are_found():
    short = torch.poisson(CAMERA / 5) + 100
    short[torch.rand(short.shape) < 0.05] = 4000
    found = match(short, 4 * CAMERA + 100)
    assert (found.line(torch.tensor([100.0, 1100])) - torch.tensor([100, 150])).abs().max() < 1
    assert match(noisy(CAMERA), CAMERA.roll((1, -7), (0, 1))).shift == (-1, 7)
    assert not match(noisy(CAMERA), CAMERA.mT.flip(0)).is_one_scene
    with pytest.warns(tm.UsageWarning, match=r"differ in scale.*in noisy by a gain of 0\.0[45]"):
        model = trained(torch.poisson(SCENE / 5) + 100, 4 * SCENE + 100)
    assert error(tm.denoise(torch.poisson(SCENE / 5) + 100, model), SCENE / 5 + 100) < 3


@pytest.mark.parametrize(
    ("data", "options", "kind", "message"),
    [
        ((SCENE.numpy(), SCENE), {}, TypeError, "from_numpy"),
        (([], []), {}, ValueError, "noisy is empty"),
        (([SCENE] * 3, [SCENE] * 2), {}, ValueError, "noisy has 3 item.*clean has 2"),
        ((SCENE, SCENE[1:]), {}, ValueError, r"but clean has \(63, 64\)"),
        ((SCENE, SCENE), {"repeated": True}, ValueError, "leave out clean"),
        ((SCENE,), {"repeated": True}, ValueError, "two exposures or more"),
        ((SCENE, SCENE), {"ndim": 3}, ValueError, "ndim=3 spatial"),
        ((SCENE * math.nan, SCENE), {}, ValueError, "all pixels are missing"),
        ((SCENE, SCENE), {"start": "mixed-rgb"}, ValueError, "start takes 3 channels"),
        ((SCENE, SCENE), {"start": "mixd"}, FileNotFoundError, "none of the names"),
        ((SCENE, SCENE), {"start": "impulse", "ndim": 1}, ValueError, "a model for ndim=2"),
        ((SCENE, SCENE), {"resume": True}, ValueError, "needs checkpoint"),
        ((SCENE, SCENE), {"seconds": 0}, ValueError, "seconds must be positive"),
    ],
)
def test_bad_input(data, options, kind, message):
    with pytest.raises(kind, match=message):
        trained(*data, **options)
