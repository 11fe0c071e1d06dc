"""Every compiled kernel on random shapes, strides and dtypes, beside the reference. `make sanitize` watches them."""

import random

import pytest
import torch
from torch.testing import assert_close

import torchmorph as tm
from tests.helpers import BORDERS, DTYPES, on_reference, random_footprint, random_image, restrided, with_gradients
from torchmorph.backends.native import extension

SIDES = {1: (1, 2, 3, 17, 31, 32, 33, 65, 130, 515), 2: (1, 2, 3, 7, 10, 16, 33, 35, 66), 3: (1, 2, 3, 5, 9, 17)}

pytestmark = pytest.mark.filterwarnings("ignore:image holds fractions")  # components of any floats are compared


class Draw:
    """The arguments of one call. Sides lie around the widths of vectors."""

    def __init__(self, seed, ndims=(1, 2, 3), dtypes=DTYPES, most=4000):
        torch.manual_seed(seed)
        self.rng = random.Random(seed)
        self.ndim, self.dtype = self.rng.choice(ndims), self.rng.choice(dtypes)
        self.shape = [most + 1]
        while torch.Size(self.shape).numel() > most:
            self.shape = self.rng.choices((1, 2, 3), k=self.rng.randint(0, 2)) + self.rng.choices(
                SIDES[self.ndim], k=self.ndim
            )
        self.size = tuple(self.rng.randint(1, {1: 40, 2: 7, 3: 3}[self.ndim]) for _ in range(self.ndim))
        self.connected = {"connectivity": self.rng.randint(1, self.ndim), "ndim": self.ndim}

    def tensor(self, shape=None, kinds=("varied", "ties")):
        values = restrided(
            random_image(tuple(self.shape if shape is None else shape), self.dtype, self.rng.choice(kinds)), self.rng
        )
        if values.ndim and self.rng.random() < 0.15:  # a stride of 0
            values = values.narrow(self.rng.randrange(values.ndim), 0, 1).expand(values.shape)
        return values

    def element(self):
        return self.size if self.rng.random() < 0.5 else restrided(random_footprint(self.size), self.rng)

    def window(self, borders=BORDERS):
        origin = [self.rng.randrange(k) for k in self.size] if self.rng.random() < 0.5 else None
        return {"border": self.rng.choice(borders), "origin": origin}


REALS = torch.float32, torch.float64


def selections(seed):
    d = Draw(seed)
    function, element, window = d.rng.choice([tm.erosion, tm.dilation, tm.median_filter]), d.element(), d.window()
    heights = [d.tensor(d.size, ["ties"])] if d.rng.random() < 0.3 else []
    return lambda x, *h: function(x, element, *h, **window), d.tensor(kinds=["varied", "ties", "extreme"]), *heights


def chains(seed):
    d = Draw(seed)
    function, element = d.rng.choice([tm.erosion, tm.open_close, tm.white_tophat, tm.gradient]), d.element()
    options = d.window() | {"iterations": d.rng.randint(1, 3)}
    return lambda x: function(x, element, **options), d.tensor()


def square_medians(seed):
    d = Draw(seed, [2], most=10_000)
    size, border = d.rng.choice([3, 3, 5, 7, 23]), d.rng.choice(BORDERS)
    return lambda x: tm.median_filter(x, size, border=border), d.tensor(kinds=["varied", "extreme"]).contiguous()


def outliers(seed):
    d = Draw(seed, [2])
    image, threshold = d.tensor((91, d.rng.randint(91, 130))), d.rng.choice([0, 0.7, 40])
    return lambda _: tm.remove_outliers(image, 2, threshold), torch.zeros((), dtype=torch.int64)


def tangents(seed):
    d = Draw(seed, dtypes=REALS)
    element, window = d.element(), d.window()

    def moved(x, h):
        return torch.func.jvp(lambda x, h: tm.dilation(x, element, h, **window), (x, h), (x, h))[1]

    return moved, d.tensor(), d.tensor(d.size)


def sums(seed):
    d = Draw(seed, dtypes=REALS)
    element, window = d.element(), d.window(BORDERS[1:])

    def both(x, pattern):
        return tm.mean_filter(x, element, **window) + tm.morphological_correlation(x, pattern, **window)

    return both, d.tensor(), d.tensor(d.size)


def mrl(seed):
    d = Draw(seed, dtypes=REALS)
    options = d.window(BORDERS[1:]) | {"sigma": d.rng.choice([0, 0.3]), "ndim": d.ndim}
    return lambda *inputs: tm.mrl_filter(*inputs, **options), *map(d.tensor, (None, d.size, d.size, (), ()))


def lms(seed):
    d = Draw(seed, [1, 2], [torch.float64], most=60)
    border, memory = d.rng.choice(BORDERS[1:]), d.rng.randint(1, 4)
    noisy, clean = d.tensor(kinds=["varied"]), d.tensor(kinds=["varied"])

    def trained(_):
        model = getattr(tm.nn, f"{'MRL' if seed % 4 else 'LFilter'}{d.ndim}d")(1, d.size, border=border, dtype=d.dtype)
        tm.training.lms(model, noisy, clean, 1e-3, memory, 1, progress=False)
        return torch.cat([x.detach().flatten() for x in model.parameters()])

    return trained, torch.zeros((), dtype=torch.int64)


