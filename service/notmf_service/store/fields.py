"""The fields of one network's hash, as they are stored. The manual's Storage page lists them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from redis import ResponseError

from notmf_service.errors import DamagedError, NotFoundError
from notmf_service.store import codec
from notmf_service.store.connection import key, reaching_redis, script

METADATA, STEP_INDEX, ALERTS = "facts", "ledger", "alerts"  # Stored names never change.

PROGRESS = "revision", "upload"
"""The fields that tell the revision, and what has arrived of a commit that comes in parts."""

_ALWAYS = "format", "revision"
_CATCH_UP = script("catch_up")


@dataclass(frozen=True)
class StoredFields:
    redis: Any
    name: str

    @reaching_redis()
    def get(self, *fields: str) -> list[bytes]:
        """All of one moment."""
        try:
            return self._checked(self.redis.hmget(key(self.name, "data"), *_ALWAYS, *fields))
        except ResponseError as error:
            if str(error).startswith("WRONGTYPE"):
                raise DamagedError("its key does not hold a hash") from error
            raise

    def exist(self) -> bool:
        """True of a damaged network too, which may be replaced. A newer format is refused."""
        try:
            self.get()
        except DamagedError:
            pass
        except NotFoundError:
            return False
        return True

    def in_calls(self, fields: Sequence[str], *, at_once: int) -> Iterator[tuple[str, bytes]]:
        """Those that exist, a few at a time, so that no call holds the server for long."""
        for first in range(0, len(fields), at_once):
            some = fields[first : first + at_once]
            yield from (pair for pair in zip(some, self.get(*some), strict=True) if pair[1])

    @reaching_redis()
    def with_new_arrays(
        self, fields: Sequence[str], *, held: Iterable[str]
    ) -> tuple[list[bytes], dict[str, bytes]]:
        """Fields, and the arrays of the same moment that are not `held`. No writer outruns it."""
        arguments = len(_ALWAYS) + len(fields), *_ALWAYS, *fields, *held
        values, arrays = self.redis.eval(_CATCH_UP, 1, key(self.name, "data"), *arguments)
        values = self._checked(values)
        if lost := [field.decode() for field, blob in arrays if not blob]:
            raise DamagedError(f"`{lost[0]}` is missing")
        return values, {field.decode(): blob for field, blob in arrays}

    def _checked(self, values: list[bytes]) -> list[bytes]:
        stored_format, revision, *rest = values
        if stored_format is None and revision is None:
            raise NotFoundError(
                f"there is no network {self.name!r}: create it with PUT /v1/networks/{self.name}"
            )
        with codec.decoding("format"):
            found = int(stored_format)
        codec.require_format(found)
        return rest
