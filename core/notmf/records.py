"""Immutable records, and their flat form: a JSON outline plus named arrays.

All model state is a tree of records. An update builds a new tree that shares every array that did
not change, so a store can tell what to write by identity alone. Class and field names appear in
the outline: renaming one changes the stored format.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]
T = TypeVar("T")

_NOTHING = None, None
_RECORDS: dict[str, type] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """Declare a frozen dataclass that `flatten` and `rebuild` understand."""
    _RECORDS[cls.__name__] = dataclass(frozen=True, eq=False)(cls)
    return cls


def flatten(root: object, *, prefix: str = "", named: Arrays | None = None) -> tuple[Any, Arrays]:
    """Split a tree of records, tuples, arrays and scalars into its outline and its arrays.

    Each array is listed once: under its name in `named`, or else under `prefix` and a number.
    """
    names = {id(array): name for name, array in (named or {}).items()}
    arrays: dict[str, NDArray[Any]] = {}

    def listed(array: NDArray[Any]) -> str:
        name = names.setdefault(id(array), f"{prefix}{len(arrays)}")
        arrays[name] = array
        return name

    return _outline(root, listed), arrays


def _outline(node: Any, listed: Callable[[NDArray[Any]], str]) -> Any:
    if isinstance(node, np.ndarray):
        return {"array": listed(node)}
    if isinstance(node, tuple):
        return [_outline(item, listed) for item in node]
    if (kind := type(node).__name__) in _RECORDS:
        parts = {name: _outline(getattr(node, name), listed) for name in node.__dataclass_fields__}
        return {"record": kind, "fields": parts}
    return node.item() if isinstance(node, np.generic) else node


def rebuild(outline: Any, arrays: Arrays, *, like: tuple[Any, Any] = _NOTHING) -> Any:
    """The inverse of `flatten`.

    `like` is an earlier outline with its tree, whose unchanged branches the new tree will share.
    """
    if not isinstance(outline, list | dict):
        return outline
    old_outline, old = like
    if outline == old_outline:
        return old
    if isinstance(outline, list):
        olds = iter(zip(old_outline, old, strict=True) if isinstance(old, tuple) else ())
        return tuple(rebuild(item, arrays, like=next(olds, _NOTHING)) for item in outline)
    if "array" in outline:
        return arrays[outline["array"]]
    kind, parts = _RECORDS[outline["record"]], {}
    for name, part in outline["fields"].items():
        like = (
            (old_outline["fields"].get(name), getattr(old, name)) if type(old) is kind else _NOTHING
        )
        parts[name] = rebuild(part, arrays, like=like)
    return kind(**parts)
