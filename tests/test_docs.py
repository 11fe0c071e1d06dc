"""The code in the docs and the examples runs."""

import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest

import torchmorph
from tests.helpers import write_vessels

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if BLOCK.search(page.read_text())]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "torchvision" in page.read_text():
        importlib.import_module("tests.vision")
    code = "\n".join(BLOCK.findall(page.read_text()))
    if "DRIVE" in code:  # it is not free, so made-up vessels stand in, which are learnt sooner
        write_vessels(tmp_path / "DRIVE", 64)
        code = code.replace("steps=1000", "steps=60").replace("batch_size=8", "batch_size=2")
    exec(compile(code, page.name, "exec"), {})


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/[!_]*.py")), ids=lambda script: script.name)
def test_an_example_saves_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script.name, "-o", str(tmp_path / "picture.png")])
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")
    assert matplotlib.image.imread(tmp_path / "picture.png")[..., :3].std() > 0.1


def test_the_gallery_shows_every_example():
    gallery = (ROOT / "docs" / "gallery.md").read_text()
    assert [x.name for x in ROOT.glob("examples/[!_]*.py") if f"pictures/{x.stem}.webp" not in gallery] == []


PUBLIC = [
    (part.__name__, name)
    for part in (
        torchmorph,
        torchmorph.nn,
        torchmorph.models,
        torchmorph.io,
        torchmorph.training,
        torchmorph.viz,
        torchmorph.labels,
    )
    for name in part.__all__
    if not name.endswith(("1d", "3d"))
]


def test_the_manual_names_every_public_function():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    assert [name for _, name in PUBLIC if not re.search(rf"[`.]{name}\b", text)] == []


def test_the_site_builds_with_sound_links_and_the_whole_reference(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True)
    reference = "".join(page.read_text() for page in tmp_path.glob("api/*.html"))
    missing = [name for part, name in PUBLIC if f'id="{part}.{name}"' not in reference]
    assert missing == ["io", "labels", "models", "nn", "training", "viz"]
