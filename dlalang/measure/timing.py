"""Timing jobs against each other: warm-up, shuffled repetitions, and more of them for what was disturbed."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dlalang.dtypes import Array, Floats, Ints
from dlalang.errors import NumericalError
from dlalang.kernels.spec import Cause
from dlalang.measure import gate, sampler
from dlalang.measure.evidence import BRIEF, Sample, Verdict, judged
from dlalang.measure.gate import Gate, Trial
from dlalang.measure.patience import Patience
from dlalang.measure.sampler import Step
from dlalang.native.setup import Machine
from dlalang.notices import Advance

STATISTICS = ("min", "median", "max", "mean", "std")
SHORT = 4e-4
"""Seconds below which a job runs twice in a row, so that its code and its library's buffers are in cache."""
SHORT_RUN = 0.03
"""The same for a whole algorithm, whose data should be as a previous run leaves it."""
RESTLESS = "the machine did not become calm, so some times are estimated from the least disturbed samples"
_LONG = 6e-4
"""From so many seconds on, the gate looks inside a run."""
_STRETCH = 0.02
"""Seconds of jobs in one native call."""
_GOAL = 0.012
"""The doubt at which waiting for a job ends."""
_AGREEING = 3
"""Calm samples that confirm each other. Any one may have met what the probes miss."""
_AT_THE_EDGE = 5
"""Samples that must agree closely, or half the repetitions if those are fewer."""
_SPELL = 1.0
"""Seconds for which a neighbour often keeps the shared cache. On a busy machine, samples are spread over as many."""
_QUIET = 0.8
"""The share of calm from which a machine does not count as busy."""
_MANY, _STRAGGLERS = 20, 0.1
"""Among so many jobs, such a share is not waited for."""
_SETTLING = 5e-3
"""Seconds of calm that pass before any can be used."""
_EACH_SAMPLE = 5e-5
_TRAINING = 1e-4
"""Seconds of warm-up for the shortest jobs, whose branches take several runs to learn."""
_WANDER = 1.25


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
    pooled: bool = False
    """It may use the runtime's threads."""
    has_result: bool = True
    enough: float = np.inf
    fewest: int = 2
    """Once so many samples or more have taken `enough` seconds together, no more are needed."""
    stands_alone: bool = False
    """Its time is reported, and no fit over its neighbours evens it out. So it needs a long job's evidence."""
    observe: Callable[[Sample], None] | None = None
    """Is told of each sample, before the job runs again."""


class Timings(NamedTuple):
    """A row for each job. The first three have a column for each repetition, and NaN where too few were kept."""

    seconds: Floats
    """At the clock rate of the moment."""
    cycles: Floats
    events: Floats
    """With a last axis for the counters."""
    doubt: Floats
    """The relative deviation that disturbances leave in the times."""
    disturbed: Floats
    """The share of the samples that were set aside."""

    def at_clock(self, seconds_per_cycle: float) -> Floats:
        """The seconds at another clock rate, as far as a rate wanders by itself."""
        return self.seconds * np.clip(self.cycles * seconds_per_cycle / self.seconds, 1 / _WANDER, _WANDER)


