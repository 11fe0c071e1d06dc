"""What the command line must know of picture files before it imports anything heavy."""

SUFFIXES = {
    ".png": "PNG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".bmp": "BMP",
    ".webp": "WebP",
    ".npy": "NPY",
}

MAX_PIXELS = 500_000_000
