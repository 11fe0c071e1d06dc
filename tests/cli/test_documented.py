"""The commands in the docs run."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "page", ["README.md", "docs/command-line.md", "docs/tutorials/denoiser.md", "docs/tutorials/cells.md"]
)
def test_the_commands_on_a_page(page, run, put, noisy, clean):
    for name, image in (
        ("noisy/a.png", noisy),
        ("scans/a.tif", noisy),
        ("clean/a.png", clean),
        ("photos/a.jpg", clean),
    ):
        put(name, image)
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    lines = re.findall(r"^torchmorph ([^#\n]+)", "".join(blocks), re.MULTILINE)
    assert len(lines) > 1
    for line in lines:
        run(line + " --steps 2" * (line.startswith("train") and "lms" not in line))
