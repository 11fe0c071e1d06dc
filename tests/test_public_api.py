"""What programs rely on. `public-api.txt` may gain names and optional arguments, but never lose or change any."""

import argparse
import dataclasses
import importlib
import inspect
from pathlib import Path

import torchmorph as tm
from torchmorph.cli.arguments import _parser

PINNED = Path(__file__).parent / "fixtures" / "public-api.txt"


def signature(function):
    """Names, order, kinds and defaults, without the annotations."""
    found = inspect.signature(function)
    parameters = [x.replace(annotation=x.empty) for x in found.parameters.values() if x.name != "self"]
    return str(inspect.Signature(parameters))


def members(cls):
    """Those that the class adds to torch's and Python's."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("torchmorph")]
    for name in sorted({name for base in ours for name in vars(base) if name == "__call__" or name[0] != "_"}):
        member = getattr(cls, name)
        if name != "extra_repr" and not (dataclasses.is_dataclass(cls) and name in cls.__dataclass_fields__):
            yield f".{name}{signature(member) if callable(member) else ''}"


def names(package):
    for name in sorted(package.__all__):
        value, path = getattr(package, name), f"{package.__name__}.{name}"
        if inspect.ismodule(value):
            yield from names(value)
        elif not inspect.isclass(value):
            yield path + signature(value)
        else:
            is_made_by_users = not (inspect.isabstract(value) or issubclass(value, Exception))
            yield " ".join([path + (signature(value) if is_made_by_users else ""), *members(value)])


def flags():
    (commands,) = (x for x in _parser()._actions if isinstance(x, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions[1:]:
            choices = f" of {','.join(map(str, action.choices))}" if action.choices else ""
            yield f"torchmorph {command} {' '.join(action.option_strings) or action.dest}={action.default}{choices}"


def public_api():
    importlib.import_module("tests.vision")
    return [*names(tm), *names(tm.transforms), *names(importlib.import_module("torchmorph.compat")), *flags()]


def test_the_signatures_are_the_pinned_ones():
    assert public_api() == PINNED.read_text().splitlines()


def test_the_package_shows_nothing_else_but_its_modules():
    for package in (tm, tm.nn, tm.training, tm.models, tm.io):
        shown = {name for name, value in vars(package).items() if name[0] != "_" and not inspect.ismodule(value)}
        assert shown <= set(package.__all__)
