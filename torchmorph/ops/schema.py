"""Reads an operator's signature off a primitive's annotations, and lays its calls out flat, as the dispatcher wants."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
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
        for name, hint in hints.items():
            inner = _Layout(hint, annotations_of(hint)) if dataclasses.is_dataclass(hint) else None  # type: ignore[arg-type]
            self._fields.append((name, inner))
            self.hints |= {f"{name}_{leaf}": x for leaf, x in inner.hints.items()} if inner else {name: hint}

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
        result = get_type_hints(primitive.compute, include_extras=True)["return"]
        self.has_tuple = get_origin(result) is tuple
        self.results = get_args(result) if self.has_tuple else (result,)
        arguments = ", ".join(f"{_TYPES[hint]} {name}" for name, hint in self.hints.items())
        self.text = f"{self.name}({arguments}) -> ({', '.join(_TYPES[hint] for hint in self.results)})"
