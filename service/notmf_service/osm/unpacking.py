"""The size of an OpenStreetMap file once it is unpacked, which osmium does not limit."""

import bz2
import gzip
import io
from collections.abc import Iterator
from pathlib import Path

_HEADER_DATA_SIZE, _BLOB_RAW_SIZE = 3, 2  # field numbers in the PBF format's fileformat.proto
_MOST_FIELDS = 8


def unpacked_sizes(path: Path, kind: str) -> Iterator[int]:
    """The bytes of each block in turn. `kind` is osmium's name for the format."""
    if kind == "pbf":
        yield from _stated_sizes(path)
    elif kind != "osm":
        with (gzip.open if kind == "osm.gz" else bz2.open)(path, "rb") as file:
            while block := file.read(2**20):
                yield len(block)


def _stated_sizes(path: Path) -> Iterator[int]:
    """Osmium unpacks a block to no more than the size that the block states."""
    with path.open("rb") as file:
        while header_size := int.from_bytes(file.read(4)):
            size = _number_in(file, header_size, _HEADER_DATA_SIZE)
            yield _number_in(file, size, _BLOB_RAW_SIZE) or size


def _number_in(file: io.BufferedReader, size: int, field: int) -> int:
    """One field of the Protocol Buffers message that comes next, or 0 if it is absent."""
    end, found = file.tell() + size, 0
    for _ in range(_MOST_FIELDS):
        if file.tell() == end:
            return found
        (number, wire_type), value = divmod(_varint(file), 8), _varint(file)
        if wire_type == 2:  # The value is the length of the bytes that follow.
            file.seek(value, io.SEEK_CUR)
        elif wire_type:
            break
        elif number == field:
            found = value
    raise ValueError("a block is malformed")


def _varint(file: io.BufferedReader) -> int:
    value = 0
    for shift in range(0, 35, 7):
        if not (byte := file.read(1)):
            break
        value |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return value
    raise ValueError("a block is cut short")
