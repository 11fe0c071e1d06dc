"""DICOM, through pydicom. A result is a new, derived instance in a series of its own."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
