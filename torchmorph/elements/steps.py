"""What the `adaptive` primitive does when its graph runs, and the values are at last known."""

import torch

from ..ops.adaptive import STEPS, Recipe
from .ellipses import Ellipses, orientation_from
from .ganse import Ganse
from .grown import Grown
from .listed import Listed, checked_members
from .neighborhoods import AREA, EXTENSION, INERTIA, Neighborhoods
from .pilots import smoothed

_KINDS = {
    "ellipses": Ellipses._from_recipe,
    "ganse": Ganse._from_recipe,
    "grown": Grown._from_recipe,
    "listed": Listed._from_recipe,
}


def _element(recipe: Recipe) -> Neighborhoods:
    element: Neighborhoods = _KINDS[recipe.kind](recipe)
    element._note_reach()
    return element.transposed() if recipe.transposed else element


STEPS.update(
    find=lambda planes, recipe, order: _element(recipe)._find(planes, order),
    sum=lambda planes, recipe, _: _element(recipe)._reduce(planes.contiguous(), False),
    area=lambda like, recipe, _: _element(recipe)._measure_as(AREA, like.dtype),
    inertia=lambda like, recipe, _: _element(recipe)._measure_as(INERTIA, like.dtype),
    extension=lambda like, recipe, _: _element(recipe)._measure_as(EXTENSION, like.dtype),
    grow=lambda like, recipe, _: Grown._from_recipe(recipe)._all_members(),
    check=lambda like, recipe, _: checked_members(recipe.source, recipe.ndim),
    smooth=lambda like, recipe, _: smoothed(recipe.source, recipe.settings[0], recipe.ndim),
    orient=lambda like, recipe, _: torch.stack(orientation_from(recipe.source, *recipe.settings), -3),
)
