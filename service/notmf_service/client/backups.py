"""Moving a whole network between a service and a file, without holding it in memory."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from notmf_service.client.transport import network_path, streaming
from notmf_service.errors import InvalidInputError
from notmf_service.schemas import Network
from notmf_service.store.archive import verify


def download(http: httpx.Client, name: str, path: Path) -> None:
    with _using(path), tempfile.TemporaryDirectory(dir=path.parent) as directory:
        partial, route = Path(directory) / path.name, f"{network_path(name)}/backup"
        with partial.open("w+b") as file, streaming(http, "GET", route) as response:
            file.writelines(response.iter_bytes())
            verify(file)
            os.fsync(file.fileno())
        partial.replace(path)


def upload(http: httpx.Client, path: Path, *, name: str | None, replace: bool) -> Network:
    with _using(path), path.open("rb") as file:
        original = verify(file)
        file.seek(0)
        route = f"{network_path(name or original)}/backup"
        with streaming(http, "PUT", route, content=file, params={"replace": replace}) as response:
            return Network.model_validate_json(response.read())


@contextmanager
def _using(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidInputError(f"Cannot use {path}: {error.strerror}. Check the path.") from error
