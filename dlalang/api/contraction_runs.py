"""Running the algorithms of a contraction: data, verification, the time limit, timing."""

import math
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dlalang.api.contest import Contestant, compile_all, convertible, first_time, hold_contest
from dlalang.api.ranking import Entry
from dlalang.api.target import Candidate, Options, Run
from dlalang.codegen.lower import Hooks
from dlalang.codegen.support import CAUSE, STOP
from dlalang.contractions.contraction import SUMMED, Contraction
from dlalang.dtypes import Array
from dlalang.errors import InputError
from dlalang.kernels.spec import Cause
from dlalang.measure import sampler
from dlalang.measure.memory import aligned, filled
from dlalang.measure.pinning import pinned
from dlalang.measure.timing import SHORT_RUN, Job
from dlalang.native import cpu
from dlalang.native.executable import Executable, fault_error
from dlalang.notices import progress

TIME_LIMIT = 10.0
_CHUNK = 1 << 20


class Tensors(NamedTuple):
    """Column-major, by name."""

    contraction: Contraction
    arrays: dict[str, Array]
    start: Array | None
    """The output on entry, if the contraction adds to it."""
    expected: Array
    tolerance: float

    @classmethod
    def of(cls, contraction: Contraction, sizes: Mapping[str, int], inputs: Mapping[str, Array]) -> "Tensors":
        dtype = contraction.dtype
        shapes = {tensor.name: tuple(sizes[index] for index in tensor.indices) for tensor in contraction.tensors}
        counts = [math.prod(shape) for shape in shapes.values()]
        cpu.require_memory((2 * sum(counts) + counts[2]) * dtype.itemsize, f"running {contraction.name}")
        arrays = {}
        for seed, (name, shape) in enumerate(shapes.items()):
            arrays[name] = filled(math.prod(shape), dtype.numpy, seed=seed).reshape(shape, order="F")
            if name in inputs:
                arrays[name][...] = convertible(name, inputs[name], dtype.numpy)
                if not np.isfinite(arrays[name]).all():
                    raise InputError(f"{name} holds NaN or infinity: the input must be finite")
        left, right, output = arrays.values()
        start = output.copy("F") if contraction.beta == 1 else None
        a, b, c = ([list(sizes).index(index) for index in tensor.indices] for tensor in contraction.tensors)
        expected = aligned(output.shape, dtype.numpy)
        expected[...] = np.einsum(left, a, right, b, c, optimize=True)
        if start is not None:
            expected += start
        terms = math.prod(sizes[index] for index in contraction.of_kind(SUMMED))
        scale = terms * _largest(left) * _largest(right) * (1 + math.sqrt(terms) / 30) + (
            0 if start is None else _largest(start)
        )
        return cls(contraction, arrays, start, expected, scale * dtype.eps)

    @property
    def output(self) -> Array:
        return self.arrays[self.contraction.output.name]

    def residual(self) -> float:
        """The largest error, over the rounding error of one term times the number of terms."""
        found, expected = self.output.ravel("F"), self.expected.ravel("F")
        errors = [
            np.abs(found[at : at + _CHUNK] - expected[at : at + _CHUNK]).max() for at in range(0, len(found), _CHUNK)
        ]
        worst = float(np.max(errors, initial=0))
        return (
            0.0
            if worst == 0
            else worst / self.tolerance
            if math.isfinite(worst) and self.tolerance
            else sys.float_info.max
        )


def _largest(array: Array) -> float:
    parts = array.ravel("F").view(array.real.dtype)
    return float(max(parts.max(initial=0), -parts.min(initial=0)))


def run_problem(
    contraction: Contraction, candidates: Sequence[Candidate], options: Options, inputs: Mapping[str, Array], keep: bool
) -> list[Run]:
    """The candidates share their sizes. Arrays are column-major."""
    machine, sizes = options.machine, candidates[0].sweep.only("run")
    tensors = Tensors.of(contraction, sizes, inputs)
    executables = compile_all([c.program for c in candidates], machine.blas, options.backend, Hooks(interruptible=True))
    flops = contraction.flops(sizes)
    contestants: list[Contestant] = []
    with progress("verifying", len(candidates)) as advance, pinned(machine):
        for executable in executables:
            tensors.output[...] = np.nan if tensors.start is None else tensors.start
            seconds, finished = _run_once(executable, sizes, tensors.arrays, options.time_limit or TIME_LIMIT)
            extras = (("cut_short", not finished), ("residual", tensors.residual() if finished else None))
            entry = Entry(executable.program.name, sizes, first_time(seconds), flops, None, extras)
            timed = sampler.step(
                executable.address, executable.bind(sizes, tensors.arrays), keeps=(executable, tensors)
            )
            wanted = keep and finished and all(other.outputs is None for other in contestants)
            outputs = {contraction.output.name: tensors.output.copy("F")} if wanted else None
            contestants.append(
                Contestant(
                    entry,
                    Job(timed, label=entry.algorithm, short=SHORT_RUN, pooled=True) if finished else None,
                    outputs,
                )
            )
            advance(1)
    return hold_contest(contestants, list(sizes), options)


def _run_once(
    executable: Executable, sizes: Mapping[str, int], arrays: Mapping[str, Array], limit: float
) -> tuple[float, bool]:
    """The time, and whether the algorithm got to its end. It can stop only between two calls."""
    slots = executable.bind(sizes, arrays)
    alarm = threading.Timer(limit, slots.__setitem__, (STOP, 1))
    alarm.daemon = True
    alarm.start()
    start = time.perf_counter()
    executable.function(slots.ctypes.data)
    seconds = time.perf_counter() - start
    alarm.cancel()
    if slots[CAUSE] not in (0, Cause.STOPPED):
        raise fault_error(slots, {})
    return seconds, not slots[CAUSE]
