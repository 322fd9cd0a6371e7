"""A frame of readings goes up in one request or, if that is too large, in several."""

import io
import math
from collections import Counter
from collections.abc import Callable

import polars as pl

from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.schemas import Receipt

Post = Callable[[bytes, str], Receipt]
"""Sends one body, given its media type."""
# No CSV reader trims, unquotes or unguards an id like these.
_PLAIN_ID = r"^\w([\w .:/+-]*\w)?$"


class BatchSender:
    """It remembers the smallest body that got a 413, so as not to upload another in vain."""

    def __init__(self) -> None:
        self._refused_bytes = math.inf

    def send(self, readings: pl.DataFrame, post: Post) -> Receipt:
        waiting, sent = [readings], 0
        receipts: list[Receipt] = []
        while waiting:
            part = waiting.pop()
            try:
                outcome = self._post_or_halve(part, post)
            except InvalidInputError as error:
                if part is readings:
                    raise
                raise type(error)(
                    f"{str(error).rstrip('.')}. That is in one part of a batch too large for one "
                    f"request; {sent:,} of {len(readings):,} rows were sent before it, and stay."
                ) from error
            if isinstance(outcome, Receipt):
                receipts.append(outcome)
                sent += len(part)
            else:
                waiting += reversed(outcome)
        return _total(receipts)

    def _post_or_halve(self, part: pl.DataFrame, post: Post) -> Receipt | list[pl.DataFrame]:
        body, media_type = encode(part)
        if len(body) >= self._refused_bytes and (halves := _halves(part)):
            return halves
        try:
            return post(body, media_type)
        except TooLargeError as error:
            self._refused_bytes = min(self._refused_bytes, len(body))
            if halves := _halves(part):
                return halves
            raise TooLargeError(
                f"{str(error).rstrip('.')}. To be sent in parts, a frame needs several readings, "
                "and just the columns `segment_id`, `speed`, any `count`, "
                "and a Datetime `timestamp`."
            ) from error


def _halves(readings: pl.DataFrame) -> list[pl.DataFrame]:
    """The older and the newer half, or none if a part might be read otherwise than the whole.

    The rows of one segment and time stay together, since their order says which replaces which,
    and which is the second of a repeated local time.
    """
    is_tidy = set(readings.columns) - {"count"} == {"segment_id", "timestamp", "speed"}
    if not is_tidy or readings.schema["timestamp"] != pl.Datetime:
        return []
    first_row = pl.col("index").min().over("segment_id")
    order = pl.struct(pl.col("timestamp").dt.epoch("ms"), first_row=first_row).rank("dense")
    is_older = readings.with_row_index().select(order <= order.max() // 2).to_series()
    return [readings.filter(is_older), readings.filter(~is_older)] if is_older.any() else []


def _total(receipts: list[Receipt]) -> Receipt:
    counts = {
        "accepted": sum(receipt.accepted for receipt in receipts),
        "replaced": sum(receipt.replaced for receipt in receipts),
        "warnings": list(dict.fromkeys(each for receipt in receipts for each in receipt.warnings)),
        "skipped": dict(sum((Counter(receipt.skipped) for receipt in receipts), Counter[str]())),
        "new_segments": sum(receipt.new_segments for receipt in receipts),
    }
    return receipts[-1].model_copy(update=counts)


def encode(readings: pl.DataFrame) -> tuple[bytes, str]:
    """The body and its media type.

    CSV is quicker at any size, as the service starts a process to decode Parquet. Parquet is for
    frames whose types or ids text might not carry exactly.
    """
    body = io.BytesIO()
    if _survives_as_text(readings):
        in_utc = readings.with_columns(pl.col("timestamp").dt.convert_time_zone("UTC"))
        in_utc.write_csv(body, datetime_format="%Y-%m-%dT%H:%M:%S%.fZ")
        return body.getvalue(), "text/csv"
    readings.write_parquet(body)
    return body.getvalue(), "application/vnd.apache.parquet"


def _survives_as_text(readings: pl.DataFrame) -> bool:
    types = readings.schema
    return (
        set(types) - {"count"} == {"segment_id", "timestamp", "speed"}
        and types.get("count", pl.Float64()).is_numeric()
        and types["segment_id"] == pl.String
        and types["timestamp"] == pl.Datetime
        and getattr(types["timestamp"], "time_zone", None) is not None
        and types["speed"].is_numeric()
        and readings["segment_id"].str.contains(_PLAIN_ID).all()
    )
