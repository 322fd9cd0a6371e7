"""`notmf feed`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from notmf_service.cli.options import DEFAULT_URL, Key, LeastVehicles, NetworkName, Trips, Url
from notmf_service.cli.reading_flags import SegmentsFile, with_reading_or_ping_flags
from notmf_service.errors import InvalidInputError, NotFoundError, ServiceError

if TYPE_CHECKING:
    from notmf_service.gps.pings import PingOptions
    from notmf_service.readings import ReadOptions

_SOURCE = "An http(s):// address, mqtt(s)://HOST/TOPIC, kafka://HOST:PORT/TOPIC, or a folder."


@with_reading_or_ping_flags
def feed(
    source: Annotated[str, Argument(envvar="NOTMF_FEED_SOURCE", help=_SOURCE)],
    *,
    network: NetworkName,
    url: Url = DEFAULT_URL,
    key: Key = None,
    every: Annotated[
        float, Option(min=0.01, help="Seconds between requests to an http(s) source.")
    ] = 60,
    step_minutes: Annotated[
        int | None,
        Option(help="Minutes in each step (time slot) of a new network.", show_default="60"),
    ] = None,
    state_dir: Annotated[
        Path,
        Option(
            help="The folder for messages that are waiting to be sent, and for those that were "
            "rejected."
        ),
    ] = Path("notmf-feed"),
    id_from_topic: Annotated[
        list[int] | None,
        Option(
            min=1,
            help="The level of the topic that is the segment's or the vehicle's id: 2 for "
            "city/A7/speed or city.A7.speed. Repeat the flag to join several levels.",
        ),
    ] = None,
    client_id: Annotated[
        str | None,
        Option(
            help="The MQTT client id or the Kafka group.",
            show_default="one of its own, kept in --state-dir",
        ),
    ] = None,
    pings: Annotated[
        bool,
        Option("--pings", help="The messages are a fleet's GPS pings, or GTFS Realtime positions."),
    ] = False,
    min_vehicles: LeastVehicles = 1,
    trips: Trips = True,
    segments: SegmentsFile = None,
    options: "ReadOptions | PingOptions",
) -> None:
    """Send readings from a live source to the service, until stopped.

    A message is acknowledged to its source only once it is on a disk. With --pings, the pings
    are matched to the network's map here, and only speeds and trips are sent.
    """
    from notmf_service.cli.sources import SegmentsSource, Sources
    from notmf_service.client import Client
    from notmf_service.feed.delivery import Delivery
    from notmf_service.feed.following import follow, kind_of, open_source
    from notmf_service.feed.pings import PingDelivery
    from notmf_service.gps.measuring import Wanted
    from notmf_service.readings import ReadOptions
    from notmf_service.server.logs import log_to_stderr
    from notmf_service.server.runtime import stop_at_signal

    wanted = Wanted(min_vehicles, trips)
    if pings and segments:
        raise InvalidInputError("With --pings, upload the map first: `notmf ingest --segments`.")
    if not pings and wanted != Wanted():
        raise InvalidInputError("--min-vehicles and --no-trips need --pings.")
    if (id_from_topic or client_id) and kind_of(source) not in ("mqtt", "kafka"):
        raise InvalidInputError("--id-from-topic and --client-id need an MQTT or a Kafka source.")
    reading = (
        options if isinstance(options, ReadOptions) else ReadOptions(timezone=options.timezone)
    )
    files = Sources([], reading, SegmentsSource.read(segments, reading) if segments else None)
    files.stated_settings(step_minutes=step_minutes)  # A bad flag is refused before any message.
    state = state_dir / network
    log_to_stderr()
    stop = stop_at_signal()

    def has_readings() -> bool:
        try:
            return bool(client.get_network(network).status.readings)
        except NotFoundError:
            return False

    try:
        with Client(url, key=key, retries=0) as client, ExitStack() as resources:
            messages = open_source(
                source,
                network,
                resources,
                every=every,
                state=state,
                client_id=client_id,
                has_readings=has_readings,
                stop=stop,
            )
            if messages is None:
                return
            if isinstance(options, ReadOptions):
                delivery = Delivery(
                    client,
                    network,
                    options,
                    step_minutes=step_minutes,
                    identification=files.identification,
                    rejected=state / "rejected",
                    id_levels=id_from_topic or (),
                )
                follow(messages, delivery.deliver, stop)
            else:
                matching = PingDelivery(
                    client,
                    network,
                    options,
                    wanted,
                    step_minutes=step_minutes,
                    folder=state,
                    id_levels=id_from_topic or (),
                )
                follow(messages, matching.deliver, stop, matching.idle)
    except OSError as error:
        raise ServiceError(f"Cannot use {state}: {error.strerror}. Check --state-dir.") from error
