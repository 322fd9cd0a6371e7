"""An HTTP address, polled by a thread. Replies wait on disk, as a publisher keeps no old ones."""

import logging
import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from queue import Empty, SimpleQueue

import httpx

from notmf_service.errors import InvalidInputError
from notmf_service.feed.messages import MOST_BYTES, Message, pause_after, write_durably
from notmf_service.feed.reporting import Remarks
from notmf_service.readings.pages import asks_for_newest, count_rows, in_stable_order, next_page
from notmf_service.retry_after import retry_after

logger = logging.getLogger(__name__)

_HEADER_VARIABLES = "NOTMF_FEED_HEADER_"
_CONDITIONS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
_TIMEOUT_SECONDS = 60
_MOST_PAGED_ROWS = 100_000  # in one poll, so that an archive is not fetched whole each time
_LONGEST_BACK_OFF_SECONDS = 300


class Poller:
    def __init__(self, url: str, *, every: float, spool: Path) -> None:
        headers = _headers_from_environment()
        # A redirect could hand the headers, which hold keys, to another host.
        self._http = httpx.Client(
            headers=headers, timeout=_TIMEOUT_SECONDS, follow_redirects=not headers
        )
        self._url, self._every, self._spool = httpx.URL(url), every, spool
        self._first_page, self._remarks = in_stable_order(url), Remarks()
        self._conditions: dict[str, str] = {}
        self._waiting, self._closed = SimpleQueue[Path](), threading.Event()
        for half_written in spool.glob(".[0-9]*"):
            half_written.unlink()
        for path in sorted(spool.glob("[0-9]*")):
            self._waiting.put(path)
        threading.Thread(target=self._poll, daemon=True).start()

    def receive(self, timeout: float) -> Message | None:
        with suppress(Empty):
            path = self._waiting.get(timeout=timeout)
            received = datetime.fromtimestamp(int(path.name) // 10**9, UTC)
            return Message(
                path.read_bytes(), self._url.host, path, received, are_pages_followed=True
            )
        return None

    def acknowledge(self, messages: Sequence[Message]) -> None:
        for message in messages:
            message.token.unlink(missing_ok=True)

    def close(self) -> None:
        self._closed.set()

    def _poll(self) -> None:
        failures, pause = 0, 0.0
        while not self._closed.wait(pause):
            began, asked = time.monotonic(), 0.0
            try:
                self._fetch()
                failures, pause = 0, max(0, self._every - (time.monotonic() - began))
                continue
            # The path and query of an address hold keys too, so no error's own text is shown.
            except httpx.HTTPStatusError as error:
                cause = f"{error.response.status_code} {error.response.reason_phrase}"
                asked = retry_after(error.response)
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                cause = type(error).__name__
            except OSError as error:
                cause = f"its reply cannot be kept: {error.strerror}"
            failures += 1
            longest = max(self._every, _LONGEST_BACK_OFF_SECONDS)
            pause = max(asked, pause_after(failures, first=min(self._every, 5), longest=longest))
            logger.warning("Polling %s failed (%s). Next in %.0f s", self._url.host, cause, pause)

    def _fetch(self) -> None:
        """Each page is a message of its own."""
        address, rows = self._first_page, 0
        if not (reply := self._get(address, self._conditions)):
            return
        body, conditions = reply
        self._keep(body)
        while not asks_for_newest(address) and (page := next_page(body, address)) and page.address:
            # A first page that has not changed says nothing about the later ones.
            self._conditions = conditions = {}
            if self._closed.is_set():
                break
            if (rows := rows + count_rows(body)) >= _MOST_PAGED_ROWS:
                self._warn(f"has over {_MOST_PAGED_ROWS:,} rows", "Ask only for recent rows.")
                break
            address, reply = page.address, self._get(page.address, {})
            if not reply or not count_rows(reply[0]):
                break
            if reply[0] == body:
                self._warn("gives its first page for every offset", "Ask for fewer rows.")
                break
            self._keep(body := reply[0])
        self._conditions = conditions

    def _get(self, address: str, conditions: dict[str, str]) -> tuple[bytes, dict[str, str]] | None:
        """The body, and the headers with which to ask whether it has changed."""
        with self._http.stream("GET", address, headers=conditions) as reply:
            if reply.status_code in (httpx.codes.NOT_MODIFIED, httpx.codes.NO_CONTENT):
                return None
            reply.raise_for_status()
            body, deadline = bytearray(), time.monotonic() + 10 * _TIMEOUT_SECONDS
            for chunk in reply.iter_bytes():
                body += chunk
                if len(body) > MOST_BYTES:
                    break
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("the reply never ends")
        given = {asked: reply.headers.get(name, "") for name, asked in _CONDITIONS.items()}
        return bytes(body), {name: text for name, text in given.items() if text and text.isascii()}

    def _keep(self, body: bytes) -> None:
        write_durably(path := self._spool / str(time.time_ns()), body)
        self._waiting.put(path)

    def _warn(self, fault: str, remedy: str) -> None:
        text = f"{self._url.host} {fault}, so its later pages are not fetched. {remedy}"
        self._remarks.say(logging.WARNING, text)


def _headers_from_environment() -> dict[str, str]:
    headers = {}
    for variable, value in os.environ.items():
        if variable.startswith(_HEADER_VARIABLES) and (value := value.strip()):
            if not (value.isascii() and value.isprintable()):
                raise InvalidInputError(f"{variable} must be one line of printable ASCII.")
            headers[variable.removeprefix(_HEADER_VARIABLES).replace("_", "-")] = value
    return headers
