"""Records that lie somewhere in a tree of JSON or XML, as a table with dotted column names.

A record also has the single values of the objects above it, such as the time of a whole reply.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.source import Source
from notmf_service.readings.names import listed
from notmf_service.readings.table import (
    Cells,
    Document,
    Table,
    Vocabulary,
    option,
    quoted,
    row_numbers,
)

Keys = tuple[str, ...]

TEXT = ""
"""The key of an XML element's own text, beside its attributes."""
MOST_FIELDS = 2000
# A quiet reply has an empty list under one of these names.
_LISTS = "records", "results", "features", "data", "items", "jams", "vehicles", "positions", "pings"


class Part(NamedTuple):
    """A tree that holds some of the records."""

    tree: Any
    share: float = 1.0
    malformed: Sequence[str] = ()


@dataclass
class Shape:
    """What the objects at one place in a tree have, between them."""

    fields: dict[str, "Shape"] = field(default_factory=dict)
    is_list: bool = False

    def at(self, keys: Keys) -> "Shape":
        return self.fields[keys[0]].at(keys[1:]) if keys else self

    def places(self, above: Keys = ()) -> Iterator[Keys]:
        yield above
        for name, below in self.fields.items():
            yield from below.places((*above, name))

    def columns(self, above: Keys = ()) -> Iterator[Keys]:
        """A list is one cell, and an object a cell for each of its fields."""
        for name, below in self.fields.items():
            if below.fields and not below.is_list:
                yield from below.columns((*above, name))
            else:
                yield (*above, name)


def open_nested(
    source: Source,
    sample: Any,
    parts: Callable[[Shape, Keys], Iterable[Part]],
    records: str | None,
    vocabulary: Vocabulary,
) -> Document:
    """`sample` is the tree, or enough of it to show every field. `parts` gives all of it."""
    shape = _shape([sample], [MOST_FIELDS])
    path = _named(shape, records) if records else _likeliest(shape, vocabulary)
    columns = _columns(shape, path)

    def tables(names: Sequence[str]) -> Iterator[Table]:
        done = 0
        for tree, share, malformed in parts(shape, path):
            levels = _levels(tree, path)
            rows, cells = row_numbers(len(levels[-1]), after=done), {}
            for name in names:
                depth, keys = columns.get(name, (-1, (name,)))
                values = _values(levels[depth], keys)
                if 0 <= depth < len(path):  # One long text may stand above many rows.
                    source.refuse_beyond_limit(sum(len(v) for v in values if type(v) is str))
                cells[name] = cells_of(values)
            yield _objects_only(Table(cells, rows, share, malformed), levels[-1])
            done += len(rows)

    names = list(columns) if shape.at(path).fields else ["segment_id", "timestamp", "speed"]
    form = f"records in {_dotted(path)}" if path else "records"
    return Document(names, tables, form=form, has_header=False, options=("records", "encoding"))


def cells_of(values: list[Any]) -> Cells:
    if values and isinstance(values[0], str):
        with suppress(TypeError, ValueError, OverflowError):
            return pl.Series(values, dtype=pl.String)
    return values


def too_many_fields() -> InvalidInputError:
    return InvalidInputError(
        f"The records have over {MOST_FIELDS:,} different fields between them. "
        "Send a list with an object for each reading, and the id as one of its values."
    )


def _shape(values: list[Any], room: list[int]) -> Shape:
    objects = [each for value in values for each in _listed(value) if type(each) is dict]
    fields = {name: Shape() for name in dict.fromkeys(chain.from_iterable(objects))}
    room[0] -= len(fields)
    if room[0] < 0:
        raise too_many_fields()
    if not {dict, list}.isdisjoint(map(type, chain.from_iterable(map(dict.values, objects)))):
        below = defaultdict(list)
        for name, value in chain.from_iterable(map(dict.items, objects)):
            below[name].append(value)
        fields = {name: _shape(below[name], room) for name in fields}
    kinds = set(map(type, values))
    if fields and kinds - {dict, list, type(None)}:
        fields.setdefault(TEXT, Shape())
    return Shape(fields, list in kinds)


