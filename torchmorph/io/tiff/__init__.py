"""TIFF, through tifffile. Each page is checked, and is written back with its own tags, in its place.

So the descriptions of ImageJ and OME, which refer to pages by their order, stay true without being understood.
"""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
