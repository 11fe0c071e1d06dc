"""The releases, and each way in which today's package is known to fail what they tested and documented."""

from typing import NamedTuple


class Release(NamedTuple):
    commit: str
    #: A pattern for the names of tests, and why they fail. The changelog gives the upgrade step.
    differences: dict[str, str]


RELEASES = {
    "0.1.0": Release("565d6cd", {}),
    "0.2.0": Release("614948d", {}),
}
