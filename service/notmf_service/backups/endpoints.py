"""Endpoints to back up and restore a network. Both use a temporary file to save memory."""

import os
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import IO, Annotated

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from notmf_service.backups.backup import back_up, restore
from notmf_service.networks import lifecycle
from notmf_service.schemas import Network
from notmf_service.store.archive import CHUNK_BYTES
from notmf_service.web.parameters import Name, TheLeases, TheLimits, TheStore

router = APIRouter(prefix="/v1/networks/{network}/backup", tags=["networks"])

_MEDIA_TYPE = "application/octet-stream"
_CONTENT = {_MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}


def _spool() -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as file:
        yield file


Spool = Annotated[IO[bytes], Depends(_spool)]


async def _upload(request: Request, file: Spool) -> IO[bytes]:
    async for chunk in request.stream():
        await run_in_threadpool(file.write, chunk)
    return file


@router.get("", response_class=Response, responses={200: {"content": _CONTENT}})
def get_backup(network: Name, store: TheStore, file: Spool) -> Response:
    """The network at one moment: settings, readings, segments and model."""
    back_up(store, network, file)
    headers = {
        "Content-Disposition": f'attachment; filename="{network}.notmf"',
        "Content-Length": str(file.seek(0, os.SEEK_END)),
    }
    file.seek(0)
    chunks = iter(partial(file.read, CHUNK_BYTES), b"")
    return StreamingResponse(chunks, headers=headers, media_type=_MEDIA_TYPE)


@router.put(
    "",
    responses={201: {"model": Network, "description": "Created."}},
    openapi_extra={"requestBody": {"required": True, "content": _CONTENT}},
)
def put_backup(
    network: Name,
    file: Annotated[IO[bytes], Depends(_upload)],
    store: TheStore,
    leases: TheLeases,
    limits: TheLimits,
    response: Response,
    replace: bool = False,
) -> Network:
    """Restore a backup under this name, whole or not at all."""
    if restore(store, network, file, replace=replace, limits=limits):
        response.status_code = 201
    return lifecycle.describe(store, leases, network)
