"""Checks of arguments that many functions share. Each message names the argument and the way out."""

import functools
import itertools
import math
import numbers
import operator
import os
from collections.abc import Collection, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.fx import Proxy

from .advice import advise
from .devices import is_captured
from .dtypes import LIMITS, bits
from .internals import assert_later
from .recording import note_unrepeatable
from .tracing import is_symbolic, pinned, require_values

SPACING_LIMITS = 1e-12, 1e12  # they keep squared distances within float32


def check_image(image: object, name: str = "image") -> Tensor:
    if isinstance(image, Proxy):
        raise TypeError(
            f"{name} is a proxy of torch.fx, which can record torchmorph's layers, but not look into its functions; "
            "trace with torch.fx.Tracer(autowrap_modules=(math, torchmorph)), or use torch.export"
        )
    if not isinstance(image, Tensor):
        convert = "from_numpy" if type(image).__module__ == "numpy" else "as_tensor"
        raise TypeError(
            f"{name} must be a torch.Tensor, got {type(image).__name__}; convert it with torch.{convert}({name}), "
            "and move a trailing colour axis to the front with .movedim(-1, -3)"
        )
    if image.dtype not in LIMITS:
        supported = ", ".join(str(dtype).removeprefix("torch.") for dtype in LIMITS)
        raise TypeError(f"{name} has dtype {image.dtype}; convert it to one of {supported}")
    if type(image) is not Tensor and hasattr(type(image), "full_tensor"):
        raise TypeError(
            f"{name} is a DTensor, but a window may reach into another shard; pass {name}.to_local() if only batches "
            f"or channels are sharded, and otherwise {name}.full_tensor()"
        )
    if image.layout != torch.strided or image.is_nested:
        raise TypeError(f"{name} must be a dense tensor; convert it with .to_dense(), or pass its parts one by one")
    return image


def check_same_device(name: str, tensor: Any, other_name: str, other: Tensor) -> None:
    if tensor.device != other.device:
        raise ValueError(
            f"{name} is on {tensor.device} but {other_name} is on {other.device}; move one of them with .to(device)"
        )


def broadcasts_to(shape: Sequence[int], whole: Sequence[int]) -> bool:
    return len(shape) <= len(whole) and all(k == 1 or k == n for k, n in zip(shape[::-1], whole[::-1], strict=False))


def check_valid(valid: Tensor | None, image: Tensor, name: str = "valid") -> Tensor | None:
    """A mask of the pixels that count, broadcast to the image."""
    if valid is None:
        return None
    if check_image(valid, name).dtype != torch.bool:
        raise TypeError(f"{name} has dtype {valid.dtype}, but must be bool; compare it, as in {name} != 0")
    check_same_device(name, valid, "image", image)
    if not broadcasts_to(valid.shape, image.shape):
        raise ValueError(f"{name} has shape {tuple(valid.shape)}, which does not broadcast to {tuple(image.shape)}")
    return valid.expand(image.shape)


def check_int(name: str, value: Any, minimum: int | None = None) -> int:
    number: int = pinned(value)
    if type(number) is not int:
        if isinstance(number, bool) or not hasattr(number, "__index__"):
            raise TypeError(f"{name} must be an int, got {value!r}")
        number = operator.index(number)
    if minimum is not None and number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {number}")
    return number


def per_axis(name: str, value: int | Sequence[int], ndim: int, minimum: int | None = None) -> tuple[int, ...]:
    """An int for each axis, from one for all or from as many."""
    values = tuple(check_int(name, x, minimum) for x in (value if isinstance(value, Sequence) else [value] * ndim))
    if len(values) != ndim:
        raise ValueError(f"{name} must be an int or {ndim} ints, got {value}")
    return values


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite real number in `[low, high]`."""
    value = pinned(value)
    if isinstance(value, bool) or not isinstance(value, (int, float, numbers.Real)):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not (low <= float(value) <= high and abs(float(value)) < math.inf):
        bounds = f" between {low} and {high}" if high < math.inf else f" of at least {low}" if low > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{bounds}, got {value}")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    if check_number(name, value) <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return float(value)


def check_spacing(spacing: Any, ndim: int) -> tuple[float, ...]:
    """The size of a pixel along each axis."""
    return numbers_per_axis("spacing", 1 if spacing is None else spacing, ndim, *SPACING_LIMITS)


def numbers_per_axis(name: str, value: Any, ndim: int, low: float, high: float = math.inf) -> tuple[float, ...]:
    """`per_axis` for real numbers, which may also come as an array."""
    value = value.tolist() if hasattr(pinned(value), "tolist") else value
    values = tuple(
        [check_number(name, x, low, high) for x in (value if isinstance(value, Sequence) else [value] * ndim)]
    )
    if len(values) != ndim:
        raise ValueError(f"{name} must be a number or {ndim} numbers, one for each of ndim={ndim} axes, got {value}")
    return values


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def check_ndim(ndim: int) -> None:
    if not 1 <= check_int("ndim", ndim) <= 3:
        raise ValueError(f"ndim must be 1, 2 or 3, got {ndim}")


def check_connectivity(image: Tensor, connectivity: int | None, ndim: int) -> int:
    """The connectivity, which is full by default, for an image with `ndim` spatial dimensions."""
    if not 1 <= check_int("ndim", ndim) <= min(image.ndim, 3):
        raise ValueError(f"ndim is {ndim}, but must be from 1 to 3, and within the image's shape {tuple(image.shape)}")
    return as_connectivity(connectivity, ndim)


def as_connectivity(connectivity: Any, ndim: int) -> int:
    """The number of axes along which a step may move, from that or from the array of a pixel's neighbours."""
    if isinstance(pinned(connectivity), (list, tuple)) or getattr(connectivity, "ndim", 0) > 0:
        return _connectivity_of(connectivity, ndim)
    connectivity = ndim if connectivity is None else check_int("connectivity", connectivity)
    if not 1 <= connectivity <= ndim:
        raise ValueError(
            f"connectivity must be from 1 to ndim={ndim}, got {connectivity}; it counts axes, not neighbours"
        )
    return connectivity  # type: ignore[no-any-return]


