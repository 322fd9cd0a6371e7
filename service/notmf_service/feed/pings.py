"""Messages of pings to the service: matched here, and sent as speeds and trips.

The state is saved before anything is posted or acknowledged, and a reading or a trip that is
posted again replaces itself. So a feed that is killed goes on as if it had not been.
"""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from hashlib import blake2b
from pathlib import Path

import polars as pl

from notmf_service.client import Client
from notmf_service.errors import InvalidInputError, NotFoundError
from notmf_service.feed.messages import Message
from notmf_service.feed.ping_state import PingState
from notmf_service.feed.reporting import Remarks, expire, set_aside
from notmf_service.feed.topic_ids import id_from_topic
from notmf_service.gps.archive import read_paths
from notmf_service.gps.live import TOO_OLD
from notmf_service.gps.measuring import Wanted, measure
from notmf_service.gps.network import adopt, road_map, settings_for_pings
from notmf_service.gps.pings import PingOptions, read_pings
from notmf_service.gps.speeds import SLOT_MS, merged, speeds, with_steps
from notmf_service.matching.paths import Paths
from notmf_service.schemas import NetworkStatus
from notmf_service.settings import NetworkSettings

logger = logging.getLogger(__name__)

_SILENT_SECONDS, _FORGOTTEN_SECONDS, _REJECTED_SECONDS = 15 * 60, 3 * 3600, 24 * 3600
_TIDYING_SECONDS = 60
_LONGEST_STEP_MS = 3_600_000
_TRIPS_AT_ONCE = 5000


