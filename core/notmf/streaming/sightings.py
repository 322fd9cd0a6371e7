"""How often and how lately each segment has been heard from."""

from dataclasses import dataclass

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import Step
from notmf.streaming.memory import OVERALL
from notmf.streaming.recall import Recall


@dataclass(frozen=True)
class Sightings:
    coverage: Floats  # the share of the steps with any data in which it had a reading
    free_flow: Floats  # its usual speed in the quietest hours
    last_step: Ints
    last_speed: Floats  # NaN if there is none, or it was taken back


def sightings(recall: Recall, newest: Step) -> Sightings:
    memory, now = recall.memory, newest.at(recall.segments)
    step = recall.pick(memory.last_step)
    speed = np.where(step != 0, recall.pick(memory.last_speed), np.nan)
    hour = memory.steps_per_hour
    hours = np.sort(recall.daily(range(0, 24 * hour, hour)), axis=0)
    return Sightings(
        coverage=(recall.row(OVERALL)[0] / max(memory.steps + bool(len(newest)), 1)).clip(max=1),
        free_flow=hours[-4:].mean(axis=0),
        last_step=np.where(np.isnan(now), step, recall.now),
        last_speed=np.where(np.isnan(now), speed, now),
    )
