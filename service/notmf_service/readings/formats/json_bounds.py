"""Refusing JSON that would cost too much to parse, without parsing it."""

import numpy as np

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.failures import too_large

_DEEPEST = 32
_VALUE_BYTES = 32  # about what a parsed value takes
_MARKS_AT_ONCE = 2**20
_NOT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))
_DESCENT = np.zeros(256, np.int8)
_DESCENT[list(b"[{")], _DESCENT[list(b"]}")] = 1, -1


def refuse_unwieldy_json(data: bytes, limit: int | None = None) -> None:
    """Refuse deep nesting, and more values than would fit in `limit` bytes once parsed."""
    could_overflow = limit is not None and _VALUE_BYTES * len(data) > limit
    if limit and could_overflow and _VALUE_BYTES * sum(map(data.count, b",[{")) > limit:
        raise too_large(limit)
    if _nests_too_deep(data):
        raise InvalidInputError(
            f"The JSON is nested more than {_DEEPEST} levels deep. Send flatter records."
        )


def _nests_too_deep(data: bytes) -> bool:
    # `[` and `{` differ in one bit, and a columnar batch has only three of them.
    if np.count_nonzero(np.frombuffer(data, np.uint8) | 0x20 == ord("{")) <= _DEEPEST:
        return False
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, _NOT_MARKS), np.uint8)
    depth, in_string = 0, False
    for first in range(0, len(marks), _MARKS_AT_ONCE):
        some = marks[first : first + _MARKS_AT_ONCE]
        quotes = some == ord('"')
        quoted = np.logical_xor.accumulate(quotes) ^ in_string
        descents = _DESCENT[some[~(quoted | quotes)]]
        if depth + descents.cumsum().max(initial=0) > _DEEPEST:
            return True
        depth, in_string = depth + int(descents.sum()), quoted[-1]
    return False
