"""Runs a release's own public tests, manual, examples and docstrings against today's package.

    python -m tests.compatibility [VERSION] [options of pytest]

It takes them from git's history, and fails on any difference that `releases.py` does not list, or no longer finds.
"""

import ast
import doctest
import io
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from tests.compatibility.releases import RELEASES

ROOT = Path(__file__).parents[2]
#: They test the inside, or the project rather than the package.
PRIVATE = (
    "backends",
    "ops",
    "trainers",
    "compatibility",
    "test_internals.py",
    "test_public_api.py",
    "robustness/test_huge_tensors.py",
)
#: They choose backends by private names, so today's stand in for the release's.
HARNESS = "conftest.py", "gpu.py", "sampling.py"
SUBPACKAGES = "compat", "io", "labels", "models", "nn", "training", "transforms", "viz"


def unpack(commit, folder):
    """The release, with its package moved to `released`, and today's in its place."""
    archive = subprocess.run(["git", "archive", "--format=zip", commit], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"commit {commit} is not in this clone; run `git fetch --unshallow`")
    shutil.rmtree(folder, ignore_errors=True)
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    (folder / "torchmorph").rename(folder / "released")
    for name in ("torchmorph", "_torchmorph_command"):
        shutil.rmtree(folder / name, ignore_errors=True)
        (folder / name).symlink_to(ROOT / name)
    for name in HARNESS:
        shutil.copy(ROOT / "tests" / name, folder / "tests")


def without_private_parts(source, public):
    """Drops the imports of private names, and whatever at the top level uses one. Returns the rest."""
    tree, private = ast.parse(source), set()

    def is_private(node):
        names = {x.id for x in ast.walk(node) if isinstance(x, ast.Name)}
        return bool(private & (names | {x.arg for x in ast.walk(node) if isinstance(x, ast.arg)}))

    for node in list(tree.body):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "torchmorph":
            kept = [x for x in node.names if f"{node.module}.{x.name}" in public]
            private |= {x.asname or x.name for x in node.names if x not in kept}
            node.names = kept
            if not kept:
                tree.body.remove(node)
        elif is_private(node):
            tree.body.remove(node)
            private |= (
                {node.name}
                if hasattr(node, "name")
                else {x.id for x in getattr(node, "targets", ()) if hasattr(x, "id")}
            )
    return ast.unparse(tree)


def write_docstrings(folder, public):
    """The examples of each public name, as a file for doctest."""
    (folder / "docstrings").mkdir()
    last_names = {name.rpartition(".")[2] for name in public}
    for path in (folder / "released").rglob("*.py"):
        first = path.relative_to(folder / "released").parts[0].removesuffix(".py")
        start = (
            ">>> import tests.vision\n" * (first == "transforms") + ">>> import math\n>>> from torchmorph import *\n"
        )
        start += f">>> from torchmorph.{first} import *\n" * (first in SUBPACKAGES)
        for node in ast.parse(path.read_text()).body:
            if getattr(node, "name", None) in last_names:
                parts = (x for x in ast.walk(node) if isinstance(x, (ast.FunctionDef, ast.ClassDef)))
                text = "\n\n".join(ast.get_docstring(part) or "" for part in parts)
                if doctest.DocTestParser().get_examples(text):
                    (folder / "docstrings" / f"{first}.{node.name}.txt").write_text(f"{start}\n{text}\n")


def prepare(commit, folder):
    unpack(commit, folder)
    public = set(re.findall(r"^torchmorph[\w.]+", (folder / "tests/fixtures/public-api.txt").read_text(), re.MULTILINE))
    public |= {name.rpartition(".")[0] for name in public} | {"torchmorph.cli.main"}  # the last is the command
    for path in (folder / "tests").rglob("*.py"):
        if path.name.startswith("test_"):
            path.write_text(without_private_parts(path.read_text(), public))
    write_docstrings(folder, public)


def verdict(failed, differences):
    """The lines of the report, and whether all is as expected."""
    found = {pattern: [name for name in failed if re.search(pattern, name)] for pattern in differences}
    problems = [f"BROKEN: {name}" for name in failed if not any(name in names for names in found.values())]
    problems += [f"NO LONGER FAILS: {pattern}" for pattern, names in found.items() if not names]
    expected = [
        f"expected, in {len(names)} test(s): {differences[pattern]}" for pattern, names in found.items() if names
    ]
    return expected + problems, not problems


def main(arguments):
    version = arguments.pop(0) if arguments and not arguments[0].startswith("-") else list(RELEASES)[-1]
    if version not in RELEASES:
        sys.exit(f"there is no release {version}; choose one of {', '.join(RELEASES)}")
    prepare(RELEASES[version].commit, folder := ROOT / "build" / "compatibility" / version)
    options = ["--doctest-glob=*.txt", "--junitxml=report.xml", "--tb=no", "-rN", "--continue-on-collection-errors"]
    options += [f"--ignore=tests/{name}" for name in (*PRIVATE, "fixtures")]
    options += ["-k", "not (triton or baseline or site_builds or arguments_a_result or names_every_public)"]
    subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "tests", "docstrings", *options, *arguments], cwd=folder, check=False
    )
    cases = list(ElementTree.parse(folder / "report.xml").iter("testcase"))
    failed = [f"{x.get('classname')}::{x.get('name')}" for x in cases if {"failure", "error"} & {y.tag for y in x}]
    lines, is_kept = verdict(failed, RELEASES[version].differences)
    print(*lines, f"{len(cases)} tests of {version} ran; details are in {folder / 'report.xml'}", sep="\n")
    return 0 if is_kept and cases else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
