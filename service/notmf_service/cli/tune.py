"""`notmf tune`."""

from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option, echo

from notmf_service.cli.evaluation import StepMinutes, TestStart, load, numbers
from notmf_service.cli.progress import progress_bar
from notmf_service.cli.reading_flags import Files, SegmentsFile, with_reading_flags

if TYPE_CHECKING:
    from notmf_service.readings import ReadOptions


@with_reading_flags
def tune(
    files: Files,
    *,
    model: Annotated[Literal["paper", "adaptive"], Option(help="The model to tune.")] = "paper",
    horizon: Annotated[int, Option(min=1, max=2016, help="Steps forecast at a time.")] = 1,
    gamma: Annotated[str, Option(help="Gammas to try, as a comma list.")] = "100,10,1,0.1,0.01",
    rank: Annotated[str, Option(help="Ranks to try, as a comma list.")] = "5,10,15,20,25,30",
    full: Annotated[bool, Option("--full", help="Try every combination.")] = False,
    test_start: TestStart = None,
    step_minutes: StepMinutes = 60,
    segments: SegmentsFile = None,
    options: "ReadOptions",
) -> None:
    """Search gamma, rho and rank on the week before the test week, and print settings to PUT."""
    from notmf_service.backtest.tuning import search

    gammas = numbers("--gamma", gamma, float, 1e-5, 1e8)
    ranks = numbers("--rank", rank, int, 1, 64)
    dataset = load(
        files, options, segments=segments, step_minutes=step_minutes, test_start=test_start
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
