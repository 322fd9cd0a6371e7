"""The service's forecaster on labelled frames, with no server."""

import warnings
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from numbers import Integral
from typing import Any, Self

import narwhals as nw
import numpy as np
import polars as pl
from pydantic import ValidationError

from notmf import NotFittedError
from notmf.backend import Step, Stream, train
from notmf_service.client.batches import encode
from notmf_service.client.frames import to_polars
from notmf_service.errors import InvalidInputError
from notmf_service.exports.rows import tidy
from notmf_service.readings import ReadOptions, read_readings
from notmf_service.settings import NetworkSettings
from notmf_service.state.network import Metadata
from notmf_service.state.segment_index import SegmentIndex
from notmf_service.steps.averaging import step_means
from notmf_service.steps.calendar import holiday_spans
from notmf_service.steps.screening import epoch_milliseconds, resolve_repeats, screen


@dataclass(frozen=True)
class _PlacedFrame:
    segments: SegmentIndex
    latest: datetime
    steps: dict[int, Step] = field(repr=False)
    has_integer_ids: bool


class FrameForecaster:
    """Forecasts from a pandas or polars frame, given back as a frame of the same library.

    A frame is tidy, with `segment_id`, `timestamp`, `speed` and any `count`, or wide, with times in
    a column or the index and a column for each segment. Rows are screened, placed on the time grid
    and averaged as the service does it. Ids that are given as integers come back as integers.

    Example:
        model = FrameForecaster(timezone="Europe/Berlin").fit(readings)
        model.update(newer_readings).forecast(6, level=90)

    Args:
        settings: Those of a network, such as `timezone`, `step_minutes`, `unit` and `holidays`.
    """

    def __init__(self, **settings: object) -> None:
        try:
            self._meta = Metadata(settings=NetworkSettings.model_validate(settings))
        except ValidationError as error:
            raise InvalidInputError(str(error)) from None
        for warning in self._meta.settings.warnings:
            warnings.warn(warning, stacklevel=2)
        self._stream: Stream | None = None

    def fit(self, readings: Any) -> Self:
        """Fit on two days of readings or more, or on the newest `window` steps of them."""
        batch, config = self._placed(readings, SegmentIndex()), self._meta.config
        kept = sorted(batch.steps)[-config.kept_steps :]
        if (held := config.history_length(np.array(kept))) < config.needed_steps:
            raise InvalidInputError(
                f"a fit needs readings over {config.needed_steps} steps, not {held}"
            )
        self._stream = train(
            {t: batch.steps[t] for t in kept},
            config,
            origin=kept[-1],
            segments=len(batch.segments),
            holidays=holiday_spans(self._meta.settings, kept[-1]),
        )
        self._batch, self._library = batch, nw.get_native_namespace(readings)
        self._has_integer_ids = batch.has_integer_ids
        return self

    def update(self, readings: Any) -> Self:
        """Take the readings of later steps, and of any new segments."""
        stream = self._fitted
        batch = self._placed(readings, self._batch.segments)
        if min(batch.steps) <= stream.origin:
            raise InvalidInputError(
                f"an update must begin after the step of {self._batch.latest:%FT%TZ}: "
                "leave out the earlier readings, or fit again"
            )
        origin = max(batch.steps)
        stream = stream.with_holidays(holiday_spans(self._meta.settings, origin))
        self._stream, self._batch = stream.update(batch.steps, {}, origin=origin), batch
        self._has_integer_ids &= batch.has_integer_ids
        return self

    def forecast(self, horizon: int = 6, *, level: float | None = None, wide: bool = False) -> Any:
        """The next `horizon` steps as rows of `segment_id`, `timestamp` (UTC) and `speed`.

        `level`, a percentage, adds `lower` and `upper`. `wide` gives speeds alone, with a row for
        each time and a column for each segment.
        """
        stream, grid, ids = self._fitted, self._meta.grid, self._batch.segments.ids
        if not 1 <= horizon <= (week := self._meta.config.week):
            raise InvalidInputError(f"horizon must be from 1 to {week} steps, not {horizon!r}")
        if level is not None and (wide or not 0 < level < 100):
            raise InvalidInputError(
                "level is a percentage between 0 and 100, and is not for wide frames"
            )
        times = list(islice(grid.following(grid.floor(self._batch.latest)), horizon))
        leads = np.array([max(grid.step_of(t) - stream.origin, 1) for t in times])
        speeds, bounds = stream.forecast(leads, np.arange(len(ids)), level=level)
        layers = dict(zip(("speeds", "lower", "upper"), (speeds, *bounds), strict=False))
        table = tidy(ids, times, layers)
        if wide:
            table = table.pivot("segment_id", index="timestamp")
        elif self._has_integer_ids:
            table = table.cast({"segment_id": pl.Int64})
        frame = nw.from_dict({c.name: c.to_list() for c in table}, backend=self._library)
        native = (nw.maybe_set_index(frame, "timestamp") if wide else frame).to_native()
        if wide and self._has_integer_ids and nw.dependencies.is_pandas_dataframe(native):
            return native.rename(columns=int)
        return native

    @property
    def _fitted(self) -> Stream:
        if self._stream is None:
            raise NotFittedError("call fit() first")
        return self._stream

    def _placed(self, frame: Any, known: SegmentIndex) -> _PlacedFrame:
        settings, grid = self._meta.settings, self._meta.grid
        body, options = encode(table := to_polars(frame))[0], ReadOptions(decimal="point")
        batch = read_readings(body, options, timezone=settings.timezone, unit=settings.unit)
        if batch.malformed:  # There is no receipt to count them in.
            raise InvalidInputError(batch.warnings[0].partition(". ")[2])
        rows, skipped = screen(batch.readings, settings, datetime.now(UTC))
        if rows.is_empty():
            raise InvalidInputError(f"the frame has no usable reading; skipped: {dict(+skipped)}")
        rows = resolve_repeats(rows, None, averaging=settings.averaging).readings
        segments, numbers = known.including(rows["segment_id"])
        counts = rows["count"].to_numpy() if "count" in rows.columns else None
        means = step_means(
            grid,
            epoch_milliseconds(rows),
            numbers,
            rows["speed"].to_numpy(),
            counts,
            averaging=settings.averaging,
        )
        latest, ids = rows.select(pl.max("timestamp")).item(), set(rows["segment_id"].unique())
        integers = [
            [label for label in getattr(frame, "columns", ()) if isinstance(label, Integral)]
        ]
        integers += [column.unique().to_list() for column in table if column.dtype.is_integer()]
        has_integer_ids = any(ids <= set(map(str, each)) for each in integers)
        return _PlacedFrame(segments, latest, means, has_integer_ids)
