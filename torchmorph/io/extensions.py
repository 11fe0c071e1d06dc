"""Which images of a FITS file are meant. Many are not pictures, but the errors or the flags of one."""

import re
from collections.abc import Sequence

from .picture import Picture

_OF_ANOTHER = re.compile(
    r"(?:.*[_.\- ])?(?:DQ\w*|\w*MASK|FLAGS?|BPM|QUAL(?:ITY)?|ERR(?:ORS?|S)?|I?VAR(?:IANCE)?|INVVAR|UNCERT\w*|UNC|SIGMA"
    r"|RMS|NOISE|STAT|WHT|WEIGHTS?|CON|CTX|SAMP|TIME|AREA)\d*(?:[_.\- ].*)?",
    re.IGNORECASE,
)


def is_auxiliary(*names: object) -> bool:
    """Whether one of an extension's names is a usual one for errors, weights or flags."""
    return any(_OF_ANOTHER.fullmatch(str(name).strip()) for name in names)


def pictures_among(images: Sequence[Picture]) -> list[int]:
    """Those that are no other's errors or flags. In a file that has nothing else, all are."""
    return [i for i, x in enumerate(images) if not (x.extension and x.extension.is_auxiliary)] or list(
        range(len(images))
    )


def chosen(images: Sequence[Picture], wanted: Sequence[str | int]) -> list[int]:
    """Those with these names, in any letter case, or these numbers, which astropy counts from 0."""
    known = [{x.extension.name.upper(), str(x.extension.number)} if x.extension else set() for x in images]
    names = {str(name).upper() for name in wanted}
    if not names or not names <= set().union(*known):
        there = ", ".join(f"{x.extension.number} {x.extension.name}".strip() for x in images if x.extension)
        cause = f"its image extensions are {there}" if there else "only FITS files have extensions"
        raise ValueError(f"the extensions {list(wanted)} are asked for, but {cause}")
    return [i for i, own in enumerate(known) if own & names]
