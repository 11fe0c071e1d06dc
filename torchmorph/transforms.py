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

from .elements.arguments import as_footprint
from .functional.by_name import OPERATORS, SELECTIONS
from .support.checks import check_choice, check_int
from .support.dtypes import rounded_to, white
from .training import noise as noises

__all__ = ["Morphology", "Noise"]


class _OnPixels(v2.Transform):  # type: ignore[misc]
    def _changed(self, pixels: Tensor) -> Tensor:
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
        changed = self._changed(inpt.as_subclass(Tensor))
        return tv_tensors.wrap(changed, like=inpt) if isinstance(inpt, tv_tensors.TVTensor) else changed


class Morphology(_OnPixels):
    """Applies an operator to the images of a sample, or to its masks. Dtypes are kept.

    Args:
        operator: The name of an operator, such as `"opening"`, `"white_tophat"` or `"median"`.
        element: A footprint, or a function that makes an adaptive element from each input, such as
            `functools.partial(tm.regse, size=25)`.
        iterations: As for the operator.
        apply_to: `"images"`, `"masks"` or `"both"`. Masks take only the operators that cannot invent a label.

    >>> Morphology("dilation", 3)(torch.eye(3)[None]).int()
    tensor([[[1, 1, 1],
             [1, 1, 1],
             [1, 1, 1]]], dtype=torch.int32)
    """

    def __init__(
        self,
        operator: str,
        element: Any,
        *,
        iterations: int = 1,
        apply_to: Literal["images", "masks", "both"] = "images",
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

    def _takes(self, is_mask: bool) -> bool:
        return self.apply_to != ("images" if is_mask else "masks")

    def _changed(self, pixels: Tensor) -> Tensor:
        element = self.element(pixels) if callable(self.element) else self.element
        return rounded_to(OPERATORS[self.operator](pixels, element, iterations=self.iterations), pixels.dtype)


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
