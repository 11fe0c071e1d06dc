"""Looks for cliffs: varies one thing at a time, and flags each step that makes a byte cost far more."""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

import torchmorph as tm
from trainers.tables import header, row

from .harness import camera, figure

CLIFF = 3
_FLOATS = torch.float32, torch.float64, torch.float16, torch.bfloat16
_INTEGERS = torch.uint8, torch.int8, torch.uint16, torch.int16, torch.int32, torch.int64
_SIDES = 3, 4, 5, 7, 9, 11, 15, 21, 31, 45, 63, 91, 127, 181, 183, 225, 227, 255, 257, 301
_SHAPES = (1, 886, 886), (48, 128, 128), (768, 32, 32), (3072, 16, 16), (16384, 7, 7)
_RIBBONS = (1, 886, 886), (1, 16384, 48), (1, 65536, 12), (1, 262144, 3)
_LAYOUTS: dict[str, Callable[[Tensor], Tensor]] = {
    "contiguous": lambda x: x,
    "interleaved": lambda x: x.movedim(0, -1).contiguous().movedim(-1, 0),
    "channels-last": lambda x: x[None].contiguous(memory_format=torch.channels_last),
    "transposed": lambda x: x.mT.contiguous().mT,
    "every other column": lambda x: torch.stack([x, x], -1)[..., 0],
    "cropped": lambda x: torch.cat([x, x], -1)[..., 1 : 1 + x.shape[-1]],
}


