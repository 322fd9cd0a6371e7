"""Messages to the service: read here, sent as one batch, or set aside with their reason.

A reading that is sent again replaces itself, so a message that comes twice counts once.
"""

import logging
import re
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from notmf_service.client import Client
from notmf_service.errors import InvalidInputError, NotFoundError, ServiceError
from notmf_service.feed.geometry import FeedGeometry
from notmf_service.feed.messages import MOST_BYTES, Message
from notmf_service.feed.reporting import Remarks, set_aside
from notmf_service.feed.topic_ids import id_from_topic
from notmf_service.feed.vendor_lines import VendorLines
from notmf_service.readings import (
    UNIDENTIFIED,
    Batch,
    Identification,
    ReadOptions,
    TableOptions,
    read_readings,
    stated_defaults,
)
from notmf_service.readings.formats import unpacked
from notmf_service.readings.formats.source import Source
from notmf_service.readings.identification import UnknownLengthError
from notmf_service.schemas import SkipReason
from notmf_service.settings import Averaging, NetworkSettings
from notmf_service.steps.screening import (
    END_OF_TIME,
    TRAVEL_TIMES_AS_SPEEDS,
    resolve_repeats,
    screen,
)

logger = logging.getLogger(__name__)

_LANE_BATCHES_KEPT = 10
_BARE_NUMBER = re.compile(rb"\s*-?\d+(\.\d+)?\s*")


class _Read(NamedTuple):
    message: Message
    readings: pl.DataFrame
    skipped: Counter[SkipReason]


