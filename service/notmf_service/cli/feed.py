"""`notmf feed`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from notmf_service.cli.options import DEFAULT_URL, Key, NetworkName, Url
from notmf_service.cli.reading_flags import SegmentsFile, with_reading_flags
from notmf_service.errors import ServiceError

if TYPE_CHECKING:
    from notmf_service.readings import ReadOptions

_SOURCE = "An http(s):// address, mqtt(s)://HOST/TOPIC, kafka://HOST:PORT/TOPIC, or a folder."


@with_reading_flags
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
    segments: SegmentsFile = None,
    options: "ReadOptions",
) -> None:
    """Send readings from a live source to the service, until stopped.

    A message is acknowledged to its source only once the service has it.
    """
    from notmf_service.cli.sources import SegmentsSource, Sources
    from notmf_service.client import Client
    from notmf_service.feed.delivery import Delivery
    from notmf_service.feed.following import follow, open_source
    from notmf_service.server.logs import log_to_stderr
    from notmf_service.server.runtime import stop_at_signal

    files = Sources([], options, SegmentsSource.read(segments, options) if segments else None)
    files.stated_settings(step_minutes=step_minutes)  # A bad flag is refused before any message.
    state = state_dir / network
    log_to_stderr()
    stop = stop_at_signal()
    try:
        with (
            Client(url, key=key, retries=0) as client,
            closing(open_source(source, network, every=every, state=state)) as messages,
        ):
            delivery = Delivery(
                client,
                network,
                options,
                step_minutes=step_minutes,
                identification=files.identification,
                rejected=state / "rejected",
            )
            follow(messages, delivery.deliver, stop)
    except OSError as error:
        raise ServiceError(f"Cannot use {state}: {error.strerror}. Check --state-dir.") from error
