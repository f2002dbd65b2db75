"""Runs micro-benchmarks in native code, on stand-ins for the tensors that are at most a few hundred megabytes."""

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from dlalang.dtypes import Array, DType
from dlalang.kernels.expr import ONE, ZERO, Expr, expr, symbol
from dlalang.measure import sampler
from dlalang.measure.memory import filled
from dlalang.measure.timing import SHORT_RUN, Job, Timings, time_jobs
from dlalang.native.executable import compiled
from dlalang.native.setup import Machine
from dlalang.notices import progress
from dlalang.predict.nests.benchmarks import Benchmark, Invocation, Operand, Repeat, Touch, invocations
from dlalang.predict.nests.replicas import guess_seconds
from dlalang.program import ir
from dlalang.program.calls import make_call
from dlalang.program.scalars import Element
from dlalang.program.views import Buffer, View

_LARGEST_SPAN = 160 << 20
_FOLD = 128 << 10
"""Strides are shortened by multiples of this many bytes, which keeps every element in its set of each cache."""


def measure(benchmarks: Sequence[Benchmark], repetitions: int, machine: Machine, raw: bool = False) -> Timings:
    with progress(f"running {len(benchmarks):,} micro-benchmarks", 1.0) as advance:
        folded = list(map(_folded, benchmarks))
        spans: dict[str, int] = {}
        for part in (part for benchmark in folded for part in _parts(benchmark)):
            spans[part.buffer] = max(spans.get(part.buffer, 1), _span(part))
        memory = {name: filled(span, benchmarks[0].dtype.numpy) for name, span in spans.items()}
        jobs = [_job(benchmark, memory, machine) for benchmark in folded]
        return time_jobs(jobs, repetitions, machine, advance, raw)


def _parts(benchmark: Benchmark) -> Iterator[Operand | Touch]:
    timed = benchmark.timed
    yield from _operands(_with_trips(timed, benchmark.lead + timed.trips) if isinstance(timed, Repeat) else timed)
    yield from benchmark.setup
    if benchmark.rehearsed:
        yield from _operands(_rehearsal(benchmark))


def _operands(part: Repeat | Invocation) -> list[Operand]:
    return [operand for call in invocations(part) for operand in call.operands]


def _with_trips(loop: Repeat, trips: int) -> Repeat:
    def resized(part: Repeat | Invocation) -> Repeat | Invocation:
        if isinstance(part, Repeat):
            return part._replace(body=tuple(map(resized, part.body)))
        operands = (o._replace(extents=(trips, *o.extents[1:])) if o.strides[0] else o for o in part.operands)
        return part._replace(operands=tuple(operands))

    return Repeat(trips, tuple(map(resized, loop.body)))


def _span(part: Operand | Touch) -> int:
    pairs = zip(part.extents, part.strides or (1,), strict=False)
    return 1 + sum((extent - 1) * (stride or 0) for extent, stride in pairs)


