"""Draws the chart of docs/performance.md from that page's own tables."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
SECTIONS = (
    *(
        "Flat filters",
        "Large discs",
        "Iterations and composites",
        "Volumes",
        "Large batches of small images",
        "Single small calls",
    ),
    *("Training", "Connected operators", "Masks", "Objects", "Connectivity", "Denoising"),
)


def speed_ups(section: str) -> list[float]:
    """Of the rows that stand beside another library."""
    rows = re.findall(
        r"^\|.*\| ([\d.,]+) \|$", re.sub(r"(?ms)^### .*|^[^\n]*\| (ours|our plain)[^\n]*", "", section), re.M
    )
    return [float(x.replace(",", "")) for x in rows]


def main() -> None:
    sections = dict(part.split("\n", 1) for part in (DOCS / "performance.md").read_text("utf-8").split("\n## ")[1:])
    figure = Figure(figsize=(8, 3.8), dpi=110, layout="constrained")
    axes = figure.subplots()
    for place, name in enumerate(SECTIONS):
        found = speed_ups(sections[name])
        axes.scatter(found, [place] * len(found), c=["C0" if x >= 1 else "C3" for x in found], alpha=0.6, linewidths=0)
    axes.axvline(1, color="0.3", linewidth=1)
    axes.set(
        xscale="log",
        xlabel="times faster than the peer; each dot is a row of a table",
        ylim=(len(SECTIONS) - 0.5, -0.5),
    )
    axes.set_xticks([0.3, 1, 3, 10, 30, 100, 300], ["0.3", "1", "3", "10", "30", "100", "300"])
    axes.set_yticks(range(len(SECTIONS)), SECTIONS)
    axes.grid(axis="x", alpha=0.3)
    figure.savefig(DOCS / "pictures" / "speed.webp", pil_kwargs={"quality": 90})


if __name__ == "__main__":
    main()
