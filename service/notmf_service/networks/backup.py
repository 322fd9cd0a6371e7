"""A whole network to a file, and back."""

import tempfile
from collections.abc import Mapping
from contextlib import suppress
from typing import IO
from uuid import uuid4

from notmf_service.config import DEFAULT_LIMITS, Limits
from notmf_service.errors import InvalidInputError, NotFoundError, ServiceError
from notmf_service.store import archive, codec, transfer
from notmf_service.store.snapshot import Manifest, Snapshot
from notmf_service.store.state import State
from notmf_service.store.writer import Store


def back_up(store: Store, name: str, file: IO[bytes]) -> None:
    with tempfile.TemporaryFile() as spool:
        archive.pack(name, transfer.copy_out(store.fields(name), archive.Fields(spool)), file)


def restore(
    store: Store, name: str, file: IO[bytes], *, replace: bool, limits: Limits = DEFAULT_LIMITS
) -> bool:
    """Check the whole backup, then put it in place at once. True if the network is new."""
    fields = archive.unpack(file)
    try:
        facts = _opened(fields).facts
    except ServiceError:
        raise
    except Exception as error:
        raise archive.damaged(f"its contents raise {type(error).__name__}") from error

    is_new = True
    with suppress(NotFoundError):
        store.fields(name).get()  # Refuses a newer format, yet lets a damaged network be replaced.
        is_new = False
    if not (is_new or replace):
        raise transfer.taken(name)
    if is_new and len(store.names()) >= limits.max_networks:
        raise InvalidInputError(
            "there is no room for another network: delete one, or raise NOTMF_MAX_NETWORKS"
        )
    if facts.holdings.segments > limits.max_segments:
        raise InvalidInputError(
            f"the backup has {facts.holdings.segments:,} segments, and the most is "
            f"{limits.max_segments:,}: raise NOTMF_MAX_SEGMENTS"
        )

    # As a namesake, it takes no fit and matches no ETag of the network that it replaces.
    renewed = facts.but(incarnation=uuid4().hex).model_dump_json().encode()
    values = ((field, renewed if field == "facts" else fields[field]) for field in fields)
    store.install(name, values, replace=replace)
    return is_new


def _opened(fields: Mapping[str, bytes]) -> State:
    """Decode every field, as the service will have to."""
    codec.require_format(int(fields["format"]))
    arrays = {field: codec.decode_array(fields[field]) for field in Manifest.of(fields).arrays}
    state = Snapshot.assembled("", fields, arrays, None).state
    for step, readings, _, sampled_at in state.ledger.table.tolist():
        segments = codec.decode_means(fields[f"means/{step}"]).segments
        if len(segments) != readings or segments[-1] >= len(state.segments):
            raise archive.damaged(f"step {step} does not match the ledger")
        if sampled_at:
            codec.decode_samples(fields[f"samples/{step}"])
    return state