def _named(shape: Shape, records: str) -> Keys:
    if len(found := _ending_in(shape, records)) == 1:
        return found[0]
    problem = "Several places are called" if found else "There are no records in"
    raise _ask_for_records(f"{problem} {quoted(records)}.", found or _lists(shape))


def _likeliest(shape: Shape, vocabulary: Vocabulary) -> Keys:
    def is_plausible(path: Keys) -> bool:
        return any(map(vocabulary.is_essential, map(_dotted, shape.at(path).columns())))

    is_record = shape.is_list or sum(map(vocabulary.is_familiar, shape.fields)) >= 3
    if is_record and any(map(vocabulary.is_essential, shape.fields)):
        return ()
    for usual in vocabulary.records:
        if len(found := _ending_in(shape, usual)) == 1 and is_plausible(found[0]):
            return found[0]
    lists = _lists(shape)
    if len(plausible := list(filter(is_plausible, [(), *lists]))) > 1:
        raise _ask_for_records("Several places could hold the records.", plausible)
    places = (path for path in shape.places() if path and path[-1] in _LISTS)
    empty = [path for path in places if shape.at(path) == Shape(is_list=True)]
    if not (plausible or empty or is_record) and len(lists) > 1:
        raise _ask_for_records("No list in it has the fields that are needed.", lists)
    return [*plausible, *([()] if is_record else empty + lists), ()][0]


def _ending_in(shape: Shape, records: str) -> list[Keys]:
    found = [
        path
        for path in shape.places()
        if f".{_dotted(path)}".endswith(f".{records}")
        and (shape.at(path).fields or shape.at(path).is_list)
    ]
    whole = [path for path in found if _dotted(path) == records]
    return [()] if records == "." else whole or found


def _lists(shape: Shape) -> list[Keys]:
    places = ((path, shape.at(path)) for path in shape.places() if path)
    return [path for path, there in places if there.is_list and there.fields]


def _ask_for_records(problem: str, paths: Sequence[Keys]) -> InvalidInputError:
    offered = listed([_dotted(path) or "." for path in paths or [()]], 10)
    return InvalidInputError(f"{problem} Choose among {offered} with {option('records')}.")


def _columns(shape: Shape, path: Keys) -> dict[str, tuple[int, Keys]]:
    """Each one's level on the path, and its keys from there. The record's own come first."""
    columns = {_dotted(keys): (len(path), keys) for keys in shape.at(path).columns()}
    for depth in reversed(range(len(path))):
        above = shape.at(path[:depth])
        for keys in above.columns():
            if keys[0] != path[depth] and not above.at(keys).is_list:
                name = _dotted(keys if _dotted(keys) not in columns else path[:depth][-1:] + keys)
                columns.setdefault(name, (depth, keys))
    return columns


def _levels(tree: Any, path: Keys) -> list[list[Any]]:
    """The records come last. Before them, level by level, the object that each one lies in."""
    levels = [_listed(tree)]
    for name in path:
        children = list(map(_listed, _values(levels[-1], (name,))))
        rows = [row for row, some in enumerate(children) for _ in some]
        levels = [[level[row] for row in rows] for level in levels]
        levels.append(list(chain.from_iterable(children)))
    return levels


def _values(objects: list[Any], keys: Keys) -> list[Any]:
    for name in keys:
        if name == TEXT:
            objects = [each.get(TEXT, each) if type(each) is dict else each for each in objects]
        else:
            objects = [each.get(name) if type(each) is dict else None for each in objects]
    return objects


def _objects_only(table: Table, records: list[Any]) -> Table:
    if set(map(type, records)) <= {dict}:
        return table
    is_object = pl.Series([type(record) is dict for record in records])
    first = (~is_object).arg_true()[0]
    reason = f"Row {table.rows[first]} is {quoted(records[first])}, not an object. Correct it."
    return table.without(~is_object, reason)


def _listed(value: Any) -> list[Any]:
    return value if type(value) is list else [] if value is None else [value]


def _dotted(keys: Keys) -> str:
    return ".".join(filter(None, keys))
