"""How a picture lay in the file that it came from."""

from typing import Any, NamedTuple

from .tags import Page


class Layout(NamedTuple):
    """`order` says where the channels, rows and columns are among the stored `axes`, in which "-" is an added one."""

    axes: str
    order: tuple[int, ...]
    orientation: object
    byteorder: str
    model: Any
    extrasamples: tuple[int, ...]
    colormap: Any
    #: The shape and the dtype of the pixels that the pages describe, and the shape of a page.
    shape: tuple[int, ...]
    dtype: str
    page_shape: tuple[int, ...]
    pages: list[Page]
    #: Whether the descriptions are true of these pages in this order.
    is_described: bool
    #: Whether the pixels are the stored values inverted, and what ImageJ's own tags hold.
    is_negated: bool = False
    imagej: dict[str, Any] | None = None
    has_mask_pages: bool = False
