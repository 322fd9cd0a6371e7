"""`notmf backtest` and `notmf tune`, which score methods on files of readings."""

import json
from collections.abc import Callable, Sequence
from datetime import MAXYEAR, MINYEAR, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

from typer import Option, echo

from notmf_service.cli.output import progress_bar, warn
from notmf_service.cli.reading_flags import Files, SegmentsFile, with_reading_flags
from notmf_service.errors import InvalidInputError, ServiceError

if TYPE_CHECKING:
    from notmf_service.backtest.comparison import Results
    from notmf_service.backtest.dataset import Dataset
    from notmf_service.backtest.tables import Record
    from notmf_service.readings import ReadOptions

TestStart = Annotated[
    str | None,
    Option(help="Start of the test week, in ISO 8601.", show_default="the last week"),
]
StepMinutes = Annotated[
    int,
    Option(
        help="Minutes in a step, the time slot that readings are averaged into: 5, 10, 15, "
        "20, 30 or 60."
    ),
]
HolidaysOf = Annotated[
    str | None, Option(help="The country or region whose public holidays apply, like US or DE-BE.")
]

_Number = TypeVar("_Number", int, float)


def _choices(meaning: str) -> object:
    return Option(help=f"{meaning}, comma-separated.", show_default="each method's own")


@with_reading_flags
def backtest(
    files: Files,
    *,
    methods: Annotated[
        str,
        Option(
            help="Methods to compare, comma-separated, or quick, or all. They include adaptive "
            "(the service's default model), profile (the average for that time of the "
            "week) and last (the latest reading)."
        ),
    ] = "quick",
    horizon: Annotated[
        str, Option(help="How many steps to forecast at a time (δ in the tables), comma-separated.")
    ] = "1,6",
    leads: Annotated[
        str | None,
        Option(
            help="Also score forecasts made exactly this many minutes ahead, comma-separated.",
            show_default="5,15,30,60; with hourly steps 60,360",
        ),
    ] = None,
    order: Annotated[
        str | None, _choices("How many past steps the model forecasts from (d in the tables)")
    ] = None,
    season: Annotated[
        str | None,
        _choices(
            "Steps after which traffic repeats, like 168 for a week of hours (m in the tables)"
        ),
    ] = None,
    rank: Annotated[
        str | None, _choices("How many patterns the model shares among segments (R in the tables)")
    ] = None,
    test_start: TestStart = None,
    step_minutes: StepMinutes = 60,
    holidays: HolidaysOf = None,
    gaps: Annotated[
        bool,
        Option("--gaps", help="Also hide some readings, and score how well they are filled in."),
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of tables.")] = False,
    report: Annotated[Path | None, Option(help="Write an HTML page of figures here.")] = None,
    segments: SegmentsFile = None,
    options: "ReadOptions",
) -> None:
    """Score forecasting methods on a week of your own readings. Needs no server."""
    from notmf_service.backtest.comparison import compare
    from notmf_service.backtest.gaps import score_gaps
    from notmf_service.backtest.methods.registry import select, specs
    from notmf_service.backtest.tables import gap_records, run_records

    names, horizons = select(methods), _numbers("--horizon", horizon, int, 1, 2016)
    choices = {
        "order": _numbers("--order", order, int, 1, 24),
        "season": _numbers("--season", season, int, 0, 8064),
        "rank": _numbers("--rank", rank, int, 1, 64),
    }
    lead_steps = _lead_steps(leads, step_minutes)
    if leads and 1 not in horizons:
        horizons.insert(0, 1)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise InvalidInputError(f"--report: {report} must name a file in a directory that exists.")
    dataset = _load(
        files,
        options,
        segments=segments,
        step_minutes=step_minutes,
        holidays=holidays,
        test_start=test_start,
    )

    chosen = specs(names, choices, steps_per_hour=dataset.settings.steps_per_hour)
    with progress_bar() as on_progress:
        results = compare(dataset, chosen, horizons, on_progress, lead_steps)
        records = {"results": run_records(results.runs)}
        problems = [f"{failure.method} failed: {failure.reason}" for failure in results.failures]
        try:
            if gaps:
                records["gaps"] = gap_records(list(score_gaps(dataset, on_progress)))
        except InvalidInputError as error:
            problems.append(str(error))

    if as_json:
        echo(json.dumps(records, indent=2))
    elif results.runs:
        _print_tables(results, records)
    if report:
        _write_report(results, report)
    if problems:
        raise ServiceError("\n       ".join(problems))


@with_reading_flags
def tune(
    files: Files,
    *,
    model: Annotated[Literal["paper", "adaptive"], Option(help="The model to tune.")] = "paper",
    horizon: Annotated[
        int, Option(min=1, max=2016, help="How many steps to forecast at a time.")
    ] = 1,
    gamma: Annotated[
        str, Option(help="Values of gamma to try, comma-separated.")
    ] = "100,10,1,0.1,0.01",
    rank: Annotated[
        str, Option(help="Values of rank to try, comma-separated.")
    ] = "5,10,15,20,25,30",
    full: Annotated[
        bool, Option("--full", help="Try every combination, instead of one setting at a time.")
    ] = False,
    test_start: TestStart = None,
    step_minutes: StepMinutes = 60,
    holidays: HolidaysOf = None,
    segments: SegmentsFile = None,
    options: "ReadOptions",
) -> None:
    """Find the model settings that best forecast your readings. Needs no server.

    Candidates are scored on the week before the test week.
    The best is printed as JSON, to PUT as a network's settings.

    rank: how many patterns the model shares among segments.
    gamma: how closely those patterns must follow from their own past.
    rho: how strongly the model is held back from fitting noise.
    """
    from notmf_service.backtest.tuning import search

    gammas = _numbers("--gamma", gamma, float, 1e-5, 1e8)
    ranks = _numbers("--rank", rank, int, 1, 64)
    dataset = _load(
        files,
        options,
        segments=segments,
        step_minutes=step_minutes,
        holidays=holidays,
        test_start=test_start,
    )
    with progress_bar() as bar:
        found = search(
            dataset, model, horizon=horizon, gammas=gammas, ranks=ranks, full=full, on_progress=bar
        )

    failed = f" ({found.failed} failed)" if found.failed else ""
    echo(
        f"RMSE on the validation week, in {dataset.settings.unit}: {found.rmse:.2f} for the best "
        f"of {found.tried} settings of {model}{failed}, {found.untuned_rmse:.2f} for the "
        "service's defaults.",
        err=True,
    )
    if found.untuned_rmse <= found.rmse:
        echo("The defaults did better: keep them, unless you need this model.", err=True)
    chosen = {name: getattr(found.best, name) for name in ("rank", "gamma", "rho")}
    settings = dataset.settings.model_copy(update={"model": model, **chosen})
    echo(settings.model_dump_json(exclude_unset=True))


def _print_tables(results: "Results", records: dict[str, list["Record"]]) -> None:
    from rich.console import Console

    from notmf_service.backtest.scoring import LEAST_KMH_FOR_MAPE
    from notmf_service.backtest.tables import lead_records, table

    dataset, score, console = results.dataset, results.runs[0].score, Console()
    echo(
        f"{score.readings:,} readings of {len(dataset.segment_ids):,} segments in "
        f"{dataset.settings.unit}, from {dataset.timestamps[dataset.test_start]:%FT%RZ}, "
        f"after {dataset.test_start:,} steps of history."
    )
    console.print(table(records["results"], sections="horizon"))
    echo("δ is the number of steps forecast at a time.")
    if any(
        row[key] is not None for row in records["results"] for key in ("order", "season", "rank")
    ):
        echo("d, m and R are the model's --order, --season and --rank.")
    if by_lead := lead_records(results.runs):
        echo("Above, errors from 1 to δ steps ahead are pooled. Below, each time ahead on its own:")
        console.print(table(by_lead, sections="minutes"))
    if score.left_out_of_mape:
        echo(
            f"MAPE leaves out {score.left_out_of_mape:,} readings "
            f"under {LEAST_KMH_FOR_MAPE:g} km/h."
        )
    if "gaps" in records:
        console.print(table(records["gaps"], sections="hidden"))


def _write_report(results: "Results", path: Path) -> None:
    from notmf_service.backtest.report import render_report

    try:
        path.write_text(render_report(results), encoding="utf-8")
    except OSError as error:
        raise InvalidInputError(f"Cannot write {path}: {error.strerror}.") from error
    echo(f"Wrote {path}.", err=True)


def _numbers(
    flag: str, listed: str | None, kind: Callable[[str], _Number], least: float, most: float
) -> list[_Number]:
    """The distinct numbers of a comma list."""
    if listed is None:
        return []
    what = "whole numbers" if kind is int else "numbers"
    refusal = f"{flag}: give {what} from {least:g} to {most:g} between commas, not {listed!r}."
    try:
        values = list(dict.fromkeys(map(kind, listed.split(","))))
    except ValueError as error:
        raise InvalidInputError(refusal) from error
    if not all(least <= value <= most for value in values):
        raise InvalidInputError(refusal)
    return values


def _lead_steps(listed: str | None, step_minutes: int) -> list[int]:
    step = max(step_minutes, 1)  # A bad one is refused along with the other settings.
    minutes = _numbers("--leads", listed, int, 1, 7 * 24 * 60)
    if uneven := [lead for lead in minutes if lead % step]:
        raise InvalidInputError(
            f"--leads: {uneven[0]} is not a whole number of {step}-minute steps."
        )
    usual = (60, 360) if step == 60 else (5, 15, 30, 60)
    return [lead // step for lead in minutes or usual if not lead % step]


def _load(
    files: Sequence[Path],
    options: "ReadOptions",
    *,
    segments: Path | None,
    step_minutes: int,
    holidays: str | None,
    test_start: str | None,
) -> "Dataset":
    from notmf_service.backtest.dataset import assemble
    from notmf_service.cli.sources import noting_finer_readings, open_sources

    start = None if test_start is None else _instant(test_start)
    with open_sources(files, options, segments=segments) as sources:
        settings = sources.stated_settings(step_minutes=step_minutes, holidays=holidays)
        warn(settings.warnings)
        parts = noting_finer_readings(sources.usable(settings), settings)
        return assemble((part for part, _ in parts), settings, test_start=start)


def _instant(text: str) -> datetime:
    refusal = f"--test-start: {text!r} is not a time like 2024-03-05 or 2024-03-05T06:00Z."
    try:
        instant = datetime.fromisoformat(text)
    except ValueError as error:
        raise InvalidInputError(refusal) from error
    if not MINYEAR < instant.year < MAXYEAR:  # a zone could overflow these
        raise InvalidInputError(refusal)
    return instant
