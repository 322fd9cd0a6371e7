"""Speed and memory on the simulated city, each figure beside a baseline from the same run.

Run `python -m benchmarks.scale`, on Linux. It exits with 1 if a "must" is missed.
The store commits to the temporary directory, so let TMPDIR name a real disk.
"""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack

from loky import cpu_count

from benchmarks.scale import cores, fit, idle, live, million, service, update
from benchmarks.scale.results import Result, note
from benchmarks.scale.workload import CITIES, HOURS, Workload

GROUPS = ["update", "service", "fit", "cores", "million", "live", "live-large", "idle"]


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--city", action="append", choices=CITIES, help="repeatable; default both")
    parser.add_argument(
        "--rows", type=lambda text: text.split(","), default=GROUPS, help=",".join(GROUPS)
    )
    trial = parser.add_argument_group("smaller sizes for a trial, which the targets are not for")
    trial.add_argument("--segments", type=int, help="`million` takes this many, and ten times it")
    trial.add_argument("--hours", type=int, default=HOURS)
    trial.add_argument("--dense-sweeps", type=int, default=50)
    options = parser.parse_args()
    if unknown := sorted(set(options.rows) - set(GROUPS)):
        parser.error(f"--rows has no {unknown[0]!r}: choose among {', '.join(GROUPS)}")
    if options.dense_sweeps < 1:
        parser.error("--dense-sweeps must be 1 or more")
    return options


def measure_city(workload: Workload, rows: list[str], dense_sweeps: int) -> Iterator[Result]:
    with ExitStack() as stack:
        refit_seconds = None
        if "update" in rows or "service" in rows:
            duel = update.against_dense(workload)
            if "update" in rows:
                yield from update.measure(workload, duel)
            if "service" in rows:
                city = stack.enter_context(service.fitted(workload.city, workload.hours))
                yield Result.amount("The first default fit in the service", city.seconds, "s")
                yield from service.measure(city, duel.dense_update)
                refit_seconds = city.refit_seconds
        if "fit" in rows:
            yield from fit.measure(workload, dense_sweeps, refit_seconds)


def measure(options: argparse.Namespace) -> Iterator[Result]:
    if {"update", "service", "fit"} & set(options.rows):
        for name in options.city or CITIES:
            segments, missing = CITIES[name]
            workload = Workload.simulated(options.segments or segments, options.hours, missing)
            note(f"\nSimulated {name}: {workload}; {cpu_count()} CPUs")
            yield from measure_city(workload, options.rows, options.dense_sweeps)
    if "cores" in options.rows:
        yield from cores.measure(options.segments or 100_000, options.hours)
    if "million" in options.rows:
        yield from million.measure(options.segments or 100_000, options.hours)
    if "live" in options.rows:
        yield from live.against_the_release(options.segments or 5000)
    if "live-large" in options.rows:
        yield from live.at_ten_times(options.segments or 10_000)
    if "idle" in options.rows:
        yield from idle.measure()


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped
    missed = []
    for result in measure(parse_options()):
        note(str(result))
        if result.missed:
            missed.append(result.name)
    note("\n" + "\n".join(f"Missed: {name}" for name in missed) if missed else "\nNone missed.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
