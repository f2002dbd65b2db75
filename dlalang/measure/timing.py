"""Timing jobs against each other: warm-up, shuffled repetitions, and a yardstick in between.

Shared machines change speed from one second to the next. So a fixed matrix product, the yardstick, runs
between the jobs, and every time comes with the pace of the machine at that moment: the yardstick's time.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Floats
from dlalang.errors import NumericalError
from dlalang.kernels.spec import Cause
from dlalang.measure import probes, sampler
from dlalang.measure.pinning import pinned
from dlalang.measure.sampler import Step
from dlalang.native.setup import Machine
from dlalang.notices import Advance

STATISTICS = ("min", "median", "max", "mean", "std")
SHORT = 4e-4
"""Seconds below which a job runs twice in a row, so that its code and its library's buffers are in cache."""
SHORT_RUN = 0.03
"""The same for a whole algorithm, whose data should be as a previous run leaves it."""
_BETWEEN_YARDSTICKS = 12e-3
_MOST_YARDSTICKS = 3
_SMOOTHING = 0.1
"""Seconds to either side over which yardsticks are combined."""
_random = np.random.default_rng()


class Job(NamedTuple):
    timed: Step
    """Gives 0, or a `Cause`."""
    prepare: tuple[Step, ...] = ()
    """Untimed, before each execution."""
    guess: float = 0.0
    """Seconds, roughly. Without a guess the job is run once to find out."""
    label: str = ""
    warm_up: tuple[Step, ...] | None = None
    """What a short job runs first, if not itself."""
    short: float = SHORT


class Timings(NamedTuple):
    """A row for each job, a column for each repetition."""

    seconds: Floats
    pace: Floats

    @property
    def yardsticks(self) -> Floats:
        """The times as multiples of the yardstick's, which hardly depend on the machine's mood."""
        return self.seconds / self.pace


def statistics(samples: Floats) -> Floats:
    """The five statistics along the last axis."""
    return np.stack([f(samples, axis=-1) for f in (np.min, np.median, np.max, np.mean, np.std)], axis=-1)


@cache
def _yardstick(machine: Machine) -> Step:
    return probes.gemm(machine.blas, 8 * round(36 * machine.threads ** (1 / 3)))


def measure_pace(machine: Machine, count: int) -> Floats:
    steps = [_yardstick(machine)]
    with pinned(machine):
        return sampler.seconds(sampler.sample(sampler.table_of(steps), [0] * (count + 2))[0][2:])


def time_jobs(jobs: Sequence[Job], repetitions: int, machine: Machine, advance: Advance | None = None) -> Timings:
    """Each round runs every job once, in a new order. `advance` is told each share of the work that is done."""
    with pinned(machine):
        return _Rounds(jobs, machine).run(repetitions, advance or (lambda share: None))


class _Rounds:
    def __init__(self, jobs: Sequence[Job], machine: Machine) -> None:
        self.jobs = jobs
        self.steps = [_yardstick(machine)]
        self.plain: list[list[int]] = []
        self.warming: list[list[int]] = []
        for job in jobs:
            self.plain.append(self.add((*job.prepare, job.timed)))
            self.warming.append(self.plain[-1] if job.warm_up is None else self.add(job.warm_up))
        self.table = sampler.table_of(self.steps)
        self.guesses = np.array([job.guess for job in jobs])
        self.clock = 0.0
        self.paces: list[tuple[float, float]] = []

    def add(self, steps: Sequence[Step]) -> list[int]:
        self.steps += steps
        return list(range(len(self.steps) - len(steps), len(self.steps)))

    def run(self, repetitions: int, advance: Advance) -> Timings:
        seconds, moments = np.zeros((2, len(self.jobs), repetitions))
        for job in np.flatnonzero(self.guesses == 0).tolist():
            self.guesses[job] = self.stretch([job])[0][0]
        sampler.sample(self.table, [0])
        self.stretch([])
        shares = self.guesses / max(self.guesses.sum() * repetitions, 1e-12)
        for repetition in range(repetitions):
            order = _random.permutation(len(self.jobs))
            ends = np.cumsum(self.guesses[order] + 2e-5) // _BETWEEN_YARDSTICKS
            for part in np.split(order, np.flatnonzero(np.diff(ends)) + 1):
                seconds[part, repetition], moments[part, repetition] = self.stretch(part.tolist())
                advance(float(shares[part].sum()))
            if repetition == 0:
                self.guesses = seconds[:, 0].copy()
        return Timings(seconds, self.pace_at(moments, seconds))

    def stretch(self, jobs: list[int]) -> tuple[Floats, Floats]:
        """Some jobs and then the yardstick, in one native call. Gives their times and their middles."""
        order: list[int] = []
        places = []
        for job in jobs:
            order += self.warming[job] * bool(0 < self.guesses[job] < self.jobs[job].short) + self.plain[job]
            places.append(len(order) - 1)
        yardsticks = int(np.clip(self.guesses[jobs].sum() / _BETWEEN_YARDSTICKS / 2, 1, _MOST_YARDSTICKS))
        # One more goes first and does not count: its time depends on what the jobs have left in the caches.
        ticks, results, _ = sampler.sample(self.table, order + [0] * (1 + yardsticks))
        for job, result in zip(jobs, results[places].tolist(), strict=True):
            if result:
                cause = Cause(result).name.lower().replace("_", " ")
                raise NumericalError(f"{self.jobs[job].label} failed while it was being timed ({cause})")
        seconds = sampler.seconds(ticks)
        middles = self.clock + np.cumsum(seconds) - seconds / 2
        self.clock += float(seconds.sum())
        self.paces += zip(middles[-yardsticks:], seconds[-yardsticks:], strict=True)
        return seconds[places], middles[places]

    def pace_at(self, moments: Floats, durations: Floats) -> Floats:
        times, paces = np.array(self.paces).T
        first = np.maximum(np.searchsorted(times, moments - durations / 2 - _SMOOTHING) - 1, 0)
        last = np.searchsorted(times, moments + durations / 2 + _SMOOTHING) + 1
        windows, which = np.unique(first * (len(times) + 2) + last, return_inverse=True)
        medians = [np.median(paces[slice(*divmod(window, len(times) + 2))]) for window in windows.tolist()]
        return np.array(medians, np.float64)[which].reshape(moments.shape)
