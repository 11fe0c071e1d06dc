"""The units in which files give the size of a pixel."""

from typing import Any

_LENGTHS = {
    **{"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "mm": 1e-3, "cm": 1e-2, "m": 1, "km": 1e3, "inch": 0.0254, "ft": 0.3048},
    **dict.fromkeys(("um", "\u00b5m", "\u03bcm", "micron", "microns", "micrometer"), 1e-6),
}
_ANGLES = {"deg": 3600, "degree": 3600, "degrees": 3600, "arcmin": 60, "arcsec": 1}

UNITS = "nm", "um", "mm", "cm", "m", "km", "inch", "ft", "deg", "arcmin", "arcsec"


def in_unit(length: Any, unit: str | None, wanted: str | None) -> float | None:
    """None if there is no length, or no way from the one unit to the other."""
    if length is None or unit == wanted:
        return None if length is None else float(length)
    tables: tuple[dict[Any, Any], ...] = _LENGTHS, _ANGLES
    return next((float(length) * x[unit] / x[wanted] for x in tables if unit in x and wanted in x), None)
