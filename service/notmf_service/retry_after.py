"""HTTP's `Retry-After` header."""

from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

_LONGEST_SECONDS = 3600


def retry_after(reply: httpx.Response) -> float:
    """The seconds that a reply asks us to wait, up to an hour. They may be given as a date."""
    asked, seconds = reply.headers.get("retry-after", ""), 0.0
    if asked.isdecimal():
        seconds = float(asked)
    else:
        with suppress(ValueError, TypeError, OverflowError):
            seconds = (parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds()
    return min(max(seconds, 0), _LONGEST_SECONDS)
