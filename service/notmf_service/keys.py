"""A server's keys: those of its variables, and those of a file that it follows."""

import hashlib
import logging
import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, model_validator

from notmf_service.config import NAME_PATTERN, ServerConfig
from notmf_service.errors import InvalidInputError

log = logging.getLogger(__name__)

_MOST_BYTES = 2**20
_POLL_SECONDS = 1
_Access = Literal["read", "write"]


class Grant(BaseModel):
    """What a key may do."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    name: str = Field(min_length=1, max_length=128)
    access: _Access
    networks: list[Annotated[str, Field(pattern=f"^{NAME_PATTERN}$")]] | None = None

    def covers(self, network: str) -> bool:
        return self.networks is None or network in self.networks


ANYONE = Grant(name="anyone", access="write")
"""The caller of a server that has no keys."""


class _KeyEntry(Grant):
    key: str | None = Field(default=None, pattern=r"^[!-~]+$", repr=False)
    sha256: str | None = Field(default=None, pattern=r"^[0-9a-fA-F]{64}$", repr=False)

    @model_validator(mode="after")
    def _has_one_secret(self) -> Self:
        if (self.key is None) == (self.sha256 is None):
            raise ValueError("give either `key` or `sha256`")
        return self


class _KeysFile(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    keys: list[_KeyEntry]


def digest(key: str) -> str:
    """Keys are looked up by this, so the time that a lookup takes tells nothing about them."""
    return hashlib.sha256(key.encode()).hexdigest()


def read_keys(path: Path) -> dict[str, Grant]:
    """By digest. No error quotes a value, since that could be a secret."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError("it is over 1 MiB")
        entries = _KeysFile.model_validate(tomllib.loads(content.decode("utf-8-sig"))).keys
        grants: dict[str, Grant] = {(e.sha256 or digest(e.key or "")).lower(): e for e in entries}
        if len(grants) < len(entries):
            raise ValueError("two entries have the same key")
    except (OSError, ValueError, RecursionError) as error:
        raise InvalidInputError(f"The keys file {path} cannot be used: {_cause(error)}.") from None
    return grants


class Keys:
    def __init__(self, config: ServerConfig) -> None:
        self._path, self._filed = config.keys_file, dict[str, Grant]()
        listed: dict[_Access, tuple[SecretStr, ...]] = {
            "read": config.read_keys,
            "write": config.write_keys,
        }
        self._fixed = {
            digest(key.get_secret_value()): Grant(
                name=f"NOTMF_{access.upper()}_KEYS#{place}", access=access
            )
            for access, keys in listed.items()
            for place, key in enumerate(keys, start=1)
        }

    def grant(self, key: str) -> Grant | None:
        return self._fixed.get(known := digest(key)) or self._filed.get(known)

    @contextmanager
    def following_the_file(self) -> Iterator[None]:
        stop = threading.Event()
        if self._path:
            self._take(first := _read_or_explain(self._path))
            threading.Thread(target=self._poll, args=[self._path, first, stop], daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def _poll(self, path: Path, taken: dict[str, Grant] | str, stop: threading.Event) -> None:
        """A change must be seen twice. Half of a file could lack a key, or the limits of one."""
        previous = taken
        while not stop.wait(_POLL_SECONDS):
            if (found := _read_or_explain(path)) == previous != taken:
                self._take(taken := found)
            previous = found

    def _take(self, found: dict[str, Grant] | str) -> None:
        if isinstance(found, str):
            log.error("%s The %d keys that it had before still hold.", found, len(self._filed))
        else:
            self._filed = found
            log.info("The keys file has %d keys.", len(found))


def _read_or_explain(path: Path) -> dict[str, Grant] | str:
    try:
        return read_keys(path)
    except InvalidInputError as error:
        return str(error)


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        known = {"keys", *_KeyEntry.model_fields}
        place = [
            f"entry {part + 1}"
            if isinstance(part, int)
            else f"`{part}`"
            if part in known
            else "a field"
            for part in first["loc"][:3]
        ]
        return f"{', '.join(place[1:] or place)}: {first['msg'].removeprefix('Value error, ')}"
    if isinstance(error, tomllib.TOMLDecodeError):
        return f"it is not TOML ({str(error).rpartition('(')[2]}"
    if isinstance(error, OSError):
        return str(error.strerror)
    return (
        "it is not TOML in UTF-8"
        if isinstance(error, UnicodeError | RecursionError)
        else str(error)
    )
