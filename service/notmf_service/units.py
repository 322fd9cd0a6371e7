"""Units of speed and length."""

from typing import Literal

Unit = Literal["km/h", "mph", "m/s"]

METRES_PER_MILE = 1609.344
_IN_KMH: dict[Unit, float] = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6}


def conversion(source: Unit, target: Unit) -> float:
    """The factor that turns a speed in `source` into one in `target`."""
    return _IN_KMH[source] / _IN_KMH[target]
