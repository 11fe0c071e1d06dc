"""Channels that share an element run side by side, and must each get what they would get alone."""

import pytest
import torch

import torchmorph as tm
from tests.helpers import assert_same, on_reference, random_image, with_gradients

SHAPE = 2, 1, 6, 7
ELEMENTS = {
    "regse": lambda pilot: tm.regse(pilot, 6),
    "amoebas": lambda pilot: tm.amoebas(pilot, 2, 0.8),
    "ellipses": lambda pilot: tm.Ellipses(pilot.abs() * 2, 0.7, pilot),
    "transposed": lambda pilot: tm.regse(pilot, 4).transposed(),
    "with empty sets": lambda pilot: tm.Neighborhoods.from_indices(torch.randint(-40, 42, (*SHAPE, 3)).clamp(min=-1)),
}


def one_by_one(function, *tensors):
    """Each tensor has the channels as its second dimension."""
    return torch.cat([function(*channel) for channel in zip(*(x.split(1, 1) for x in tensors), strict=True)], 1)


def layouts(image):
    return image, image.contiguous(memory_format=torch.channels_last)


@pytest.mark.interpreted(5)
@pytest.mark.parametrize("channels", [5, 43])
@pytest.mark.parametrize("name", ELEMENTS)
def test_selections(backend, trials, name, channels):
    element = on_reference(ELEMENTS[name], torch.randn(SHAPE))
    kinds = [("extreme", torch.float32), ("ties", torch.float32), ("ties", torch.float64), ("varied", torch.bfloat16)]
    for kind, dtype in kinds[: trials(4, 1)]:
        image = random_image((2, channels, *SHAPE[2:]), dtype, kind)
        for operator in (tm.erosion, tm.dilation, tm.median_filter):
            expected = with_gradients(lambda x, f=operator: one_by_one(lambda y: on_reference(f, y, element), x), image)
            for given in layouts(image)[: trials(2, 1)]:
                for actual, wanted in zip(
                    with_gradients(lambda x, f=operator: f(x, element), given), expected, strict=True
                ):
                    assert_same(actual, wanted, f"{operator.__name__} of {kind} {dtype}")


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.uint16, torch.int64], ids=str)
def test_integers(native, dtype):
    element, image = tm.regse(torch.randn(SHAPE), 5), random_image((2, 19, *SHAPE[2:]), dtype, "extreme")
    for operator in (tm.opening, tm.median_filter):
        for given in layouts(image):
            assert_same(operator(given, element), one_by_one(lambda x, f=operator: on_reference(f, x, element), image))


@pytest.mark.parametrize("name", list(ELEMENTS)[:-1])
def test_means(backend, name):
    element, image = on_reference(ELEMENTS[name], torch.randn(SHAPE)), torch.randn(2, 11, *SHAPE[2:])
    expected = with_gradients(lambda x: one_by_one(lambda y: on_reference(tm.mean_filter, y, element), x), image)
    torch.testing.assert_close(with_gradients(lambda x: tm.mean_filter(x, element), image), expected)


@pytest.mark.parametrize("name", ["regse", "ellipses"])
def test_planes_that_threads_share(native, set_threads, name):
    """Large enough for several bands and tiles."""
    element, image = ELEMENTS[name](torch.randn(1, 1, 170, 210)), torch.randint(50, (1, 9, 170, 210)).float()
    for operator in (tm.opening, tm.mean_filter):
        set_threads(1)
        expected = with_gradients(lambda x, f=operator: one_by_one(lambda y: f(y, element), x), image)
        set_threads(4)
        torch.testing.assert_close(with_gradients(lambda x, f=operator: f(x, element), image), expected)


def mrl_by_definition(image, indices, heights, weights, rho, mix, sigma):
    """Maragos's equations, with the rank indicator and the slope in rho put in by hand."""
    x, n = image.flatten(2)[torch.arange(len(image))[:, None, None], :, indices.flatten(1, 3)], indices.shape[-1]
    x, rho, mix = x.permute(0, 3, 1, 2), rho[:, None], mix[:, None]
    t = x + heights[:, None]
    r = torch.floor(n - (n - 1) * rho.sigmoid() + 0.5).long()
    alpha = t.detach().sort(descending=True).values.gather(-1, (r - 1).expand(t.shape[:-1])[..., None])
    q = torch.exp(-(((t.detach() - alpha) / sigma) ** 2) / 2)
    moving = (q * t).sum(-1) / q.sum(-1) + rho * (1 - q.mean(-1))
    ranked = alpha[..., 0] + moving - moving.detach()
    return (mix * ranked + (1 - mix) * (x * weights[:, None]).sum(-1)).view(image.shape)


