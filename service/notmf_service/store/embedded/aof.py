"""The embedded store's append-only files, and what to do when they are damaged."""

import logging
import mmap
import os
import re
import shlex
import shutil
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from notmf_service.errors import UnavailableError

logger = logging.getLogger(__name__)

DIRECTORY = "appendonlydir"

_HEADER = re.compile(rb"([*$])(\d+)\r\n")
_PARTIAL_HEADER = re.compile(rb"([*$](\d+\r?)?)?")
_BLOCK_BYTES = 2**16


def cut_zero_tail(data_dir: Path) -> None:
    """Drop the write that a power cut left as zeros. It was never synced, so never acknowledged.

    This comes before loading, since the store may take the zeros for the end of a value.
    """
    if not (file := _last_file(data_dir)):
        return
    size, written = file.stat().st_size, _size_without_zeros(file)
    if written == size:
        return
    whole, is_sound = _scan(file, written)
    if not is_sound:
        raise UnavailableError(f"The embedded store cannot start. {repair_advice(data_dir)}")
    copy = data_dir / f"{file.name}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S}"
    try:
        shutil.copyfile(file, copy)
        with copy.open("rb+") as kept:
            os.fsync(kept.fileno())
    except OSError as error:
        copy.unlink(missing_ok=True)
        raise UnavailableError(
            f"{file} ends in zeros, and cannot be copied before they are cut: {error.strerror}. "
            f"Make room for {size:,} bytes in {data_dir}, then start again."
        ) from error
    os.truncate(file, whole)
    logger.warning(
        "%s ended in zeros, as after a power cut. Its last %d bytes held no whole write, and were "
        "cut. The file as it was is kept in %s",
        *(file, size - whole, copy),
    )


def repair_advice(data_dir: Path) -> str:
    afresh = f"move {data_dir / DIRECTORY} away, start again and `notmf restore` your backups"
    if file := _last_file(data_dir):
        whole, is_sound = _scan(file, _size_without_zeros(file))
        if not is_sound:
            cut = "import os, sys; os.truncate(sys.argv[1], int(sys.argv[2]))"
            command = shlex.join([sys.executable, "-c", cut, str(file), str(whole)])
            return (
                f"{file} is damaged after byte {whole:,} of {file.stat().st_size:,}. To give up "
                f"every write from there on, copy the file and run `{command}`. Or {afresh}."
            )
    return f"If its data is damaged, {afresh}."


def _last_file(data_dir: Path) -> Path | None:
    """The file that the store is appending to, according to its manifest."""
    with suppress(OSError, IndexError):
        manifest = (data_dir / DIRECTORY / "appendonly.aof.manifest").read_text(errors="replace")
        name: str = re.findall(r"^file (\S+) seq \d+ type i\b", manifest, re.MULTILINE)[-1]
        if (file := data_dir / DIRECTORY / name).is_file():
            return file
    return None


def _size_without_zeros(file: Path) -> int:
    with file.open("rb") as data:
        for start in reversed(range(0, file.stat().st_size, _BLOCK_BYTES)):
            data.seek(start)
            if written := data.read(_BLOCK_BYTES).rstrip(b"\0"):
                return start + len(written)
    return 0


def _scan(file: Path, end: int) -> tuple[int, bool]:
    """Where the last whole write ends, and whether the rest up to `end` is a valid partial one."""
    if not end:
        return 0, True
    whole = at = count = left = 0
    in_transaction = False
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), end, prot=mmap.PROT_READ) as data:
        while (header := _HEADER.match(data, at)) and header[1] == (b"$" if left else b"*"):
            at, length = header.end(), int(header[2])
            if not left:
                count = left = length
                continue
            value, at, left = at, at + length + 2, left - 1
            if at > end:
                return whole, True
            if data[at - 2 : at] != b"\r\n":
                return whole, False
            if count == 1:
                in_transaction = data[value : at - 2].upper() == b"MULTI"
            if not (left or in_transaction):
                whole = at
        return whole, bool(_PARTIAL_HEADER.fullmatch(data, at))
