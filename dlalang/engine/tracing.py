"""The time of every call inside a running algorithm, and how well each way of timing it alone comes near that."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dlalang.codegen.interfaces import Hooks
from dlalang.codegen.support import STAMPS
from dlalang.dtypes import Array, Floats
from dlalang.engine import attempts
from dlalang.errors import InputError
from dlalang.kernels.spec import Part
from dlalang.measure import sampler
from dlalang.measure.evidence import Sample
from dlalang.measure.timing import Job, medians, time_jobs
from dlalang.models.cases import CACHE_STATES, Case
from dlalang.models.layouts import LAYOUTS, layout_of
from dlalang.models.workbench import Workbench
from dlalang.native.executable import compiled
from dlalang.notices import progress
from dlalang.predict.distances import access_distances
from dlalang.predict.estimators import DEFAULT, ESTIMATORS, SHARED
from dlalang.program.expand import Trace, expand
from dlalang.program.ir import Mode, Program
from dlalang.sources.operations import OperationSource
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep

Record = dict[str, Any]
_REPETITIONS = 9
_UNDISTURBED = 0.15
"""The quantile of a call's times. A disturbance meets other calls in each run."""
_COMPARED = 120
"""Calls, spread evenly over the updates."""


def trace_calls(source: Source, sweep: Sweep, inputs: Mapping[str, Array], compare: bool) -> list[Record]:
    if not isinstance(source, OperationSource):
        raise InputError("--trace is for blocked algorithms; 'dlac explain' shows the parts of a contraction")
    return [
        {"algorithm": name, "sizes": values} | _Tracer(source, program, values, inputs).record(compare)
        for name, program, rows, _ in source.candidates(sweep)
        for values in rows.rows()
    ]


class _Tracer:
    def __init__(
        self, source: OperationSource, program: Program, values: dict[str, int], inputs: Mapping[str, Array]
    ) -> None:
        if any(procedure.mode is not Mode.PLAIN for procedure in program.procedures):
            raise InputError("--trace takes no tasks(...) or serial(...): 'dlac explain' shows their calls")
        self.options, self.program, self.values = source.options, program, values
        weighed = ESTIMATORS[DEFAULT].to_weigh(program, self.options.setup.threads)
        self.trace: Trace = expand(weighed, values, regions=True)
        self.order = list(self.trace.in_order())
        self.problem = source.problem(values, inputs)
        for operand in source.operation.operands:
            if operand.structure.stored is Part.HESSENBERG:  # 2 x 2 blocks would change the sequence of calls.
                np.fill_diagonal((self.problem.arrays | self.problem.originals)[operand.name][1:], 0)

    def record(self, compare: bool) -> Record:
        chosen = self.spread() if compare else []
        weights, alone = self.isolated(chosen) if compare else ({}, {})
        inside, others = self.measure([job for jobs in alone.values() for job in jobs])
        calls = [
            {"position": position, "kernel": batch.call.label(self.program.dtype), "seconds": float(inside[position])}
            | {"sizes": {size: int(values[column]) for size, values in batch.named_sizes().items()}}
            for position, (batch, column) in enumerate(self.order)
        ]
        if not chosen:
            return {"calls": calls}
        times = dict(zip(alone, others.reshape(len(alone), -1), strict=True))
        times |= {
            name: np.sum([weight * times[CACHE_STATES[state]] for state, weight in blend.items()], axis=0)
            for name, blend in weights.items()
        }
        truth = inside[chosen]
        for place, position in enumerate(chosen):
            calls[position]["estimates"] = {name: float(found[place]) for name, found in times.items()}
        errors = {
            name: {
                "per_call": float(np.abs(found / truth - 1).mean()),
                "weighted": float(np.abs(found - truth).sum() / truth.sum()),
                "total": float(found.sum() / truth.sum() - 1),
            }
            for name, found in times.items()
        }
        return {"calls": [calls[position] for position in chosen], "estimators": errors}

    def spread(self) -> list[int]:
        positions = [batch.position[batch.nonempty()] for batch in self.trace.batches]
        share = max(_COMPARED // max(len(positions), 1), 1)
        return sorted(
            int(p) for some in positions for p in some[len(some) // share // 2 :: -(-len(some) // share) or 1]
        )

    def isolated(self, chosen: list[int]) -> tuple[dict[str, dict[int, Floats]], dict[str, list[Job]]]:
        """The weights of the estimators that blend, and a job for each call and each state of the caches."""
        program, trace = self.program, self.trace
        workbench = Workbench(self.options.machine, self.options.catalogue.store)
        numbers = {id(batch): number for number, batch in enumerate(trace.batches)}
        places = [(numbers[id(self.order[position][0])], self.order[position][1]) for position in chosen]
        layout = LAYOUTS[int(layout_of(np.array(max(map(len, self.problem.arrays.values()))), program.dtype))]
        columns = Sweep.from_rows([self.values]).columns
        distances = access_distances(program, columns, trace)
        states = CACHE_STATES if self.options.setup.threads > 1 else CACHE_STATES[:SHARED]
        jobs: dict[str, list[Job]] = {state: [] for state in ("repeated", *states, "aware")}
        for number, column in places:
            batch = trace.batches[number]
            case = Case.of(batch.call, program.dtype)._replace(layout=layout)
            point = tuple(batch.sizes[:, column].tolist())
            for state, some in jobs.items():
                far = distances[number].distances[:, column].tolist() if state == "aware" else None
                some.append(workbench.job(case._replace(cache=state), point, far))
        weights = {}
        for name, estimator in ESTIMATORS.items():
            if estimator.fixed is None:
                blends = estimator.weights(
                    program, columns, trace, self.options.cache_sizes, self.options.setup.threads
                )
                weights[name] = {
                    state: np.array([blends[n][state][column] if state in blends[n] else 0 for n, column in places])
                    for state in range(len(states))
                }
        return weights, jobs

    def measure(self, others: list[Job]) -> tuple[Floats, Floats]:
        """The times of the calls inside the algorithm, and of the other jobs."""
        machine, repetitions = self.options.machine, self.options.repetitions or _REPETITIONS
        executable = compiled(self.program, machine.blas, self.options.backend, Hooks(traced=True))
        whole = attempts.job(self.problem, executable, self.values)
        stamps = np.zeros(2 * len(self.order) + 1, np.int64)
        cursor = sampler.Region(int(whole.timed.arguments[0]) + 8 * STAMPS, 8, (), ())
        start = np.array([stamps.ctypes.data])
        clock, runs = self.options.catalogue.profile().seconds_per_cycle, []

        def observe(sample: Sample) -> None:
            runs.append(sampler.seconds(np.diff(stamps)[::2]) * sample.cycles * clock / sample.seconds)

        job = whole._replace(prepare=(*whole.prepare, *cursor.steps("restore", start.ctypes.data)), observe=observe)
        with progress(f"tracing {self.program.name}", 2.0) as advance:
            time_jobs([job], repetitions, machine, advance)
            alone = medians(time_jobs(others, repetitions, machine, advance).at_clock(clock))
        return np.quantile(runs, _UNDISTURBED, axis=0), alone
