"""GPX as a table with a row for each point of a track, streamed however long the track is."""

import re
from collections.abc import Iterator, Sequence
from xml.parsers import expat

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.text import Text
from notmf_service.readings.formats.xml import refuse_document_type
from notmf_service.readings.table import Document, Table, row_numbers

_ROOT = re.compile(rb"(?s)\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*)*+<(\w+:)?gpx[\s>]")
_DEEPEST, _LONGEST_TAG = 32, 2**20
_ELEMENTS = "ele", "speed", "fix", "sat", "hdop"
# GPX defines its times as UTC, even those that are written with no offset.
_COLUMNS = {"time": "time_utc"} | {name: name for name in _ELEMENTS}


def is_gpx(text: Text) -> bool:
    return bool(_ROOT.match(text.head[: 2**16]))


def open_gpx(text: Text, file_id: str) -> Document:
    """Each track is a vehicle of its own, since many devices give all tracks the same name."""

    def tables(names: Sequence[str]) -> Iterator[Table]:
        tracks, done = _Tracks(file_id), 0
        for share in tracks.parsing(text):
            points, tracks.points = tracks.points, []
            if points:
                cells = {n: pl.Series([p.get(n) for p in points], dtype=pl.String) for n in names}
                yield Table(cells, row_numbers(len(points), after=done), share)
                done += len(points)
        if not done:
            raise InvalidInputError(
                "The GPX has no track points. Export a recorded track, not a route or waypoints."
            )

    return Document(["track_id", "lat", "lon", *_COLUMNS.values()], tables, form="GPX")


class _Tracks:
    def __init__(self, file_id: str) -> None:
        self.points: list[dict[str, str]] = []
        self._file_id, self._track, self._depth = file_id, 0, 0
        self._point: dict[str, str] | None = None
        self._text: list[str] = []

    def parsing(self, text: Text) -> Iterator[float]:
        """The share that is done, after each block."""
        parser = expat.ParserCreate("utf-8" if text.is_recoded else None)
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = refuse_document_type
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        fed = 0
        try:
            for block, share in text.utf8():
                data = block if fed else block.lstrip()
                for first in range(0, len(data), _LONGEST_TAG):
                    parser.Parse(piece := data[first : first + _LONGEST_TAG])
                    fed += len(piece)
                    if fed - parser.CurrentByteIndex > _LONGEST_TAG:  # Expat would hold it all.
                        raise InvalidInputError("A GPX tag is over 1 MiB long. Check the file.")
                yield share
            parser.Parse(b"", True)
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InvalidInputError(f"The GPX is not valid ({error}). Export it again.") from None
        yield 1.0

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._text.clear()
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InvalidInputError(f"The GPX is nested more than {_DEEPEST} levels deep.")
        match name.rpartition(":")[2]:
            case "trk":
                self._track += 1
            case "trkpt":
                self._point = attributes | {"track_id": f"{self._file_id}/{self._track}"}

    def _end(self, name: str) -> None:
        self._depth -= 1
        if self._point is None:
            return
        if (local := name.rpartition(":")[2]) == "trkpt":
            self.points.append(self._point)
            self._point = None
        elif local in _COLUMNS:
            self._point.setdefault(_COLUMNS[local], "".join(self._text).strip())
