"""Runs an experiment: round after round in shuffled order, saving every sample as it comes."""

import os
import random
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dlalang.compiler import COMPILER
from dlalang.errors import InputError, NumericalError
from dlalang.experiments import definition, samples, trials
from dlalang.experiments.definition import Experiment
from dlalang.experiments.fanout import Fanout
from dlalang.experiments.samples import Sample
from dlalang.measure import counters, sampler
from dlalang.measure.evidence import TRUSTED
from dlalang.measure.patience import Patience
from dlalang.measure.pinning import pinned
from dlalang.measure.timing import RESTLESS, Job, time_jobs
from dlalang.models.catalogue import Catalogue
from dlalang.native.setup import Machine
from dlalang.native.threads import thread_count
from dlalang.notices import log, progress, warn_once
from dlalang.report.listings import Measurements
from dlalang.report.tables import assignments

_KEPT_BYTES = 2 << 30
_SHORT = 0.02
"""Seconds below which a measurement is preceded by a run that warms up the code."""


class Task(NamedTuple):
    subject: trials.Subject
    point: dict[str, Any]
    repetitions: tuple[int, ...]


@COMPILER.at_work()
def experiment(
    source: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    slurm: str | None = None,
) -> list[dict[str, Any]]:
    """Runs the experiment in a TOML file, or in a dictionary of the same form, and gives its statistics.

    With `output`, samples are saved there as they come, and a later call measures only what is missing.
    """
    loaded = definition.checked(source, Path.cwd()) if isinstance(source, Mapping) else definition.read(Path(source))
    return Measurements(samples.summarise(run(loaded, Path(output) if output else None, Fanout.of(jobs, slurm))))


def run(experiment: Experiment, output: Path | None, fanout: Fanout | None) -> list[Sample]:
    tasks = _tasks(experiment)
    if output is None:
        if fanout:
            raise InputError("jobs need an output file to save their samples in")
        return measure(experiment, tasks, None)
    done = {samples.key(sample) for sample in _resumed(experiment, output)}
    tasks = [
        t._replace(repetitions=tuple(r for r in t.repetitions if samples.key(_identity(t, r)) not in done))
        for t in tasks
    ]
    if tasks := [task for task in tasks if task.repetitions]:
        if done:
            log.warning("resuming %s, which has %d samples", output, len(done))
        if fanout:
            _in_jobs(experiment, tasks, output, fanout)
        else:
            measure(experiment, tasks, output)
    return samples.read(output)[1]


def _tasks(experiment: Experiment) -> list[Task]:
    tasks = []
    for point in experiment.points():
        thread_count(point["threads"])
        for number, series in enumerate(experiment.series):
            try:
                found = trials.subjects(number, series, point, experiment.folder)
            except InputError as error:
                raise InputError(f"series {number + 1} at {assignments(point)}: {error}") from None
            tasks += [Task(subject, point, tuple(range(experiment.repetitions))) for subject in found]
    return tasks


def _identity(task: Task, repetition: int) -> Sample:
    return {"series": task.subject.series, "label": task.subject.label, "values": task.point, "repetition": repetition}


def _resumed(experiment: Experiment, output: Path) -> list[Sample]:
    """More repetitions or wider ranges add to a file. Other changes would mix unlike samples."""
    if not output.exists():
        samples.start(output, experiment.settings)
    stored, wanted = ({"raw": False} | settings for settings in (samples.read(output)[0], experiment.settings))
    if changed := [key for key in ("series", "blas", "counters", "raw") if stored.get(key) != wanted.get(key)]:
        raise InputError(
            f"{output} holds samples of another experiment, which differs in '{changed[0]}': "
            "remove it, or choose another --output"
        )
    _collect(output)
    return samples.read(output)[1]


def _parts(output: Path) -> Path:
    return output.with_name(output.name + ".jobs")


def _collect(output: Path) -> None:
    for part in sorted(_parts(output).glob("*.jsonl")):
        samples.append(output, samples.read(part)[1])
        part.unlink()


