"""The work of `notmf ingest`: read every file, then upload, then fit."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from rich.console import Console

from notmf_service.cli.backlog import Backlog
from notmf_service.cli.map_upload import upload_map
from notmf_service.cli.output import progress_bar, warn
from notmf_service.cli.sources import SegmentsSource, Sources, Tally, noting_finer_readings
from notmf_service.client import Client
from notmf_service.errors import ConflictError, NotFoundError, ServiceError, UnavailableError
from notmf_service.osm.segments import RoadMap
from notmf_service.readings import Identification
from notmf_service.settings import NetworkSettings
from notmf_service.steps.grid import Grid
from notmf_service.steps.screening import TRAVEL_TIMES_AS_SPEEDS

_ASSUMED_ZONE = (
    "Warning: {} will be in UTC, as no zone was given, and its first reading locks that. "
    "Unless the local clock is UTC, run `notmf networks delete`, and then this with --timezone."
)


def upload(client: Client, network: str, sources: Sources, *, step_minutes: int | None) -> None:
    """Nothing is created or sent until every file has been understood."""
    try:
        settings, is_new = client.get_network(network).settings, False
    except NotFoundError:
        settings, is_new = sources.stated_settings(step_minutes=step_minutes), True
    if step_minutes not in (None, settings.step_minutes):
        raise ConflictError(
            f"{network} already has steps of {settings.step_minutes} minutes. "
            "Leave out --step-minutes, name a new network, or run `notmf networks delete` first."
        )
    if sources.has_travel_times and settings.averaging == "arithmetic":
        warn([TRAVEL_TIMES_AS_SPEEDS])  # The service is sent speeds, so it cannot tell.
    if sources.has_travel_times and not (is_new or sources.segments):
        lengths = Identification.of_network(client.segments(network))
        sources = replace(sources, stored_lengths=lengths)

    with scratch_directory() as scratch:
        backlog = Backlog(scratch, Grid.of(settings))
        read = _spill(sources, settings, backlog)
        if is_new:
            if "timezone" not in settings.model_fields_set:
                print(_ASSUMED_ZONE.format(network), file=sys.stderr)
            client.put_network(network, **settings.model_dump(exclude_unset=True))
            print(f"Created {network}, in {settings.unit} and {settings.timezone} time.")
        if sources.segments:
            _describe(client, network, sources.segments)
        sent = _send(client, network, backlog)

    if sources.files:
        _report(client, network, backlog, read=read, sent=sent)


def fit_if_possible(client: Client, network: str) -> None:
    try:
        with Console(stderr=True).status("Fitting"):
            status = client.fit(network, wait=True).status
    except ConflictError as shortfall:
        print(f"The readings are stored and forecast, but there is no new fit yet: {shortfall}.")
    else:
        print(f"Fitted the {status.method} model. Next: notmf forecast --network {network}")


def _describe(client: Client, network: str, segments: SegmentsSource) -> None:
    if isinstance(segments.content, RoadMap):
        upload_map(client, network, segments.content)
        return
    options = segments.options.model_dump(exclude_defaults=True)
    stored = client.patch_segments(network, segments.content, **options)
    warn(stored.warnings)
    print(f"Segments: {stored.described:,} described, {stored.with_geometry:,} with geometry.")


@contextmanager
def scratch_directory() -> Iterator[Path]:
    try:
        with TemporaryDirectory(prefix="notmf-") as directory:
            yield Path(directory)
    except OSError as error:
        raise ServiceError(
            f"Cannot sort the rows in {gettempdir()} ({error}). "
            "Set TMPDIR to a directory with room for them, and run the command again."
        ) from error


def _spill(sources: Sources, settings: NetworkSettings, backlog: Backlog) -> Tally:
    """Put the usable readings in the backlog, and count the others."""
    total = Tally()
    with progress_bar() as show:
        show("Reading", 0)
        parts = sources.usable(settings, on_progress=partial(show, "Reading"))
        for readings, tally in noting_finer_readings(parts, settings):
            backlog.add(readings)
            total += tally
    return total


def _send(client: Client, network: str, backlog: Backlog) -> Tally:
    """Upload the backlog, and count what the service left out."""
    tally, sent, total = Tally(), 0, backlog.rows_by_step.total()
    with progress_bar() as show:
        show("Uploading", 0)
        for chunk in backlog.drain():
            try:
                receipt = client.post_readings(network, chunk, repeats="last")
            except UnavailableError as error:
                raise UnavailableError(
                    f"{error} At least {sent:,} of {total:,} readings were sent. "
                    "It is safe to run the same command again."
                ) from error
            tally += Tally(0, Counter(receipt.skipped), receipt.replaced)
            sent += len(chunk)
            show("Uploading", sent / total)
    return tally


def _report(client: Client, network: str, backlog: Backlog, *, read: Tally, sent: Tally) -> None:
    """Receipts overstate what stays, since a later chunk can push an earlier out of the window."""
    about, too_old = client.get_network(network), 0
    if oldest := about.status.oldest:
        first = Grid.of(about.settings).step_of(oldest)
        too_old = sum(rows for step, rows in backlog.rows_by_step.items() if step < first)
    lost = sent.skipped.copy()
    lost["too_old"] = max(too_old, lost["too_old"])
    replaced = max(read.replaced, sent.replaced)  # Only the service sees those of several files.
    print(Tally(read.taken - lost.total(), read.skipped + lost, replaced), flush=True)
    if too_old:
        print(
            f"Steps before {oldest:%FT%TZ} were not retained: {network} keeps its newest "
            f"{about.status.steps:,}. To keep more, raise its `window` and run this again.",
            flush=True,
        )
