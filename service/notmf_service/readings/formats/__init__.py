"""Recognises a format by its bytes. Each format is a module that gives a `Document`."""

import re
from collections.abc import Callable
from dataclasses import replace

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats import unsupported
from notmf_service.readings.formats.binary import open_typed, sheet_as_csv
from notmf_service.readings.formats.csv import open_csv
from notmf_service.readings.formats.json import has_comment, open_json
from notmf_service.readings.formats.matrix import open_matrix
from notmf_service.readings.formats.source import Source
from notmf_service.readings.formats.text import Text
from notmf_service.readings.formats.xml import open_xml
from notmf_service.readings.options import ReadOptions
from notmf_service.readings.table import Document, Vocabulary, quoted

_GZIP, _ZIP, _MATRIX = b"\x1f\x8b", b"PK\x03\x04", b"\x93NUMPY"
_TYPED = {b"PAR1": "Parquet file", b"ARROW1": "Arrow file", b"\xff\xff\xff\xff": "Arrow stream"}
_DEEPEST_PACKING = 3
_IDENTIFICATION = re.compile(r"(^|/)(tmc|xd)_identification\.csv$", re.IGNORECASE)
# What macOS and publishers put in a zip beside the readings: notes, and the parts of a shapefile.
_BYSTANDER = re.compile(
    rf"(^|/)(__MACOSX/|\.|readme|licen[cs]e|contents\.txt$)|{_IDENTIFICATION.pattern}"
    r"|\.(pdf|md|docx?|html?|shp(\.xml)?|shx|dbf|prj|cpg|sb[nx]|qix|qmd|qpj)$",
    re.IGNORECASE,
)
_COMMENTED_JSON = re.compile(rb'(?s)(\s*+(?>(//|#)[^\n]*|/\*.*?\*/))++\s*(\[\s*)?\{\s*"')


def open_document(
    source: Source, options: ReadOptions, vocabulary: Vocabulary, *, steps_before: int = 0
) -> Document:
    """`steps_before` places a matrix after those that came before it."""
    source = unpacked(source, vocabulary.is_familiar)
    if source.start.startswith(_MATRIX):
        return open_matrix(source, options, steps_before=steps_before)
    for mark, kind in _TYPED.items():
        if source.start.startswith(mark):
            return open_typed(_seekable(source), kind)
    unsupported.refuse_by_start(source.start)
    text = Text(source, options.encoding)
    if not text.head:
        raise InvalidInputError("The input is empty. Send readings as JSON, CSV or Parquet.")
    unsupported.refuse_other_binary(text.head)
    if re.match(rb"\s*[\[{]", text.head):
        return open_json(text, options.records, vocabulary)
    if _COMMENTED_JSON.match(text.head):
        raise has_comment("The JSON", line=1)
    if re.match(rb"\s*<([?!]|[\w:.-]+(\s+[\w:.-]+\s*=|\s*/?>\s*(<|$)))", text.head):
        return open_xml(text, options.records, vocabulary)
    return open_csv(text, vocabulary.is_familiar)


def identification_in(source: Source) -> Source | None:
    """The segments file that an NPMRDS download has beside its readings."""
    names = [each.filename for each in source.members()] if source.start.startswith(_ZIP) else []
    found = [name for name in names if _IDENTIFICATION.search(name) and "__MACOSX" not in name]
    return replace(source, member=found[0]) if found and len(names) > 1 else None


def unpack(source: Source, encoding: str | None, vocabulary: Vocabulary) -> bytes:
    """Without any gzip or zip around it, and as UTF-8 if it is text in a known encoding."""
    source = unpacked(source, vocabulary.is_familiar)
    is_text = re.match(rb"\s*[\[{]", source.start)
    return Text(source, encoding if is_text else None).whole()


def is_packed(start: bytes) -> bool:
    """Whether input that begins so may be much larger once it is read."""
    return start.startswith((_GZIP, _ZIP, *_TYPED))


def unpacked(source: Source, is_familiar: Callable[[str], bool]) -> Source:
    """What lies inside any gzip, zip or workbook."""
    for _ in range(_DEEPEST_PACKING + 1):
        start = source.start
        if not start.startswith((_GZIP, _ZIP)):
            return source
        source = _seekable(source)
        if start.startswith(_GZIP):
            source = replace(source, gzipped=True)
        elif "xl/workbook.xml" in (names := [member.filename for member in source.members()]):
            # The mark outranks any `encoding`, which does not apply to a workbook.
            return Source(b"\xef\xbb\xbf" + sheet_as_csv(source, is_familiar), source.limit)
        else:
            source = replace(source, member=_only_member(names))
    raise InvalidInputError("The input is an archive of archives. Unpack it first.")


def _seekable(source: Source) -> Source:
    return Source(source.whole(), source.limit) if source.is_packed else source


def _only_member(names: list[str]) -> str:
    files = [name for name in names if not _BYSTANDER.search(name)] or names
    unsupported.refuse_by_members(files)
    if len(files) != 1:
        raise InvalidInputError(
            f"The archive holds {len(files)} files ({', '.join(map(quoted, files[:5]))}). "
            "Unpack it, and give those that hold readings."
        )
    return files[0]