def statistics(samples: Floats) -> Floats:
    """The five statistics along the last axis, without NaN."""
    ordered, count = np.sort(samples), np.sum(~np.isnan(samples), axis=-1, keepdims=True)
    least, *middle, most = (
        np.take_along_axis(ordered, at, -1) for at in (0 * count, (count - 1) // 2, count // 2, count - 1)
    )
    moments = (f(samples, axis=-1, keepdims=True) for f in (np.nanmean, np.nanstd))
    return np.concatenate([least, sum(middle) / 2, most, *moments], axis=-1)


def medians(samples: Floats) -> Floats:
    return statistics(samples)[..., STATISTICS.index("median")]


def time_jobs(
    jobs: Sequence[Job],
    repetitions: int,
    machine: Machine,
    advance: Advance | None = None,
    raw: bool = False,
    counters: Sequence[int] = (),
    patience: Patience | None = None,
) -> Timings:
    """Each round runs every job once, in a new order. `advance` is told each share of the work that is done.

    With `raw`, all samples count as they came.
    """
    with gate.opened(machine, any(job.pooled for job in jobs), counters) as opened:
        rounds = _Rounds(jobs, repetitions, opened, raw, patience or Patience())
        rounds.run(advance or (lambda share: None))
        return rounds.timings()


class _Rounds:
    def __init__(self, jobs: Sequence[Job], repetitions: int, opened: Gate, raw: bool, series: Patience) -> None:
        self.jobs, self.repetitions, self.gate, self.raw, self.series = jobs, repetitions, opened, raw, series
        self.steps: list[Step] = []
        self.plain: list[list[int]] = []
        self.warming: list[list[int]] = []
        for job in jobs:
            self.plain.append(self.add((*job.prepare, job.timed)))
            self.warming.append(self.plain[-1] if job.warm_up is None else self.add(job.warm_up))
        self.table = sampler.table_of(self.steps)
        self.guesses = np.array([job.guess for job in jobs])
        self.enough = np.array([job.enough for job in jobs])
        self.fewest = np.array([job.fewest for job in jobs])
        self.samples: list[list[Sample]] = [[] for _ in jobs]
        self.verdicts: dict[int, tuple[float, Verdict]] = {}
        """Each with the load that counted as calm. A new sample ends it."""
        self.start, self.random = time.monotonic(), np.random.default_rng()

    def add(self, steps: Sequence[Step]) -> list[int]:
        self.steps += steps
        return list(range(len(self.steps) - len(steps), len(self.steps)))

    def run(self, advance: Advance) -> None:
        """All jobs get their repetitions, and those in doubt get more for as long as waiting makes sense."""
        for job in np.flatnonzero(self.guesses == 0).tolist():
            self.guesses[job] = sampler.seconds(sampler.sample(self.table, self.plain[job]).ticks)[-1]
        shares = self.guesses / max(self.guesses.sum() * self.repetitions, 1e-12)
        while True:
            wanted = self.wanted()
            in_doubt = np.array([self.is_in_doubt(job, count) for job, count in enumerate(wanted.tolist())], bool)
            if not self.is_worthwhile(in_doubt):
                in_doubt[:] = False
            lacking = np.array([len(some) for some in self.samples]) < wanted
            if not (in_doubt | lacking).any():
                self.series.spend(self.work(), time.monotonic() - self.start)
                return
            for stretch in self.stretches(np.flatnonzero(in_doubt | lacking)):
                if lacking[stretch].any() or self.patience() > 0:
                    is_early = time.monotonic() - self.start < 2 * self.work() and gate.calm_share() > 0.1
                    self.take(stretch, in_doubt[stretch] | is_early)
                    advance(float(shares[stretch] @ lacking[stretch]))

    def wanted(self) -> Floats:
        """The number of samples for each job."""
        enough = self.enough / np.maximum(self.guesses, 1e-9)
        return np.asarray(np.minimum(np.maximum(np.ceil(enough), self.fewest), self.repetitions))

    def work(self) -> float:
        """The seconds that it would all take on a calm machine."""
        return float(self.wanted() @ (self.guesses + _EACH_SAMPLE))

    def patience(self) -> float:
        """The seconds that are left for waiting."""
        if self.raw or self.gate.is_crowded:
            return 0.0
        work = self.work()
        allowed = self.series.allowed(work)
        return min(max(work + allowed - (time.monotonic() - self.start), 0), allowed)

    def is_worthwhile(self, in_doubt: Array) -> bool:
        """Whether these jobs are more than a few stragglers, and the calm is frequent enough for a good part."""
        seconds = (self.guesses[in_doubt] + _EACH_SAMPLE).sum()
        if len(self.jobs) >= _MANY and in_doubt.mean() < _STRAGGLERS and seconds < _STRAGGLERS * self.guesses.sum():
            return False
        return bool(2 * self.patience() * gate.calm_share() > seconds + _SETTLING)

    def is_in_doubt(self, job: int, wanted: float) -> bool:
        if not self.samples[job]:
            return True
        verdict = self.verdict(job)
        agreeing = min(wanted, _AGREEING - 1 if len(self.jobs) >= _MANY else _AGREEING)
        if verdict.doubt > (_GOAL / 3 if self.guesses[job] < BRIEF else _GOAL) or len(verdict.kept) < agreeing:
            return True
        if self.guesses[job] < _LONG and not self.jobs[job].stands_alone:
            return False
        if not verdict.is_sharp(int(np.clip(wanted // 2, min(wanted, 2), _AT_THE_EDGE))):
            return True
        return self.series.waited + time.monotonic() - self.start < _SPELL and gate.calm_share() < _QUIET

    def verdict(self, job: int) -> Verdict:
        if self.raw:
            return Verdict(self.samples[job], 0.0)
        calm = gate.calm_load()
        if job not in self.verdicts or self.verdicts[job][0] != calm:
            self.verdicts[job] = calm, judged(self.samples[job], calm)
        return self.verdicts[job][1]

    def stretches(self, jobs: Ints) -> list[Ints]:
        order = self.random.permutation(jobs)
        ends = np.cumsum(self.guesses[order] + _EACH_SAMPLE) // _STRETCH
        return np.split(order, np.flatnonzero(np.diff(ends)) + 1)

    def take(self, jobs: Ints, waiting: Array) -> None:
        trials = []
        for job, waits in zip(jobs.tolist(), waiting.tolist(), strict=True):
            warming = self.warming[job] if self.guesses[job] < self.jobs[job].short else []
            warming = warming * int(np.clip(_TRAINING / self.guesses[job], 1, 4))
            is_long, is_brief = self.guesses[job] >= _LONG and not self.raw, self.guesses[job] < BRIEF
            trials.append(Trial(warming + self.plain[job], is_long, waits, waits and not is_brief))
        for job, sample, result in zip(
            jobs.tolist(), *self.gate.take(self.table, trials, self.patience()), strict=True
        ):
            if result and self.jobs[job].has_result:
                cause = Cause(result).name.lower().replace("_", " ")
                raise NumericalError(f"{self.jobs[job].label} failed while it was being timed ({cause})")
            self.guesses[job] = min(sample.seconds, self.guesses[job]) if self.samples[job] else sample.seconds
            self.samples[job].append(sample)
            self.verdicts.pop(job, None)
            if observe := self.jobs[job].observe:
                observe(sample)

    def timings(self) -> Timings:
        seconds, cycles = np.full((2, len(self.jobs), self.repetitions), np.nan)
        events = np.full((len(self.jobs), self.repetitions, len(self.gate.counters)), np.nan)
        doubt, disturbed = np.zeros((2, len(self.jobs)))
        for job, samples in enumerate(self.samples):
            kept, doubt[job] = self.verdict(job)
            for column, sample in enumerate(kept[: self.repetitions]):
                seconds[job, column], cycles[job, column] = sample.seconds, sample.cycles
                events[job, column] = sample.events
            disturbed[job] = 1 - len(kept) / len(samples)
        return Timings(seconds, cycles, events, doubt, disturbed)
