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

from notmf_service import NotFoundError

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


def test_files_go_in_and_a_forecast_comes_out_as_csv(server, client, name, history, tmp_path):
    history.head(1000).write_csv(tmp_path / "old.csv")
    history.slice(1000).write_parquet(tmp_path / "new.parquet")

    ingest = run("ingest", *tmp_path.iterdir(), "--network", name, "--url", server.url)
    forecast = run("forecast", "--network", name, "--horizon", 2, NOTMF_URL=server.url)

    assert f"Readings: {len(history):,} taken, 0 skipped.\nFitted" in ingest.stdout
    expected = client.forecast(name, horizon=2)
    assert pl.read_csv(io.StringIO(forecast.stdout), schema=expected.schema).equals(expected)


def test_a_short_export_is_stored_with_its_skips_counted(server, client, name, tmp_path):
    file = tmp_path / "export.csv"
    file.write_text(
        "link,at,mph,status\n"
        "a,2024-01-05 08:10,30,0\nb,2024-01-05 08:10,,0\nc,2024-01-05 08:10,9,-1\n"
    )
    flags = "--id-column link --time-column at --speed-column mph --where status>=0 --unit mph"
    flags += f" --timezone America/New_York --network {name} --url {server.url}"

    result = run("ingest", file, *flags.split())

    assert result.returncode == 0
    assert "Readings: 1 taken, 2 skipped (1 filtered, 1 missing)." in result.stdout
    assert "no new fit yet" in result.stdout
    network = client.get_network(name)
    assert (network.settings.unit, network.status.origin.hour) == ("mph", 13)


def test_speeds_are_converted_for_an_existing_network(server, client, name, tmp_path):
    client.put_network(name)
    file = tmp_path / "one.csv"
    file.write_text("segment_id,timestamp,speed\na,2024-01-05T08:00:00Z,10\n")
    result = run("ingest", file, "-n", name, "--unit", "m/s", "--no-fit", NOTMF_URL=server.url)
    assert "fit" not in result.stdout
    assert client.estimates(name).filter("observed")["speed"].to_list() == [36]


def test_one_bad_file_changes_nothing(server, client, name, history, tmp_path):
    good, bad = tmp_path / "good.csv", tmp_path / "bad.csv"
    history.write_csv(good)
    history.drop("speed").write_csv(bad)
    result = run("ingest", good, bad, "--network", name, "--url", server.url)
    assert result.stderr.startswith(f"Error: {bad}: ")
    with pytest.raises(NotFoundError):
        client.get_network(name)


def test_a_terminal_gets_a_table(server, client, name, history):
    client.put_network(name, timezone="Asia/Tokyo")
    client.post_readings(name, history)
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
    ],
)
def test_a_mistake_gets_one_clear_line(server, args, cause):
    result = run(*args.split(), NOTMF_URL=server.url, NOTMF_REDIS_URL="")
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert cause in line


def test_the_demo_prints_a_curl_that_works_and_leaves_no_data(start_server, tmp_path):
    demo = start_server("--segments", 30, command="demo", env={"TMPDIR": str(tmp_path)})
    deadline = time.monotonic() + 120
    while not (curl := re.search(r"curl '(.+)'", demo.log.read_text())):
        assert demo.process.poll() is None, demo.log.read_text()
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert httpx.get(curl[1]).json()["method"] != "profile"
    assert demo.stop() == 0
    assert not list(tmp_path.glob("notmf-*"))
    assert not (demo.log.parent / "notmf-data").exists()