def soft_filters(seed):
    d = Draw(seed, dtypes=REALS, most=1000)
    element, window = d.element(), d.window(BORDERS[1:])
    function = d.rng.choice(
        [
            lambda x, h: tm.soft_rank_filter(x, element, 0.37, 0.5, h, **window),
            lambda x, h: tm.logsumexp_filter(x, element, 0.5, h, **window),
            lambda x, h: tm.smorph_filter(x, element, -1.5, h, **window),
            lambda x, h: tm.lmorph_filter(x.exp(), element, 1.5, h.exp(), **window),
            lambda x, h: tm.pconv_filter(x.exp(), element, 1.5, h.exp(), **window),
            lambda x, h: tm.l_filter(x, d.size, h.flatten(), **window),
        ]
    )
    return function, d.tensor(), d.tensor(d.size)


def banks(seed):
    d = Draw(seed, dtypes=REALS, most=500)
    channels, window = d.rng.randint(1, 3), d.window()
    image = d.tensor([*d.shape[: -d.ndim], channels, *d.shape[-d.ndim :]])
    return lambda x, h: tm.max_plus_conv(x, h, **window), image, d.tensor([d.rng.randint(1, 5), channels, *d.size])


def soft_ellipses(seed):
    d = Draw(seed, [2], [torch.float64], most=1500)
    function = d.rng.choice([tm.soft_elliptical_erosion, tm.soft_elliptical_dilation])
    return lambda x, a: function(x, 2 * a.sigmoid(), 0.7, a, 0.5), d.tensor(), d.tensor(kinds=["varied"])


def cascades(seed):
    d = Draw(seed, [2], [torch.float64], most=400)
    channels = d.rng.randint(1, 3)
    model = tm.models.MRLNet(channels, d.rng.randint(1, 9), d.rng.randint(1, 2), adaptive=True, dtype=d.dtype)
    for parameter in model.parameters():
        parameter.detach().normal_(0, 0.1)
    image = d.tensor([*d.shape[:-2], channels, *d.shape[-2:]], kinds=["varied"])
    # A stride of 0 repeats rows. A later stage would rank values that differ by rounding, and has no one gradient.
    apart = torch.randn(image.shape, dtype=d.dtype) / 10
    return lambda x: model((x + apart).sigmoid()), image


def connected(seed):
    d = Draw(seed, most=300)
    method, area = d.rng.choice(["dilation", "erosion"]), d.rng.randint(1, 20)

    def chain(marker, mask):
        return tm.area_opening(tm.reconstruction(marker, mask, method, **d.connected), area, **d.connected)

    return chain, d.tensor(), d.tensor()


def masks(seed):
    d = Draw(seed, most=200)
    element, window = d.element(), d.window()
    spacing, metric = d.rng.choices([0.5, 1, 2], k=d.ndim), d.rng.choice(["euclidean", "taxicab", "chessboard"])
    large, border = random_footprint([{1: 130, 2: 11, 3: 5}[d.ndim]] * d.ndim, 0.95), d.rng.choice(BORDERS)

    def measures(x, other):
        mask = other.double() > 0
        distances, indices = tm.distance_transform(
            mask, spacing=spacing, metric=metric, return_indices=True, ndim=d.ndim
        )
        found = [
            *(distances.round(decimals=3), indices, tm.label(x, **d.connected), tm.keep_largest(x, 2, **d.connected)),
            *(tm.watershed(x, mask=mask, lines=seed % 2, **d.connected), tm.thin(mask, ndim=d.ndim)),
            *(tm.mode_filter(x, element, **window), tm.median_filter(x, element, valid=mask, **window)),
            *(
                tm.skeleton(x, (2,) * d.ndim),
                tm.dilation(mask, large, border=border),
                tm.fill_holes(mask, **d.connected),
            ),
        ]
        return torch.cat([y.double().flatten() for y in found])

    x, other = d.tensor(), d.tensor()
    return lambda _: measures(x, other), torch.zeros((), dtype=torch.int64)


def objects(seed):
    d = Draw(seed, dtypes=[torch.uint8, torch.int16, torch.int32, torch.int64], most=200)
    a, b = (restrided(torch.randint(5, d.shape).to(d.dtype), d.rng) for _ in range(2))
    space, element = {"ndim": d.ndim}, d.element()
    cells = torch.arange(2**d.ndim).view([2] * d.ndim) % 3 == 0

    def tables(values):
        found = [
            *tm.labels.measure(a, properties=("area", "box", "centroid", "euler"), **space).values(),
            *(tm.labels.reduce(a, values, kind, fill=0, **space) for kind in ("sum", "max")),
            *(tm.labels.overlap(a, b, **space), tm.labels.renumber(a * 7, **space), tm.labels.closing(a, element)),
            *(tm.labels.dilation(a, element), tm.hit_or_miss(a > 2, cells, ~cells)),
            *(tm.labels.fill_holes(a, **d.connected), tm.labels.clear_border(a, **d.connected)),
            *(tm.labels.distance_transform(a, **space), tm.labels.thin(a, **space), tm.peaks(b, 2, **space)),
            *(tm.metrics.hausdorff(a > 1, b > 1, **space), tm.metrics.surface_dice(a > 1, b > 1, 1.2, **space)),
        ]
        return torch.cat([y.double().flatten().nan_to_num(-1, -2) for y in found])

    return tables, restrided(torch.rand(d.shape, dtype=torch.float64), d.rng)


