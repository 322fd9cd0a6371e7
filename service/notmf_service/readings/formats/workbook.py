"""An Excel workbook, of which one sheet is read as text."""

import json
from collections.abc import Callable

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.header import find_header
from notmf_service.readings.formats.isolation import decode_apart
from notmf_service.readings.formats.source import Source
from notmf_service.readings.table import quoted


def sheet_as_csv(source: Source, is_familiar: Callable[[str], bool]) -> bytes:
    """The sheet whose header the reader knows best. A tie is refused, lest readings be left out."""
    source.refuse_beyond_limit(sum(member.file_size for member in source.members()))
    sheets: dict[str, str] = json.loads(decode_apart(source, "workbook"))
    scores = {name: find_header(text, is_familiar).familiar for name, text in sheets.items()}
    best = [name for name, score in scores.items() if score >= min(3, max(scores.values()))]
    if len(best) > 1:
        raise InvalidInputError(
            f"The sheets {', '.join(map(quoted, best))} could each hold the readings. "
            "Save each as a file of its own."
        )
    return sheets[best[0]].encode() if best else b""
