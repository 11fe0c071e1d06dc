"""Random inputs, and comparisons that the tests share."""

import gc
import math
import os

import pytest
import torch

import torchmorph as tm

BORDERS = ["ignore", "constant", "replicate", "reflect", "symmetric", "circular"]
FLOATS = [torch.float16, torch.bfloat16, torch.float32, torch.float64]
DTYPES = [torch.bool, torch.uint8, torch.int8, torch.uint16, torch.int16, torch.int32, torch.int64, *FLOATS]


def random_image(shape, dtype=torch.float32, kind="varied"):
    """`kind` is "varied", "ties" for a few levels, or "extreme" for the dtype's limits, infinities and NaN."""
    if dtype == torch.bool:
        return torch.rand(shape) < torch.rand(()) ** 2
    if kind == "ties":
        return (torch.randint(4, shape) - int(dtype.is_signed)).to(dtype)
    if dtype.is_floating_point:
        info = torch.finfo(dtype)
        image = torch.randn(shape, dtype=torch.float64)
        special = [math.inf, -math.inf, -math.inf, info.max, info.min, info.tiny / 4, -0.0, 0.0, math.nan, -math.nan]
    else:
        info = torch.iinfo(dtype)
        image = torch.randint(info.min, info.max, shape)
        special = [info.min, info.max, 0]
    if kind == "extreme":
        values = torch.tensor(special[: torch.randint(2, len(special) + 1, ())], dtype=image.dtype)
        image = torch.where(torch.rand(shape) < torch.rand(()) ** 3, values[torch.randint(len(values), shape)], image)
    return image.to(dtype)


def random_footprint(size, density=0.6):
    footprint = torch.rand(size) < density
    footprint.view(-1)[torch.randint(footprint.numel(), ())] = True
    return footprint


def restrided(image, rng):
    """The same values with the dimensions stored in a random order, and perhaps with gaps."""
    order = rng.sample(range(image.ndim), image.ndim)
    stored = image.permute(order).contiguous()
    if rng.random() < 0.5:
        stored = torch.stack([stored, stored], -1)[..., 1]
    return stored.permute([order.index(dim) for dim in range(image.ndim)])


needs_posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX's limits, permissions, names or links")


def assert_same(actual, expected, note=""):
    """Equal in dtype, shape and every value, with NaN equal to NaN."""
    assert actual.dtype == expected.dtype, note
    if actual.dtype == torch.uint16:
        actual, expected = actual.int(), expected.int()
    torch.testing.assert_close(actual, expected, rtol=0, atol=0, equal_nan=True, msg=lambda text: f"{text}\n{note}")


class Calling(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, image):
        return self.function(image)


def with_gradients(function, *inputs):
    """The result, and the gradients of its sum weighted by small integers, which add up exactly in any order."""
    leaves = [x if x is None else x.detach().requires_grad_() for x in inputs]
    result = function(*leaves)
    weights = torch.randint(-2, 4, result.shape, generator=torch.Generator().manual_seed(1)).to(result.dtype)
    return result.detach(), *torch.autograd.grad(result, [x for x in leaves if x is not None], weights)


def on_reference(function, *arguments, **options):
    with tm.use_backend("reference"):
        return function(*arguments, **options)


def assert_matches_reference(function, *inputs, note=""):
    """Exactly, and for floats with the gradients too."""
    assert_same(function(*inputs), on_reference(function, *inputs), note)
    if inputs[0].is_floating_point():
        expected = on_reference(with_gradients, function, *inputs)
        for actual, wanted in zip(with_gradients(function, *inputs), expected, strict=True):
            assert_same(actual, wanted, note)


def kept_bytes(layer, image):
    """What autograd saves, and whatever else stays alive with the result, such as tensors in closures."""
    saved = []

    def storages():
        return {
            x.untyped_storage().data_ptr(): x.untyped_storage().nbytes()
            for x in gc.get_objects()
            if type(x) is torch.Tensor and x.is_cpu and not x._is_zerotensor()
        }

    before = {x.untyped_storage().data_ptr() for x in (image, *getattr(layer, "parameters", tuple)())}
    gc.freeze()  # so that only new objects are searched
    with torch.autograd.graph.saved_tensors_hooks(
        lambda x: saved.append(x.detach()) or len(saved) - 1, saved.__getitem__
    ):
        result = layer(image)
    gc.collect(1)
    kept = sum(size for address, size in storages().items() if address not in before)
    gc.unfreeze()
    result.sum().backward()
    return kept


def write_vessels(folder, side):
    """Two pictures of winding lines for training and two for testing, laid out as DRIVE is."""
    for part in ("training", "test"):
        for number in range(2):
            lines = tm.gradient(tm.mean_filter(torch.randn(1, side, side), 15, iterations=2) > 0, 4)
            picture = (150 - 40 * lines + 5 * torch.randn(3, side, side)).byte()
            for kind, image in (
                ("images", picture),
                ("1st_manual", 255 * lines),
                ("mask", torch.full_like(picture[:1], 255)),
            ):
                (folder / part / kind).mkdir(parents=True, exist_ok=True)
                tm.io.write(folder / part / kind / f"{number}.png", image.byte())
