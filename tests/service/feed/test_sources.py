"""What a feed takes from pages, from files that are still being written, and from its inbox."""

import gzip
import json
import os
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from notmf_service.errors import InvalidInputError
from notmf_service.feed import folder, polling
from notmf_service.feed.inbox import Arrival, Inbox
from notmf_service.feed.subscription import Subscription
from notmf_service.feed.tls import tls_context
from notmf_service.readings.pages import count_rows, next_page
from tests.service.feed.conftest import until

ROWS = [{"link_id": f"s{n}", "time": "2024-05-06T08:00:00Z", "speed": "40"} for n in range(2000)]


def ckan(asked):
    offset = int(asked.get("offset", 0))
    links = {"next": "http://elsewhere.invalid/api/3/action/datastore_search?offset=1"}
    return {"result": {"records": ROWS[offset:][:700], "total": len(ROWS), "_links": links}}


def arcgis(asked):
    rows = ROWS[int(asked.get("resultOffset", 0)) :]
    features = [{"attributes": row} for row in rows[:700]]
    return {"features": features, "exceededTransferLimit": len(rows) > 700}


def geojson(asked):
    page = arcgis(asked)
    return {"features": page.pop("features"), "properties": page}


def socrata(asked):
    assert "$order" in asked
    return ROWS[int(asked.get("$offset", 0)) :][: int(asked.get("$limit", 1000))]


