"""The queues of one step, each with when it began, when it clears, and whether it is typical."""

from datetime import timedelta

import numpy as np
import polars as pl

from notmf_service.forecasts.speeds import REACH, typical_speeds
from notmf_service.queues import runs
from notmf_service.queues.finder import QueueFinder
from notmf_service.travel.driving import CRAWL

NEARBY_METRES = 1000
"""A queue is looked for so far from where it was."""

_FOLLOWED_FOR = timedelta(days=1)
_TYPICAL_SHARE = 0.5  # of its delay, which the usual speeds must give for a queue to be typical


def queues_at(finder: QueueFinder, within: set[str] | None = None) -> pl.DataFrame:
    """A row for each queue, with the longest delay first and speeds in metres a second.

    With `within`, a queue must have one of those segments. `covered` lists every segment that the
    queue has stood on since it began.
    """
    members, details = next(finder.queues(finder.reporting, range(1))), finder.state.details.frame
    members = members.with_columns(details.select("segment_id", "name")[members["segment"]])
    if within is not None:
        members = members.filter(pl.col("segment_id").is_in(list(within)).any().over("queue"))

    # The part of a queue that has no reading is taken to move as the rest does.
    metres, is_known = pl.col("metres"), pl.col("seconds").is_not_nan()
    whole = metres.sum() / metres.filter(is_known).sum()
    seconds, usual, free = (
        whole * pl.col(name).filter(is_known).sum()
        for name in ("seconds", "usual_seconds", "free_seconds")
    )
    queues = _in_driving_order(_with_usual_seconds(finder, members))
    queues = queues.with_columns(named_metres=metres.sum().over("queue", "name").round())
    table = queues.group_by("queue").agg(
        head=pl.col("segment_id").last(),
        name=pl.col("name").sort_by("named_metres", maintain_order=True).drop_nulls().last(),
        segment_ids="segment_id",
        segments="segment",
        length_m=metres.sum().round(1),
        speed=metres.sum() / seconds,
        delay_seconds=(seconds - free).round(1),
        typical_delay_seconds=(usual - free).clip(0).round(1),
    )

    meta, most = finder.state.meta, _FOLLOWED_FOR // finder.state.meta.grid.length
    last = min(most, finder.place_of(finder.state.serving(finder.name)[1] + REACH))
    oldest = max(-most, finder.place_of(meta.totals.oldest or finder.at))
    before, after = _followed(finder, members, oldest), _followed(finder, members, last)
    table = table.join(before.select("queue", "covered", since="first"), "queue")
    table = table.join(after.select("queue", clears=pl.col("last") + 1), "queue")

    def instants(name: str) -> pl.Expr:
        times = {place: finder.time_of(place) for place in table[name].unique() if place <= last}
        return pl.col(name).replace_strict(
            times, default=None, return_dtype=pl.Datetime("us", "UTC")
        )

    is_typical = pl.col("typical_delay_seconds") >= _TYPICAL_SHARE * pl.col("delay_seconds")
    table = table.with_columns(instants("since"), instants("clears"), is_typical=is_typical)
    return table.sort("delay_seconds", "head", descending=[True, False])


def _with_usual_seconds(finder: QueueFinder, members: pl.DataFrame) -> pl.DataFrame:
    numbers = finder.numbers[members["segment"].to_numpy()].clip(0)
    step = np.array([finder.state.meta.grid.step_of(finder.at)])
    speeds = finder.to_metres * typical_speeds(finder.stream, numbers, step)[:, 0]
    return members.with_columns(usual_seconds=members["metres"] / speeds.clip(CRAWL))


def _in_driving_order(members: pl.DataFrame) -> pl.DataFrame:
    """`members` are of one step, and sorted by segment."""
    segments, following = members.select("segment", "next").to_numpy().T
    ahead = np.where(following < 0, np.arange(len(segments)), segments.searchsorted(following))
    to_head = (following >= 0).astype(np.int64)
    for _ in range(len(segments).bit_length()):  # Each round looks twice as far downstream.
        to_head, ahead = to_head + to_head[ahead], ahead[ahead]
    return members[np.argsort(-to_head, kind="stable")]


def _followed(finder: QueueFinder, members: pl.DataFrame, limit: int) -> pl.DataFrame:
    """Follow the queues at place 0 toward the place `limit`, each by its largest part.

    It gives each one's `first` and `last` place. Most end soon, so the steps are taken in
    growing numbers, and only round the queues that are left.
    """
    seen = members.drop("segment_id", "name").with_columns(life=pl.col("queue"))
    reached, many = 0, max(finder.state.meta.settings.steps_per_hour, 4)
    while reached != limit and len(left := seen.filter(pl.col("place") == reached)):
        until = min(reached + many, limit) if limit > 0 else max(reached - many, limit)
        places = range(reached + 1, until + 1) if limit > 0 else range(until, reached)
        nearby = finder.links.around(left["segment"].to_numpy(), NEARBY_METRES)
        seen = pl.concat([seen.drop("life"), *finder.queues(nearby, places)])
        pairs = runs.successions(finder.links, seen)
        pairs = pairs.filter(pl.col("queue" if limit > 0 else "later").is_first_distinct())
        labels = runs.lives(seen["queue"], pairs)
        seen = seen.with_columns(life=labels).filter((pl.col("place") == 0).any().over("life"))
        reached, many = until, 3 * many
    place = pl.col("place")
    lives = seen.group_by("life").agg(
        pl.col("queue").filter(place == 0).unique(),
        first=place.min(),
        last=place.max(),
        covered=pl.col("segment").unique(),
    )
    return lives.explode("queue")
