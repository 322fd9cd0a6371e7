"""Who won: the ranking of the runs, in words and as a table."""

from collections.abc import Sequence
from html import escape

from notmf_service.backtest.outcome import Outcome, Run

BASELINE = "profile"
_LETTERS = {"rank": "R", "order": "d", "season": "m"}


def rankings(runs: Sequence[Run]) -> list[list[Run]]:
    """The runs of each horizon, shortest horizon and lowest RMSE first."""
    ranked = sorted(runs, key=lambda run: run.score.rmse)
    horizons = sorted({run.horizon for run in runs})
    return [[run for run in ranked if run.horizon == horizon] for horizon in horizons]


def baseline(ranking: Sequence[Run]) -> Run | None:
    return next((run for run in ranking if run.method == BASELINE), None)


def label(run: Run, outcome: Outcome) -> str:
    """The method's name, with the options that tell this run from its others."""
    siblings = [other for other in outcome.runs if other.method == run.method]
    options = ", ".join(
        f"{letter}={getattr(run, option)}"
        for option, letter in _LETTERS.items()
        if len({getattr(other, option) for other in siblings}) > 1
    )
    return f"{run.method} ({options})" if options else run.method


def duration(steps: int, outcome: Outcome) -> str:
    minutes = steps * outcome.dataset.settings.step_minutes
    return f"{minutes} min" if minutes % 60 else f"{minutes // 60} h"


def verdict(outcome: Outcome) -> tuple[str, str]:
    """A headline for the shortest horizon, and the small print with the other horizons."""
    results = [_result(ranking, outcome) for ranking in rankings(outcome.runs)]
    headline, *details = results or ["No method could be scored."]
    if baseline(outcome.runs):
        details.append("The profile is each segment's usual speed at that time of the week.")
    if any(label(run, outcome) != run.method for run in outcome.runs):
        details.append("Picking the best of several settings on the test period flatters it.")
    details += [f"“{each.method}” failed: {each.reason.rstrip('.')}." for each in outcome.failures]
    return headline, " ".join(details)


def _result(ranking: Sequence[Run], outcome: Outcome) -> str:
    best, profile = ranking[0], baseline(ranking)
    ahead = f"Up to {duration(best.horizon, outcome)} ahead"
    error = f"an RMSE of {best.score.rmse:.2f}\N{NO-BREAK SPACE}{outcome.dataset.settings.unit}"
    if len(ranking) == 1:
        return f"{ahead}, “{label(best, outcome)}” has {error}."
    rival = profile if profile and profile is not best else ranking[1]
    name = "the profile" if rival is profile else f"“{label(rival, outcome)}”"
    if rival.score.rmse == best.score.rmse:
        return f"{ahead}, “{label(best, outcome)}” ties with {name} at {error}."
    gain = 1 - best.score.rmse / rival.score.rmse
    return f"{ahead}, “{label(best, outcome)}” wins with {error}, {gain:.1%} less than {name}."


def scores_table(outcome: Outcome) -> str:
    unit = outcome.dataset.settings.unit
    columns = ["Method", "Horizon", f"RMSE, {unit}", "Against profile", f"MAE, {unit}", "MAPE"]
    head = "".join(f"<th>{name}</th>" for name in [*columns, "In 90% interval", "Run time"])
    bodies = (
        "".join(_row(run, baseline(ranking), outcome) for run in ranking)
        for ranking in rankings(outcome.runs)
    )
    score = outcome.runs[0].score
    note = f"Scored on {score.readings:,} observed readings."
    if score.left_out_of_mape:
        note += f" MAPE leaves out {score.left_out_of_mape:,} with a speed near zero."
    return f"""<section>
<h2>Scores</h2>
<p>Lower errors are better, and the shaded row has the lowest RMSE at its horizon.</p>
<div class="scroll"><table>
<thead><tr>{head}</tr></thead>
{"".join(f"<tbody>{body}</tbody>" for body in bodies)}
</table></div>
<p class="note">{note}</p>
</section>"""


def _row(run: Run, profile: Run | None, outcome: Outcome) -> str:
    score = run.score
    reference = profile.score.rmse if profile and profile is not run else None
    cells = [
        label(run, outcome),
        duration(run.horizon, outcome),
        f"{score.rmse:.2f}",
        f"{score.rmse / reference - 1:+.1%}" if reference else "",
        f"{score.mae:.2f}",
        "" if score.mape is None else f"{score.mape:.1f}%",
        "" if score.coverage is None else f"{score.coverage:.1f}%",
        f"{run.seconds:.1f} s",
    ]
    return f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
