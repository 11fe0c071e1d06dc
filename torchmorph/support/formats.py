"""What the command line must know of picture files before it imports anything heavy."""

from pathlib import Path, PurePath

SUFFIXES = {
    ".png": "PNG",
    **dict.fromkeys((".tif", ".tiff"), "TIFF"),
    **dict.fromkeys((".jpg", ".jpeg"), "JPEG"),
    ".bmp": "BMP",
    ".webp": "WebP",
    ".npy": "NPY",
    **dict.fromkeys((".fits", ".fit", ".fts", ".fits.gz", ".fits.fz"), "FITS"),
    **dict.fromkeys((".nii", ".nii.gz"), "NIfTI"),
    **dict.fromkeys((".dcm", ".dcm.gz", ".dicom", ".ima"), "DICOM"),
}

MAX_PIXELS = 500_000_000


def suffix_of(path: PurePath) -> str:
    """In lower case, with both parts of one such as `.nii.gz`."""
    both = "".join(path.suffixes[-2:]).lower()
    return both if both in SUFFIXES else path.suffix.lower()


def data_of(path: Path) -> Path | None:
    """The `.img` that holds the voxels of a NIfTI `.hdr`."""
    return path.with_suffix(".IMG" if path.suffix.isupper() else ".img") if path.suffix.lower() == ".hdr" else None


def header_of(path: Path) -> Path:
    """The `.hdr` beside an `.img`, and otherwise the path itself."""
    header = path.with_suffix(".HDR" if path.suffix.isupper() else ".hdr") if path.suffix.lower() == ".img" else path
    return header if header.is_file() else path


def stem_of(path: PurePath) -> str:
    """The whole name if what looks like a suffix is a number, as in the names of DICOM files."""
    suffix = suffix_of(path)
    return path.name if suffix[1:].isdigit() else path.name[: len(path.name) - len(suffix)]
