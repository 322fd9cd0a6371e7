"""One method for each thing that the API does."""

import io
import os
import re
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import httpx
import polars as pl
from pydantic_core import to_jsonable_python

from notmf_service.client.batches import BatchSender
from notmf_service.client.frames import SEGMENT_SCHEMA, segment_row, to_polars
from notmf_service.client.transport import (
    follow,
    network_path,
    send,
    streaming,
    without_read_timeout,
)
from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.schemas import (
    Accuracy,
    Alert,
    AlertList,
    Anomalies,
    Bottlenecks,
    Closure,
    ClosureList,
    Congestion,
    Corridor,
    CorridorList,
    CorridorStatus,
    Deletion,
    Model,
    Network,
    NetworkList,
    Override,
    OverrideList,
    Queues,
    QuickestRoute,
    Receipt,
    Removal,
    Renaming,
    SegmentPage,
    SegmentsReceipt,
    TravelTimes,
    Trips,
    TripsReceipt,
)
from notmf_service.store.archive import verify
from notmf_service.units import Unit

_PAGE_SEGMENTS = 20_000
_Reply = TypeVar("_Reply", Model, Network, NetworkList)


class Client:
    """A connection to a notmf service. Use it in a `with` block, or call `close`.

    Methods take the `name` of a network. Speeds are in its unit unless a `unit` is given, and
    frames are polars, with timestamps in UTC. `segments` lists ids, and is all by default.

    Example:
        with Client() as client:
            client.put_network("town", timezone="Europe/Berlin")
            client.post_readings("town", pl.read_parquet("readings.parquet"))
            print(client.forecast("town", horizon=3))

    Args:
        url: Where the service is.
        key: A read or write key, for a service that has any.
        timeout: In seconds, for each try. It does not apply to waiting for a fit.
        retries: How often to repeat a request that gets a 429, 502, 503, 504 or no reply.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        key: str | None = None,
        timeout: float = 120,
        retries: int = 4,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise InvalidInputError(f"The URL {url!r} must start with http:// or https://.")
        if key and not re.fullmatch(r"[!-~]+", key):
            raise InvalidInputError("The key must be printable ASCII without spaces.")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        try:
            self._http = httpx.Client(base_url=url, headers=headers, timeout=timeout)
        except httpx.InvalidURL as error:
            raise InvalidInputError(f"{url!r} is not a URL: {error}.") from error
        self._retries = retries
        self._batches = BatchSender()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def list_networks(self) -> list[Network]:
        return _with_settings(NetworkList, self._call("GET", "/v1/networks")).networks

    def get_network(self, name: str, *, defaults: bool = True) -> Network:
        """Without `defaults`, a setting that was left to its default is None."""
        options = {} if defaults else {"defaults": False}
        return _with_settings(Network, self._call("GET", network_path(name), params=options))

    def put_network(self, name: str, /, **settings: object) -> Network:
        """Create a network, or change the settings named."""
        body = to_jsonable_python(settings)
        return _with_settings(Network, self._call("PUT", network_path(name), json=body))

    def delete_network(self, name: str) -> None:
        self._call("DELETE", network_path(name))

    def post_readings(
        self,
        name: str,
        readings: Any,
        *,
        unit: Unit | None = None,
        repeats: Literal["last", "mean"] | None = None,
    ) -> Receipt:
        """Send `segment_id`, `timestamp`, `speed` and any `count`; returns once they are durable.

        The frame is pandas or polars, and may be wide: times, and a column for each segment.
        One that is too large for the service or a proxy goes in parts, oldest first.
        """

        def post(body: bytes, media_type: str) -> Receipt:
            reply = self._call(
                "POST",
                f"{network_path(name)}/observations",
                params=_given(unit=unit, repeats=repeats, decimal="point"),
                content=body,
                headers={"Content-Type": media_type},
            )
            return Receipt.model_validate_json(reply)

        return self._batches.send(to_polars(readings), post)

    def post_file(self, name: str, source: str | Path | bytes, /, **options: object) -> Receipt:
        """Send a file or a feed's reply as it is, with reading options such as `unit="mph"`."""
        path, content = network_path(name, "observations"), _bytes_of(source)
        reply = self._call("POST", path, params=_given(**options), content=content)
        return Receipt.model_validate_json(reply)

    def readings(
        self,
        name: str,
        *,
        start: datetime | None = None,
        end: datetime | None = None,
        segments: Sequence[str] | None = None,
    ) -> pl.DataFrame:
        """What is stored, with no estimates: a row for each segment and step."""
        chunks = self.export_readings(name, format="arrow", start=start, end=end, segments=segments)
        return pl.read_ipc_stream(b"".join(chunks))

    def export_readings(
        self,
        name: str,
        *,
        format: Literal["csv", "rows", "parquet", "arrow"],
        start: datetime | None = None,
        end: datetime | None = None,
        segments: Sequence[str] | None = None,
    ) -> Iterator[bytes]:
        """The same as a file, in pieces, so that it need not fit in memory."""
        options = _given(format=format, start=start, end=end, segments=_in_a_query(segments))
        with streaming(
            self._http, "GET", network_path(name, "observations"), params=options
        ) as reply:
            yield from reply.iter_bytes()

    def delete_readings(
        self, name: str, *, start: datetime, end: datetime, segments: Sequence[str] | None = None
    ) -> Deletion:
        """Take back the steps that begin from `start` up to, but not at, `end`."""
        span = _given(start=start, end=end, segments=_in_a_query(segments))
        reply = self._call("DELETE", f"{network_path(name)}/observations", params=span)
        return Deletion.model_validate_json(reply)

    def put_segments(
        self, name: str, source: str | Path | bytes, **options: object
    ) -> SegmentsReceipt:
        """Replace all details of the segments in a GeoJSON file or a table, or in its bytes.

        The options are `id_column`, `records`, `encoding` and `repeats`.
        """
        return self._describe("PUT", name, source, options)

    def patch_segments(
        self, name: str, source: str | Path | bytes, **options: object
    ) -> SegmentsReceipt:
        """Like `put_segments`, but a detail that the source leaves out stays as it is."""
        return self._describe("PATCH", name, source, options)

    def segments(self, name: str, *, search: str | None = None) -> pl.DataFrame:
        """Every segment, or those with `search` in their id or name. `geometry` is GeoJSON text."""
        frames = []
        for offset in count(step=_PAGE_SEGMENTS):
            options = _given(search=search, offset=offset, limit=_PAGE_SEGMENTS)
            reply = self._call("GET", f"{network_path(name)}/segments", params=options)
            page = SegmentPage.model_validate_json(reply)
            frames.append(
                pl.DataFrame(list(map(segment_row, page.segments)), SEGMENT_SCHEMA, orient="row")
            )
            if offset + _PAGE_SEGMENTS >= page.total:
                break
        return pl.concat(frames)

    def get_map(self, name: str) -> bytes:
        """The details of all segments, with their lines and nodes, as a Parquet file."""
        return self._call("GET", network_path(name, "segments"), params={"format": "parquet"})

    def delete_segments(self, name: str, segments: Sequence[str]) -> Removal:
        """Remove segments, with their readings and details."""
        options = _given(segments=_in_a_query(segments))
        reply = self._call("DELETE", f"{network_path(name)}/segments", params=options)
        return Removal.model_validate_json(reply)

    def rename_segments(
        self, name: str, ids: Mapping[str, str], *, merge: bool = False
    ) -> Renaming:
        """`ids` has the new id for each old one. History, details and all else follow.

        With `merge`, a new id may have readings already. They win where both ids have one.
        """
        path, options = network_path(name, "segments", "rename"), _given(merge=merge or None)
        reply = self._call("POST", path, params=options, json=dict(ids))
        return Renaming.model_validate_json(reply)

    def put_closure(
        self, name: str, closure: str, *, segments: Sequence[str], start: datetime, end: datetime
    ) -> Closure:
        """Declare, under the name `closure`, that `segments` are closed from `start` to `end`."""
        body = _given(segments=_in_a_query(segments), start=start, end=end)
        reply = self._call("PUT", network_path(name, "closures", closure), json=body)
        return Closure.model_validate_json(reply)

    def closures(self, name: str) -> list[Closure]:
        reply = self._call("GET", network_path(name, "closures"))
        return ClosureList.model_validate_json(reply).closures

    def delete_closure(self, name: str, closure: str) -> None:
        self._call("DELETE", network_path(name, "closures", closure))

    def put_override(
        self,
        name: str,
        override: str,
        *,
        segments: Sequence[str],
        start: datetime,
        end: datetime,
        verdict: Literal["sound", "faulty"],
    ) -> Override:
        """Overrule the sensor checks: `faulty` sets readings aside, and `sound` counts them."""
        body = _given(segments=_in_a_query(segments), start=start, end=end, verdict=verdict)
        reply = self._call("PUT", network_path(name, "overrides", override), json=body)
        return Override.model_validate_json(reply)

    def overrides(self, name: str) -> list[Override]:
        reply = self._call("GET", network_path(name, "overrides"))
        return OverrideList.model_validate_json(reply).overrides

    def delete_override(self, name: str, override: str) -> None:
        self._call("DELETE", network_path(name, "overrides", override))

    def fit(self, name: str, *, wait: bool = True) -> Network:
        """Ask for a fit on all readings so far and, with `wait`, return once it is served."""
        reply = self._call(
            "POST",
            f"{network_path(name)}/fit",
            params={"wait": wait},
            timeout=without_read_timeout(self._http),
        )
        return _with_settings(Network, reply)

    def forecast(
        self,
        name: str,
        *,
        horizon: int | None = None,
        segments: Sequence[str] | None = None,
        unit: Unit | None = None,
        level: float | None = None,
    ) -> pl.DataFrame:
        """The next `horizon` steps (6) as rows of `segment_id`, `timestamp` and `speed`.

        `level`, a percentage, adds the `lower` and `upper` that should hold so many readings.
        """
        return pl.read_ipc_stream(
            self.export_forecast(
                name, format="arrow", horizon=horizon, segments=segments, unit=unit, level=level
            )
        )

    def export_forecast(
        self,
        name: str,
        *,
        format: Literal["csv", "rows", "parquet", "arrow", "osrm", "geojson"],
        horizon: int | None = None,
        segments: Sequence[str] | None = None,
        unit: Unit | None = None,
        level: float | None = None,
        bbox: Sequence[float] | None = None,
    ) -> bytes:
        """The same forecast as the bytes of a file in `format`, for another tool."""
        options = _given(format=format, horizon=horizon, segments=segments, unit=unit, level=level)
        options |= _given(bbox=_box(bbox))
        return self._call("POST", f"{network_path(name)}/forecast", json=options)

    def export_valhalla(
        self, name: str, directory: str | Path, *, way_edges: str | Path | None = None
    ) -> int:
        """Write the coming week as predicted traffic. Returns how many segments were left out."""
        with _using(Path(way_edges or "")):
            body = Path(way_edges).read_bytes() if way_edges else b""
        with streaming(self._http, "POST", network_path(name, "valhalla"), content=body) as reply:
            content, omitted = reply.read(), int(reply.headers["Omitted-Segments"])
        with _using(Path(directory)), zipfile.ZipFile(io.BytesIO(content)) as files:
            files.extractall(directory)
        return omitted

    def speeds(
        self,
        name: str,
        *,
        at: datetime | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
        segments: Sequence[str] | None = None,
        bbox: Sequence[float] | None = None,
        unit: Unit | None = None,
        level: float | None = None,
        typical: bool = False,
    ) -> pl.DataFrame:
        """Speeds now, `at` an instant, or from `start` to `end`, as rows like a forecast's."""
        options = _given(format="arrow", at=at, start=start, end=end, unit=unit, level=level)
        options |= _given(typical=typical or None)
        options |= _given(segments=_in_a_query(segments), bbox=_box(bbox))
        return pl.read_ipc_stream(self._call("GET", network_path(name, "speeds"), params=options))

    def travel_times(
        self,
        name: str,
        *,
        segments: Sequence[str] | None = None,
        corridor: str | None = None,
        depart: datetime | None = None,
        until: datetime | None = None,
        arrive_by: datetime | None = None,
        level: float | None = None,
        geometry: Mapping[str, object] | None = None,
        polyline: str | None = None,
        precision: Literal[5, 6] | None = None,
    ) -> TravelTimes:
        """Along `segments` or a `corridor`: leaving now, at `depart`, or at each step `until`.

        A GeoJSON line as `geometry`, or an encoded `polyline`, can stand for the segments.
        `arrive_by` finds the latest departure that is in time: at the upper bound, given a `level`.
        """
        options = _given(segments=_in_a_query(segments), corridor=corridor, level=level)
        options |= _given(depart=depart, until=until, arrive_by=arrive_by)
        options |= _given(geometry=geometry, polyline=polyline, precision=precision)
        reply = self._call("POST", network_path(name, "travel-times"), json=options)
        return TravelTimes.model_validate_json(reply)

    def route(
        self,
        name: str,
        start: Sequence[float],
        end: Sequence[float],
        *,
        depart: datetime | None = None,
        until: datetime | None = None,
        arrive_by: datetime | None = None,
        level: float | None = None,
    ) -> QuickestRoute:
        """The quickest way between two points, each a longitude and a latitude, with its times."""
        options = _given(depart=depart, until=until, arrive_by=arrive_by, level=level)
        options |= {"from": ",".join(map(str, start)), "to": ",".join(map(str, end))}
        reply = self._call("GET", network_path(name, "route"), params=options)
        return QuickestRoute.model_validate_json(reply)

    def queues(
        self,
        name: str,
        *,
        at: datetime | None = None,
        bbox: Sequence[float] | None = None,
        unit: Unit | None = None,
        limit: int | None = None,
    ) -> Queues:
        """The queues now, or `at` a past or future time, with the longest delay first."""
        options = _given(at=at, bbox=_box(bbox), unit=unit, limit=limit)
        reply = self._call("GET", network_path(name, "queues"), params=options)
        return Queues.model_validate_json(reply)

    def bottlenecks(
        self,
        name: str,
        *,
        start: datetime | None = None,
        end: datetime | None = None,
        bbox: Sequence[float] | None = None,
        limit: int | None = None,
    ) -> Bottlenecks:
        """Where queues had their heads, by default in the last four weeks, the worst first."""
        options = _given(start=start, end=end, bbox=_box(bbox), limit=limit)
        reply = self._call("GET", network_path(name, "bottlenecks"), params=options)
        return Bottlenecks.model_validate_json(reply)

    def export_queues(
        self, name: str, *, format: Literal["csv", "geojson"], **options: object
    ) -> bytes:
        """What `queues` gives for the same options, as the bytes of a file."""
        return self._export(network_path(name, "queues"), format=format, **options)

    def export_bottlenecks(
        self, name: str, *, format: Literal["csv", "geojson"], **options: object
    ) -> bytes:
        """What `bottlenecks` gives for the same options, as the bytes of a file."""
        return self._export(network_path(name, "bottlenecks"), format=format, **options)

    def post_trips(self, name: str, trips: Any) -> TripsReceipt:
        """Send up to 20,000 finished trips, as a pandas or polars frame or the bytes of a table.

        A trip has `depart`, `seconds`, and either `segments` in driving order or `from_lon`,
        `from_lat`, `to_lon` and `to_lat`. The next fit learns door-to-door times from them.
        """
        body = trips if isinstance(trips, bytes) else to_polars(trips).write_json().encode()
        reply = self._call("POST", network_path(name, "trips"), content=body)
        return TripsReceipt.model_validate_json(reply)

    def get_trips(self, name: str) -> Trips:
        """How many trips are kept, and the error of the times that were learned from them."""
        return Trips.model_validate_json(self._call("GET", network_path(name, "trips")))

    def delete_trips(self, name: str) -> None:
        self._call("DELETE", network_path(name, "trips"))

    def put_corridor(
        self,
        name: str,
        corridor: str,
        *,
        segments: Sequence[str] | None = None,
        alert_ratio: float | None = None,
        alert_within_minutes: int | None = None,
        geometry: Mapping[str, object] | None = None,
        polyline: str | None = None,
        precision: Literal[5, 6] | None = None,
    ) -> Corridor:
        """Name a route, given as segments or as a line, and have it watched for congestion."""
        body = _given(segments=_in_a_query(segments), alert_ratio=alert_ratio)
        body |= _given(alert_within_minutes=alert_within_minutes)
        body |= _given(geometry=geometry, polyline=polyline, precision=precision)
        reply = self._call("PUT", network_path(name, "corridors", corridor), json=body)
        return Corridor.model_validate_json(reply)

    def corridors(self, name: str) -> list[CorridorStatus]:
        reply = self._call("GET", network_path(name, "corridors"))
        return CorridorList.model_validate_json(reply).corridors

    def delete_corridor(self, name: str, corridor: str) -> None:
        self._call("DELETE", network_path(name, "corridors", corridor))

    def alerts(
        self, name: str, *, start: datetime | None = None, end: datetime | None = None
    ) -> list[Alert]:
        """The open ones, or those that were open between `start` and `end`."""
        reply = self._call("GET", network_path(name, "alerts"), params=_given(start=start, end=end))
        return AlertList.model_validate_json(reply).alerts

    def events(self, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Without end, each `version` and `alert` event with its data. It resumes after a break."""
        return follow(self._http, network_path(name, "stream"), retries=self._retries)

    def estimates(
        self,
        name: str,
        *,
        segments: Sequence[str] | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> pl.DataFrame:
        """The steps from `start` to `end` with gaps filled in; `observed` marks the readings."""
        options = _given(format="arrow", segments=_in_a_query(segments), start=start, end=end)
        reply = self._call("GET", f"{network_path(name)}/estimates", params=options)
        return pl.read_ipc_stream(reply)

    def congestion(self, name: str, *, start: datetime, end: datetime) -> Congestion:
        """The whole network's share of free flow at each step, beside the typical share."""
        span = _given(start=start, end=end)
        reply = self._call("GET", network_path(name, "congestion"), params=span)
        return Congestion.model_validate_json(reply)

    def accuracy(self, name: str) -> Accuracy:
        return Accuracy.model_validate_json(self._call("GET", f"{network_path(name)}/accuracy"))

    def anomalies(
        self,
        name: str,
        *,
        threshold: float | None = None,
        limit: int | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> Anomalies:
        """Up to `limit` readings that lie `threshold` times as far out as their 90% bound.

        They are each segment's latest, unless `start` or `end` is given.
        """
        options = _given(threshold=threshold, limit=limit, start=start, end=end)
        return Anomalies.model_validate_json(
            self._call("GET", f"{network_path(name)}/anomalies", params=options)
        )

    def model(self, name: str, *, segment: str | None = None) -> Model:
        """The settings in use, the latest fits, X and A, and the neighbours of `segment`."""
        reply = self._call("GET", f"{network_path(name)}/model", params=_given(segment=segment))
        return _with_settings(Model, reply)

    def backup(self, name: str, path: str | Path) -> None:
        """Save a network whole. An earlier file at `path` stays until the new one has arrived."""
        path = Path(path)
        with _using(path), tempfile.TemporaryDirectory(dir=path.parent) as directory:
            partial, route = Path(directory) / path.name, f"{network_path(name)}/backup"
            with partial.open("w+b") as file, streaming(self._http, "GET", route) as response:
                file.writelines(response.iter_bytes())
                verify(file)
                os.fsync(file.fileno())
            partial.replace(path)

    def restore(
        self, path: str | Path, *, name: str | None = None, replace: bool = False
    ) -> Network:
        """Bring a network back whole or not at all, under its own name unless given another."""
        with _using(Path(path)), Path(path).open("rb") as file:
            original = verify(file)
            file.seek(0)
            route, options = f"{network_path(name or original)}/backup", {"replace": replace}
            with streaming(self._http, "PUT", route, content=file, params=options) as response:
                return _with_settings(Network, response.read())

    def _describe(
        self, method: str, name: str, source: str | Path | bytes, options: Mapping[str, object]
    ) -> SegmentsReceipt:
        path, content = network_path(name, "segments"), _bytes_of(source)
        try:
            reply = self._call(method, path, params=_given(**options), content=content)
        except TooLargeError as error:
            raise TooLargeError(
                f"{str(error).rstrip('.')}. A file of segments is sent in one request, so "
                "split it into several smaller ones and send each."
            ) from error
        return SegmentsReceipt.model_validate_json(reply)

    def _export(self, path: str, *, bbox: Any = None, **options: object) -> bytes:
        return self._call("GET", path, params=_given(bbox=_box(bbox), **options))

    def _call(self, method: str, path: str, **options: Any) -> bytes:
        request = self._http.build_request(method, path, **options)
        return send(self._http, request, retries=self._retries).content


def _with_settings(kind: type[_Reply], reply: bytes) -> _Reply:
    """A newer service may have settings that this client does not know."""
    return kind.model_validate_json(reply, extra="ignore")


def _given(**options: object) -> dict[str, object]:
    return {
        key: value.isoformat() if isinstance(value, datetime) else value
        for key, value in options.items()
        if value is not None
    }


def _box(bbox: Sequence[float] | None) -> str | None:
    return ",".join(map(str, bbox)) if bbox else None


def _bytes_of(source: str | Path | bytes) -> bytes:
    return source if isinstance(source, bytes) else Path(source).read_bytes()


def _in_a_query(segments: Sequence[str] | None) -> list[str] | None:
    if segments is not None and not len(segments):  # which a query cannot tell from all
        raise InvalidInputError("`segments` is empty: name some, or leave it out to get all")
    return None if segments is None else [segments] if isinstance(segments, str) else list(segments)


@contextmanager
def _using(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidInputError(f"Cannot use {path}: {error.strerror}. Check the path.") from error
