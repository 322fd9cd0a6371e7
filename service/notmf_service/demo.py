"""The demo: a simulated city with a past, and a feed that keeps it in step with the clock."""

import logging
import threading
import time

import numpy as np
import polars as pl

from notmf_service.client import Client
from notmf_service.errors import ServiceError, UnavailableError
from notmf_service.simulation import City

NETWORK = "simulated-city"

_HOUR = 3600
_HISTORY_HOURS = 16 * 24
_CELLS_PER_UPLOAD = 2_000_000
_STREETS_PER_UPLOAD = 200_000
_TICK_SECONDS = 3
_REPORTS_PER_HOUR = 12
_REPORT_NOISE = 0.05

_log = logging.getLogger(__name__)


class Feed:
    """Posts the city's readings as they fall due, from the Unix time `since` on."""

    def __init__(self, client: Client, city: City, *, since: int) -> None:
        self._client = client
        self._city = city
        self._sent_until = since

    def run(self, stop: threading.Event) -> None:
        """Follow the clock until `stop` is set, or until the service refuses the readings."""
        while not stop.wait(_TICK_SECONDS):
            try:
                self.catch_up(int(time.time()))
            except UnavailableError as error:
                _log.warning("The simulated feed will try again: %s", error)
            except ServiceError as error:
                _log.error("The simulated feed has stopped; restart the demo to resume: %s", error)
                return

    def catch_up(self, now: int) -> None:
        """Post what fell due before the Unix time `now` and has not been acknowledged."""
        while self._sent_until < now:
            hour = self._sent_until // _HOUR
            until = min(now, (hour + 1) * _HOUR)
            due = _reports(self._city, self._sent_until, until)
            if not due.is_empty():
                self._client.post_readings(NETWORK, due)
            self._sent_until = until


def load_city(client: Client, *, segments: int) -> Feed:
    """Create the network, upload its history up to now, and fit. Safe to repeat."""
    city = City(segments)
    now = int(time.time())
    this_hour = now // _HOUR
    client.put_network(NETWORK, simulated=True)
    for streets in city.streets().iter_slices(_STREETS_PER_UPLOAD):
        client.put_segments(NETWORK, streets.write_csv().encode())

    def upload(first: int, stop: int) -> None:
        stride = max(1, _CELLS_PER_UPLOAD // segments)
        for start in range(first, stop, stride):
            client.post_readings(NETWORK, city.frame(start, min(start + stride, stop)))

    # The last day comes after the fit, so that there are forecasts to score from the start.
    upload(this_hour - _HISTORY_HOURS, this_hour - 24)
    client.fit(NETWORK, wait=True)
    upload(this_hour - 24, this_hour)
    feed = Feed(client, city, since=this_hour * _HOUR)
    feed.catch_up(now)
    return feed


def _reports(city: City, start: int, stop: int) -> pl.DataFrame:
    """Readings between two Unix times of one hour, scattered about that hour's speeds."""
    hour = start // _HOUR
    seen, speeds = city.hour(hour)
    rng = np.random.default_rng(hour)
    interval = _HOUR // _REPORTS_PER_HOUR
    rounds = hour * _HOUR + interval * np.arange(_REPORTS_PER_HOUR)
    seconds = rounds[:, None] + rng.integers(interval, size=len(seen))
    scattered = speeds * rng.lognormal(0, _REPORT_NOISE, seconds.shape)
    due = (start <= seconds) & (seconds < stop)
    return pl.DataFrame(
        {
            "segment_id": pl.Series(np.broadcast_to(seen, due.shape)[due]).cast(pl.String),
            "timestamp": seconds[due].astype("datetime64[s]").astype("datetime64[us]"),
            "speed": scattered[due],
        }
    )