def _connectivity_of(array: Any, ndim: int) -> int:
    if isinstance(array, Tensor):
        require_values("a connectivity that is given as an array must be read", array)
    cells = torch.tensor(array.tolist() if hasattr(array, "tolist") else array, device="cpu")
    if cells.shape == (3,) * ndim:
        moves = [sum(map(abs, step)) for step in itertools.product((-1, 0, 1), repeat=ndim)]
        for axes in range(1, ndim + 1):
            if all(bool(cell) == (n <= axes) for cell, n in zip(cells.flatten().tolist(), moves, strict=True) if n):
                return axes
    raise ValueError(
        f"connectivity as an array must have shape {(3,) * ndim} for ndim={ndim}, and hold all the neighbours that a "
        f"step along 1 to {ndim} axes reaches, as diamond(1, {ndim}) does; got {cells.int().tolist()}"
    )


def refuse_if(is_wrong: Tensor, message: str) -> None:
    """It waits for the device, in order to raise. A CUDA graph cannot, and gets an assertion on the device instead."""
    note_unrepeatable()
    if is_captured(is_wrong):
        assert_later(~is_wrong, message)
    elif is_wrong:
        raise ValueError(message)


def refuse_nan(image: Tensor, name: str = "image") -> None:
    if image.is_floating_point() and image.numel():
        message = f"{name} holds NaN, which has no place among levels; replace it with torch.nan_to_num"
        refuse_if(image.detach().max().isnan(), message)


def advise_on_fractions(image: Tensor) -> None:
    """For what finds components. That has already waited for a GPU, to refuse NaN."""
    may_ask = image.is_floating_point() and not (is_symbolic(image) or image.is_meta or is_captured(image))
    if not may_ask:
        return
    note_unrepeatable()
    if image.numel() and image.detach().frac().nan_to_num_().abs_().amax():
        advise(
            "image holds fractions, as probabilities do, but only neighbours of equal value join, so nearly every "
            "pixel is a component of its own. Apply a threshold first, as in image > 0.5"
        )


def _is_binary(image: Tensor, mask: Tensor) -> Tensor:
    low, high = (image.detach() if image.is_floating_point() else bits(image)).aminmax()
    if not image.is_floating_point():
        return (low >= 0) & (high <= 1)
    # torch converts floats four times as fast as it compares them.
    return (low >= 0) & (high <= 1) & ((mask.view(torch.int8) - image.to(torch.int8)).max() == 0)


def check_binary(image: Tensor, name: str = "image") -> Tensor:
    """A tensor of 0s and 1s, as bool."""
    mask = check_image(image, name).bool()
    if image.dtype != torch.bool and not is_symbolic(image) and image.numel() and not _is_binary(image, mask):
        raise ValueError(f"{name} must be binary, but holds values other than 0 and 1; threshold it, as in {name} > 0")
    return mask


def check_mask(mask: Tensor, name: str = "mask") -> Tensor:
    """As bool. Any integer but 0 is true, as 255 is in a file, but floats may be probabilities, and must be 0 or 1."""
    return check_binary(mask, name) if check_image(mask, name).is_floating_point() else mask.bool()


@functools.cache
def physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return math.inf


def check_memory(size: float, what: str) -> None:
    """Refuse `size` bytes that cannot fit, before the system kills the process for touching them."""
    if size > 2**28 and size > physical_memory():
        raise MemoryError(
            f"{what} needs {size / 2**30:,.1f} GiB, but this machine has {physical_memory() / 2**30:,.1f} GiB; "
            "make it smaller, or work on a part at a time"
        )


def check_images_fit(shape: Sequence[int], bytes_per_pixel: int, like: Tensor, what: str) -> None:
    """`check_memory` for work on the CPU. A GPU's allocator refuses by itself."""
    if like.is_cpu and not is_symbolic(like) and (size := math.prod(shape) * bytes_per_pixel) > 2**28:
        check_memory(size, f"{what}, at shape {tuple(shape)},")
