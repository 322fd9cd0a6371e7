"""CSV that is safe to open in a spreadsheet."""

import polars as pl

TIMESTAMP = "%Y-%m-%dT%H:%M:%S%.fZ"

# Leading apostrophes are guarded too, so that the reader can always take exactly one off.
_FORMULA = r"^('*[=+\-@\t\r])"


def write_csv(frame: pl.DataFrame, *, header: bool = True) -> bytes:
    """An id that would run as a formula gets an apostrophe before it."""
    guarded = frame.with_columns(pl.col("segment_id").str.replace(_FORMULA, "'$1"))
    return guarded.write_csv(include_header=header, datetime_format=TIMESTAMP).encode()
