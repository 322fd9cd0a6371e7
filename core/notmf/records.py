"""Immutable records, and their flat form: a JSON outline plus named arrays.

All model state is a tree of records. An update builds a new tree that shares every array that did
not change, so a store can tell what to write by identity alone. Class and field names appear in
the outline: renaming one changes the stored format.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]
T = TypeVar("T")

_RECORDS: dict[str, type] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def record(cls: type[T]) -> type[T]:
    """Declare a frozen dataclass that `flatten` and `rebuild` understand."""
    _RECORDS[cls.__name__] = dataclass(frozen=True, eq=False)(cls)
    return cls


def flatten(root: object) -> tuple[Any, Arrays]:
    """Split a tree of records, tuples, arrays and scalars into its outline and its arrays.

    An array that the tree holds in several places is listed once.
    """
    arrays: dict[str, NDArray[Any]] = {}
    paths: dict[int, str] = {}

    def outline(node: Any, path: str) -> Any:
        if isinstance(node, np.ndarray):
            path = paths.setdefault(id(node), path)
            arrays[path] = node
            return {"array": path}
        if isinstance(node, tuple):
            return [outline(item, f"{path}/{i}") for i, item in enumerate(node)]
        if type(node).__name__ in _RECORDS:
            parts = {
                f.name: outline(getattr(node, f.name), f"{path}/{f.name}") for f in fields(node)
            }
            return {"record": type(node).__name__, "fields": parts}
        return node.item() if isinstance(node, np.generic) else node

    return outline(root, "model"), arrays


def rebuild(outline: Any, arrays: Arrays) -> Any:
    """The inverse of `flatten`."""
    if isinstance(outline, list):
        return tuple(rebuild(item, arrays) for item in outline)
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[outline["array"]]
    parts = {name: rebuild(part, arrays) for name, part in outline["fields"].items()}
    return _RECORDS[outline["record"]](**parts)