class PingDelivery:
    def __init__(
        self,
        client: Client,
        network: str,
        options: PingOptions,
        wanted: Wanted,
        *,
        step_minutes: int | None,
        folder: Path,
        id_levels: Sequence[int] = (),
    ) -> None:
        self._id_levels = id_levels
        self._client, self._network, self._options = client, network, options
        self._wanted, self._step_minutes = wanted, step_minutes
        self._file, self._rejected = folder / "pings.state", folder / "rejected-pings"
        self._state, self._remarks = PingState.load(self._file), Remarks()
        self._paths: Paths | None = None
        self._status: NetworkStatus | None = None
        self._heard, self._next_tidying = time.monotonic(), 0.0

    def deliver(self, messages: Sequence[Message]) -> None:
        """Once this returns, each message is durable: in the state file, or set aside."""
        self._expire_rejected()
        paths, settings = self._connect()
        fleet, dropped = self._state.fleet, Counter[str]()
        last_news = fleet.last_news
        for message in messages:
            dropped += self._take(message, settings.timezone)
        if fleet.last_news > last_news:
            self._heard = time.monotonic()
        matched = self._measure(paths, dropped)
        self._drop_finished_steps()
        self._state.save(self._file)
        readings, trips = self._post(settings)

        reasons = ", ".join(f"{count} {why}" for why, count in (+dropped).most_common())
        logger.info(
            "%d messages: %d pings matched, %d waiting, dropped %s. Posted %d readings, %d trips",
            *(len(messages), matched, fleet.waiting, reasons or "none", readings, trips),
        )
        if dropped[TOO_OLD]:
            advice = "Some pings are hours behind the fleet. Give old pings to `notmf match`."
            self._remarks.say(logging.WARNING, advice)

    def idle(self) -> None:
        """While no message comes, finish what waits, and let what is kept expire."""
        self._expire_rejected()
        state, fleet = self._state, self._state.fleet
        silent = time.monotonic() - self._heard
        if len(state.unsent_slots) or len(state.unsent_trips):
            self.deliver([])
        elif silent >= _SILENT_SECONDS and len(fleet.tail):
            logger.info("No new ping has come for a quarter of an hour, so every trace ends")
            fleet.close_quiet(fleet.clock)
            self.deliver([])
        elif silent >= _FORGOTTEN_SECONDS and (fleet.vehicles or fleet.places):
            fleet.forget_before(fleet.clock + 1)
            self._state = PingState(fleet)
            self._state.save(self._file)

    def _connect(self) -> tuple[Paths, NetworkSettings]:
        """The map is fetched again if it has changed, or if the network has been made anew."""
        # Time spent waiting for the service is no silence of the source.
        heard, self._heard = self._heard, time.monotonic()
        client, network, known = self._client, self._network, self._status
        try:
            status = client.get_network(network).status
        except NotFoundError:
            self._paths = None
            road_map(client, network)  # Its error says how to make the network.
            raise
        if (
            not (self._paths and known)
            or status.details_version != known.details_version
            or status.version < known.version
            or (known.readings and not status.readings)
        ):
            self._paths = read_paths(road_map(client, network))
            self._drop_what_is_off(self._paths)
            logger.info("Loaded the map of %s", network)
        settings = settings_for_pings(
            client, network, timezone=self._options.timezone, step_minutes=self._step_minutes
        )
        self._status, self._heard = status, heard
        return self._paths, settings

    def _drop_what_is_off(self, paths: Paths) -> None:
        """A reading would bring back a segment that the new map no longer has."""
        if len(sums := self._state.sums):
            self._state.sums = sums.filter(pl.col("segment_id").is_in(paths.graph.ids.implode()))

    def _take(self, message: Message, timezone: str) -> Counter[str]:
        state, fleet = self._state, self._state.fleet
        # Two vehicles that are named only by their topics may send the same bytes.
        sender = "/".join(message.topic).encode() if self._id_levels else b""
        digest = int.from_bytes(blake2b(sender + message.payload, digest_size=8).digest())
        if digest in state.digests:
            return Counter({"repeated messages": 1})
        state.digests.append(digest)
        received = message.received.replace(microsecond=0)
        try:
            vehicle = id_from_topic(message, self._id_levels) or self._options.vehicle
            batch = read_pings(
                message.payload,
                self._options.model_copy(update={"vehicle": vehicle}),
                timezone=timezone,
                received=received,
                places=fleet.places,
            )
        except InvalidInputError as error:
            set_aside(self._rejected, message, str(error))
            return Counter({"unreadable messages": 1})
        if batch.read_as:
            self._remarks.say(logging.INFO, batch.read_as)
        self._remarks.warn_about(message, batch.warnings)
        return batch.dropped + fleet.take(batch.pings, int(1000 * received.timestamp()))

    def _measure(self, paths: Paths, dropped: Counter[str]) -> int:
        """Add the closed windows to the sums. Returns how many pings were matched."""
        state, matched = self._state, 0
        windows, refused = state.fleet.closed_windows(trips=self._wanted.trips)
        dropped += refused
        parts = [measure(paths, pings, SLOT_MS, self._wanted) for pings in windows]
        for part in parts:
            matched += part.matched
            dropped += part.dropped
            slots = part.sums.select("segment_id", "slot")
            state.unsent_slots = pl.concat([state.unsent_slots, slots], how="diagonal")
            state.unsent_trips = pl.concat([state.unsent_trips, part.trips], how="diagonal")
        if parts:
            sums = [state.sums, *(part.sums for part in parts)]
            state.sums = merged(sums, self._wanted.least_vehicles)
        return matched

    def _drop_finished_steps(self) -> None:
        """Sums are needed until their step has been posted, and can change no more."""
        state = self._state
        if len(state.sums):
            unsent = state.unsent_slots.get_column("slot", default=pl.Series()).unique()
            oldest = min([state.fleet.settled, *unsent]) - _LONGEST_STEP_MS
            state.sums = state.sums.filter(pl.col("slot") >= oldest)

    def _post(self, settings: NetworkSettings) -> tuple[int, int]:
        """Post the steps that changed, each from all its sums, and the trips. Returns how many."""
        state = self._state
        if not (len(state.unsent_slots) or len(state.unsent_trips)):
            return 0, 0
        changed = with_steps(state.unsent_slots, settings)
        steps = with_steps(state.sums, settings).join(changed, ["segment_id", "timestamp"], "semi")
        readings = speeds(steps, settings, self._wanted.least_vehicles)
        trips = state.unsent_trips if self._wanted.trips else pl.DataFrame()
        try:
            self._send(readings, trips, settings)
        except InvalidInputError as error:  # Sending them again would only block all that follows.
            logger.warning("The service refused some speeds or trips, which are dropped: %s", error)
        state.unsent_slots = state.unsent_trips = pl.DataFrame()
        state.save(self._file)
        return len(readings), len(trips)

    def _send(self, readings: pl.DataFrame, trips: pl.DataFrame, settings: NetworkSettings) -> None:
        client, network = self._client, self._network
        if len(readings) and self._status:
            if not self._status.readings:
                adopt(client, network, settings)
            receipt = client.post_readings(network, readings, unit=settings.unit, repeats="last")
            self._status = self._status.model_copy(update={"version": receipt.version})
            if skipped := +Counter(receipt.skipped):
                logger.warning("The service skipped some readings: %s", dict(skipped))
        for part in trips.iter_slices(_TRIPS_AT_ONCE):
            client.post_trips(network, part)

    def _expire_rejected(self) -> None:
        if (now := time.monotonic()) >= self._next_tidying:
            self._next_tidying = now + _TIDYING_SECONDS
            expire(self._rejected, _REJECTED_SECONDS)
