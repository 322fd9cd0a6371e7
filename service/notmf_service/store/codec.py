"""Arrays and readings as little-endian bytes. Each value starts with its format version."""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from notmf.readings import Step
from notmf_service.errors import ConflictError
from notmf_service.steps.averaging import Means, Samples

FORMAT = 1

_ARRAY = struct.Struct("<H4sH3Q")  # format, dtype, dimensions, shape
_TALLY = b"tly"  # in place of a dtype, before the width of the counts
_MEANS = struct.Struct("<H??Ii")  # format, is a bitmap, has a moment, count, moment
_SAMPLES = struct.Struct("<H2xI")  # format, count


def require_format(found: int) -> None:
    if found > FORMAT:
        raise ConflictError(
            f"this network is stored in format {found}, and this notmf reads up to {FORMAT}: "
            "upgrade notmf. Nothing was changed"
        )


def encode_array(array: NDArray[Any]) -> bytes:
    if packed := _packed_tally(array):
        return packed
    array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    shape = (*array.shape, 0, 0)[:3]
    header = _ARRAY.pack(FORMAT, array.dtype.str.encode(), array.ndim, *shape)
    return b"".join([header, array.ravel().view(np.uint8).data])


def decode_array(blob: bytes) -> NDArray[Any]:
    found, dtype, dimensions, *shape = _ARRAY.unpack_from(blob)
    require_format(found)
    if dtype.startswith(_TALLY):
        return _unpacked_tally(blob, dtype, *shape[:2])
    values = np.frombuffer(blob, dtype.rstrip(b"\0").decode(), offset=_ARRAY.size)
    return values.reshape(shape[:dimensions])


def _packed_tally(array: NDArray[Any]) -> bytes | None:
    """A row of counts above a row of sums, without loss: narrow counts, and no sums of nothing.

    Hour-of-week tallies are most of a model's size, and on a sparse network most are zero.
    """
    if array.dtype != np.float32 or array.ndim != 2 or len(array) != 2:
        return None
    counts, sums = array
    if not (array.size and 0 <= counts.min() <= counts.max() < 2**16):
        return None
    narrow = counts.astype("<u1" if counts.max() < 2**8 else "<u2")
    kept = sums.compress(narrow > 0).astype("<f4")
    if not np.array_equal(narrow, counts) or np.count_nonzero(kept) != np.count_nonzero(sums):
        return None
    header = _ARRAY.pack(FORMAT, _TALLY + b"%d" % narrow.itemsize, 2, *array.shape, 0)
    return b"".join([header, narrow.data, kept.data])


def _unpacked_tally(blob: bytes, dtype: bytes, rows: int, columns: int) -> NDArray[Any]:
    counts = np.frombuffer(blob, f"<u{dtype[-1:].decode()}", columns, _ARRAY.size)
    array = np.zeros((rows, columns), np.float32)
    array[0] = counts
    array[1, np.flatnonzero(counts)] = np.frombuffer(
        blob, "<f4", offset=_ARRAY.size + counts.nbytes
    )
    return array


def encode_means(means: Means) -> bytes:
    """The speeds, then who they belong to: as a bitmap or as a list, whichever is shorter."""
    count, extent = len(means.segments), int(means.segments[-1]) + 1
    if bitmap := extent < 32 * count:
        seen = np.zeros(extent, np.bool_)
        seen[means.segments] = True
        members = np.packbits(seen).tobytes()
    else:
        members = means.segments.astype("<i4").tobytes()
    header = _MEANS.pack(FORMAT, bitmap, means.moment is not None, count, means.moment or 0)
    return header + means.hundredths.astype("<u2").tobytes() + members


def decode_means(blob: bytes) -> Means:
    found, bitmap, has_moment, count, moment = _MEANS.unpack_from(blob)
    require_format(found)
    members = np.frombuffer(blob, np.uint8, offset=_MEANS.size + 2 * count)
    segments = (
        np.flatnonzero(np.unpackbits(members).view(np.bool_)) if bitmap else members.view("<i4")
    )
    hundredths = np.frombuffer(blob, "<u2", count, _MEANS.size)
    return Means(segments.astype(np.int32), hundredths, moment if has_moment else None)


def encode_samples(samples: Samples) -> bytes:
    keys = np.concatenate([samples.segments, samples.moments]).astype("<i4")
    header = _SAMPLES.pack(FORMAT, len(samples.segments))
    return header + keys.tobytes() + samples.hundredths.astype("<u2").tobytes()


def decode_samples(blob: bytes) -> Samples:
    found, count = _SAMPLES.unpack_from(blob)
    require_format(found)
    segments, moments = np.frombuffer(blob, "<i4", 2 * count, _SAMPLES.size).reshape(2, count)
    return Samples(segments, moments, np.frombuffer(blob, "<u2", count, _SAMPLES.size + 8 * count))


class EncodedHistory(Mapping[int, Step]):
    """Steps kept in their stored form, a third of the size, and decoded on each access."""

    def __init__(self, blobs: Mapping[int, bytes]) -> None:
        self.blobs = blobs

    def __getitem__(self, step: int) -> Step:
        return decode_means(self.blobs[step]).as_step()

    def __contains__(self, step: object) -> bool:
        return step in self.blobs

    def __iter__(self) -> Iterator[int]:
        return iter(self.blobs)

    def __len__(self) -> int:
        return len(self.blobs)
