"""`notmf ingest` on a simulated CSV in shuffled time order, and on one ten times as long.

Run `python -m benchmarks.ingest`. It exits with 1 if a target is missed or a reading is lost.
"""

import os
import subprocess
import sys
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import polars as pl

from notmf_service import Client
from notmf_service.config import ServerConfig
from notmf_service.server import running_service

SMALL, LARGE = 5_000_000, 50_000_000
SEGMENTS, BLOCK_ROWS = 50_000, 1_000_000
TARGET_BYTES = 10**9
TARGET_RATIO = 1.25 * LARGE / SMALL  # linear, with room for a busy machine


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int


def write_csv(path: Path, rows: int) -> None:
    """One reading for each segment and hour, in random order."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for block, cells in enumerate(np.split(rng.permutation(rows), rows // BLOCK_ROWS)):
            hours, segments = np.divmod(cells, SEGMENTS)
            columns = {
                "segment_id": 4_000_000 + segments,
                "timestamp": np.datetime64("2024-01-01", "ms") + hours.astype("timedelta64[h]"),
                "speed": rng.uniform(5, 90, len(cells)).round(1),
            }
            pl.DataFrame(columns).write_csv(
                file, include_header=block == 0, datetime_format="%FT%TZ"
            )


def ingest(file: Path, *, network: str, url: str) -> Run:
    command = [sys.executable, "-m", "notmf_service", "ingest", str(file), "--no-fit"]
    started = perf_counter()
    process = subprocess.Popen([*command, "--network", network, "--url", url])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The upload failed.")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(perf_counter() - started, peak_bytes)


def measure(rows: int) -> Run:
    with TemporaryDirectory(prefix="notmf-benchmark-") as directory:
        file = Path(directory, "simulated.csv")
        # A child starts from its parent's peak memory, so this process must stay small.
        with get_context("spawn").Pool(1) as pool:
            pool.apply(write_csv, (file, rows))
        config = ServerConfig(
            port=0, data_dir=Path(directory, "data"), redis_url=None, fit_worker=False
        )
        with running_service(config) as service, Client(service.url) as client:
            run = ingest(file, network="simulated", url=service.url)
            if (stored := client.get_network("simulated").status.readings) != rows:
                sys.exit(f"{stored:,} of {rows:,} readings were stored.")
        print(
            f"{rows:,} rows, {file.stat().st_size / 1e6:,.0f} MB: {run.seconds:.1f} s, "
            f"client's peak {run.peak_bytes / 1e6:,.0f} MB",
            flush=True,
        )
    return run


def main() -> int:
    small, large = measure(SMALL), measure(LARGE)
    ratio = large.seconds / small.seconds
    print(f"Time ratio:  {ratio:.1f} (target: at most {TARGET_RATIO})")
    print(
        f"Peak memory: {large.peak_bytes / 1e6:,.0f} MB (target: under {TARGET_BYTES / 1e6:,.0f})"
    )
    return 0 if ratio <= TARGET_RATIO and large.peak_bytes < TARGET_BYTES else 1


if __name__ == "__main__":
    sys.exit(main())
