"""The signatures and defaults of other libraries, so that a change of import is enough."""

from . import kornia, ndimage

__all__ = ["kornia", "ndimage"]
