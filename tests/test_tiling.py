import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same, with_gradients
from torchmorph.tiling.halo import halo_of

LOPSIDED = torch.tensor([[1, 0, 0, 0, 0, 0, 1], [0, 0, 0, 1, 1, 0, 0]])

EXACT = {
    "pointwise": lambda x: 2 * x,
    "opening": lambda x: tm.opening(x, tm.disk(3), iterations=2),
    "lopsided": lambda x: tm.dilation(x, LOPSIDED, origin=0, border="constant", fill=2.0),
    "median": lambda x: tm.median_filter(x, (3, 9), border="reflect"),
    "larger than the trial": lambda x: tm.erosion(x, (1, 141)),
    "mrl": lambda x: tm.mrl_filter(x, x.new_zeros(5, 5), x.new_zeros(5, 5), 0.5, 1.0),
    "regse": lambda x: tm.opening(x, tm.regse(x, 6, smoothing=1.0)),
    "transposed": lambda x: tm.median_filter(x, tm.regse(x, 5).transposed()),
    "inertia": lambda x: tm.regse(x, 9).inertia(),
    "amoebas": lambda x: tm.closing(x, tm.amoebas(x, 3, 1.0)),
    "ellipses": lambda x: tm.opening(x, tm.ellipses(x, 4, 1)),
    "geodesic": lambda x: tm.geodesic_dilation(x - 0.5, x, 4),
    "channels and dtype": lambda x: tm.hit_or_miss(x[:1] > 0.5, LOPSIDED, LOPSIDED.flip(0) * (1 - LOPSIDED)),
}


@pytest.mark.parametrize("name", EXACT)
def test_exactly_the_untiled_result(name):
    image = torch.rand(2, 70, 200)
    assert_same(tm.tiled(EXACT[name], image, (17, 45), check=False), EXACT[name](image))


@pytest.mark.parametrize(
    "make",
    [
        lambda: tm.models.pretrained("impulse"),
        lambda: torch.nn.Sequential(torch.nn.Conv2d(1, 2, 3, padding=3, dilation=3), tm.nn.MRL2d(2, 3, out_channels=1)),
        lambda: tm.nn.AdaptiveMRL2d(1, 5),
        lambda: tm.nn.SoftEllipticalDilation2d(1, 4),
    ],
)
def test_models_and_their_gradients_agree_to_rounding(make):
    model, image = make().double(), torch.rand(1, 50, 60, dtype=torch.float64)
    actual = with_gradients(lambda x: tm.tiled(model, x, 31), image)
    torch.testing.assert_close(actual, with_gradients(model, image), rtol=1e-9, atol=1e-9)


def test_the_halo_is_no_larger_than_needed_for_a_chain():
    assert halo_of(lambda x: tm.median_filter(tm.opening(x, (3, 7)), 5), torch.rand(99, 99), 2) == [4, 8]


@pytest.mark.parametrize(
    ("shape", "tile"), [((100,), (1,)), ((2, 23, 29), (2, 9)), ((11, 12, 13), (4, 5, 6)), ((9, 9), (20, 20))]
)
def test_in_place_in_any_dimension(shape, tile):
    image, box = torch.randint(256, shape, dtype=torch.uint8), (7,) * len(tile)
    expected = tm.median_filter(image, box)
    assert tm.tiled(lambda x: tm.median_filter(x, box), image, tile, out=image) is image
    assert_same(image, expected)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: tm.reconstruction(x - 0.1, x), "reconstruction .* paths of any length"),
        (lambda x: tm.area_opening(x, 4), "connected operators"),
        (tm.nn.Domes2d(1), "connected operators"),
        (lambda x: tm.opening(x, tm.ganse(x, 0.1)), "GANSE have no size limit"),
        (lambda x: tm.erosion(x, 3, border="circular"), "circular border"),
        (tm.skeleton, "skeleton"),
        (lambda x: tm.toggle_contrast(x, 3, iterations=None), "until nothing changes"),
        (lambda x: tm.erosion(x, tm.Neighborhoods.from_indices(torch.zeros(*x.shape, 1).long())), "any pixel"),
    ],
)
@pytest.mark.parametrize("halo", [None, 30])
def test_global_operators_are_refused_with_the_reason(function, reason, halo):
    with pytest.raises(ValueError, match=f"cannot run in tiles, because .*{reason}"):
        tm.tiled(function, torch.rand(40, 40), 16, halo)


@pytest.mark.parametrize("tile", [(16, 99), (99, 16)])
def test_seams_show_what_the_trial_cannot(tile):
    def pooled(x):
        return torch.nn.functional.max_pool2d(x, 5, 1, 2)

    image = torch.rand(1, 40, 40)
    for function, halo in ((pooled, None), (pooled, 1), (lambda x: x - x.mean(), 5)):
        with pytest.raises(ValueError, match="two tiles disagree"):
            tm.tiled(function, image, tile, halo)
    assert_same(tm.tiled(pooled, image, tile, 2), pooled(image))


def test_bad_arguments():
    image = torch.rand(20, 20)
    for function, options, message in [
        (tm.nn.MorphPool2d(1, 2), {}, r"must keep the last 2 sizes, but made shape \(10, 10\)"),
        (torch.sin, {"tile": 0}, "tile must be at least 1"),
        (torch.sin, {"tile": (4, 4, 4)}, "does not suit"),
        (torch.sin, {"halo": (1, 2, 3)}, "halo must be an int or 2 ints"),
        (torch.sin, {"out": image.double()}, "out is torch.float64"),
    ]:
        with pytest.raises(ValueError, match=message):
            tm.tiled(function, image, **options)
