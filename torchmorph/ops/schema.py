"""Reads an operator's signature off a primitive's annotations, and lays its calls out flat, as the dispatcher wants."""

import dataclasses
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin, get_type_hints

import torch
from torch import Tensor

from ..backends.roles import Constant, Shared

_TYPES: dict[Any, str] = {
    **dict.fromkeys((Tensor, Constant, Shared), "Tensor"),
    **dict.fromkeys((Tensor | None, Constant | None, Shared | None), "Tensor?"),
    **{bool: "bool", int: "SymInt", float: "float", int | float: "Scalar", str: "str"},
    **{Sequence[int]: "SymInt[]", Sequence[float]: "float[]", torch.dtype: "ScalarType"},
}


def annotations_of(record: type) -> dict[str, Any]:
    hints = get_type_hints(record, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(record)}


class _Layout:
    """The *leaves* of a dataclass are its fields, with each that is a dataclass replaced by its own leaves."""

    def __init__(self, record: Any, hints: Mapping[str, Any]) -> None:
        self._record = record
        self._fields: list[tuple[str, _Layout | None]] = []
        self.hints: dict[str, Any] = {}
        self.paths: list[str] = []  # such as "window.mask"
        for name, hint in hints.items():
            inner = _Layout(hint, annotations_of(hint)) if dataclasses.is_dataclass(hint) else None  # type: ignore[arg-type]
            self._fields.append((name, inner))
            self.hints |= {f"{name}_{leaf}": x for leaf, x in inner.hints.items()} if inner else {name: hint}
            self.paths += [f"{name}.{path}" for path in inner.paths] if inner else [name]

    def leaves(self, value: Any) -> list[Any]:
        leaves = []
        for name, inner in self._fields:
            if inner is None:
                leaves.append(getattr(value, name))
            else:
                leaves += inner.leaves(getattr(value, name))
        return leaves

    def built(self, leaves: Iterator[Any]) -> Any:
        fields = {}
        for name, inner in self._fields:
            fields[name] = next(leaves) if inner is None else inner.built(leaves)
        return self._record(**fields)


def _copy_with(record: Any, path: str, value: Any) -> Any:
    name, _, rest = path.partition(".")
    return dataclasses.replace(record, **{name: _copy_with(getattr(record, name), rest, value) if rest else value})


class Schema(_Layout):
    """The attributes that are lists hold positions among the leaves."""

    def __init__(self, primitive: Any, hints: Mapping[str, Any], overload: str = "") -> None:
        super().__init__(primitive, hints)
        self.primitive = primitive
        self.name = "_".join(re.findall("[A-Z][a-z]+", primitive.__name__)).lower() + (overload and f".{overload}")
        self.operands, self.constants, self.shared = (
            [i for i, hint in enumerate(self.hints.values()) if hint in (role, role | None)]
            for role in (Tensor, Constant, Shared)
        )
        self.tensors = self.operands + self.constants + self.shared
        self.tensor_names = [self.paths[i] for i in self.tensors]
        self.first_of = operator.attrgetter(self.paths[0])
        get = operator.attrgetter(*self.tensor_names)
        #: Those of a call: its operands, then its constants, then what is shared.
        self.tensors_of: Callable[[Any], Sequence[Any]] = get if len(self.tensors) > 1 else lambda call: (get(call),)
        result = get_type_hints(primitive.compute, include_extras=True)["return"]
        self.has_tuple = get_origin(result) is tuple
        self.results = get_args(result) if self.has_tuple else (result,)
        arguments = ", ".join(f"{_TYPES[hint]} {name}" for name, hint in self.hints.items())
        self.text = f"{self.name}({arguments}) -> ({', '.join(_TYPES[hint] for hint in self.results)})"

    def with_tensors(self, call: Any, tensors: Sequence[Tensor | None]) -> Any:
        """A copy of the call. A dataclass in it is copied only if it changes, and so keeps what it has prepared."""
        copy = object.__new__(self.primitive)
        fields = copy.__dict__ = call.__dict__.copy()
        for path, old, new in zip(self.tensor_names, self.tensors_of(call), tensors, strict=True):
            if new is not old:
                name, _, rest = path.partition(".")
                fields[name] = _copy_with(fields[name], rest, new) if rest else new
        return copy