@dataclass(frozen=True)
class Setting:
    """One call. The defaults are where every step starts from."""

    dtype: torch.dtype = torch.float32
    layout: str = "contiguous"
    shape: tuple[int, ...] = (3, 512, 512)
    content: str = "photograph"
    size: tuple[int, ...] = (5, 5)
    missing: float = 0
    options: dict[str, Any] = field(default_factory=dict)

    def image(self, levels: int | None) -> Tensor:
        """With `levels`, a mask or a label map."""
        *leading, height, width = self.shape
        count = math.prod(self.shape)
        if self.content == "noise":
            values = torch.rand(self.shape)
        elif self.content in ("constant", "ramp"):
            values = torch.linspace(0.6 if self.content == "constant" else 0, 0.6, count).view(self.shape)
        else:
            columns = -(-math.prod(leading) * height // 512)
            strips = camera("float32", 1024).repeat(1, -(-columns * width // 1024))[:512, : columns * width]
            values = strips.unflatten(1, (columns, width)).transpose(0, 1).flatten()[:count].view(self.shape)
            values = (values + torch.rand(self.shape) / 256) * (255 / 256)
        if self.content == "with NaN":
            values = values.masked_fill(torch.rand(self.shape) < 1e-3, math.nan)
        if levels or self.dtype == torch.bool:
            values = (values * (2 if self.dtype == torch.bool else levels or 2)).floor()
        elif not self.dtype.is_floating_point:
            values = values * min(torch.iinfo(self.dtype).max, 2**16)
        return _LAYOUTS[self.layout](values.to(self.dtype))


@dataclass
class Family:
    """`run(image, size, **options)`. It `takes` some of size, axis, border, origin, valid and NaN."""

    name: str
    run: Callable[..., Tensor]
    takes: str = ""
    dtypes: Sequence[torch.dtype] = (*_FLOATS, *_INTEGERS)
    largest: int = _SIDES[-1]
    levels: int | None = None


def _disc(size: Sequence[int]) -> Tensor:
    y, x = ((torch.arange(k) - (k - 1) / 2) / (k / 2) for k in size)
    return y[:, None] ** 2 + x**2 <= 1


def _with_heights(image: Tensor, size: Sequence[int], **options: Any) -> Tensor:
    heights = -(torch.arange(math.prod(size)).view(size) ** 2 % 37)
    return tm.dilation(image, size, heights.to(image.dtype) if image.is_floating_point() else heights, **options)


def _backward(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def run(image: Tensor, size: Sequence[int], **options: Any) -> Tensor:
        result = function(image := image.detach().requires_grad_(), size, **options)
        return torch.autograd.grad(result, image, result.detach())[0]

    return run


def families() -> list[Family]:
    window, masks, labels = "size axis border origin NaN", (torch.bool, torch.uint8), _INTEGERS[::2] + _INTEGERS[-1:]
    flat, every = f"{window} valid", (*_FLOATS, *_INTEGERS, torch.bool)
    return [
        Family("dilation, box", tm.dilation, flat, every),
        Family("dilation, disc", lambda x, k, **o: tm.dilation(x, _disc(k), **o), flat.replace("axis", ""), every),
        Family("dilation, heights", _with_heights, window, largest=31),
        Family("dilation, both passes", _backward(tm.dilation), flat, _FLOATS),
        Family("opening", tm.opening, flat, every),
        Family("white_tophat", tm.white_tophat, flat, every),
        Family("median, box", tm.median_filter, flat, every),
        Family("median, disc", lambda x, k, **o: tm.median_filter(x, _disc(k), **o), flat.replace("axis", ""), every),
        Family("median, both passes", _backward(tm.median_filter), flat, _FLOATS, 63),
        Family("mode", tm.mode_filter, flat.replace("NaN", ""), labels, 63, levels=8),
        Family(
            "remove_outliers", lambda x, k, **o: tm.remove_outliers(x, k, 9, **o), "size axis valid NaN", largest=31
        ),
        Family("mean", tm.mean_filter, flat, every),
        Family("gaussian", lambda x, k, **o: tm.gaussian_filter(x, [n / 8 for n in k], len(k), **o), "size axis valid"),
        Family("logsumexp", lambda x, k, **o: tm.logsumexp_filter(x, k, 2.0, **o), window, _FLOATS, 11),
        Family("hit_or_miss", lambda x, k, **o: tm.hit_or_miss(x, _disc(k), **o), "border origin", masks, levels=2),
        Family("labels.erosion", tm.labels.erosion, "size axis", labels, 63, levels=8),
        Family("labels.dilation", tm.labels.dilation, "size axis", labels, 63, levels=8),
        Family("label", lambda x, _: tm.label(x), "", (*masks, torch.int32, torch.int64, torch.float32), levels=2),
        Family("fill_holes, mask", lambda x, _: tm.fill_holes(x), "", masks, levels=2),
        Family("area_opening, mask", lambda x, _: tm.area_opening(x, 20), "", masks, levels=2),
        Family("distance_transform", lambda x, _: tm.distance_transform(x), "", (*masks, torch.float32), levels=2),
        Family("fill_holes, grey", lambda x, _: tm.fill_holes(x)),
        Family("area_opening, grey", lambda x, _: tm.area_opening(x, 20)),
    ]


def steps(family: Family) -> Iterator[tuple[str, str, Setting, Setting]]:
    """What is varied, the step's name, and the settings before and after it."""
    start, takes = Setting(dtype=family.dtypes[0]), family.takes.split()

    def chain(kind: str, settings: Sequence[Setting], name: Callable[[Setting], object]) -> Iterator[Any]:
        return ((kind, f"{name(a)} → {name(b)}", a, b) for a, b in itertools.pairwise(settings))

    yield from (("dtype", str(x)[6:], start, replace(start, dtype=x)) for x in family.dtypes[1:])
    yield from (("layout", x, start, replace(start, layout=x)) for x in list(_LAYOUTS)[1:])
    for shapes in (_SHAPES, _RIBBONS):
        yield from chain("shape", [replace(start, shape=x) for x in shapes], lambda x: "x".join(map(str, x.shape)))
    for content in ("noise", "constant", "ramp", *["with NaN"] * ("NaN" in takes)):
        yield "content", content, start, replace(start, content=content)
    if "size" in takes:
        sizes = [replace(start, size=(k, k), shape=(1, 512, 512)) for k in _SIDES if k <= family.largest]
        yield from chain("size", sizes, lambda x: x.size[0])
        if torch.uint8 in family.dtypes[1:]:
            yield from chain("size, uint8", [replace(x, dtype=torch.uint8) for x in sizes], lambda x: x.size[0])
    for k in (5, 31) if "axis" in takes else ():
        lines = [replace(start, shape=(80, 96, 104), size=size) for size in ((1, 1, k), (1, k, 1), (k, 1, 1))]
        yield from (("axis", f"{a.size} → {b.size}", a, b) for a, b in itertools.permutations(lines, 2))
    for border in ("ignore", "constant", "replicate", "reflect", "symmetric", "circular") if "border" in takes else ():
        yield "border", border, start, replace(start, options={"border": border})
    if "origin" in takes:
        yield "origin", "in the corner", start, replace(start, options={"origin": 0})
    if "valid" in takes:
        yield from chain(
            "valid", [replace(start, missing=x) for x in (0, 0.01, 0.1, 0.5)], lambda x: f"{x.missing:.0%}"
        )


def cost(family: Family, setting: Setting, seconds: float) -> float:
    """The least time of a call, in nanoseconds for each byte that goes in or comes out."""
    image, options = setting.image(family.levels), dict(setting.options)
    if setting.missing:
        options["valid"] = torch.rand(image.shape) >= setting.missing
    least, turns, deadline = math.inf, 0, time.perf_counter() + seconds
    while (start := time.perf_counter()) < deadline or turns < 2:
        result = family.run(image, setting.size, **options)
        least, turns = min(least, time.perf_counter() - start), turns + 1
    return 1e9 * least / ((image.numel() * image.itemsize) + result.numel() * result.itemsize)


def cliffs(family: Family, seconds: float) -> Iterator[tuple[str, str, float, float]]:
    """What is varied, the step, and the costs before and after it. A suspect is timed again, for longer."""
    known: dict[str, float] = {}
    for kind, name, *settings in steps(family):
        for setting in settings:
            if repr(setting) not in known:
                known[repr(setting)] = cost(family, setting, seconds)
        before, after = (known[repr(x)] for x in settings)
        if after > CLIFF * before:
            before, after = (min(known[repr(x)], cost(family, x, 5 * seconds)) for x in settings)
        if after > CLIFF * before:
            yield kind, name, before, after


def sweep(is_chosen: Callable[[str], Any], seconds: float) -> None:
    """On one thread, so that no step is one of parallelism."""
    threads, chosen = torch.get_num_threads(), [family for family in families() if is_chosen(family.name)]
    torch.set_num_threads(1)
    header("family", "varied", "step", "ns a byte before", "after", "times")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tm.UsageWarning)  # a ribbon three pixels wide looks like a colour picture
        for family in chosen:
            for kind, name, before, after in cliffs(family, seconds / 100):
                row(family.name, kind, name, f"{before:.3f}", f"{after:.3f}", figure(after / before))
    print(f"\n{sum(len([*steps(family)]) for family in chosen)} steps were timed.")
    torch.set_num_threads(threads)
