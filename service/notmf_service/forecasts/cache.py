"""A cache of forecasts. An entry lasts as long as the forecaster that made it.

At first only the requested segments are forecast. Once those requests have cost as much as a whole
network's forecast, that is computed in the background, and again for the next forecaster.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from notmf.backend import Floats, Ints, Stream

_MOST_ENTRIES = 4  # for each network
_MOST_CELLS = 40_000_000
_PASS_COST = 3000  # segments that take as long as the fixed part of a forecast

Prefetch = Callable[[int, Callable[[], object]], bool]
"""Takes a number of cells and a job to run in the background. Returns False if it declines."""


def presented(speeds: ArrayLike, factor: float) -> Floats:
    """Convert speeds by `factor` and round them, in the row-major order that orjson needs."""
    converted = np.array(speeds, np.float32, order="C")
    converted *= factor
    return converted.round(2, out=converted)


class ForecastKey(NamedTuple):
    leads: tuple[int, ...]
    level: float | None
    factor: float  # into the unit that was asked for
    size: int  # how many segments the network has

    @property
    def is_cacheable(self) -> bool:
        return (1 if self.level is None else 3) * len(self.leads) * self.size <= _MOST_CELLS

    def compute(self, stream: Stream, segments: Ints | None) -> Floats:
        wanted = np.arange(self.size) if segments is None else segments
        forecast = stream.forecast(np.array(self.leads), wanted, level=self.level)
        speeds = presented([forecast.speeds, *forecast.bounds], self.factor)
        return np.maximum(speeds, 0.01, out=speeds)


class _CacheEntry:
    def __init__(self, key: ForecastKey, prefetch: Prefetch) -> None:
        self._key = key
        self.prefetch = prefetch
        self._lock = threading.Lock()
        self._begun = False
        self.whole: Floats | None = None
        self.demand = 0  # in segments

    def complete(self, stream: Stream) -> Floats:
        self._begun = True
        with self._lock:
            if self.whole is None:
                self.whole = self._key.compute(stream, None)
            return self.whole

    def begin(self, stream: Stream) -> None:
        if not self._begun:
            cells = self._key.size * len(self._key.leads)
            self._begun = self.prefetch(cells, lambda: self.complete(stream))


_by_stream: WeakKeyDictionary[Stream, dict[ForecastKey, _CacheEntry]] = WeakKeyDictionary()
_lock = threading.Lock()


def cached_forecast(
    stream: Stream, key: ForecastKey, segments: Ints | None, prefetch: Prefetch
) -> Floats:
    """Speeds, and with a level their bounds, each as segments x leads. None is every segment."""
    if not key.is_cacheable:
        return key.compute(stream, segments)
    entry = _entry(stream, key, prefetch)
    earlier_demand = entry.demand
    entry.demand += _PASS_COST + (key.size if segments is None else len(segments))
    if segments is None:
        return entry.complete(stream)
    if entry.whole is not None:
        return entry.whole.take(segments, axis=1)
    if earlier_demand >= key.size:
        entry.begin(stream)
    return key.compute(stream, segments)


def prefetch_next(old: Stream | None, new: Stream | None, *, size: int) -> None:
    """Start computing the forecasts that were popular on `old`, to have them ready for `new`."""
    if not (old and new) or old is new:
        return
    with _lock:
        asked = list(_by_stream.get(old, {}).items())
    for key, entry in asked:
        if entry.demand >= size > _PASS_COST and (again := key._replace(size=size)).is_cacheable:
            _entry(new, again, entry.prefetch).begin(new)


def _entry(stream: Stream, key: ForecastKey, prefetch: Prefetch) -> _CacheEntry:
    with _lock:
        asked = _by_stream.setdefault(stream, {})
        asked[key] = entry = asked.pop(key, None) or _CacheEntry(key, prefetch)
        if len(asked) > _MOST_ENTRIES:
            del asked[next(iter(asked))]
    return entry
