"""The default fit in the service: on two cores against one, and on Dask against this machine."""

import os
from collections.abc import Iterator

import numpy as np
from distributed import LocalCluster

from benchmarks.scale import service
from benchmarks.scale.results import Result, at_least, at_most, note
from notmf_service.simulation import City

ROUNDS = 2


def measure(segments: int, hours: int) -> Iterator[Result]:
    note(f"\nSimulated city: {segments:,} segments, {hours:,} hours")
    city, cores = City(segments), sorted(os.sched_getaffinity(0))
    with service.fitted(city, hours) as local:

        def seconds_on(count: int) -> float:
            os.sched_setaffinity(local.service.worker_pid, cores[:count])
            return local.refit_seconds()

        rounds = np.array([[seconds_on(1), seconds_on(2)] for _ in range(ROUNDS)])
    yield Result.of_rounds("A fit on one core, against two", rounds, "s", at_least(1.5, aim=1.8))

    quiet = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as cluster,
        service.fitted(city, hours, "--scheduler", cluster.scheduler_address) as spread,
    ):
        yield Result.ratio("A fit on two Dask workers", spread.seconds, local.seconds, "s")
    name = "Peak memory of its coordinator, against all processes of a local fit"
    yield Result.ratio(name, spread.gigabytes, local.gigabytes, "GB", at_most(0.5, aim=0.25))
