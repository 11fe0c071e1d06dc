"""The releases, and each way in which today's package is known to fail what they tested and documented."""

from typing import NamedTuple


class Release(NamedTuple):
    commit: str
    #: A pattern for the names of tests, and why they fail. The changelog gives the upgrade step.
    differences: dict[str, str]


_SINCE_0_2 = {
    r"test_autocast\[.*\dd-torch.bfloat16": "under autocast, a layer answers bfloat16 in bfloat16 and not in float32",
    r"test_morphology_changes_what_it_is_told_to\[(masks|both)": "the classes of a Mask are no longer heights",
    r"test_nothing_public_is_left_out": "it lists the public names, and there are new ones",
    r"models.test_files::test_(the_metadata|a_newer)": "models are saved in format version 3",
}

RELEASES = {
    "0.1.0": Release("565d6cd", _SINCE_0_2),
    "0.2.0": Release(
        "614948d",
        {
            **_SINCE_0_2,
            r"keep_largest|test_kernels_equal_the_reference.*masks": "components of floats with fractions now warn, "
            "and these tests turn warnings into errors",
            r"test_refusals\[train --noisy clean": "single frames without impulses are no longer refused",
            r"test_other_channels_are_refused\[DynamicMRL[13]d": "it finds the new layers, and expects other words",
        },
    ),
}
