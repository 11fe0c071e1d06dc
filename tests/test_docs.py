"""The code in the docs and the examples runs."""

import importlib
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest
import torch

import torchmorph
from tests.helpers import write_vessels

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if BLOCK.search(page.read_text())]
PAGES.remove(COMING_FROM := ROOT / "docs" / "coming-from.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "torchvision" in page.read_text():
        importlib.import_module("tests.vision")
    code = "\n".join(BLOCK.findall(page.read_text()))
    if "DRIVE" in code:  # it is not free, so made-up vessels stand in, which are learnt sooner
        write_vessels(tmp_path / "DRIVE", 64)
        code = code.replace("steps=1500", "steps=60").replace("batch_size=8", "batch_size=2")
    code = code.replace('"examples/', f'"{ROOT.as_posix()}/examples/')
    exec(compile(code, page.name, "exec"), {})


@pytest.mark.parametrize("peer", ["scipy", "skimage", "cv2", "kornia", "monai", "torchmorph.compat"])
def test_the_calls_beside_another_librarys(peer):
    pytest.importorskip(peer)
    shared, *sections = BLOCK.findall(COMING_FROM.read_text())
    (own,) = (code for code in sections if code.split()[1] == peer)
    exec(compile(shared + own, COMING_FROM.name, "exec"), {})


@pytest.mark.sampled(draw=16)
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/[!_]*.py")), ids=lambda script: script.name)
def test_an_example_saves_its_picture(script, tmp_path, monkeypatch):
    briefly = ["--steps", "2"] * (script.stem == "one_click")
    monkeypatch.setattr(sys, "argv", [script.name, "-o", str(tmp_path / "picture.png"), *briefly])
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
        torchmorph.metrics,
    )
    for name in part.__all__
    if not name.endswith(("1d", "3d"))
]


def test_every_public_function_and_layer_has_arguments_a_result_and_an_example():
    importlib.import_module("tests.vision")
    gaps = []
    for part in {importlib.import_module(part) for part, _ in PUBLIC} | {torchmorph.transforms}:
        for name, value in ((name, getattr(part, name)) for name in part.__all__):
            if not (inspect.isfunction(value) or (inspect.isclass(value) and issubclass(value, torch.nn.Module))):
                continue
            signature, text = inspect.signature(value), inspect.cleandoc(value.__doc__ or "")
            is_class = inspect.isclass(value)
            both = text + ("\n\n" + inspect.getdoc(value.__init__) if is_class else "")
            section = "".join(re.findall(r"^Args:\n((?: .*\n?)+)", both, re.MULTILINE))
            named = set(re.findall(r"\w+", " ".join(re.findall(r"^    (\S[^:]*):", section, re.MULTILINE))))
            gaps += [f"{name}: the argument {each}" for each in signature.parameters if each not in named]
            gaps += [f"{name}: no such argument {each}" for each in named - set(signature.parameters)]
            gaps += [f"{name}: an example"] * (">>>" not in text)
            if not is_class and signature.return_annotation is not None and "Returns:" not in text:
                gaps.append(f"{name}: its result")
            if (
                {"image", "mask", "labels", "pilot"} & set(signature.parameters) or name[-2:] in ("1d", "2d", "3d")
            ) and not re.search(r"shape|\(\.\.\.", both):
                gaps.append(f"{name}: a shape")
    assert not gaps, "\n".join(gaps)


def test_the_manual_names_every_public_function():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    assert [name for _, name in PUBLIC if not re.search(rf"[`.]{name}\b", text)] == []


def test_the_site_builds_with_sound_links_and_the_whole_reference(tmp_path):
    pytest.importorskip("mkdocs")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path], cwd=ROOT, check=True)
    reference = "".join(page.read_text() for page in tmp_path.glob("api/*.html"))
    missing = [name for part, name in PUBLIC if f'id="{part}.{name}"' not in reference]
    assert missing == ["io", "labels", "metrics", "models", "nn", "training", "viz"]