@pytest.mark.parametrize(
    ("channels", "size", "spatial"),
    [(1, 5, (5, 7)), (3, 1, (2, 3)), (6, 9, (6, 7)), (32, 4, (5, 5)), (16, 6, (70, 90))],
)
def test_adaptive_mrl(backend, channels, size, spatial):
    spatial = [min(n, 9) for n in spatial] if backend == "triton" else spatial
    image = torch.randn(2, channels, *spatial, dtype=torch.float64)
    element = on_reference(tm.regse, image[:, :1], size)
    indices = on_reference(element.indices)
    parameters = [torch.randn(channels, *shape, dtype=torch.float64) for shape in ((size,), (size,), (), ())]
    expected = with_gradients(lambda x, *p: mrl_by_definition(x, indices, *p, 0.3), image, *parameters)
    for given in layouts(image):
        actual = with_gradients(lambda x, *p: tm.adaptive_mrl_filter(x, element, *p, 0.3), given, *parameters)
        torch.testing.assert_close(actual, expected)


def test_a_nan_in_an_adaptive_mrl_filter_spoils_its_own_windows_alone(backend):
    image = torch.randn(1, 8, 6, 7)
    element, parameters = tm.regse(image[:, :1], 4), (torch.zeros(4), torch.ones(4), 0.0, 0.5, 0.1)
    image[0, 2, 3, 3] = torch.nan
    result, gradient = with_gradients(lambda x: tm.adaptive_mrl_filter(x, element, *parameters), image)
    assert_same(result.isnan(), tm.erosion(image, element).isnan())
    assert gradient.isfinite().all()


@pytest.mark.parametrize("operator", [tm.soft_elliptical_dilation, tm.soft_elliptical_erosion])
@pytest.mark.parametrize("shape", [(2, 1, 9, 21), (19, 1, 1), ()], ids=["channels", "pixels", "both"])
def test_soft_ellipses_that_are_shared(backend, operator, shape):
    image = torch.randn(2, 19, 9, 21, dtype=torch.float64)
    fields = [scale * torch.rand(shape, dtype=torch.float64) for scale in (2.5, 1.5, 3)]

    def each_its_own(x, *fields):
        return on_reference(operator, x, *(field.expand(x.shape) for field in fields), 0.4, reach=2)

    actual = with_gradients(lambda *tensors: operator(*tensors, 0.4, reach=2), image, *fields)
    torch.testing.assert_close(actual, with_gradients(each_its_own, image, *fields))


PILOTS = {
    "noise": lambda shape: torch.randn(shape),
    "ties": lambda shape: torch.randint(3, shape) / 255,
    "flat zones": lambda shape: torch.randn(shape[0], 3)[:, torch.randint(3, shape[1:])],
    "all but equal": lambda shape: torch.randint(2, shape) + torch.randint(4, shape) * 2.0**-23,
    "underflow": lambda shape: torch.randn(shape) * 10.0 ** -torch.randint(18, 44, shape[1:]),
    "huge": lambda shape: (torch.randn(shape) * 1e30).where(torch.rand(shape) < 0.99, torch.inf),
}


@pytest.mark.parametrize("kind", PILOTS)
@pytest.mark.parametrize(("channels", "size", "connectivity"), [(3, 12, 2), (32, 25, 2), (11, 40, 1), (5, 128, 2)])
def test_estimated_distances_grow_the_exact_members(native, kind, channels, size, connectivity):
    """float64 pilots take the heap, which the reference is compared with elsewhere."""
    pilot = PILOTS[kind]((channels, 70, 37))
    actual, expected = (tm.regse(x, size, channel_dim=0, connectivity=connectivity) for x in (pilot, pilot.double()))
    assert_same(actual.indices(), expected.indices())
