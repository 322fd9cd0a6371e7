"""Whatever the bytes, the reader gives well-formed readings or InvalidInputError."""

import io
import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.readings import ReadOptions, read_readings
from notmf_service.roads.sources import read_segments
from tests.service.readings.replies import REPLIES

STAMP = "2023-10-29 02:30"
SCHEMA = {"segment_id": pl.String, "timestamp": pl.Datetime("us", "UTC"), "speed": pl.Float64}
FRAME = pl.DataFrame(
    {"segment_id": ["a", "b"], "timestamp": datetime(2019, 3, 5, tzinfo=UTC), "speed": [1.5, None]}
)
PARQUET = io.BytesIO()
FRAME.write_parquet(PARQUET)

EXAMPLES = int(os.environ.get("NOTMF_FUZZ_EXAMPLES", 100))
seeded = settings(derandomize=True, deadline=None, max_examples=EXAMPLES, database=None)
options = st.sampled_from(
    [
        ReadOptions(),
        ReadOptions(where=["speed>1"]),
        ReadOptions(segment="s", missing=[1], ignore_offsets=True, period_minutes=5),
        ReadOptions(records="a", id_column=["#1"], time_column=["#2", "#3"], repeats="mean"),
        ReadOptions(where=["timestamp>2019-01-01", "speed!=x"]),
        ReadOptions(id_column=["segment_id", "speed"], time_column=["timestamp", "speed"]),
    ]
)
values = st.recursive(
    st.sampled_from([None, True, STAMP, "a", "\ud800", 10**400, 2**64 - 1])
    | st.integers()
    | st.floats()
    | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("a"), inner),
    max_leaves=3,
)
rows = st.lists(st.tuples(st.just("a") | values, st.just(STAMP) | values, values), max_size=3)
damages = st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 255)), min_size=1, max_size=3)


def assert_read_or_refused(source, options):
    with suppress(InvalidInputError):
        read_segments(source)
    try:
        readings = read_readings(source, options, timezone="Europe/Berlin").readings
    except InvalidInputError as error:
        message = str(error)
    else:
        assert readings.select(*SCHEMA).schema == SCHEMA
        assert readings.null_count().row(0)[:2] == (0, 0)
        return
    assert message.encode().endswith(b".")


@seeded
@given(st.binary() | st.text(alphabet='a1,"\r\n[{x^').map(str.encode), options)
def test_noise(source, options):
    assert_read_or_refused(source, options)
    assert_read_or_refused(b"segment_id,timestamp,speed\n" + source, options)


@seeded
@given(rows, options)
def test_json_holding_any_values(rows, options):
    records = [dict(zip(SCHEMA, row, strict=True)) for row in rows]
    ids, speeds = [row[0] for row in rows], [row[2] for row in rows]
    for document in (records, {"timestamp": STAMP, "segment_ids": ids, "speeds": speeds}):
        assert_read_or_refused(json.dumps(document).encode(), options)


def damaged(source, damage):
    result = bytearray(source)
    for position, byte in damage:
        result[position % len(result)] = byte
    return bytes(result)


@seeded
@given(st.sampled_from([FRAME.write_csv(), FRAME.write_json()]), damages, options)
def test_damaged_text(text, damage, options):
    assert_read_or_refused(damaged(text.encode(), damage), options)


@seeded
@given(st.sampled_from(sorted(REPLIES)), damages, st.just(ReadOptions()) | options)
def test_damaged_replies(name, damage, options):
    assert_read_or_refused(damaged(REPLIES[name].encode(), damage), options)


def replaced(tree, picks, value):
    if not (picks and tree and isinstance(tree, list | dict)):
        return value
    keys = list(tree) if isinstance(tree, dict) else range(len(tree))
    tree[key] = replaced(tree[key := keys[picks[0] % len(keys)]], picks[1:], value)
    return tree


@seeded
@given(
    st.sampled_from(sorted(name for name, text in REPLIES.items() if text[0] in "[{")),
    st.lists(st.integers(0, 9), min_size=1, max_size=7),
    values,
)
def test_replies_with_any_value_anywhere(name, picks, value):
    tree = replaced(json.loads(REPLIES[name]), picks, value)
    assert_read_or_refused(json.dumps(tree).encode(), ReadOptions())


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "b.txt">]><a>&b;</a>', InvalidInputError, "DOCTYPE"),
        ("<a>" * 100, InvalidInputError, "nested more than 32"),
        ("<a>" + "".join(f"<b{n}/>" for n in range(3000)), InvalidInputError, "different fields"),
        ('<a b="' + "x" * 2**23, InvalidInputError, "megabytes long"),
        ("<a>" + ("<b>" + "<c/>" * 100 + "</b>") * 100, TooLargeError, "1,000,000 bytes"),
        (json.dumps([{f"k{n}": 1} for n in range(3000)]), InvalidInputError, "different fields"),
        (
            json.dumps({"segment": "x" * 10**4, "time": 1, "rows": [{"speed": 1}] * 1000}),
            TooLargeError,
            "1,000,000 bytes",
        ),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_what_would_swell_is_refused(source, error, message):
    with pytest.raises(error, match=message):
        read_readings(source.encode(), limit=10**6)


@settings(seeded, max_examples=3)
@given(damages, options)
def test_damaged_parquet(damage, options):
    assert_read_or_refused(damaged(PARQUET.getvalue(), damage), options)


def test_parquet_that_makes_polars_abort_is_refused():
    source = Path(__file__).with_name("aborts_polars.parquet").read_bytes()
    with pytest.raises(InvalidInputError, match="damaged"):
        read_readings(source)


def test_short_rows_under_a_wide_header_are_refused_before_they_fill_memory():
    header = ",".join(["segment_id,timestamp,speed", *(f"x{n}" for n in range(1900))])
    with pytest.raises(InvalidInputError, match="far fewer cells"):
        read_readings(
            f"{header}\n".encode() + b"a\n" * 100_000, ReadOptions(), timezone="UTC", unit="km/h"
        )
