"""The work of `notmf ingest`: read every file, then upload, then fit."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console
from rich.progress import Progress

from notmf_service.cli.backlog import Backlog
from notmf_service.client import Client
from notmf_service.errors import ConflictError, InvalidInputError, NotFoundError
from notmf_service.readings import Batch, ReadOptions, read_readings
from notmf_service.settings import NetworkSettings

_stderr = Console(stderr=True)


def upload(client: Client, network: str, files: list[Path], options: ReadOptions) -> None:
    """Nothing is created or sent until every file has been understood."""
    try:
        settings, is_new = client.get_network(network).settings, False
    except NotFoundError:
        chosen = options.model_dump(include={"timezone", "unit"}, exclude_none=True)
        settings, is_new = NetworkSettings(**chosen), True

    accepted = 0
    skipped = Counter[str]()
    progress = Progress(console=_stderr, transient=True, disable=not _stderr.is_terminal)
    with TemporaryDirectory(prefix="notmf-ingest-") as scratch, progress:
        backlog = Backlog(Path(scratch), timezone=settings.timezone)
        for file in progress.track(files, description="Reading"):
            batch = _read(file, options, settings)
            backlog.add(batch.readings)
            skipped["filtered"] += batch.filtered

        if is_new:
            client.put_network(network, **settings.model_dump(exclude_unset=True))
            print(f"Created {network}, in {settings.unit} and {settings.timezone} time.")
        uploading = progress.add_task("Uploading", total=backlog.rows)
        for chunk in backlog.chunks():
            receipt = client.post_readings(network, chunk)
            accepted += receipt.accepted
            skipped.update(receipt.skipped)
            progress.advance(uploading, len(chunk))

    reasons = ", ".join(f"{count:,} {reason}" for reason, count in (+skipped).most_common())
    tally = f"Readings: {accepted:,} taken, {skipped.total():,} skipped"
    print(f"{tally} ({reasons})." if reasons else f"{tally}.", flush=True)


def fit_if_possible(client: Client, network: str) -> None:
    try:
        with _stderr.status("Fitting"):
            status = client.fit(network, wait=True).status
    except ConflictError as shortfall:
        print(f"The readings are stored, but there is no new fit yet. {shortfall}")
    else:
        print(f"Fitted the {status.method} model. Next: notmf forecast --network {network}")


def _read(file: Path, options: ReadOptions, settings: NetworkSettings) -> Batch:
    try:
        source = file.read_bytes()
        return read_readings(source, options, timezone=settings.timezone, unit=settings.unit)
    except OSError as error:
        raise InvalidInputError(f"Cannot read {file}: {error.strerror}.") from error
    except InvalidInputError as error:
        raise InvalidInputError(f"{file}: {error}") from error
