"""Tables of speeds as replies. They go from arrays to bytes without passing through pydantic."""

import re
import zlib
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import polars as pl
from fastapi import Request, Response
from pydantic import BaseModel

from notmf.backend import Floats, Ints
from notmf_service.exports import geojson, osrm, rows
from notmf_service.forecasts.ahead import SpeedMatrices
from notmf_service.state.network import State
from notmf_service.steps.grid import age_seconds
from notmf_service.units import conversion
from notmf_service.web.encoding import speed_matrix, to_json

_ENTITY_TAG = re.compile(r'"[^"]*"')


def table_reply(
    request: Request,
    name: str,
    state: State,
    query: BaseModel,
    form: Literal["json", rows.RowFormat, "osrm", "geojson"],
    compute: Callable[[], SpeedMatrices],
    skipped: list[str] | None,
    *,
    keep_weights: bool = False,
    closable: Callable[[], Sequence[str]] = list,
) -> Response:
    meta = state.meta
    # The ETag is weak, because the origin's age changes while the speeds stay the same.
    question = zlib.crc32(ascii((vars(query), meta.is_stale)).encode())
    tag = f'"{meta.incarnation[:8]}-{meta.version_token}-{question:x}"'
    headers = {"ETag": f"W/{tag}", "Cache-Control": "no-cache"}
    known = ",".join(request.headers.getlist("if-none-match")) if request.method == "GET" else ""
    if tag in _ENTITY_TAG.findall(known):
        return Response(status_code=304, headers=headers)

    table = compute()
    if known == "*":  # `*` matches only a request that succeeds, so compute the table first.
        return Response(status_code=304, headers=headers)
    if form == "json":
        return Response(
            _columnar(name, state, table, skipped), headers=headers, media_type="application/json"
        )
    if form == "osrm":
        speeds = _routing_speeds(name, state, table, closable())
        content, omitted = osrm.speed_file(*speeds, state.details.frame, keep_weights=keep_weights)
        headers["Omitted-Segments"] = str(omitted)
        headers["Set-Aside-Segments"] = str(state.count_set_aside(_numbers(state, table)))
        return Response(content, headers=headers, media_type="text/csv")
    if form == "geojson":
        content = geojson.feature_collection(_properties(name, state, table), state.details.frame)
        return Response(content, headers=headers, media_type=geojson.MEDIA_TYPE)
    frame = rows.tidy(table.segment_ids, table.timestamps, table.columns)
    return Response(rows.write(frame, form), headers=headers, media_type=rows.MEDIA_TYPES[form])


def _numbers(state: State, table: SpeedMatrices) -> Ints:
    """Each row's segment number, or -1 for one that has never reported."""
    return np.array([state.segments.numbers.get(i, -1) for i in table.segment_ids], np.int64)


def _properties(name: str, state: State, table: SpeedMatrices) -> pl.DataFrame:
    """GeoJSON properties for the last step, with the free flow of segments that have reported."""
    numbers = _numbers(state, table)
    factor = conversion(state.meta.settings.unit, table.unit)
    free_flow = np.full((len(numbers), 1), np.nan)
    free_flow[numbers >= 0, 0] = (
        factor * state.serving(name)[0].stats(numbers[numbers >= 0]).free_flow()
    )
    last = {key: matrix[:, -1:] for key, matrix in table.columns.items()}
    last |= {"free_flow": free_flow, "ratio": last["speeds"] / free_flow}
    return rows.tidy(table.segment_ids, table.timestamps[-1:], last)


def _routing_speeds(
    name: str, state: State, table: SpeedMatrices, closable: Sequence[str]
) -> tuple[Sequence[str], Floats, Ints]:
    """Ids, their speeds in the table's last step, and the step in which each last reported.

    A retired segment has NaN. A closed one has 0, and is added if the table lacks it.
    """
    numbers, (stream, _) = _numbers(state, table), state.serving(name)
    is_retired = (numbers >= 0) & state.retired(numbers.clip(0))
    speeds = np.where(is_retired, np.nan, table.columns["speeds"][:, -1].clip(1))
    last_steps = np.where(numbers < 0, -1, stream.last_steps(numbers.clip(0)))
    silent = list(set(closable).difference(table.segment_ids)) if closable else []
    ids = [*table.segment_ids, *sorted(silent)]
    speeds = np.append(speeds, np.full(len(silent), np.nan))
    last_steps = np.append(last_steps, np.full(len(silent), -1))
    marks = state.closures.marks(ids, table.timestamps[-1:], state.meta.grid.length)
    if marks is not None:  # A closed segment wins over another segment on the same nodes.
        speeds[marks[:, 0]], last_steps[marks[:, 0]] = 0, stream.origin + 1
    kept = np.flatnonzero((np.arange(len(ids)) < len(numbers)) | (speeds == 0))
    return [ids[row] for row in kept.tolist()], speeds[kept], last_steps[kept]


def _columnar(name: str, state: State, table: SpeedMatrices, skipped: list[str] | None) -> bytes:
    stream, origin = state.serving(name)
    body = {
        "network": name,
        "unit": table.unit,
        "method": stream.method,
        "version": state.meta.version,
        "origin": origin,
        "origin_age_seconds": age_seconds(origin),
        "stale": state.meta.is_stale,
        "timestamps": table.timestamps,
        **({} if table.kinds is None else {"kinds": table.kinds}),
        **({} if skipped is None else {"unknown": skipped}),
        "segment_ids": table.segment_ids,
        **({} if table.level is None else {"level": _plain(table.level)}),
        **{key: speed_matrix(cells) for key, cells in table.columns.items()},
    }
    return to_json(body)


def _plain(number: float) -> float:
    """Make a whole number an int, so that JSON has 90 and not 90.0."""
    return int(number) if number == int(number) else number
