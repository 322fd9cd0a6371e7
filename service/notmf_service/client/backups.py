"""Moving a whole network between a service and a file, without holding it in memory."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

from notmf_service.client.client import Client, _path
from notmf_service.client.transport import _error_from
from notmf_service.errors import InvalidInputError, UnavailableError
from notmf_service.schemas import Network
from notmf_service.store.archive import verify


class BackupClient(Client):
    def back_up(self, name: str, path: Path) -> None:
        """An earlier file at `path` stays until the new one has arrived whole."""
        with _using(path), tempfile.TemporaryDirectory(dir=path.parent) as directory:
            partial = Path(directory) / path.name
            with partial.open("w+b") as file, self._streaming("GET", name) as response:
                file.writelines(response.iter_bytes())
                verify(file)
                os.fsync(file.fileno())
            partial.replace(path)

    def restore(self, path: Path, *, name: str | None, replace: bool) -> Network:
        with _using(path), path.open("rb") as file:
            original = verify(file)
            file.seek(0)
            options = {"content": file, "params": {"replace": replace}}
            with self._streaming("PUT", name or original, **options) as response:
                return Network.model_validate_json(response.read())

    @contextmanager
    def _streaming(self, method: str, name: str, **options: Any) -> Iterator[httpx.Response]:
        patient = httpx.Timeout(self._http.timeout.connect, read=None)
        options |= {"timeout": patient, "headers": {"Accept-Encoding": "identity"}}
        try:
            with self._http.stream(method, f"{_path(name)}/backup", **options) as response:
                if not response.is_success:
                    response.read()
                    raise _error_from(response)
                yield response
        except httpx.TransportError as error:
            raise UnavailableError(
                f"No full answer from {self._http.base_url.netloc.decode()} ({error}). "
                "Check the URL, and that `notmf serve` is running there."
            ) from error


@contextmanager
def _using(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidInputError(f"Cannot use {path}: {error.strerror}. Check the path.") from error
