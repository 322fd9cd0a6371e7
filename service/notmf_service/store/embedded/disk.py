"""Keeping the embedded store's disk from filling up, since the store exits if a write fails.

Writers ask `Disk` for room first. `DiskWatch` has the store rewrite its files to free space, and
makes it read-only if another program fills the disk.
"""

import logging
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from redis import ResponseError

from notmf_service.store.embedded import aof

logger = logging.getLogger(__name__)

LINK = "notmf-data"
"""The name of a link to the data directory, beside the socket, so clients can check the disk."""

_MIB = 2**20
_FLOOR = _MIB // 2  # with less than this free, not even a delete is written
_DELETES = "unlink", "hdel"  # of a network, and of its fields

# Requiring a replica when there is none refuses every write. Keys still expire, and with
# `appendfsync always` the store would exit when it failed to log an expiry.
_READ_ONLY = {"min-replicas-to-write": "1", "appendfsync": "everysec"}
_WRITABLE = {"appendfsync": "always", "min-replicas-to-write": "0"}


class DiskFullError(ResponseError):
    pass


@dataclass(frozen=True)
class Usage:
    free: int
    stored: int  # in the append-only files
    margin: int  # for deletes, leases, and writers that ask at the same moment

    @property
    def reserve(self) -> int:
        """A rewrite makes new files before it frees the old, and they may be as large."""
        return self.stored + self.margin

    @property
    def spare(self) -> int:
        return self.free - self.reserve


@dataclass(frozen=True)
class Disk:
    data_dir: Path

    @classmethod
    def behind(cls, socket: str) -> Self | None:
        """None unless the socket is an embedded store's."""
        link = Path(socket).with_name(LINK)
        return cls(link.readlink()) if link.is_symlink() else None

    def usage(self) -> Usage:
        total, _, free = shutil.disk_usage(self.data_dir)
        rewritten = _size(self.data_dir, "temp-")  # A rewrite's files are already in the reserve.
        stored = _size(self.data_dir / aof.DIRECTORY)
        return Usage(free + rewritten, stored, margin=min(max(total // 20, 3 * _MIB), 64 * _MIB))

    def is_exhausted(self, size: int = 0) -> bool:
        return shutil.disk_usage(self.data_dir).free - size < _FLOOR

    def require_room(self, size: int, *, deleting: bool) -> None:
        """Raise unless the write fits twice over: once now, and once in the next rewrite."""
        if self.is_exhausted(size) or (not deleting and self.usage().spare < 2 * size):
            raise self.full()

    def full(self) -> DiskFullError:
        return DiskFullError(f"the disk that holds {self.data_dir} is too full: {self.advice()}")

    def advice(self) -> str:
        usage = self.usage()
        return (
            f"{usage.free / 1e6:,.1f} MB are free, and writes must leave {usage.reserve / 1e6:,.1f}"
            " MB. Free some room, or delete readings or a network"
        )


class DiskWatch:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._is_low = self._is_read_only = False
        self._calls_at_rewrite: dict[str, int] = {}

    def start_options(self) -> list[str]:
        """Remove leftover files, and return the command-line options to start the store with."""
        for leftover in self._disk.data_dir.glob("temp-*.aof"):  # of a rewrite that was killed
            leftover.unlink(missing_ok=True)
        self._is_read_only, self._calls_at_rewrite = self._disk.is_exhausted(), {}
        settings = _READ_ONLY if self._is_read_only else _WRITABLE
        return [word for name, value in settings.items() for word in (f"--{name}", value)]

    def check(self, redis: Any) -> None:
        usage = self._disk.usage()
        # Ending the warning takes twice the margin, or every rewrite would end it.
        self._log(is_low=usage.spare < usage.margin * (2 if self._is_low else 1))
        if (is_exhausted := self._disk.is_exhausted()) or self._is_read_only:
            self._is_read_only = True  # stays set if one of the calls below fails
            # One at a time and in order, so that no write is acknowledged without a sync.
            for name, value in (_READ_ONLY if is_exhausted else _WRITABLE).items():
                redis.config_set(name, value)
            self._is_read_only = is_exhausted
        if not is_exhausted and usage.spare < 2 * max(usage.stored, usage.margin):
            self._rewrite_if_it_helps(redis, usage)

    def _log(self, *, is_low: bool) -> None:
        where = self._disk.data_dir
        if is_low and not self._is_low:
            logger.warning("The disk that holds %s is nearly full: %s", where, self._disk.advice())
        elif self._is_low and not is_low:
            logger.info("The disk that holds %s has room again", where)
        self._is_low = is_low

    def _rewrite_if_it_helps(self, redis: Any, usage: Usage) -> None:
        """Rewrite the files to free deleted data. The store's automatic rewrites come too late."""
        info = redis.info("all")
        appended = info["aof_current_size"] - info["aof_base_size"]
        calls = {name: info.get(f"cmdstat_{name}", {}).get("calls", 0) for name in _DELETES}
        ran = {name for name in calls if calls[name] != self._calls_at_rewrite.get(name)}
        # Every commit deletes some fields, so that alone counts only when room is short.
        has_deleted = bool(ran) if self._is_low else "unlink" in ran and calls["unlink"] > 0
        helps = has_deleted or appended > max(usage.spare, _FLOOR)
        fits = not self._disk.is_exhausted(min(usage.stored, info["used_memory"]))
        is_busy = info["aof_rewrite_in_progress"] or info["loading"]
        if helps and fits and not is_busy:
            redis.bgrewriteaof()
            self._calls_at_rewrite = calls


def _size(directory: Path, prefix: str = "") -> int:
    size = 0
    with suppress(FileNotFoundError, PermissionError), os.scandir(directory) as files:
        for file in files:
            with suppress(FileNotFoundError):  # A rewrite has just ended.
                size += file.stat().st_size if file.name.startswith(prefix) else 0
    return size
