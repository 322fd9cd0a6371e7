"""Files and live messages as pings: any table that the reader takes, GPX, or GTFS Realtime."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from hashlib import blake2b
from pathlib import Path

import polars as pl

from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.gps.gpx import is_gpx, open_gpx
from notmf_service.gps.gtfs import Places, is_gtfs, open_gtfs
from notmf_service.gps.ping_columns import vocabulary
from notmf_service.gps.ping_options import PingOptions
from notmf_service.gps.ping_rows import PING_SCHEMA, PingBatch, PingReader, vehicle_number
from notmf_service.readings import ReadOptions
from notmf_service.readings.formats import open_document, unpacked
from notmf_service.readings.formats.source import Source, refusing_unreadable
from notmf_service.readings.formats.text import Text
from notmf_service.readings.table import Document

__all__ = [
    "MOST_MESSAGE_BYTES",
    "PING_SCHEMA",
    "PingBatch",
    "PingOptions",
    "Places",
    "read_pings",
    "scan_pings",
    "vehicle_number",
]

MOST_MESSAGE_BYTES = 64 * 2**20
"""The most that a live message may take, as sent or once unpacked."""
_MOST_MESSAGE_ROWS = 2_000_000
_MOST_SWELLING = 200  # A file may unpack to so many times its size, or to as much as a message.


def scan_pings(
    paths: Sequence[Path],
    options: PingOptions,
    *,
    timezone: str,
    on_progress: Callable[[float], None] | None = None,
) -> Iterator[PingBatch]:
    """The files' pings, in chunks of bounded size. `on_progress` gets the share done, 0 to 1."""
    report = on_progress or (lambda _: None)
    with refusing_unreadable("file", remedy="Check its path."):
        sizes = [max(1, path.stat().st_size) for path in paths]
    done, total, places = 0, sum(sizes), Places()
    for path, size in zip(paths, sizes, strict=True):
        named = f"{path}: " if len(paths) > 1 else ""
        source = Source(path, max(_MOST_SWELLING * size, MOST_MESSAGE_BYTES))
        try:
            for batch, share in _batches(source, options, timezone, None, places):
                yield replace(batch, warnings=[named + warning for warning in batch.warnings])
                report((done + share * size) / total)
        except TooLargeError:
            raise TooLargeError(
                f"{path} takes more than {_MOST_SWELLING} times its size once it is read. "
                "If you trust it, unpack it, or save it as CSV."
            ) from None
        except InvalidInputError as error:
            raise InvalidInputError(f"{path}: {error}") from error
        done += size
        report(done / total)


def read_pings(
    payload: bytes,
    options: PingOptions,
    *,
    timezone: str,
    received: datetime,
    places: Places | None = None,
) -> PingBatch:
    """The pings of one live message. `received` dates a table that has no column of times.

    Pass the same `places` with each message to use GTFS Realtime's undated positions too.
    """
    source, batches, rows = Source(payload, MOST_MESSAGE_BYTES), list[PingBatch](), 0
    try:
        source.refuse_beyond_limit(len(payload))
        for batch, _ in _batches(source, options, timezone, received, places):
            if (rows := rows + len(batch.pings) + batch.dropped.total()) > _MOST_MESSAGE_ROWS:
                raise TooLargeError
            batches.append(batch)
    except TooLargeError:
        raise TooLargeError(
            f"The message takes more than {MOST_MESSAGE_BYTES // 2**20} MiB once it is read, or "
            f"has over {_MOST_MESSAGE_ROWS:,} rows. Send it in parts, or give it to `notmf match` "
            "as a file."
        ) from None
    return PingBatch(
        pl.concat([PING_SCHEMA.to_frame(), *(batch.pings for batch in batches)]),
        sum((batch.dropped for batch in batches), Counter[str]()),
        [warning for batch in batches for warning in batch.warnings],
        batches[0].read_as if batches else None,
    )


def _batches(
    source: Source,
    options: PingOptions,
    timezone: str,
    received: datetime | None,
    places: Places | None,
) -> Iterator[tuple[PingBatch, float]]:
    words, dropped = vocabulary(options), Counter[str]()
    source = unpacked(source, words.is_familiar)
    if not source.start.strip():
        raise InvalidInputError("The input is empty. Give pings as CSV, JSON, Parquet or GPX.")
    # A file with no ids is known by its content, so that a copy of it is the same vehicle.
    file_id = blake2b(next(source.blocks()).data).hexdigest()
    if is_gtfs(source.start):
        document, dropped = open_gtfs(source, received=received, places=places)
    elif _may_be_xml(source.start) and is_gpx(text := Text(source, options.encoding)):
        document = open_gpx(text, file_id)
    else:
        where_to_look = ReadOptions(records=options.records, encoding=options.encoding)
        if _is_empty_list(document := open_document(source, where_to_look, words)):
            return
    vehicle = None if received else file_id
    reader = PingReader(document, options, timezone=timezone, vehicle=vehicle, received=received)
    for batch, share in reader.batches():
        yield replace(batch, dropped=batch.dropped + dropped), share
        dropped.clear()


def _may_be_xml(start: bytes) -> bool:
    """Whether it opens with a tag, after any byte order mark, in any encoding of Unicode."""
    return start.lstrip(b"\xef\xbb\xbf\xfe\xff\x00 \t\r\n").startswith(b"<")


def _is_empty_list(document: Document) -> bool:
    """A quiet reply in JSON or XML has no records, and so it names no columns either."""
    if not document.form.startswith("records"):
        return False
    return not any(len(table.rows) or table.malformed for table in document.tables([]))
