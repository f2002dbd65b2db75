"""Timing verified candidates against each other, and ranking them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dlalang.api.ranking import Entry, identity, ranked
from dlalang.api.target import Options, Run
from dlalang.dtypes import Array
from dlalang.measure.timing import Job, statistics, time_jobs
from dlalang.notices import progress

_USUAL_REPETITIONS = 10
_FEWEST_REPETITIONS = 3
_PATIENCE = 30.0
"""Seconds that the repetitions for one problem may take before there are fewer of them."""


class Contestant(NamedTuple):
    entry: Entry
    """With the time of its first run for all statistics."""
    job: Job | None
    """None if it is not to run again."""
    outputs: Mapping[str, Array] | None = None


def first_time(seconds: float) -> list[float]:
    return [seconds] * 4 + [0.0]


def hold_contest(contestants: Sequence[Contestant], problem: Sequence[str], options: Options) -> list[Run]:
    jobs = [job._replace(guess=entry.seconds[1]) for entry, job, _ in contestants if job]
    affordable = _PATIENCE / max(sum(job.guess for job in jobs), 1e-9)
    repetitions = options.repetitions or int(np.clip(affordable, _FEWEST_REPETITIONS, _USUAL_REPETITIONS))
    catalogue = options.catalogue
    profile = catalogue.profile()
    with progress(f"timing {len(jobs)} algorithm{'s' * (len(jobs) != 1)}", 1.0) as advance:
        timings = time_jobs(jobs, repetitions, options.machine, advance)
    rows = zip(statistics(timings.seconds).tolist(), np.median(timings.yardsticks, axis=1) * profile.pace, strict=True)
    entries, extras = [], {}
    for entry, job, outputs in contestants:
        seconds, paced = next(rows) if job else (entry.seconds, entry.seconds[1])
        entries.append(entry._replace(seconds=seconds))
        extras[identity(entry)] = float(paced), outputs
    return [Run(result, *extras[identity(result)]) for result in ranked(entries, problem, profile, options.dtype)]
