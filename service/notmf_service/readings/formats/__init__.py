"""Recognises a format by its bytes. Each format is a module that gives a `Table`."""

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.csv import read_csv
from notmf_service.readings.formats.json import read_json
from notmf_service.readings.formats.parquet import read_parquet
from notmf_service.readings.layout import Layout
from notmf_service.readings.table import Table


def read_table(source: bytes, layout: Layout) -> Table:
    if source.startswith(b"PAR1"):
        return read_parquet(source, layout)
    text = _decoded(source).removeprefix("\ufeff").lstrip()
    if not text:
        raise InvalidInputError("The input is empty. Send readings as JSON, CSV or Parquet.")
    return read_json(text, layout) if text[0] in "[{" else read_csv(text, layout)


def _decoded(source: bytes) -> str:
    try:
        return source.decode()
    except UnicodeDecodeError as error:
        line = source.count(b"\n", 0, error.start) + 1
        raise InvalidInputError(
            f"Line {line} is not valid UTF-8 (byte 0x{source[error.start]:02x}). "
            "Send JSON or CSV encoded as UTF-8, or Parquet."
        ) from None
