"""Label maps, whose integers are names and not heights. 0 is the background.

No label is invented, merged or overwritten by another, and the cost does not grow with the number of labels. Growth
takes only background, and the nearest label wins. What lies beyond the edge is ignored. Elements are footprints. In a
table, row k is label k, and row 0 the background.
"""

from .morphology import boundaries, closing, dilation, erosion, expand, opening
from .numbering import renumber, select
from .pieces import clear_border, fill_holes, keep_largest, remove_small
from .properties import measure
from .shapes import distance_transform, split, thin
from .tables import overlap, reduce

__all__ = [
    "boundaries",
    "clear_border",
    "closing",
    "dilation",
    "distance_transform",
    "erosion",
    "expand",
    "fill_holes",
    "keep_largest",
    "measure",
    "opening",
    "overlap",
    "reduce",
    "remove_small",
    "renumber",
    "select",
    "split",
    "thin",
]
