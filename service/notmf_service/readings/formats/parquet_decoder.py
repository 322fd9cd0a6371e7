"""A script that turns Parquet on stdin into a line of column names and an Arrow stream on stdout.

Its argument is a JSON list of the columns to decode. It imports only polars, to start quickly.
"""

import json
import sys

import polars as pl


def _decode(wanted: list[str]) -> None:
    scan = pl.scan_parquet(sys.stdin.buffer.read())
    names = scan.collect_schema().names()
    frame = scan.select(pl.nth([names.index(name) for name in wanted if name in names])).collect()
    sys.stdout.buffer.write(json.dumps(names).encode() + b"\n")
    sys.stdout.buffer.write(frame.write_ipc_stream(None).getbuffer())


if __name__ == "__main__":
    _decode(json.loads(sys.argv[1]))
