"""Morphology and noise as `torchvision.transforms.v2` transforms. They need the `vision` extra.

They take tensors, PIL images and `tv_tensors` in any nesting, and pass labels, boxes and keypoints through.
"""

from collections.abc import Callable
from typing import Any, Literal

import torch
from PIL.Image import Image
from torch import Tensor

try:
    from torchvision import tv_tensors
    from torchvision.transforms import v2
except ImportError as error:
    raise ImportError("torchmorph.transforms needs torchvision, which the 'vision' extra installs") from error

from . import labels
from .elements.arguments import as_footprint
from .elements.probe import Element
from .functional.by_name import OPERATORS, SELECTIONS
from .functional.morphology import dilation
from .functional.rank import mode_filter
from .ops.layout import in_layout_of
from .support.checks import check_choice, check_int
from .support.dtypes import rounded_to, white
from .training import noise as noises

__all__ = ["Morphology", "Noise"]


class _OnPixels(v2.Transform):  # type: ignore[misc]
    def _changed(self, pixels: Tensor) -> Tensor:
        raise NotImplementedError

    def _changed_mask(self, mask: Tensor) -> Tensor:
        raise NotImplementedError

    def _takes(self, is_mask: bool) -> bool:
        return not is_mask

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        is_image = isinstance(inpt, (Image, tv_tensors.Image, tv_tensors.Video)) or not isinstance(
            inpt, tv_tensors.TVTensor
        )
        if not ((is_image or isinstance(inpt, tv_tensors.Mask)) and self._takes(not is_image)):
            return inpt
        if isinstance(inpt, Image):
            if inpt.mode == "P":
                raise ValueError("a PIL image with a palette holds no intensities; convert it to 'RGB', or to a Mask")
            changed = self._changed(v2.functional.pil_to_tensor(inpt))
            return (
                v2.functional.to_pil_image(changed.byte() * 255).convert("1")
                if inpt.mode == "1"
                else v2.functional.to_pil_image(changed, inpt.mode)
            )
        changed = (self._changed if is_image else self._changed_mask)(inpt.as_subclass(Tensor))
        return tv_tensors.wrap(changed, like=inpt) if isinstance(inpt, tv_tensors.TVTensor) else changed


class Morphology(_OnPixels):
    """Applies an operator to the images of a sample, or to its masks. Dtypes are kept.

    Args:
        operator: The name of an operator, such as `"opening"`, `"white_tophat"` or `"median"`.
        element: A footprint, or a function that makes an adaptive element from each input, such as
            `functools.partial(tm.regse, size=25)`.
        iterations: As for the operator.
        apply_to: `"images"`, `"masks"` or `"both"`. Masks take only the operators that cannot invent a label. Their
            values are classes, of which none eats into another, as in `torchmorph.labels`; their `"median"` is the
            commonest class. A mask that holds fractions is filtered as an image.
        ignore_index: The value of a mask's pixels of no known class, such as 255. They never change, and change no
            others.

    >>> Morphology("dilation", 3)(torch.eye(3)[None]).int()
    tensor([[[1, 1, 1],
             [1, 1, 1],
             [1, 1, 1]]], dtype=torch.int32)
    """

    ignore_index: int | None = None  # also in a transform that an earlier release pickled

    def __init__(
        self,
        operator: str,
        element: Any,
        *,
        iterations: int = 1,
        apply_to: Literal["images", "masks", "both"] = "images",
        ignore_index: int | None = None,
    ) -> None:
        super().__init__()
        check_choice("apply_to", apply_to, ("images", "masks", "both"))
        check_choice(
            "operator" if apply_to == "images" else "an operator for masks",
            operator,
            OPERATORS if apply_to == "images" else SELECTIONS,
        )
        if not callable(element):
            as_footprint(element)
        self.operator, self.element, self.apply_to = operator, element, apply_to
        self.iterations = check_int("iterations", iterations, 0)
        self.ignore_index = None if ignore_index is None else check_int("ignore_index", ignore_index)

    def _takes(self, is_mask: bool) -> bool:
        return self.apply_to != ("images" if is_mask else "masks")

    def _element_for(self, pixels: Tensor) -> Any:
        return self.element(pixels) if callable(self.element) else self.element

    def _changed(self, pixels: Tensor, valid: Tensor | None = None) -> Tensor:
        result = OPERATORS[self.operator](pixels, self._element_for(pixels), iterations=self.iterations, valid=valid)
        return rounded_to(result, pixels.dtype)

    def _changed_mask(self, mask: Tensor) -> Tensor:
        values = mask if mask.is_floating_point() else mask.long()
        valid = None if self.ignore_index is None else values != self.ignore_index
        classes = values.unique().tolist()
        classes = [x for x in classes if x not in (0, self.ignore_index)]
        if not self.iterations or any(x % 1 for x in classes) or (len(classes) <= 1 and min(classes, default=1) > 0):
            return self._changed(mask, valid)  # heights serve, since there is no second class to eat into
        element = self._element_for(mask)
        if self.operator == "median":
            return mode_filter(mask, element, iterations=self.iterations, valid=valid)
        names = values.new_tensor([0, *classes])
        numbers = (torch.searchsorted(names[1:], values.contiguous()) + 1) * (values != 0)
        numbers = numbers if valid is None else numbers.where(valid, -1)
        if isinstance(element, Element):
            numbers = _class_by_class(self.operator, numbers, len(classes), element, self.iterations)
        else:
            numbers = getattr(labels, self.operator)(numbers, _summed(element, self.iterations), ignore_index=-1)
        return in_layout_of(mask, names[numbers].where(numbers >= 0, values).to(mask.dtype))


def _summed(element: Any, times: int) -> Any:
    """The footprint that does in one pass what this one does in so many."""
    if times == 1:
        return element
    reaches = [times * (k // 2) for k in as_footprint(element)[1]]
    point = torch.zeros([2 * reach + 1 for reach in reaches], dtype=torch.bool, device="cpu")
    point[tuple(reaches)] = True
    return dilation(point, element, iterations=times)


def _class_by_class(operator: str, numbers: Tensor, count: int, element: Element, iterations: int) -> Tensor:
    """An adaptive element knows no nearest class, so background goes to the first that claims it. -1 is ignored."""
    result = numbers.clamp(max=0)
    for number in range(count, 0, -1):
        is_claimed = OPERATORS[operator](numbers == number, element, iterations=iterations, valid=numbers >= 0)
        result = result.masked_fill(is_claimed & ((numbers == 0) | (numbers == number)), number)
    return result


class Noise(_OnPixels):
    """Adds noise to the images of a sample, and never to its masks.

    It draws from torch's generator, which a DataLoader seeds for each worker. Floats must lie in [0, 1], and integers
    are scaled by their largest value and back.

    Args:
        noise: A description such as `"impulse:0..0.3"`, a function, or a list; see `training.make_noise`.

    >>> Noise("impulse:0.1")(torch.zeros(3, 8, 8, dtype=torch.uint8)).dtype
    torch.uint8
    """

    def __init__(self, noise: noises.Noise) -> None:
        super().__init__()
        noises.make_noise(noise)  # checks it; the function itself could not be pickled for a worker
        self.noise = noise

    def _changed(self, pixels: Tensor) -> Tensor:
        add: Callable[[Tensor], Tensor] = noises.make_noise(self.noise)
        if pixels.is_floating_point():
            return add(pixels)
        top = white(pixels.dtype)
        return rounded_to(add(pixels.to(torch.float32 if top < 2**16 else torch.float64) / top) * top, pixels.dtype)
