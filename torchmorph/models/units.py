"""What a model remembers of the values that it was trained on."""

from typing import NamedTuple

import torch


class Units(NamedTuple):
    """In pictures of this dtype, the model takes `levels` for 0 and 1."""

    dtype: str
    levels: tuple[float, float]


def units_of(model: torch.nn.Module) -> Units | None:
    return getattr(model, "_torchmorph_units", None)


def remember(model: torch.nn.Module, dtype: torch.dtype | str, levels: tuple[float, float]) -> None:
    """Any module can. A model file keeps it."""
    black, white = map(float, levels)
    if not black < white:
        raise ValueError(f"levels must be (black, white) with the smaller first, got {levels}")
    vars(model)["_torchmorph_units"] = Units(str(dtype), (black, white))
