"""All that a feed of pings remembers, in one file that is replaced whole."""

import io
import json
from collections import deque
from dataclasses import astuple, dataclass, field
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.feed.messages import write_durably
from notmf_service.gps.live import Fleet, Vehicle

_FORMAT = 1
_TABLES = "sums", "unsent_slots", "unsent_trips"
_DIGESTS = 10_000  # No source has more unacknowledged messages than this.


@dataclass
class PingState:
    fleet: Fleet = field(default_factory=Fleet)
    digests: deque[int] = field(default_factory=lambda: deque(maxlen=_DIGESTS))
    """Of the newest messages, by which one that comes again is known."""
    sums: pl.DataFrame = field(default_factory=pl.DataFrame)
    unsent_slots: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The segments and slots whose sums have changed since their readings were posted."""
    unsent_trips: pl.DataFrame = field(default_factory=pl.DataFrame)

    def save(self, path: Path) -> None:
        fleet = self.fleet
        about = {
            "format": _FORMAT,
            "clock": fleet.clock,
            "earliest": fleet.earliest,
            "messages": fleet.messages,
            "vehicles": [(number, *astuple(each)) for number, each in fleet.vehicles.items()],
            "places": [(number, *place) for number, place in fleet.places.items()],
            "digests": list(self.digests),
        }
        tables = {"tail": fleet.tail} | {name: getattr(self, name) for name in _TABLES}
        with ZipFile(content := io.BytesIO(), "w") as archive:
            archive.writestr("state.json", json.dumps(about))
            for name, table in tables.items():
                archive.writestr(name, table.write_ipc(None, compression="lz4").getvalue())
        write_durably(path, content.getvalue())

    @staticmethod
    def load(path: Path) -> "PingState":
        """An empty state if there is no such file."""
        if not path.exists():
            return PingState()
        try:
            with ZipFile(path) as archive:
                about = json.loads(archive.read("state.json"))
                if about["format"] != _FORMAT:
                    raise InvalidInputError(
                        f"{path} was written by a newer notmf. Upgrade, or delete the file."
                    )
                tables = {name: pl.read_ipc(archive.read(name)) for name in ("tail", *_TABLES)}
        except (BadZipFile, KeyError, ValueError):
            raise InvalidInputError(
                f"{path} is damaged. Delete it, which loses the pings that were waiting."
            ) from None
        fleet = Fleet(
            {number: Vehicle(*times) for number, *times in about["vehicles"]},
            {number: (lon, lat) for number, lon, lat in about["places"]},
            tables.pop("tail"),
            about["clock"],
            about["earliest"],
            about["messages"],
        )
        return PingState(fleet, deque(about["digests"], _DIGESTS), **tables)
