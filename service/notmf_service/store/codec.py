"""Arrays and readings as little-endian bytes. Each value starts with its format version."""

import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import zstandard
from numpy.typing import DTypeLike, NDArray

from notmf import InputError
from notmf.backend import EMPTY_STEP, Floats, Ints, Step, bitmap, widened
from notmf.backend import FORMAT as FORMAT
from notmf_service.errors import ConflictError, DamagedError
from notmf_service.steps.averaging import Means, Samples

# Nearly all the gain is from coding bytes by frequency, so the search for repeats is cut short.
_QUICK = zstandard.ZstdCompressionParameters.from_level(1, hash_log=6, min_match=7, window_log=17)
_ARRAY = struct.Struct("<H4sH3Q")  # format, dtype, dimensions, shape
_SUMS = b"sums"  # in place of a dtype
_RISING = b"rise"
_MEANS = struct.Struct("<H??IIi")  # format, has a moment, has ends, count, extent, see below
_SAMPLES = struct.Struct("<H?xI")  # format, has counts of vehicles, length


def pack(*vectors: NDArray[Any]) -> bytes:
    """The bytes of each rank apart, then Zstandard: high bytes are much alike, low ones noise."""
    size = sum(vector.nbytes for vector in vectors)
    compressor, chunks = zstandard.ZstdCompressor(compression_params=_QUICK).compressobj(size), []
    for vector in vectors:
        for plane in vector.view(np.uint8).reshape(-1, vector.itemsize).T:
            chunks.append(compressor.compress(plane.copy().data))
            chunks.append(compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))  # a code for each
    return b"".join([*chunks, compressor.flush()])


class Unpacker:
    """Gives the vectors back in turn."""

    def __init__(self, packed: bytes | memoryview) -> None:
        self._left = np.frombuffer(zstandard.decompress(packed), np.uint8)

    def take(self, count: int, dtype: DTypeLike, *, at: Ints | None = None) -> NDArray[Any]:
        """The next vector, or only some of its entries."""
        vector = np.empty(count if at is None else len(at), dtype)
        for plane in vector.view(np.uint8).reshape(-1, vector.itemsize).T:
            whole, self._left = self._left[:count], self._left[count:]
            plane[:] = whole if at is None else whole.take(at)
        return vector


def require_format(found: int) -> None:
    if found > FORMAT:
        raise ConflictError(
            f"this network is stored in format {found}, and this notmf reads up to {FORMAT}: "
            "upgrade notmf. Nothing was changed"
        )


@contextmanager
def decoding(part: str) -> Iterator[None]:
    """Around work on bytes that are already fetched, where any failure means that they are bad."""
    try:
        yield
    except (DamagedError, MemoryError):
        raise
    except InputError as error:  # The library names the cause, which may be a newer release.
        raise ConflictError(str(error)) from error
    except Exception as error:
        raise DamagedError(f"`{part}` cannot be read") from error


def encode_array(array: NDArray[Any]) -> bytes:
    array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    shape = (*array.shape, 0, 0)[:3]
    header = _ARRAY.pack(FORMAT, array.dtype.str.encode(), array.ndim, *shape)
    return b"".join([header, array.ravel().view(np.uint8).data])


def encode_sums(table: Floats) -> bytes:
    """A single-precision table in a third of the room, for more time. Zero columns are left out."""
    filled = table.view(np.uint32).any(axis=0)
    columns = table.take(np.flatnonzero(filled), axis=1).astype("<f4", copy=False)
    return _ARRAY.pack(FORMAT, _SUMS, 2, *table.shape, 0) + pack(np.packbits(filled), *columns)


def encode_rising(table: Ints) -> bytes:
    """A table of 64-bit integers whose rows differ little, by their differences."""
    changes = np.diff(table, axis=0, prepend=0).astype("<i8", copy=False)
    signs_last = (changes << 1) ^ (changes >> 63)
    return _ARRAY.pack(FORMAT, _RISING, 2, *table.shape, 0) + pack(signs_last.T.ravel())


def decode_array(blob: bytes) -> NDArray[Any]:
    """What any of those wrote."""
    found, dtype, dimensions, *shape = _ARRAY.unpack_from(blob)
    require_format(found)
    body = memoryview(blob)[_ARRAY.size :]
    if dtype == _RISING:
        signs_last = Unpacker(body).take(shape[0] * shape[1], "<i8").reshape(shape[1::-1]).T
        rising: Ints = ((signs_last >> 1) ^ -(signs_last & 1)).cumsum(axis=0)
        return rising
    if dtype != _SUMS:
        return np.frombuffer(body, dtype.rstrip(b"\0").decode()).reshape(shape[:dimensions])
    table, packed = np.zeros(shape[:2], np.float32), Unpacker(body)
    filled = _members(packed, table.shape[1])
    for row in table:
        row[filled] = packed.take(len(filled), "<f4")
    return table