@contextmanager
def portal(answer):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = dict(parse_qsl(urlsplit(self.path).query))
            is_unchanged = self.headers["If-None-Match"] == '"1"'
            self.send_response(304 if is_unchanged else 200 if asked["key"] == "a b" else 403)
            self.send_header("ETag", '"1"')
            self.end_headers()
            self.wfile.write(b"" if is_unchanged else json.dumps(answer(asked)).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/resource/abcd-1234.json?key=a%20b"
        server.shutdown()


@pytest.mark.parametrize(
    ("answer", "query", "pages"),
    [
        (ckan, "", [700, 700, 600]),
        (arcgis, "", [700, 700, 600]),
        (geojson, "", [700, 700, 600]),
        (socrata, "", [1000, 1000]),
        (socrata, "&%24limit=1500", [1500, 500]),
    ],
)
def test_every_poll_follows_the_pages_on_the_feeds_own_host(answer, query, pages, tmp_path):
    with (
        portal(answer) as address,
        closing(polling.Poller(address + query, every=0.05, spool=tmp_path)) as poller,
    ):
        replies = [poller.receive(30).payload for _ in pages * 2]
    assert list(map(count_rows, replies)) == pages * 2
    assert b'"s1999"' in replies[-1]


@pytest.mark.parametrize(
    ("answer", "pages", "warning"),
    [(ckan, 2, "Ask only for recent rows"), (lambda _: arcgis({}), 1, "for every offset")],
)
def test_pages_without_end_are_given_up(answer, pages, warning, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(polling, "_MOST_PAGED_ROWS", 1000)
    with portal(answer) as address, closing(polling.Poller(address, every=600, spool=tmp_path)):
        until(lambda: warning in caplog.text)
    assert len(list(tmp_path.iterdir())) == pages


def test_an_address_that_asks_for_the_newest_rows_gets_only_those(tmp_path):
    query = "&$limit=5&$order=time+DESC"
    with (
        portal(socrata) as address,
        closing(polling.Poller(address + query, every=0.01, spool=tmp_path)) as poller,
    ):
        assert json.loads(poller.receive(30).payload) == ROWS[:5]
        assert poller.receive(0.2) is None


def test_a_saved_page_is_known_without_its_address():
    def warning(reply):
        page = next_page(json.dumps(reply).encode())
        return page and page.warning

    assert "700 of 2,000" in warning(ckan({}))
    assert all(map(warning, [arcgis({}), geojson({}), ROWS[:1000]]))
    whole = arcgis({"resultOffset": 1400}), ROWS[:999], ["exceededTransferLimit"], []
    assert not any(map(warning, whole))


@pytest.fixture
def watched(tmp_path, monkeypatch):
    """A file in a watched folder, and a function that gives what the folder has to send."""
    monkeypatch.setattr(folder, "_SETTLED_SECONDS", 0)
    (drop := tmp_path / "drop").mkdir()
    source = folder.Folder(drop, tmp_path / "sent.json")

    def sent():
        messages = list(filter(None, (source.receive(0) for _ in range(5))))
        source.acknowledge(messages)
        return [message.payload for message in messages]

    return drop / "speeds.csv", sent


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_half_line_waits_for_its_end(watched, encoding, tmp_path):
    (file, sent), text = watched, "id,speed\na,40\nb,45\n"
    file.write_text(text[:-2], encoding)
    assert sent() == [text[:-5].encode(encoding)]
    assert json.loads((tmp_path / "sent.json").read_text()) == {}
    file.write_text(text, encoding)
    assert sent() == [text.encode(encoding)]


def test_a_last_line_with_no_break_is_taken_once_its_file_is_still_or_replaced(
    watched, monkeypatch
):
    file, sent = watched
    file.write_bytes(first := b"id,speed\na,40")
    assert sent() == []
    file.write_bytes(second := b"id,speed\na,5.5")
    assert sent() == [first]
    later = time.time() + 31
    monkeypatch.setattr(folder.time, "time", lambda: later)
    assert sent() == [second]


def test_a_file_that_grows_gets_longer_to_finish_its_line(watched):
    file, sent = watched
    file.write_bytes(lines := b"id,speed\na,40\n")
    assert sent() == [lines]
    file.write_bytes(lines + b"b,4")
    os.utime(file, (0, time.time() - 600))
    assert sent() == [lines]


@pytest.mark.parametrize("content", [b'{"a":\n1}', b"<a>\n</a>", gzip.compress(b"a\nb", mtime=0)])
def test_other_files_need_no_line_break(watched, content):
    file, sent = watched
    file.write_bytes(content)
    assert sent() == [content]


def test_an_inbox_keeps_messages_and_their_times_until_they_are_removed(tmp_path):
    ping = Arrival("buses/7", b"where somebody lives", 1714982400.5, packet_id=1)
    with closing(Inbox(path := tmp_path / "inbox.sqlite")) as inbox:
        inbox.add([ping])
    with closing(Inbox(path)) as inbox:
        inbox.add([ping._replace(received=1714982409, is_resent=True)])
        message = inbox.receive(0)
        assert (message.topic, message.received.timestamp()) == (("buses", "7"), ping.received)
        assert inbox.receive(0) is None
        inbox.remove([message])
        assert not any(ping.payload in file.read_bytes() for file in tmp_path.iterdir())


def test_a_state_folder_from_before_format_3_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_SETTLED_SECONDS", 0)
    for name in "drop", "spool":
        (tmp_path / name).mkdir()
    for name in "sent", "new":
        (tmp_path / "drop" / name).write_text(name)
        os.utime(tmp_path / "drop" / name, (0, 1714982400))
    (ledger := tmp_path / "sent.json").write_text('{"sent": [1714982400000000000, 4]}')
    source = folder.Folder(tmp_path / "drop", ledger)
    assert [m.payload for m in filter(None, (source.receive(0) for _ in range(5)))] == [b"new"]

    (tmp_path / "spool" / "1714982400500000000").write_text("waiting")
    with (
        portal(lambda _: []) as address,
        closing(polling.Poller(address, every=600, spool=tmp_path / "spool")) as poller,
    ):
        waiting, polled = poller.receive(30), poller.receive(30)
    assert (waiting.payload, polled.payload) == (b"waiting", b"[]")
    assert waiting.received.timestamp() == 1714982400


def test_format_3_is_read_and_a_newer_one_is_refused(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "inbox.sqlite")) as stored:
        stored.executescript("""
            CREATE TABLE messages (
                number INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT, payload BLOB, received REAL
            );
            CREATE TABLE digests (slot BLOB PRIMARY KEY, digest BLOB);
            INSERT INTO messages VALUES (1, 'city/a', x'3530', 1714982400.0);
            PRAGMA user_version = 3;
        """)
        with closing(Inbox(path)) as inbox:
            assert inbox.receive(0).payload == b"50"
        stored.execute("PRAGMA user_version = 4")
    with pytest.raises(InvalidInputError, match="newer notmf"):
        Inbox(path)
    with closing(Subscription("mqtt://broker/city/#", "city", tmp_path)) as subscription:
        file = tmp_path / "topic-b1ddd3c8" / "subscription.json"
        file.write_text('{"format": 3, "name": "kept"}')
        assert subscription.name(max) == "kept"
        for text, complaint in ('{"format": 4}', "newer notmf"), ("{", "damaged"):
            file.write_text(text)
            with pytest.raises(InvalidInputError, match=complaint):
                subscription.name(max)


@pytest.mark.parametrize("kind", ["CA", "CERT", "KEY"])
def test_a_tls_file_that_cannot_be_used_is_named(kind, monkeypatch, tmp_path):
    monkeypatch.setenv(variable := f"NOTMF_FEED_{kind}_FILE", str(tmp_path / "absent.pem"))
    with pytest.raises(InvalidInputError, match=variable):
        tls_context()