class Delivery:
    def __init__(
        self,
        client: Client,
        network: str,
        options: ReadOptions,
        *,
        step_minutes: int | None,
        identification: Identification = UNIDENTIFIED,
        rejected: Path,
        id_levels: Sequence[int] = (),
    ) -> None:
        self._client, self._network, self._options = client, network, options
        self._step_minutes, self._identification = step_minutes, identification
        self._rejected, self._id_levels = rejected, id_levels
        self._vendor_lines = VendorLines(client, network)
        self._geometry = FeedGeometry(client, network)
        self._recent_lanes = deque[pl.DataFrame](maxlen=_LANE_BATCHES_KEPT)
        self._remarks = Remarks()

    def deliver(self, messages: Sequence[Message]) -> None:
        """Once this returns, each message is durable: in the service, or set aside."""
        try:
            about = self._client.get_network(self._network)
            settings = about.settings
            self._vendor_lines.notice(about.status)
        except NotFoundError:
            self._vendor_lines.notice(None)
            settings = self._created(messages)
        read = list(filter(None, (self._read(message, settings) for message in messages)))
        try:
            self._send(read, settings)
        except InvalidInputError:
            for each in read:
                try:
                    self._send([each], settings)
                except InvalidInputError as error:
                    set_aside(self._rejected, each.message, str(error))

    def _created(self, messages: Sequence[Message]) -> NetworkSettings:
        """In the unit and zone of the first message that is understood. Until then, not at all."""
        for message in messages:
            with suppress(InvalidInputError):
                stated = stated_defaults(*self._readable(message), self._identification)
                averaging: Averaging | None = "harmonic" if stated.has_travel_times else None
                return self._create(stated.unit, stated.timezone, averaging)
        return NetworkSettings()  # by which each is refused

    def _create(
        self, unit: str | None, timezone: str | None, averaging: Averaging | None = None
    ) -> NetworkSettings:
        given = {
            "unit": unit,
            "timezone": timezone,
            "step_minutes": self._step_minutes,
            "averaging": averaging,
        }
        named = {name: value for name, value in given.items() if value}
        settings = self._client.put_network(self._network, **named).settings
        self._geometry = FeedGeometry(self._client, self._network)
        logger.info(
            "Created %s, in %s and %s time", self._network, settings.unit, settings.timezone
        )
        if not timezone:
            logger.warning(
                "Unless the local clock is UTC, run `notmf networks delete`, and give --timezone"
            )
        return settings

    def _read(self, message: Message, settings: NetworkSettings) -> _Read | None:
        try:
            if len(message.payload) > MOST_BYTES:
                raise InvalidInputError("It is over 256 MiB. Upload it with `notmf ingest`.")
            batch = self._batch(message, settings)
            readings, skipped = screen(batch.readings, settings, END_OF_TIME)
            repeats = resolve_repeats(readings, self._options.repeats)
        except InvalidInputError as error:
            if not self._took_site_table(message):
                set_aside(self._rejected, message, str(error))
            return None
        if batch.malformed:
            set_aside(self._rejected, message, f"Its other rows were taken. {batch.warnings[0]}")
        self._remarks.say(logging.INFO, str(batch.read_as))
        readings, off_the_roads = self._vendor_lines.laid(
            readings, message.payload, self._options, settings.averaging
        )
        self._remarks.warn_about(message, [*batch.warnings, *repeats.warnings, *off_the_roads])
        if batch.has_travel_times and settings.averaging == "arithmetic":
            self._remarks.say(logging.WARNING, TRAVEL_TIMES_AS_SPEEDS)
        skipped.update(filtered=batch.filtered, malformed=batch.malformed)
        return _Read(message, readings, skipped)

    def _batch(self, message: Message, settings: NetworkSettings) -> Batch:
        """Travel times take their lengths from `--segments`, or else from the network."""
        read = partial(
            read_readings,
            *self._readable(message),
            timezone=settings.timezone,
            unit=settings.unit,
            received=message.received,
        )
        try:
            return read(identification=self._identification)
        except UnknownLengthError:
            return read(identification=self._geometry.lengths())

    def _readable(self, message: Message) -> tuple[bytes, ReadOptions]:
        """A sensor that has a topic of its own may send nothing but its speed."""
        payload, options = message.payload, self._options
        if segment := id_from_topic(message, self._id_levels):
            options = options.model_copy(update={"segment": segment})
        if options.segment and _BARE_NUMBER.fullmatch(payload):
            payload = b'{"speed": %s}' % payload
        return payload, options

    def _send(self, read: Sequence[_Read], settings: NetworkSettings) -> None:
        if not (frames := [each.readings for each in read if len(each.readings)]):
            return
        arrived = pl.concat(frames, how="diagonal")
        readings = self._with_earlier_lanes(arrived)
        if "lane" in readings.columns or self._options.repeats == "mean":
            readings = resolve_repeats(
                readings, self._options.repeats, averaging=settings.averaging, is_strict=False
            ).readings
        receipt = self._client.post_readings(
            self._network, readings, unit=settings.unit, repeats="last"
        )
        if "lane" in arrived.columns:
            self._recent_lanes.append(arrived)
        skipped = sum((each.skipped for each in read), Counter(receipt.skipped))
        logger.info(
            "%d messages: %d readings taken, %d replaced, skipped %s",
            *(len(read), receipt.accepted, receipt.replaced, dict(skipped) or "none"),
        )
        for each in read:
            ids = set(each.readings["segment_id"])
            self._geometry.take(each.message.payload, self._options, ids=ids)

    def _with_earlier_lanes(self, arrived: pl.DataFrame) -> pl.DataFrame:
        """Each lane may come in a message of its own, and the batch may end between them."""
        reading = ["segment_id", "timestamp"]
        earlier = (rows.join(arrived, reading, "semi") for rows in self._recent_lanes)
        return pl.concat([*earlier, arrived], how="diagonal")

    def _took_site_table(self, message: Message) -> bool:
        """DATEX II publishes where its sites are in a message of its own."""
        text = b""
        with suppress(ServiceError):  # The reader will say what is wrong with it.
            text = unpacked(Source(message.payload, MOST_BYTES), lambda _: False).whole()
        if b"easurementSiteTable" not in text or b"iteMeasurements" in text:
            return False
        try:
            self._client.get_network(self._network)
        except NotFoundError:
            self._create(self._options.unit, self._options.timezone)
        return self._geometry.take(message.payload, TableOptions())
