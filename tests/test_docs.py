"""The code in the docs and the examples runs."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import matplotlib.image
import pytest

import torchmorph

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text())]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "torchvision" in page.read_text():
        importlib.import_module("tests.vision")
    exec(compile("\n".join(BLOCK.findall(page.read_text())), page.name, "exec"), {})


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/[!_]*.py")), ids=lambda script: script.name)
def test_an_example_saves_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script.name, "-o", str(tmp_path / "picture.png")])
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")
    assert matplotlib.image.imread(tmp_path / "picture.png")[..., :3].std() > 0.1


def test_the_docs_name_every_public_function():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    names = [name for part in (torchmorph, torchmorph.nn, torchmorph.models, torchmorph.io) for name in part.__all__]
    assert [name for name in names if not name.endswith(("1d", "3d")) and not re.search(rf"[`.]{name}\b", text)] == []
