"""Keys for one network, in a file that changes while two API processes serve."""

import hashlib
import re
import threading
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from notmf_service import InvalidInputError
from notmf_service.keys import digest, read_keys
from tests.service.cli.conftest import notmf  # noqa: F401
from tests.service.conftest import running_server

NORTH = """
[[keys]]
name = "north-feed"
key = "north-secret"
access = "write"
networks = ["north"]
"""
READING = {"timestamp": "2024-05-06T08:00:00Z", "segment_ids": ["south-road"], "speeds": [40]}


def entry(secret):
    hashed = hashlib.sha256(secret.encode()).hexdigest()
    return f'[[keys]]\nname = "viewer"\nsha256 = "{hashed}"\naccess = "read"\n'


def eventually(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Teams:
    def __init__(self, server, file):
        self.server, self.file = server, file
        # Each request has a connection of its own, so that both processes get some.
        self.http = httpx.Client(base_url=server.url, headers={"Connection": "close"}, timeout=60)

    def send(self, key, method="GET", path="/v1/networks", **options):
        return self.http.request(
            method, path, headers={"Authorization": f"Bearer {key}"}, **options
        )

    def rewrite(self, text, logged):
        """Wait until both processes have said so."""
        before = self.server.log.read_text().count(logged)
        self.file.write_text(text)
        eventually(lambda: self.server.log.read_text().count(logged) == before + 2)


@pytest.fixture(scope="module")
def teams(tmp_path_factory):
    (file := (folder := tmp_path_factory.mktemp("teams")) / "keys.toml").write_text(NORTH)
    env = {"NOTMF_KEYS_FILE": str(file), "NOTMF_WRITE_KEYS": "admin-secret"}
    with running_server(folder, "--workers", 2, "--no-fit-worker", env=env) as server:
        eventually(lambda: server.log.read_text().count("The keys file has") == 2)
        with (made := Teams(server, file)).http:
            for name in "north", "south":
                made.send("admin-secret", "PUT", f"/v1/networks/{name}").raise_for_status()
            made.send("admin-secret", "POST", "/v1/networks/south/observations", json=READING)
            yield made


def test_no_route_gives_a_key_anything_of_another_network(teams):
    paths = teams.http.get("/openapi.json").json()["paths"]
    before, tried = teams.send("admin-secret", path="/v1/networks/south").json(), 0
    for template, methods in paths.items():
        for method in methods:
            south, absent = (
                teams.send(
                    "north-secret",
                    method,
                    re.sub(r"{\w+}", "x", template.replace("{network}", name)),
                )
                for name in ("south", "absent")
            )
            assert "south" not in south.text + str(south.headers)
            if "{network}" in template:
                assert (south.status_code, south.text) == (403, absent.text)
                tried += 1
            else:
                assert south.is_success
    assert tried > 40
    after = teams.send("admin-secret", path="/v1/networks/south").json()
    assert after["status"]["version"] == before["status"]["version"]
    assert [each["name"] for each in teams.send("north-secret").json()["networks"]] == ["north"]
    own, whole = (teams.send(key, path="/metrics").text for key in ("north-secret", "admin-secret"))
    assert ('network="north"' in own, "route=" in own, 'network="south"' in whole) == (
        True,
        False,
        True,
    )


@pytest.mark.parametrize(
    "path", ["north/..%2Fsouth", "%73outh", "south/", "north%2F..%2Fsouth", "/south"]
)
def test_no_other_spelling_reaches_it(teams, path):
    assert teams.send("north-secret", path=f"/v1/networks/{path}").status_code in (403, 404)


def test_the_log_names_the_key_of_a_change_but_not_its_secret(teams):
    teams.send("north-secret", "PUT", "/v1/networks/north", json={"rank": 3}).raise_for_status()
    eventually(
        lambda: re.search(r'"PUT".*"status":200.*"key":"north-feed"', teams.server.log.read_text())
    )
    assert "-secret" not in teams.server.log.read_text()


def test_a_key_is_replaced_under_load_and_a_broken_file_changes_nothing(teams):
    done = threading.Event()

    def load():
        statuses = []
        while not done.wait(0.01):
            statuses.append(teams.send("north-secret", "PUT", "/v1/networks/north").status_code)
        return statuses

    def statuses(key):
        return {teams.send(key).status_code for _ in range(20)}

    with ThreadPoolExecutor() as pool:
        loads = [pool.submit(load) for _ in range(3)]
        try:
            teams.rewrite(NORTH + entry("old"), "has 2 keys")
            listening = pool.submit(teams.send, "old", path="/v1/networks/north/stream?seconds=600")
            assert (statuses("old"), statuses("new")) == ({200}, {401})
            teams.rewrite(NORTH + entry("new"), "has 2 keys")
            assert listening.result(60).status_code == 200  # The stream has ended.
            teams.rewrite("", "cannot be used")
            assert (statuses("old"), statuses("new"), statuses("x")) == ({401}, {200}, {401})
        finally:
            done.set()
    answered = [status for each in loads for status in each.result()]
    assert (len(answered) > 30, set(answered)) == (True, {200})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NORTH.replace("networks", "network"), "entry 1, a field"),
        (NORTH.replace("write", "admin"), "entry 1, `access`"),
        (NORTH.replace('"north-secret"', "north-secret"), "line 4"),
        (NORTH.replace("key =", "# key ="), "either `key` or `sha256`"),
        (NORTH + NORTH, "the same key"),
        (NORTH + "#" * 2**20, "over 1 MiB"),
        ("keys = " + "[" * 5000, "not TOML"),
    ],
    ids=range(7),
)
def test_a_server_does_not_start_on_a_broken_file(notmf, tmp_path, monkeypatch, text, cause):  # noqa: F811
    (file := tmp_path / "keys.toml").write_text(text)
    monkeypatch.setenv("NOTMF_KEYS_FILE", str(file))
    outcome = notmf("serve", "--port", 0, "--data-dir", tmp_path)
    assert (outcome.status, cause in outcome.stderr, "north-secret" in outcome.stderr) == (
        1,
        True,
        False,
    )


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.integers(0, len(NORTH)),
    st.integers(0, 12),
    st.binary(max_size=6) | st.text('[]"=.,\n').map(str.encode),
)
def test_a_damaged_file_is_read_or_refused_without_its_secret(tmp_path_factory, place, cut, put):
    file, whole = tmp_path_factory.getbasetemp() / "damaged.toml", NORTH.encode()
    file.write_bytes(whole[:place] + put + whole[place + cut :])
    try:
        said = repr(read_keys(file))
    except InvalidInputError as error:
        said = str(error)
    assert "north-secret" not in said


def test_new_entries_can_be_appended(notmf, tmp_path):  # noqa: F811
    plain = notmf("keys", "new", 'the "north"', "--access", "write", "-n", "north").stdout
    hashed = notmf("keys", "new", "--hashed")
    (file := tmp_path / "keys.toml").write_text(plain + hashed.stdout)
    keys = tomllib.loads(plain)["keys"][0]["key"], re.search(r"[0-9a-f]{48}", hashed.stderr)[0]
    grants = [read_keys(file)[digest(key)] for key in keys]
    assert [(g.access, g.networks) for g in grants] == [("write", ["north"]), ("read", None)]
    assert keys[1] not in hashed.stdout
