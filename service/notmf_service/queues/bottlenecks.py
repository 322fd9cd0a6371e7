"""Bottlenecks: the segments at which queues have had their heads, ranked by their impact."""

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.queues import runs
from notmf_service.queues.finder import QueueFinder

_MOST_CELLS = 1_000_000_000  # a month of five-minute steps on 100,000 segments


def bottlenecks(finder: QueueFinder, steps: int, within: set[str] | None = None) -> pl.DataFrame:
    """Over so many steps from `finder.at`. With `within`, a head must be one of those segments.

    When two queues merge, the one downstream goes on. An occurrence counts wholly for the segment
    at which its head stood longest.
    """
    if (cells := steps * len(finder.reporting)) > _MOST_CELLS:
        raise InvalidInputError(
            f"the range holds {cells:,} speeds, and the most is {_MOST_CELLS:,}: shorten it"
        )
    parts, pairs, previous = [], [], list[pl.DataFrame]()
    for members in finder.queues(finder.reporting, range(steps)):
        parts.append(members.group_by("queue", "head").agg(pl.col("metres").sum()))
        likely = runs.successions(finder.links, pl.concat([*previous, members]))
        likely = likely.sort(~pl.col("stays"), maintain_order=True).select("queue", "later")
        pairs.append(likely[runs.one_to_one(*likely.to_numpy().T)])
        previous = [members.filter(pl.col("place") == pl.col("place").max())]
    queues = pl.concat(parts).sort("queue")
    queues = queues.with_columns(life=runs.lives(queues["queue"], pl.concat(pairs)))

    stays = queues.group_by("life", "head", maintain_order=True).agg(pl.len(), pl.sum("metres"))
    occurrences = stays.group_by("life").agg(
        pl.col("head").get(pl.col("len").arg_max()), pl.sum("len", "metres")
    )
    minutes = finder.state.meta.settings.step_minutes
    ranked = occurrences.group_by("head").agg(
        occurrences=pl.len(),
        minutes=minutes * pl.sum("len"),
        mean_length_m=(pl.sum("metres") / pl.sum("len")).round(1),
        impact=(minutes * pl.sum("metres")).round(),
    )
    named = finder.state.details.frame.select(head="segment_id", name="name")[ranked["head"]]
    table = named.hstack(ranked.drop("head"))
    if within is not None:
        table = table.filter(pl.col("head").is_in(list(within)))
    return table.sort("impact", "head", descending=[True, False])