def floods(seed):
    d = Draw(seed, dtypes=REALS, most=200)
    target = torch.rand(d.shape) < 0.4

    def both(x):
        pairs = tm.persistence(x, **d.connected)
        loss = tm.connectivity_loss(x.sigmoid(), target, ndim=d.ndim)
        return torch.cat([pairs.birth, pairs.death.clamp(min=-1e3), loss[None]])

    return both, d.tensor()


def adaptive(seed):
    d = Draw(seed, most=120)
    pilot, size = d.tensor(kinds=["ties"]), d.rng.randint(1, min(torch.Size(d.shape[-d.ndim :]).numel(), 12))
    makers = [
        lambda: tm.regse(pilot, size, **d.connected),
        lambda: tm.amoebas(pilot, 2, 0.5, **d.connected),
        lambda: tm.ganse(pilot, 1, False, **d.connected),
    ]
    if d.ndim == 2:
        angles = 3 * torch.rand(d.shape)
        makers += 3 * [lambda: tm.Ellipses(angles + 1, 1.0, angles)]
    make, function = d.rng.choice(makers), d.rng.choice([tm.opening, tm.median_filter])

    def measured(x):
        element = make()
        return function(x, element).double().clamp(-1e6, 1e6) + element.extension()

    return measured, d.tensor()


def adaptive_mrl(seed):
    d = Draw(seed, [1, 2], REALS, most=150)
    pilot, channels = torch.rand(d.shape[-d.ndim :]), d.rng.choice([1, 2, 7, 8, 24])
    size = d.rng.randint(1, min(pilot.numel(), 12))
    tensors = [torch.randn(channels, *shape, dtype=d.dtype) for shape in (pilot.shape, (size,), (size,), (), ())]
    return lambda x, *p: tm.adaptive_mrl_filter(x, tm.regse(pilot, size, ndim=d.ndim), *p, 0.2), *tensors


def skeletons(seed):
    d = Draw(seed, dtypes=REALS)
    iterations = d.rng.randint(0, 4)
    return lambda x: tm.soft_skeleton(x, iterations, ndim=d.ndim), restrided(
        torch.randint(9, d.shape).to(d.dtype) / 8, d.rng
    )


def channels_last(seed):
    d = Draw(seed, [2, 3], REALS)
    image = random_image((2, *d.shape[-d.ndim :], d.rng.choice([2, 5, 8, 19])), d.dtype, "ties").movedim(-1, 1)
    return lambda x: tm.median_filter(tm.erosion(x, (2,) * d.ndim), (2,) * d.ndim), image


def directions(seed):
    d = Draw(seed, [2], REALS)
    return lambda x: torch.stack(tm.structure_tensor(x, 1.5)), d.tensor()


FAMILIES = [selections, chains, square_medians, tangents, sums, mrl, lms, soft_filters, banks, soft_ellipses, connected]
FAMILIES += [masks, adaptive, adaptive_mrl, skeletons, channels_last, directions, cascades, objects, floods, outliers]


def results(function, *inputs):
    has_gradients = inputs[0].dtype in REALS
    return [function(*inputs), *(with_gradients(function, *inputs) if has_gradients else ())]


@pytest.mark.sampled(draw=12)
@pytest.mark.filterwarnings("ignore:the image looks like")  # a random width may be 3
@pytest.mark.parametrize("first", range(0, 200, 20))
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_kernels_equal_the_reference(native, family, first):
    for seed in range(first, first + 20):
        function, *inputs = family(seed)
        for actual, wanted in zip(results(function, *inputs), on_reference(results, function, *inputs), strict=True):
            is_exact = family in (selections, chains, square_medians, connected, masks, outliers)
            scale = 0 if is_exact else 1e-4 * max(wanted.nan_to_num(0, 0, 0).abs().max().item(), 1)
            actual, wanted = (x.int() if x.dtype == torch.uint16 else x for x in (actual, wanted))
            assert_close(
                actual, wanted, rtol=0, atol=scale, equal_nan=True, msg=lambda text, s=seed: f"{text}\nseed {s}"
            )


def test_the_families_reach_every_kernel(monkeypatch):
    kernels, reached = extension.kernels, set()

    class Spy:
        def __getattr__(self, name):
            reached.add(name)
            return getattr(kernels, name)

    monkeypatch.setattr(extension, "kernels", Spy())
    for family in FAMILIES:
        for seed in range(20):
            results(*family(seed))
    others = {"advise_huge_pages", "use_threads", "use_torch"}
    assert {name for name in dir(kernels) if not name.startswith("_")} - reached == others
