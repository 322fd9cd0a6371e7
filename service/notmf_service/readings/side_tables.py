"""Tables that describe segments, in any format, as rows under the keys of their columns' names."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats import open_document
from notmf_service.readings.formats.source import Source
from notmf_service.readings.identification import Identification
from notmf_service.readings.lines import ends, id_columns
from notmf_service.readings.names import endings, key, matching, named_twice
from notmf_service.readings.options import ReadOptions, TableOptions
from notmf_service.readings.publishers import PUBLISHED, recognized
from notmf_service.readings.table import SCALARS, Column, Vocabulary

Row = dict[str, Any]
NAMED_ID = "named id"

_SITE_TABLES = "measurementSiteRecord", "measurementSite"  # of DATEX II 2 and 3
_RECORDS = *_SITE_TABLES, *dict.fromkeys(each.records for each in PUBLISHED if each.records)
_IDENTIFYING = "tmc", "tmccode", "xd", "xdid", "miles", "activestartdate", "timezonename"


@dataclass(frozen=True)
class SideTable:
    """A row has the `wanted` keys, and any id that options or a publisher name."""

    wanted: Collection[str]
    essential: Collection[str]

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(
            lambda name: key(name) in self.wanted,
            lambda name: any(each in self.essential for each in endings(name)),
            _RECORDS,
        )

    def rows(self, source: Source, options: TableOptions) -> Iterator[Row | str]:
        """A malformed row gives its fault."""
        read_options = ReadOptions(records=options.records, encoding=options.encoding)
        document = open_document(source, read_options, self.vocabulary)
        if not any(names := document.names):
            raise InvalidInputError("The table has no header. Name its columns in the first row.")
        columns = self._columns(names)
        published = recognized(names) if document.form.startswith("records in") else None
        ids = list(id_columns(options.id_column, names))
        ids = ids or [matching(name, names)[0] for name in (published.ids if published else ())]
        for table in document.tables(list(dict.fromkeys([*ids, *columns.values()])) or names[:1]):
            yield from table.malformed
            cells = {new: _plain(table.column(old)) for new, old in columns.items()}
            if ids:
                parts = zip(*(_plain(table.column(name)) for name in ids), strict=True)
                cells[NAMED_ID] = list(map(_joined, parts))
            for row in range(len(table.rows)):
                yield {name: column[row] for name, column in cells.items()}

    def _columns(self, names: Collection[str]) -> dict[str, str]:
        """A dotted name also goes by its endings and its first part. The shallowest wins."""
        columns: dict[str, str] = {}
        for name in sorted(names, key=lambda name: name.count(".")):
            if key(name) in columns and "." not in name and _same(name, columns[key(name)]):
                raise named_twice(name)
            first = key(name.partition(".")[0]) if name.endswith((".value", ".values")) else ""
            for each in filter(self.wanted.__contains__, [*endings(name), first]):
                columns.setdefault(each, name)
        return columns


def read_identification(source: Source) -> Identification:
    found = SideTable(_IDENTIFYING, _IDENTIFYING).rows(source, TableOptions())
    rows = [
        (next(filter(None, map(row.get, _IDENTIFYING[:4])), None), *map(row.get, _IDENTIFYING[4:]))
        for row in found
        if isinstance(row, dict)
    ]
    names = "segment_id", "miles", "active_start_date", "timezone_name"
    table = pl.DataFrame(rows, dict.fromkeys(names, pl.String), orient="row", strict=False)
    return Identification(table.cast({"miles": pl.Float64}, strict=False))


def _plain(column: Column) -> list[Any]:
    if isinstance(column.cells, list):
        return column.cells
    return column.text(also=SCALARS, complaint="which is not text or a number.").to_list()


def _joined(parts: tuple[Any, ...]) -> Any:
    texts = [ends(part) if type(part) is list else part for part in parts]
    allowed = {str, int, float} if len(parts) == 2 else {str, int}  # Two may be a point.
    return "_".join(map(str, texts)) if {*map(type, texts)} <= allowed else None


def _same(name: str, other: str) -> bool:
    return name.lower().split() == other.lower().split()
