"""Reading and writing PNG, TIFF, JPEG, BMP, WebP and .npy files."""

from .files import read, write

__all__ = ["read", "write"]
