"""The releases, and each way in which today's package is known to fail what they tested and documented."""

from typing import NamedTuple


class Release(NamedTuple):
    commit: str
    #: A pattern for the names of tests, and why they fail. The changelog has the upgrade steps.
    differences: dict[str, str]


_SINCE_0_2 = {
    r"test_autocast\[.*\dd-torch.bfloat16": "under autocast, a layer answers bfloat16 in bfloat16 and not in float32",
    r"test_morphology_changes_what_it_is_told_to\[(masks|both)": "the classes of a Mask are no longer heights",
    r"test_nothing_public_is_left_out": "it lists the public names, and there are new ones",
    r"models.test_files::test_(the_metadata|a_newer)": "models are saved in format version 3",
    r"test_other_channels_are_refused\[DynamicMRL[13]d": "it finds the new layers, and expects other words",
}

#: 0.2.0 fails these too.
_SINCE_0_1 = {
    r"gets_its_scale_from_any_file|test_training::test_evaluate$": "the command's results are no longer just those "
    "of the bare shipped model",
    r"test_bad_files_are_named_and_the_rest": "NaN is a missing pixel, and no longer a reason to refuse a file",
    r"test_help_has_examples_and_imports_no_torch": "it looks at which modules are loaded",
    r"test_errors::test_bad_input\[border": "the error has other words",
    r"test_bad_input\[iterations|BMP cannot hold 4 channel|padding must be less than half": "they are now allowed",
    r"AdaptiveMorphology3d": "it finds the new layer, and builds it without its arguments",
    r"test_the_angle_of_an_ellipse\[SoftEllipticalDilation2d-dilation-120": "it ends 3.5 degrees off, and allows 3",
    r"test_the_code_on_a_page\[architecture": "that page imports private names",
    r"test_amoebas_are_geodesic_balls": "an amoeba lists its pixels in another order",
}

RELEASES = {
    "0.1.0": Release("565d6cd", _SINCE_0_1 | _SINCE_0_2),
    "0.2.0": Release(
        "614948d",
        {
            **_SINCE_0_2,
            r"keep_largest|test_kernels_equal_the_reference.*masks": "components of floats with fractions now warn, "
            "and these tests turn warnings into errors",
            r"test_any_integer_dtype_and_any_names\[(distance_t|measure|overlap|reduce|renumber|select|split|thin|clear_b)"
            r"|test_graphs::test_masks_and_label_maps": "they find the new functions of labels, and pass each a number",
            r"test_refusals\[train --noisy clean": "single frames without impulses are no longer refused",
        },
    ),
}
