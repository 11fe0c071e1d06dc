"""Reading and writing PNG, TIFF, JPEG, BMP, WebP, .npy, FITS, NIfTI and DICOM files."""

from .tensors import Metadata, read, read_with_metadata, write

__all__ = ["Metadata", "read", "read_with_metadata", "write"]
