"""The releases are numbered alike everywhere, and `make compatibility` can fail."""

import re
from pathlib import Path

import torchmorph as tm
from tests.compatibility.__main__ import verdict, without_private_parts
from tests.compatibility.releases import RELEASES

ROOT = Path(__file__).parents[2]


def test_the_changelog_has_every_release_and_then_this_version():
    assert re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[::-1] == [
        *RELEASES,
        tm.__version__,
    ]


def test_a_failure_that_is_not_listed_or_no_longer_happens_is_a_problem():
    assert verdict(["a::test_x[1]"], {"test_x": "why"}) == (["expected, in 1 test(s): why"], True)
    assert verdict(["a::test_y"], {"test_x": "why"}) == (["BROKEN: a::test_y", "NO LONGER FAILS: test_x"], False)


def test_only_what_uses_private_names_is_dropped():
    source = (
        "from torchmorph.io import read, store\nROOM = store.Store()\n"
        "def helper():\n    return ROOM\ndef test_inside():\n    helper()\ndef test_outside():\n    read('a')"
    )
    kept = "from torchmorph.io import read\n\ndef test_outside():\n    read('a')"
    assert without_private_parts(source, {"torchmorph.io.read"}) == kept
