"""The backup file: a header, the fields of a network's hash, and the SHA-256 of all that."""

import hashlib
import os
import struct
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import IO

from notmf_service.errors import ConflictError, InvalidInputError

VERSION = 1
CHUNK_BYTES = 1 << 20

_MAGIC = b"notmf backup"
_HEADER = struct.Struct("<12sH64s")  # magic, version, the network's name
_FIELD = struct.Struct("<HQ")  # the lengths of the name and the value that follow
_DIGEST_BYTES = hashlib.sha256().digest_size
_LONGEST_VALUE = 512 << 20  # Redis holds none longer.


class Fields(Mapping[str, bytes]):
    """Named values that lie in a file, so that only one at a time is in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.places: dict[str, tuple[int, int]] = {}

    def __getitem__(self, field: str) -> bytes:
        start, size = self.places[field]
        self._file.seek(start)
        return self._file.read(size)

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)

    def __contains__(self, field: object) -> bool:
        return field in self.places

    def extend(self, fields: Iterable[tuple[str, bytes | None]]) -> None:
        for field, value in fields:
            if value:
                self.places[field] = self._file.seek(0, os.SEEK_END), len(value)
                self._file.write(value)


def pack(network: str, fields: Iterable[tuple[str, bytes]], file: IO[bytes]) -> None:
    records = (
        _FIELD.pack(len(field.encode()), len(value)) + field.encode() + value
        for field, value in fields
    )
    digest = hashlib.sha256()
    for chunk in chain([_HEADER.pack(_MAGIC, VERSION, network.encode())], records):
        digest.update(chunk)
        file.write(chunk)
    file.write(digest.digest())


def verify(file: IO[bytes]) -> str:
    """The name of the network in a backup, once the whole file has proved intact."""
    end = file.seek(0, os.SEEK_END) - _DIGEST_BYTES
    file.seek(0)
    header = file.read(_HEADER.size)
    if end < _HEADER.size or not header.startswith(_MAGIC):
        raise InvalidInputError("this is not a backup: send a file that `notmf backup` wrote")
    _, version, network = _HEADER.unpack(header)
    if version > VERSION:
        raise ConflictError(
            f"this backup has version {version}, and this notmf reads up to {VERSION}: "
            "upgrade notmf. Nothing was changed"
        )
    digest = hashlib.sha256(header)
    while chunk := file.read(min(CHUNK_BYTES, end - file.tell())):
        digest.update(chunk)
    if file.read() != digest.digest():
        raise damaged("its checksum does not match")
    return str(network.rstrip(b"\0").decode(errors="replace"))


def unpack(file: IO[bytes]) -> Fields:
    verify(file)
    end = file.seek(0, os.SEEK_END) - _DIGEST_BYTES
    fields, start = Fields(file), _HEADER.size
    while file.seek(start) < end:
        length, size = _FIELD.unpack(file.read(_FIELD.size))
        field = file.read(length).decode(errors="replace")
        if (start := file.tell() + size) > end or size > _LONGEST_VALUE:
            raise damaged("a field has an impossible length")
        fields.places[field] = file.tell(), size
    return fields


def damaged(symptom: str) -> InvalidInputError:
    return InvalidInputError(
        f"the backup is damaged or cut short ({symptom}): use another copy. Nothing was changed"
    )