def encode_means(means: Means) -> bytes:
    """A bitmap of the segments, their speeds, and any ends as differences from those.

    The header's last number is the one moment or, with ends, the count of samples.
    """
    extent = int(means.segments[-1]) + 1
    flags, count = (means.moment is not None, means.ends is not None), len(means.segments)
    header = _MEANS.pack(FORMAT, *flags, count, extent, means.moment or means.samples)
    columns = [means.hundredths, *([] if means.ends is None else [means.ends - means.hundredths])]
    return header + pack(bitmap(means.segments, extent), *(each.astype("<u2") for each in columns))


def decode_means(blob: bytes) -> Means:
    found, has_moment, has_ends, count, extent, number = _MEANS.unpack_from(blob)
    require_format(found)
    packed = Unpacker(memoryview(blob)[_MEANS.size :])
    segments = _members(packed, extent).astype(np.int32)
    if not 0 < count == len(segments):
        raise ValueError(f"{count} speeds for {len(segments)} segments")
    hundredths = packed.take(count, "<u2")
    if has_ends:
        return Means(segments, hundredths, None, hundredths + packed.take(count, "<u2"), number)
    return Means(segments, hundredths, number if has_moment else None)


def decode_speeds(blob: bytes, segments: Ints) -> Floats:
    """The means of a few segments, or NaN, for a fraction of the work of decoding them all."""
    found, _, _, count, extent, _ = _MEANS.unpack_from(blob)
    require_format(found)
    packed = Unpacker(memoryview(blob)[_MEANS.size :])
    bits = packed.take(-(-extent // 8), np.uint8)
    words = widened(bits, 8 * (extent // 64 + 2)).view(">u8").astype(np.uint64)  # The last is 0.
    places = (counts := np.bitwise_count(words)).cumsum(dtype=np.intp) - counts
    if not 0 < count == places[-1]:
        raise ValueError(f"{count} speeds for {places[-1]} segments")
    leading = words.take(segments >> 6, mode="clip") >> (~segments & 63).astype(np.uint64)
    seen = np.flatnonzero(leading & 1)
    places = places.take(segments[seen] >> 6) + np.bitwise_count(leading[seen]) - 1
    speeds = np.full(len(segments), np.nan, np.float32)
    speeds[seen] = packed.take(count, "<u2", at=places) / np.float32(100)
    return speeds


def _members(packed: Unpacker, extent: int) -> Ints:
    return np.flatnonzero(np.unpackbits(packed.take(-(-extent // 8), np.uint8)).view(np.bool_))


def encode_samples(samples: Samples) -> bytes:
    """Segments come sorted, so each is given by how far it is from the one before."""
    gaps = np.diff(samples.segments, prepend=0).astype("<i4")
    counts = [] if samples.counts is None else [samples.counts.astype("<f4")]
    packed = pack(gaps, samples.moments.astype("<i4"), samples.hundredths.astype("<u2"), *counts)
    return _SAMPLES.pack(FORMAT, bool(counts), len(gaps)) + packed


def decode_samples(blob: bytes) -> Samples:
    found, has_counts, count = _SAMPLES.unpack_from(blob)
    require_format(found)
    packed = Unpacker(memoryview(blob)[_SAMPLES.size :])
    gaps, moments, hundredths = (packed.take(count, kind) for kind in ("<i4", "<i4", "<u2"))
    counts = packed.take(count, "<f4") if has_counts else None
    return Samples(gaps.cumsum(dtype=np.int32), moments, hundredths, counts)


class EncodedHistory(Mapping[int, Step]):
    """Steps kept in their stored form, a quarter of the size, and decoded on each access."""

    def __init__(self, blobs: Mapping[int, bytes]) -> None:
        self.blobs = blobs

    def __getitem__(self, step: int) -> Step:
        return self.means(step).as_step()

    def means(self, step: int) -> Means:
        blob = self.blobs[step]
        with decoding(f"means/{step}"):
            return decode_means(blob)

    def speeds(self, step: int, segments: Ints) -> Floats:
        """As `self[step].at(segments)`, where the step may be silent."""
        if (blob := self.blobs.get(step)) is None:
            return EMPTY_STEP.at(segments)
        with decoding(f"means/{step}"):
            return decode_speeds(blob, segments)

    def __contains__(self, step: object) -> bool:
        return step in self.blobs

    def __iter__(self) -> Iterator[int]:
        return iter(self.blobs)

    def __len__(self) -> int:
        return len(self.blobs)