def _folded(benchmark: Benchmark) -> Benchmark:
    """With no negative strides, and the longest ones shortened until the operands fit their stand-ins."""
    itemsize = benchmark.dtype.itemsize
    period = _FOLD // itemsize
    shorter: dict[tuple[str, int], int] = {}

    def strides(part: Operand | Touch) -> tuple[int, ...]:
        return tuple(s and shorter.get((part.buffer, abs(s)), abs(s)) for s in part.strides)  # type: ignore[misc]

    for part in _parts(benchmark):
        ordered = sorted((abs(stride or 0), extent) for stride, extent in zip(part.strides, part.extents, strict=False))
        run = max((extent for stride, extent in ordered if stride == 1), default=1)  # BLAS wants room for a column.
        for stride, extent in reversed(ordered):
            if extent > 1 and _span(part._replace(strides=strides(part))) * itemsize > _LARGEST_SPAN:
                least = max(run, period // 2)
                shorter[part.buffer, stride] = min(stride, least + (stride - least) % period)

    def timed(part: Repeat | Invocation) -> Repeat | Invocation:
        if isinstance(part, Repeat):
            return part._replace(body=tuple(map(timed, part.body)))
        return part._replace(operands=tuple(operand._replace(strides=strides(operand)) for operand in part.operands))

    setup = tuple(step._replace(strides=strides(step)) for step in benchmark.setup)
    return benchmark._replace(setup=setup, timed=timed(benchmark.timed))


def _rehearsal(benchmark: Benchmark) -> Repeat | Invocation:
    """One iteration, on stand-ins of its own."""

    def once(part: Repeat | Invocation, depth: int) -> Repeat | Invocation:
        if isinstance(part, Repeat):
            return Repeat(1, tuple(once(child, depth + 1) for child in part.body))
        spare = (
            o._replace(buffer=f"spare {o.buffer}", extents=(1,) * depth + o.extents[depth:]) for o in part.operands
        )
        return part._replace(operands=tuple(spare))

    return once(benchmark.timed, 0)


def _step(part: Repeat | Invocation, dtype: DType, memory: dict[str, Array], machine: Machine) -> sampler.Step:
    numbers: list[int] = []
    executable = compiled(_program(_outline(part, numbers), dtype), machine.blas, "jit")
    operands = _operands(part)
    values = {f"n{place}": number for place, number in enumerate(numbers)}
    values |= {f"*T{place}": memory[operand.buffer].ctypes.data for place, operand in enumerate(operands)}
    return sampler.step(executable.address, executable.pack(values), keeps=(executable, memory))


def _job(benchmark: Benchmark, memory: dict[str, Array], machine: Machine) -> Job:
    dtype, lead = benchmark.dtype, []
    if benchmark.lead and isinstance(benchmark.timed, Repeat):
        lead.append(_step(_with_trips(benchmark.timed, benchmark.lead), dtype, memory, machine))
        ahead = {o.buffer: benchmark.lead * (o.strides[0] or 0) for o in _operands(benchmark.timed)}
        memory = {name: array[ahead.get(name, 0) :] for name, array in memory.items()}
    timed = _step(benchmark.timed, dtype, memory, machine)
    written = {operand.buffer for operand in _operands(benchmark.timed) if operand.written}
    if benchmark.dirties:
        written.add("")
    steps = []
    for action, buffer, extents, strides in benchmark.setup:
        if action == "wait":
            steps.append(sampler.idle(extents[0] * 1e-6))
            continue
        in_bytes = tuple(stride * dtype.itemsize for stride in strides or (1,))[: len(extents)]
        region = sampler.Region(memory[buffer].ctypes.data, dtype.itemsize, extents, in_bytes)
        steps += region.steps("evict" if action == "evict" else "dirty" if buffer in written else "read")
    if benchmark.rehearsed:
        steps.append(_step(_rehearsal(benchmark), dtype, memory, machine))
    guess = guess_seconds(benchmark.timed, dtype)
    calls = ", ".join(call.kernel.routine(dtype) for call in invocations(benchmark.timed))
    return Job(
        timed,
        (*steps, *lead),
        guess + 1e-9 * int(np.sum([np.prod(s.extents) for s in benchmark.setup])) / 4,
        calls,
        short=SHORT_RUN if benchmark.warmed else 0,
        pooled=True,
    )


def _outline(part: Repeat | Invocation, numbers: list[int]) -> Repeat | Invocation:
    """Moves the numbers into a list and leaves their places in it, so that one program serves many benchmarks.
    A generated kernel keeps its own extents and strides."""

    def place(number: int | None) -> int:
        if not number or number == 1:  # They shape the loops, as they do in the algorithm.
            return number or 0
        if number not in numbers:  # Loops with few variables keep them in registers, as the algorithm's do.
            numbers.append(number)
        return -1 - numbers.index(number)

    if isinstance(part, Repeat):
        return Repeat(place(part.trips), tuple(_outline(child, numbers) for child in part.body))
    operands = (
        Operand("", o.extents, o.strides, o.written)
        if part.tiling
        else Operand("", tuple(map(place, o.extents)), tuple(map(place, o.strides)), o.written)
        for o in part.operands
    )
    return part._replace(operands=tuple(operands))


@lru_cache(maxsize=256)
def _program(outline: Repeat | Invocation, dtype: DType) -> ir.Program:
    buffers: list[Buffer] = []
    symbols: set[str] = set()
    loop_numbers = itertools.count()

    def size(number: int | None) -> Expr:
        if number is None or number >= 0:
            return expr(number or 0)
        symbols.add(f"n{-number - 1}")
        return symbol(f"n{-number - 1}")

    def view(operand: Operand, loops: tuple[str, ...]) -> View:
        shape, strides = tuple(map(size, operand.extents)), tuple(map(size, operand.strides))
        buffers.append(Buffer(f"T{len(buffers)}", shape, strides, operand.written))
        own = range(len(loops), len(shape))
        axes = tuple((dimension,) * (operand.strides[dimension] is not None) for dimension in own)
        return View(
            buffers[-1], (*map(symbol, loops), *[ZERO] * len(own)), (*[ONE] * len(loops), *shape[len(loops) :]), axes
        )

    def statement(part: Repeat | Invocation, loops: tuple[str, ...]) -> ir.Statement:
        if isinstance(part, Repeat):
            name = f"i{next(loop_numbers)}"
            return ir.Loop(
                (ir.Cursor(name, size(part.trips)),), tuple(statement(child, (*loops, name)) for child in part.body)
            )
        views = [view(operand, loops) for operand in part.operands]
        scalars = tuple(Element(views.pop()) if scalar is None else scalar for scalar in part.scalars)
        if part.tiling:
            return ir.Call(part.kernel, (), (ONE,) * len(part.kernel.sizes), scalars, tuple(views), tiling=part.tiling)
        return make_call(part.kernel.name, part.flags, scalars, *views)

    body = (statement(outline, ()),)
    return ir.Program("benchmark", dtype, (ir.Procedure("benchmark", tuple(sorted(symbols)), tuple(buffers), body),))
