"""The demo: a simulated city with a past, and a feed that keeps it in step with the clock."""

import logging
import threading
import time

from notmf_service.client import Client
from notmf_service.errors import ServiceError, UnavailableError
from notmf_service.simulation import STEP_SECONDS, LiveCity

NETWORK = "simulated-city"

_HISTORY_SECONDS = 8 * 86400
_SCORED_SECONDS = 3 * 3600
_CELLS_PER_UPLOAD = 5_000_000
_STREETS_PER_UPLOAD = 200_000
_TICK_SECONDS = 10

_log = logging.getLogger(__name__)


class Feed:
    """Posts the city's readings as they fall due, from the Unix time `since` on."""

    def __init__(self, client: Client, city: LiveCity, *, since: int) -> None:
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
        stride = STEP_SECONDS * max(1, _CELLS_PER_UPLOAD // len(self._city.streets))
        while self._sent_until < now:
            until = min(now, self._sent_until + stride)
            if not (due := self._city.readings(self._sent_until, until)).is_empty():
                self._client.post_readings(NETWORK, due)
            self._sent_until = until


def load_city(client: Client, *, segments: int) -> Feed:
    """Create the network, upload its history up to now, fit, and name corridors. Safe to repeat."""
    now = int(time.time())
    city = LiveCity(segments, opening=now // STEP_SECONDS)
    is_new = NETWORK not in {network.name for network in client.list_networks()}
    steps = {"step_minutes": STEP_SECONDS // 60} if is_new else {}  # Its readings have fixed them.
    client.put_network(NETWORK, simulated=True, **steps)
    for streets in city.streets.iter_slices(_STREETS_PER_UPLOAD):
        client.patch_segments(NETWORK, streets.write_csv().encode())

    # The last hours come after the fit, so that there are forecasts to score from the start.
    feed = Feed(client, city, since=now - _HISTORY_SECONDS)
    feed.catch_up(now - _SCORED_SECONDS)
    client.fit(NETWORK, wait=True)
    feed.catch_up(int(time.time()))
    for name, route in city.corridors.items():
        client.put_corridor(NETWORK, name, segments=list(map(str, route)))
    return feed
