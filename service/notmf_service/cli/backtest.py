"""`notmf backtest`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, echo

from notmf_service.cli.evaluation import StepMinutes, TestStart, load, numbers
from notmf_service.cli.progress import progress_bar
from notmf_service.cli.reading_flags import Files, SegmentsFile, with_reading_flags
from notmf_service.errors import InvalidInputError, ServiceError

if TYPE_CHECKING:
    from notmf_service.backtest.outcome import Outcome
    from notmf_service.backtest.tables import Record
    from notmf_service.readings import ReadOptions


def _choices(meaning: str) -> object:
    return Option(help=f"{meaning}, as a comma list.", show_default="by method")


@with_reading_flags
def backtest(
    files: Files,
    *,
    methods: Annotated[str, Option(help="A comma list of methods, or quick, or all.")] = "quick",
    horizon: Annotated[str, Option(help="Steps forecast at a time, as a comma list.")] = "1,6",
    order: Annotated[str | None, _choices("Lags of the autoregression")] = None,
    season: Annotated[str | None, _choices("Steps in a season")] = None,
    rank: Annotated[str | None, _choices("Numbers of factors")] = None,
    test_start: TestStart = None,
    step_minutes: StepMinutes = 60,
    gaps: Annotated[bool, Option("--gaps", help="Also score gap filling.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of tables.")] = False,
    report: Annotated[Path | None, Option(help="Write an HTML page of figures here.")] = None,
    segments: SegmentsFile = None,
    options: "ReadOptions",
) -> None:
    """Score forecasting methods on a week of your own readings. Needs no server."""
    from notmf_service.backtest.comparison import compare
    from notmf_service.backtest.gaps import score_gaps
    from notmf_service.backtest.methods.registry import entrants, select
    from notmf_service.backtest.tables import filling_records, run_records

    names, horizons = select(methods), numbers("--horizon", horizon, int, 1, 2016)
    choices = {
        "order": numbers("--order", order, int, 1, 24),
        "season": numbers("--season", season, int, 0, 8064),
        "rank": numbers("--rank", rank, int, 1, 64),
    }
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise InvalidInputError(f"--report: {report} must name a file in a directory that exists.")
    dataset = load(
        files, options, segments=segments, step_minutes=step_minutes, test_start=test_start
    )

    field = entrants(names, choices, steps_per_hour=dataset.settings.steps_per_hour)
    with progress_bar() as on_progress:
        outcome = compare(dataset, field, horizons, on_progress)
        records = {"results": run_records(outcome.runs)}
        problems = [f"{failure.method} failed: {failure.reason}" for failure in outcome.failures]
        try:
            if gaps:
                records["gaps"] = filling_records(list(score_gaps(dataset, on_progress)))
        except InvalidInputError as error:
            problems.append(str(error))

    if as_json:
        echo(json.dumps(records, indent=2))
    elif outcome.runs:
        _print_tables(outcome, records)
    if report:
        _write_report(outcome, report)
    if problems:
        raise ServiceError("\n       ".join(problems))


def _print_tables(outcome: "Outcome", records: dict[str, list["Record"]]) -> None:
    from rich.console import Console

    from notmf_service.backtest.scoring import LEAST_KMH_FOR_MAPE
    from notmf_service.backtest.tables import table

    dataset, score, console = outcome.dataset, outcome.runs[0].score, Console()
    echo(
        f"{score.readings:,} readings of {len(dataset.segment_ids):,} segments in "
        f"{dataset.settings.unit}, from {dataset.timestamps[dataset.test_start]:%FT%RZ}, "
        f"after {dataset.test_start:,} steps of history."
    )
    console.print(table(records["results"], sections="horizon"))
    if score.left_out_of_mape:
        echo(f"MAPE leaves out {score.left_out_of_mape:,} under {LEAST_KMH_FOR_MAPE:g} km/h.")
    if "gaps" in records:
        console.print(table(records["gaps"], sections="hidden"))


def _write_report(outcome: "Outcome", path: Path) -> None:
    from notmf_service.backtest.report import render_report

    try:
        path.write_text(render_report(outcome), encoding="utf-8")
    except OSError as error:
        raise InvalidInputError(f"Cannot write {path}: {error.strerror}.") from error
    echo(f"Wrote {path}.", err=True)