def _in_jobs(experiment: Experiment, tasks: list[Task], output: Path, fanout: Fanout) -> None:
    folder = _parts(output).resolve()
    folder.mkdir(exist_ok=True)
    arguments = [
        (experiment, tasks[job :: fanout.jobs], folder / f"{job}.jsonl") for job in range(min(fanout.jobs, len(tasks)))
    ]
    _, failures = fanout.run(_job, arguments, max(task.point["threads"] for task in tasks), folder)
    _collect(output)
    if failures:
        raise NumericalError("; ".join(failures) + "; the other samples are saved, and running again resumes")
    if not any(folder.iterdir()):
        folder.rmdir()


def _job(experiment: Experiment, tasks: Sequence[Task], part: Path) -> None:
    if not part.exists():
        samples.start(part, experiment.settings)
    measure(experiment, tasks, part)


def measure(experiment: Experiment, tasks: Sequence[Task], output: Path | None) -> list[Sample]:
    opened = {
        name: d for name in experiment.settings.get("counters", ()) if (d := counters.open_counter(name)) is not None
    }
    bench, found = _Bench(experiment, opened), []
    try:
        with progress(experiment.name, sum(len(task.repetitions) for task in tasks)) as advance:
            for repetition in range(experiment.repetitions):
                due = [number for number, task in enumerate(tasks) if repetition in task.repetitions]
                for number in random.sample(due, len(due)):
                    found.append(_identity(tasks[number], repetition) | bench.sample(number, tasks[number]))
                    if output:
                        samples.append(output, found[-1:])
                    advance(1)
    finally:
        for descriptor in opened.values():
            os.close(descriptor)
    return found


class _Bench:
    def __init__(self, experiment: Experiment, opened: dict[str, int]) -> None:
        self.experiment, self.counters = experiment, opened
        self.kept: dict[int, trials.Trial] = {}
        self.guesses: dict[int, float] = {}
        self.held = 0
        self.patience = Patience()

    def sample(self, number: int, task: Task) -> Sample:
        experiment, series = self.experiment, self.experiment.series[task.subject.series]
        machine = Machine.of(experiment.settings.get("blas"), task.point["threads"])
        profile = Catalogue.of(machine).profile()
        trial = self.kept.get(number) or trials.prepare(
            series, task.subject.algorithm, task.point, experiment.folder, machine
        )
        if number not in self.kept and self.held + trial.held < _KEPT_BYTES:
            self.kept[number], self.held = trial, self.held + trial.held
        warm_up = (*trial.restore, trial.timed)
        job = Job(trial.timed, (*trial.restore, *trial.cache), self.guesses.get(number, 0.0), "", warm_up, _SHORT, True)
        raw = bool(experiment.settings.get("raw"))
        refusals: list[str] = []
        with (
            pinned(machine),
            machine.blas.threads(1 if series.get("parallel") else machine.threads),
            machine.blas.noting_refusals(lambda name, argument: refusals.append(f"{name} refused argument {argument}")),
        ):
            try:
                timings = time_jobs(
                    [job], 1, machine, raw=raw, counters=list(self.counters.values()), patience=self.patience
                )
            except NumericalError:
                timings = None
        if not timings or refusals or any(info.view(machine.blas.integer)[0] for info in trial.infos):
            cause = refusals[0] if refusals else "a routine's info is not 0"
            raise NumericalError(
                f"{task.subject.label} failed at {assignments(task.point)}: {cause}, so its time means nothing"
            )
        if timings.doubt[0] > TRUSTED:
            warn_once(RESTLESS)
        seconds = self.guesses[number] = (
            timings.seconds if raw else timings.at_clock(profile.seconds_per_cycle)
        ).item()
        measured = {
            "seconds": seconds,
            "cycles": round(seconds / sampler.seconds_per_tick()),
            "counters": counters.counted(self.counters, timings.events[0, 0].tolist()),
            "disturbed": timings.disturbed.item(),
            "doubt": timings.doubt.item(),
        }
        return measured | {
            "flops": trial.flops,
            "bytes": trial.volume,
            "peak": profile.peak * 8 / trial.dtype.real.itemsize,
            "setup": machine.setup._asdict(),
        }
