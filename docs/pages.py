"""A MkDocs hook that makes pages of the files at the root, and the API reference from the public names."""

import inspect
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import torchmorph as tm

#: The operators' sections, by the module that holds them. Its docstring opens the section.
FAMILIES = {
    "morphology": "Erosion and dilation",
    "residuals": "Residuals",
    "rank": "Ranks and means",
    "gaussian": "Gaussian blur",
    "outliers": "Outliers",
    "smoothing": "Smoothing",
    "edges": "Edges",
    "connected": "Connected operators",
    "by_reconstruction": "Filters by reconstruction",
    "masks": "Masks",
    "thresholds": "Thresholds",
    "extrema": "Extrema",
    "persistence": "Persistence",
    "granulometry": "Granulometry",
    "skeletons": "Skeletons",
    "thin_structures": "Thin structures",
    "matching": "Matching",
    "stack": "Stack filters",
    "mrl": "MRL filters",
    "soft": "Soft filters",
    "soft_ellipses": "Soft ellipses",
    "banks": "Mixing channels",
    "losses": "Losses",
    "distance_losses": "Distance losses",
}


WORDS = (
    "The [introduction](../introduction.md) explains the words: structuring element, footprint, heights and pilot; "
    "the morphological/rank/linear (MRL) filter and least mean squares (LMS); and the region-growing (REGSE) and "
    "general adaptive neighbourhood (GANSE) structuring elements."
)


def _entries(package: ModuleType, part: str = "", as_written: bool = False) -> list[str]:
    """Those of the package's names that are defined in a module with `part` in its path, by name or as written."""
    values = [getattr(package, name) for name in package.__all__]
    values = [x for x in values if not inspect.ismodule(x) and part in f"{x.__module__}."]
    if as_written:
        values.sort(key=lambda function: (function.__module__, inspect.getsourcelines(function)[1]))
    return [f"::: {package.__name__}.{value.__name__}" for value in values]


def _elements() -> Iterator[str]:
    yield "# Elements\n\n## Footprints"
    yield from (footprints := _entries(tm, ".footprints."))
    yield "## Adaptive elements"
    left_out = {"Ellipses": "inherited_members", "Neighborhoods": "merge_init_into_class"}
    for entry in _entries(tm, ".elements."):
        if entry not in footprints:
            option = left_out.get(entry.rpartition(".")[2])
            yield f"{entry}\n    options:\n      {option}: false" if option else entry


def _operators() -> Iterator[str]:
    yield "# Operators"
    for module, title in FAMILIES.items():
        yield f"## {title}\n\n{sys.modules[f'torchmorph.functional.{module}'].__doc__}"
        yield from _entries(tm, f".functional.{module}.", as_written=True)
    yield f"## Label maps\n\n{tm.labels.__doc__}"
    yield from _entries(tm.labels, as_written=True)
    yield f"## Scores\n\n{tm.metrics.__doc__}"
    yield from _entries(tm.metrics, as_written=True)


def _layers() -> Iterator[str]:
    yield "# Layers"
    for entry in _entries(tm.nn):
        if not entry.endswith(("1d", "3d")):
            yield entry
            if (stem := entry.rpartition(".")[2].removesuffix("2d")) + "1d" in tm.nn.__all__:
                yield f"`{stem}1d` and `{stem}3d` do the same for signals and volumes."


def _training() -> Iterator[str]:
    return itertools.chain(
        ["# Denoising, training and models", "## Denoising"],
        _entries(tm, ".denoising."),
        ["## Training"],
        _entries(tm.training),
        ["## Models"],
        _entries(tm.models),
        _entries(tm, ".models."),
    )


def _utilities() -> Iterator[str]:
    return itertools.chain(
        ["# Utilities", "## Running"],
        _entries(tm, ".tiling."),
        _entries(tm, ".backends."),
        _entries(tm, ".advice."),
        ["## Pictures"],
        _entries(tm.io),
        _entries(tm.viz),
        ["## Transforms", "::: torchmorph.transforms.Morphology", "::: torchmorph.transforms.Noise"],
    )


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {}
    for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md"):
        text = (Path(__file__).parent.parent / name).read_text(encoding="utf-8")
        pages[name.replace("README", "index")] = text.replace("](docs/", "](").replace("[MIT](LICENSE)", "MIT")
    for page in (_elements, _operators, _layers, _training, _utilities):
        pages[f"api/{page.__name__[1:]}.md"] = "\n\n".join(page()).replace("\n\n", f"\n\n{WORDS}\n\n", 1)
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files
