"""Running the algorithms of an operation: verification, then timing."""

from collections.abc import Callable, Mapping, Sequence

from dlalang.api.contest import Contestant, compile_all, first_time, hold_contest
from dlalang.api.problem import Problem
from dlalang.api.ranking import Entry, by_problem
from dlalang.api.target import Candidate, Options, Run
from dlalang.api.verifying import first_failure, order_of
from dlalang.blocked.checked import Operation
from dlalang.blocked.residual import THRESHOLD
from dlalang.codegen.lower import Hooks
from dlalang.dtypes import Array
from dlalang.notices import progress, warn_once
from dlalang.program.ir import Program


def run_candidates(
    operation: Operation,
    candidates: Sequence[Candidate],
    options: Options,
    flops: Callable[[dict[str, int]], float],
    inputs: Mapping[str, Array],
    keep: bool,
) -> list[Run]:
    machine = options.machine
    executables = compile_all([candidate.program for candidate in candidates], machine.blas, options.backend, Hooks())
    everything = ((e, values) for e, c in zip(executables, candidates, strict=True) for values in c.sweep.rows())
    runs: list[Run] = []
    for group in by_problem(everything, operation.sizes, lambda pair: pair[1]):
        problem = Problem(operation, group[0][1], machine.blas, inputs)
        contestants = []
        with progress("verifying", len(group)) as advance, machine.blas.threads(machine.threads):
            for executable, values in group:
                ratio, seconds, outputs = problem.verify(executable, values)
                ratio = _with_small_problems(ratio, operation, executable.program, values, options)
                entry = Entry(
                    executable.program.name, values, first_time(seconds), flops(values), None, (("residual", ratio),)
                )
                kept = {name: array.copy("F") for name, array in outputs.items()} if keep else None
                contestants.append(Contestant(entry, problem.job(executable, values), kept))
                advance(1)
        runs += hold_contest(contestants, operation.sizes, options)
    return runs


def _with_small_problems(
    ratio: float | None, operation: Operation, program: Program, values: Mapping[str, int], options: Options
) -> float | None:
    """A problem may be too small, or its blocks too large, to show a fault."""
    if ratio is None or ratio >= THRESHOLD or not options.verify:
        return ratio
    failure = first_failure(operation, program, order_of(operation, values), options.machine.blas, options.backend)
    if failure:
        warn_once(str(failure))
    return failure.residual if failure else ratio
