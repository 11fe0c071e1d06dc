"""uint32 and uint64, with which torch can hardly compute."""

import numpy as np
import pytest
import torch

import torchmorph as tm

HEIGHTS = torch.tensor([[0, 2, 0], [1, 0, -3], [0, 0, 5]])
ADAPTIVE = {
    make.__name__: lambda x, make=make, settings=settings: tm.median_filter(tm.closing(x, make(x, *settings)), 3)
    for make, settings in ((tm.regse, [4]), (tm.amoebas, [2, 0.5]), (tm.ganse, [3]), (tm.ellipses, [3]))
}
#: These copy pixels, so they commute with adding a constant.
COPYING = {
    **{name: lambda x, name=name: getattr(tm, name)(x, tm.disk(1)) for name in ("erosion", "closing", "median_filter")},
    "rank_filter": lambda x: tm.rank_filter(x, 3, 2, border="ignore"),
    "heights": lambda x: tm.dilation(x, 3, HEIGHTS),
    "radial_opening": lambda x: tm.radial_opening(x, 3),
    "area_closing": lambda x: tm.area_closing(x, 3),
    "fill_holes": tm.fill_holes,
    "leveling": lambda x: tm.leveling(tm.median_filter(x, 3), x),
    "geodesic_dilation": lambda x: tm.geodesic_dilation(tm.erosion(x, 3), x),
    "stack_filter": lambda x: tm.stack_filter(x, element=(1, 2), table=[0, 1, 1, 1]),
    "tiled": lambda x: tm.tiled(lambda part: tm.erosion(part, 3), x, 4),
    **ADAPTIVE,
}
#: Adding a constant does not change these.
DIFFERING = {
    "gradient": lambda x: tm.gradient(x, 3),
    "black_tophat": lambda x: tm.black_tophat(x, 3),
    "skeleton": tm.skeleton,
    "regional_maxima": tm.regional_maxima,
}
SUMMING = {
    "laplacian": lambda x: tm.laplacian(x, 3),
    "opening with heights": lambda x: tm.opening(x, 3, HEIGHTS),
    "domes": lambda x: tm.domes(x, 3),
    "h_minima": lambda x: tm.h_minima(x, 3),
    "toggle_contrast": lambda x: tm.toggle_contrast(x, 3),
    "granulometry": lambda x: tm.granulometry(x, 2, 2),
    "remove_outliers": lambda x: tm.remove_outliers(x, 3, 4),
    "threshold_decomposition": lambda x: tm.threshold_decomposition(x, [20, 25]),
}
FLOATING = {"mean_filter": lambda x: tm.mean_filter(x, 3), "smorph_filter": lambda x: tm.smorph_filter(x, 3, 0.1)}
ALL = COPYING | DIFFERING | SUMMING | FLOATING | {"clear_border": tm.clear_border}

each_dtype = pytest.mark.parametrize("dtype", [np.uint32, np.uint64])


def small():
    return torch.randint(10, 40, (7, 8))


def raised(image, offset, dtype):
    return torch.from_numpy(image.numpy().astype(dtype) + dtype(offset))


@each_dtype
@pytest.mark.parametrize("name", ALL)
def test_small_values_give_what_int64_gives(name, dtype):
    image = small()
    assert ALL[name](raised(image, 0, dtype)).tolist() == ALL[name](image).tolist()


@each_dtype
@pytest.mark.parametrize("name", COPYING | DIFFERING)
def test_values_around_the_sign_bit(backend, name, dtype):
    image, offset = small(), np.iinfo(dtype).max // 2 - 25
    if name == "ellipses" and dtype == np.uint32:  # their slopes are rounded at that height
        offset = 0
    actual, expected = ALL[name](raised(image, offset, dtype)), ALL[name](image)
    if name in COPYING:
        expected = raised(expected, offset, dtype)
        assert actual.dtype == expected.dtype
    assert actual.tolist() == expected.tolist()


@each_dtype
def test_limits_fills_and_saturation(backend, dtype):
    top = int(np.iinfo(dtype).max)
    image = torch.from_numpy(np.array([0, top - 1, 3], dtype))
    assert tm.erosion(image, [1, 0, 0]).tolist() == [top, 0, top - 1]
    assert tm.dilation(image, [1, 0, 0]).tolist() == [top - 1, 3, 0]
    assert tm.median_filter(image, (3,), border="constant", fill=top).tolist() == [top - 1, 3, top - 1]
    assert tm.dilation(image, (1,), torch.tensor([5])).tolist() == [5, top, 8]
    assert tm.erosion(image, (1,), torch.tensor([5])).tolist() == [0, top - 6, 0]
    assert tm.gradient(image, (3,)).tolist() == [top - 1, top - 1, top - 4]
    nowhere = tm.Neighborhoods.from_indices(torch.full((3, 1), -1), ndim=1)
    assert (tm.erosion(image, nowhere).tolist(), tm.dilation(image, nowhere).tolist()) == ([top] * 3, [0] * 3)


@pytest.mark.parametrize("name", SUMMING)
def test_sums_beyond_int64_are_refused(name):
    with pytest.raises(ValueError, match=r"below 2\*\*63"):
        SUMMING[name](raised(small(), 2**63, np.uint64))


@each_dtype
def test_denoise(dtype):
    frame = torch.poisson(torch.full((64, 64), 900.0)).long()
    frame[20, 30] = 60000
    assert tm.denoise(raised(frame, 0, dtype)).tolist() == tm.denoise(frame).tolist() != frame.tolist()
