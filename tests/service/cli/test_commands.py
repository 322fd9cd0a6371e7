import io
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from importlib.metadata import version

import httpx
import polars as pl
import pytest

NOTMF = [sys.executable, "-m", "notmf_service"]


def run(*args, **env):
    command = [*NOTMF, *map(str, args)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | env)


def test_version():
    assert run("--version").stdout == f"notmf {version('notmf')}\n"


def test_help_loads_nothing_heavy():
    imports = run("--help", PYTHONPROFILEIMPORTTIME="1").stderr.split()
    assert "typer" in imports
    assert {"fastapi", "httpx", "numpy", "polars", "pydantic", "redis"}.isdisjoint(imports)


def test_files_go_in_and_a_forecast_comes_out_as_csv(on_network, client, name, history, tmp_path):
    client.put_network(name, model="paper", rank=2)
    history.head(1000).write_csv(tmp_path / "old.csv")
    history.slice(1000).write_parquet(tmp_path / "new.parquet")

    ingest = on_network("ingest", *tmp_path.iterdir())
    forecast = on_network("forecast", "--horizon", 2)

    assert f"Readings: {len(history):,} taken, 0 skipped.\nFitted" in ingest.stdout
    expected = client.forecast(name, horizon=2)
    assert pl.read_csv(io.StringIO(forecast.stdout), schema=expected.schema).equals(expected)


def test_an_id_like_a_formula_stays_text_and_reads_back(
    on_network, client, name, history, tmp_path
):
    client.put_network(name)
    client.post_readings(name, history.head(1).with_columns(segment_id=pl.lit("=1+1")))
    csv = on_network("forecast", "--horizon", 1).stdout
    assert not csv.splitlines()[1].lstrip('"').startswith("=")
    (file := tmp_path / "forecast.csv").write_text(csv)
    assert "1 taken" in on_network("ingest", file, "--no-fit").stdout
    assert client.segments(name)["segment_id"].to_list() == ["=1+1"]


def test_a_forecast_comes_out_for_osrm(on_network, client, name, history):
    client.put_network(name)
    client.post_readings(name, history.head(1).with_columns(segment_id=pl.lit("5_61_72"), speed=40))
    assert on_network("forecast", "--format", "osrm").stdout == "61,72,40\n"


def test_a_terminal_gets_a_table(server, client, name, history):
    client.put_network(name, timezone="Asia/Tokyo", model="paper", rank=2)
    client.post_readings(name, history.filter(pl.col("timestamp").dt.day() == 1))
    screen, terminal = os.openpty()
    command = [*NOTMF, "forecast", "--network", name, "--url", server.url, "--segments", "007"]
    subprocess.run(command, stdout=terminal, check=True)
    os.close(terminal)
    shown = b""
    with os.fdopen(screen, "rb", buffering=0) as output, suppress(OSError):
        while text := output.read(4096):
            shown += text
    first_speed = client.forecast(name, segments=["007"])["speed"][0]
    assert re.search(rf"09:00.*007 +{first_speed:.1f}", shown.decode(), re.DOTALL)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("serve --workers 0", "--workers or NOTMF_WORKERS"),
        ("serve --redis-url nonsense", "redis://"),
        ("worker", "--redis-url"),
        ("forecast --network absent", "absent"),
        ("forecast --network a --url nonsense", "http://"),
        ("ingest absent.csv --network a", "Cannot read absent.csv"),
        ("ingest a.csv --network a --timezone Mars", "--timezone"),
        ("ingest --segments absent.csv --network a", "Cannot read absent.csv"),
        ("ingest /dev/null --network a --step-minutes 7", "--step-minutes"),
        ("convert absent.csv", "Cannot read absent.csv"),
    ],
)
def test_a_mistake_gets_one_clear_line(notmf, server, monkeypatch, args, cause):
    monkeypatch.setenv("NOTMF_URL", server.url)
    result = notmf(*args.split())
    assert result.status == 1
    [line] = result.stderr.splitlines()
    assert cause in line


def test_a_bad_variable_is_not_blamed_on_a_flag_that_the_command_lacks(notmf, monkeypatch):
    monkeypatch.setenv("NOTMF_PORT", "notmf:8000")
    assert notmf("worker").stderr.startswith("Error: NOTMF_PORT: ")


@pytest.mark.slow
def test_the_demo_prints_a_curl_that_works_and_leaves_no_data(start_server, tmp_path):
    demo = start_server("--segments", 4, command="demo", env={"TMPDIR": str(tmp_path)})
    deadline = time.monotonic() + 120
    while not (curl := re.search(r"curl '(.+)'", demo.log.read_text())):
        assert demo.process.poll() is None, demo.log.read_text()
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert httpx.get(curl[1]).json()["method"] != "profile"
    assert demo.stop() == 0
    assert not list(tmp_path.glob("notmf-*"))
    assert not (demo.log.parent / "notmf-data").exists()
