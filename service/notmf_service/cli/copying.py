"""The work of `notmf networks copy`. The old network is only read."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import orjson
import polars as pl
from pydantic import ValidationError

from notmf_service.cli.map_upload import send_features
from notmf_service.cli.options import bad_option
from notmf_service.cli.output import progress_bar, warn
from notmf_service.cli.upload import fit_if_possible, scratch_directory
from notmf_service.client import Client
from notmf_service.errors import ConflictError, InvalidInputError, NotFoundError, ServiceError
from notmf_service.schemas import Network
from notmf_service.settings import NetworkSettings
from notmf_service.steps.grid import Grid
from notmf_service.units import conversion

_ROWS_AT_ONCE = 500_000
_COUNTED_IN_STEPS = "season", "window", "refit_every"
_REMEDY = "Only each step's mean is stored, so ingest the original files into a new network."


@dataclass(frozen=True)
class NetworkCopy:
    client: Client
    source: str
    target: str
    changes: Mapping[str, object]
    keeps_numbers: bool  # Otherwise speeds are converted into a new unit.
    keeps_clock: bool  # Otherwise readings keep their instants in a new time zone.

    def run(self) -> None:
        self._refuse_split_steps()
        with suppress(NotFoundError):
            self.client.get_network(self.target)
            raise ConflictError(f"{self.target} exists already. Name a new network.")
        warn(self.client.put_network(self.target, **self._new.model_dump()).warnings)
        try:
            details = pl.read_parquet(self.client.get_map(self.source))
            send_features(
                self.client, self.target, range(len(details)), lambda row: _feature(details, row)
            )
            self._copy_readings()
            self._copy_lists()
        except ServiceError as error:
            raise ServiceError(
                f"{str(error).rstrip('.')}. {self.target} is not whole, and {self.source} is "
                f"unchanged. Run `notmf networks delete {self.target}`, and then copy again."
            ) from error
        self._explain()
        if self._old.status.readings:
            fit_if_possible(self.client, self.target)

    @cached_property
    def _old(self) -> Network:
        return self.client.get_network(self.source, defaults=False)

    @cached_property
    def _new(self) -> NetworkSettings:
        """A setting that counts steps keeps its length in time, unless it is changed too."""
        old = self._old.settings.model_dump()
        try:
            minutes = NetworkSettings.model_validate(old | dict(self.changes)).step_minutes
            for name in filter(old.get, _COUNTED_IN_STEPS):
                old[name] = -(-old[name] * old["step_minutes"] // minutes)
            return NetworkSettings.model_validate(old | dict(self.changes))
        except ValidationError as error:
            raise bad_option(error, known_as=str) from error

    def _refuse_split_steps(self) -> None:
        old, new, status = self._old.settings, self._new, self._old.status
        if not (status.oldest and status.origin):
            return
        if new.step_minutes % old.step_minutes:
            raise InvalidInputError(
                f"Steps of {old.step_minutes} minutes cannot be recovered as steps of "
                f"{new.step_minutes}. {_REMEDY}"
            )
        before, after = Grid.of(old), Grid.of(new)
        days = range((status.origin - status.oldest).days + 1)
        starts = (before.floor(status.origin - timedelta(days=back)) for back in days)
        if not self.keeps_clock and any((t - after.floor(t)) % before.length for t in starts):
            raise InvalidInputError(
                f"The steps of {new.timezone} begin in the middle of those of {old.timezone}, "
                f"so they cannot be recovered. {_REMEDY} If the times were on the clock of "
                f"{new.timezone} all along, add --keep-clock."
            )

    def _copy_readings(self) -> None:
        old, new = self._old.settings, self._new
        speed = pl.col("speed") * (1 if self.keeps_numbers else conversion(old.unit, new.unit))
        sent, left_out = 0, Counter[str]()
        with scratch_directory() as scratch, progress_bar() as show:
            with (file := scratch / "readings").open("wb") as output:
                output.writelines(self.client.export_readings(self.source, format="parquet"))
            rows = pl.scan_parquet(file).with_columns(speed)
            for part in rows.collect_batches(chunk_size=_ROWS_AT_ONCE):
                if self.keeps_clock:
                    part = part.with_columns(self._on_the_new_clock(part["timestamp"]))
                left_out["in an hour that the clock skips"] += part["timestamp"].null_count()
                if len(part := part.drop_nulls()):
                    receipt = self.client.post_readings(self.target, part)
                    left_out.update(receipt.skipped)
                    sent += receipt.accepted
                show("Copying", sent / max(self._old.status.readings, 1))
        print(f"Copied {sent:,} readings to {self.target}.")
        warn(f"{count:,} readings were left out: {why}." for why, count in (+left_out).items())

    def _on_the_new_clock(self, times: pl.Series) -> pl.Series:
        """The same step of the clock, or null if the new clock skips it."""
        before, after = Grid.of(self._old.settings), Grid.of(self._new)
        after = replace(after, length=before.length)
        moved = {t: next(iter(after.starts_of(before.step_of(t))), None) for t in times.unique()}
        return times.replace_strict(moved, return_dtype=times.dtype)

    def _copy_lists(self) -> None:
        client, spans = self.client, {"segments", "start", "end", "verdict"}
        watching = {"segments", "alert_ratio", "alert_within_minutes"}
        for listed, put, fields in (
            (client.closures, client.put_closure, spans),
            (client.overrides, client.put_override, spans),
            (client.corridors, client.put_corridor, watching),
        ):
            for each in listed(self.source):
                try:
                    put(self.target, each.name, **each.model_dump(include=fields))
                except (ConflictError, InvalidInputError, NotFoundError) as error:
                    warn([f"{each.name!r} was not copied: {error}"])

    def _explain(self) -> None:
        old, new = self._old.settings, self._new
        if old.unit != new.unit and not self.keeps_numbers:
            print(
                f"Speeds were converted. If they were in {new.unit} all along, use --keep-numbers."
            )
        if old.timezone != new.timezone and not self.keeps_clock:
            print(
                "Readings kept their instants. If their files had local times with no offset, "
                "use --keep-clock."
            )
        if self.keeps_clock or self.keeps_numbers:
            print("Readings that were skipped as too fast or in the future cannot be recovered.")
        if old.step_minutes != new.step_minutes:
            print("Each old step counts equally in a new one, since counts are not kept.")
        if self.client.get_trips(self.source).kept:
            print("Trips cannot be read out, so they were not copied. Run `notmf match` again.")


def _feature(details: pl.DataFrame, row: int) -> dict[str, object]:
    properties = details.row(row, named=True)
    shape = orjson.Fragment(properties.pop("geometry") or "null")
    return {"type": "Feature", "geometry": shape, "properties": properties}
