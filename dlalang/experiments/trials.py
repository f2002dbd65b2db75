"""One series at one point of the ranges, made ready to be timed."""

import re
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dlalang import limits
from dlalang.dtypes import Array, DType
from dlalang.engine import attempts
from dlalang.errors import InputError, suggestion
from dlalang.experiments import formulas
from dlalang.experiments.binding import bind, bytes_needed, element_type, is_literal, known_values
from dlalang.experiments.routines import Need, Routine, routine
from dlalang.kernels.spec import Content
from dlalang.measure import sampler
from dlalang.measure.memory import aligned, filled
from dlalang.measure.sampler import Region, Step
from dlalang.native import cpu
from dlalang.native.executable import compiled
from dlalang.native.setup import Machine
from dlalang.sources.opening import open_source
from dlalang.sources.options import Options
from dlalang.sources.source import Source
from dlalang.sources.sweep import Sweep

Series = Mapping[str, Any]


class Trial(NamedTuple):
    timed: Step
    restore: list[Step]
    """Puts back what a run has changed."""
    cache: list[Step]
    flops: float | None
    volume: float | None
    """Bytes that must be read and written at least."""
    held: int
    """Bytes of memory."""
    infos: tuple[Array, ...] = ()
    dtype: DType = DType.D


class Subject(NamedTuple):
    """A series, or one algorithm of it."""

    series: int
    label: str
    algorithm: str = ""


def subjects(number: int, series: Series, point: Mapping[str, Any], folder: Path) -> list[Subject]:
    """Also checks the series at this point, without allocating anything."""
    label = formulas.filled(series.get("label", ""), point)
    if "calls" in series:
        calls = [call for group in _groups(series, "calls", point) for call in group]
        _operands(
            series, calls + [call for group in _groups(series, "setup", point) for call in group], Machine.of(None, 1)
        )
        return [
            Subject(
                number, label or ", ".join(dict.fromkeys(formulas.filled(c, point).split()[0] for c in series["calls"]))
            )
        ]
    target, sweep = _source(series, point, folder)
    _cold(series, target.shapes)
    names = [candidate.name for candidate in target.candidates(sweep)]
    return [Subject(number, label if label and len(names) == 1 else f"{label} {name}".strip(), name) for name in names]


def prepare(series: Series, algorithm: str, point: Mapping[str, Any], folder: Path, machine: Machine) -> Trial:
    if "calls" in series:
        return _of_calls(series, point, machine)
    source, sweep = _source(series, point, folder, str(machine.blas.path))
    return _of_algorithm(series, source.choosing([algorithm]), sweep, machine)


def _cold(series: Series, names: Iterable[str]) -> set[str]:
    cold, known = series.get("cold", False), list(names)
    if isinstance(cold, list) and (unknown := [name for name in cold if name not in known]):
        raise InputError(f"'{unknown[0]}' in 'cold' is not an operand: {suggestion(unknown[0], known)}")
    return set(known if cold is True else cold or ())


def located(target: str, folder: Path) -> str:
    """The path of a file counts from the experiment's folder."""
    return str(folder / target) if ".dla" in target else target


def _source(series: Series, point: Mapping[str, Any], folder: Path, blas: str | None = None) -> tuple[Source, Sweep]:
    name, dtype = formulas.filled(series["target"], point), DType.of(formulas.filled(series.get("dtype", "d"), point))
    algorithms = tuple(formulas.filled(algorithm, point) for algorithm in series.get("algorithms", ()))
    options = Options(dtype, point["threads"], blas, algorithms=algorithms)
    source = open_source(located(name, folder), options, series.get("order", "C"))
    ranged = {size: point[size] for size in (source.sizes if source.is_nest else (*source.sizes, "b")) if size in point}
    given = {size: formulas.whole(formula, point) for size, formula in series.get("sizes", {}).items()}
    return source, Sweep.of(ranged | given)


def _of_algorithm(series: Series, target: Source, sweep: Sweep, machine: Machine) -> Trial:
    candidates = target.candidates(sweep)
    sizes = candidates[0].sweep.only("an experiment")
    problem = target.problem(sizes, {})
    arrays, job = problem.arrays, attempts.job(problem, compiled(candidates[0].program, machine.blas, "jit"), sizes)
    cold = _cold(series, arrays)
    cache = [
        step for name, array in arrays.items() for step in Region.of(array).steps("evict" if name in cold else "read")
    ]
    volume = sum(arrays[name].nbytes for name in (*target.reads, *target.writes))
    flops, held = target.flops(candidates)(sizes), 2 * sum(array.nbytes for array in arrays.values())
    return Trial(job.timed, list(job.prepare), cache, flops, volume, held, dtype=target.options.dtype)


class _Call(NamedTuple):
    routine: Routine
    words: list[str]

    def values(self) -> dict[str, int | str]:
        return known_values(self.routine, self.words)


class _Operand(NamedTuple):
    size: int
    """Bytes."""
    dtype: np.dtype[Any]
    uses: tuple[tuple[int, Need], ...] = ()
    """Each with its offset in elements."""


def _groups(series: Series, key: str, point: Mapping[str, Any]) -> list[list[_Call]]:
    """The calls for each value of the summed ranges."""
    ranges = {name: formulas.values(given, point) for name, given in series.get("sum", {}).items() if key == "calls"}
    if np.prod([len(values) for values in ranges.values()], dtype=float) > limits.RANGE:
        raise InputError(f"'sum' has more than the limit of {limits.RANGE:,} values")
    inner = ({**point, **dict(zip(ranges, values, strict=True))} for values in product(*ranges.values()))
    return [[_call(text, variables) for text in series.get(key, ())] for variables in inner]


def _call(text: str, variables: Mapping[str, Any]) -> _Call:
    """Formulas become numbers. An operand is a name, `name+offset`, or `name[elements]` to give its size."""
    name, *words = formulas.filled(text, variables).split()
    called = routine(name)
    if len(words) != len(called.parameters):
        raise InputError(f"'{text}': {name} takes {len(called.parameters)} arguments, not {len(words)}: {called}")
    for place, (word, (_, kind)) in enumerate(zip(words, called.parameters, strict=True)):
        form = re.fullmatch(r"([A-Za-z]\w*)(?:\[(.+)\])?(?:\+(.+))?", word)
        if kind != "char" and form and form[1] not in variables:
            count, offset = (formulas.whole(part or 0, variables) for part in (form[2], form[3]))
            if min(count, offset) < 0:
                raise InputError(f"'{text}': the size or offset of {word} is negative")
            words[place] = f"{form[1]} {count} {offset}"
        elif kind != "char":
            words[place] = ",".join(map(str, formulas.values(word, variables)))
    return _Call(called, words)


def _require_numbers(call: _Call) -> None:
    if (kernel := call.routine.kernel) is None:
        return
    for (name, _), word in zip(call.routine.parameters, call.words, strict=True):
        if name in kernel.sizes and is_literal(word) and name not in call.values():
            raise InputError(f"{name} of {call.routine.name} is {word}, which is not a whole number: use // or floor()")
        if not is_literal(word) and name in kernel.sizes:
            raise InputError(f"{name} of {call.routine.name} is '{word.split()[0]}', which is no variable")


def _operands(series: Series, calls: list[_Call], machine: Machine) -> dict[str, _Operand]:
    found: dict[str, _Operand] = {}
    for call in calls:
        _require_numbers(call)
        called, needs = call.routine, call.routine.needs(call.values())
        for parameter, word in zip(called.parameters, call.words, strict=True):
            if parameter.kind == "char" or is_literal(word):
                continue
            (name, count, offset), need = word.split(), needs.get(parameter.name)
            if need is None and count == "0" and name not in found:
                raise InputError(
                    f"{parameter.name} of {called.name} is '{name}', which is no variable; "
                    f"an array of unknown size is written {name}[elements]"
                )
            dtype = (
                called.dtype.numpy if need and parameter.kind != "int" else element_type(parameter.kind, machine.blas)
            )
            size = int(offset) * dtype.itemsize + (bytes_needed(called, need, machine.blas) if need else 0)
            old = found.get(name, _Operand(0, dtype))
            found[name] = _Operand(
                max(old.size, size, int(count) * dtype.itemsize),
                old.dtype,
                (*old.uses, (int(offset), need)) if need else old.uses,
            )
    _cold(series, found)
    return found


def _contents(operand: _Operand) -> Array:
    """Random, and well conditioned wherever a call takes a triangle."""
    count = -(-operand.size // operand.dtype.itemsize) + 1
    if operand.dtype.kind in "iu":
        return np.ones(count, operand.dtype)
    triangles = [(offset, need) for offset, need in operand.uses if need.content is Content.DEFINITE]
    values = filled(count, operand.dtype, 0.002 if triangles else 1.0)
    for offset, need in triangles:
        values[offset : offset + need.span : need.leading + 1] = 1
    return values


def _of_calls(series: Series, point: Mapping[str, Any], machine: Machine) -> Trial:
    groups, (setup,) = _groups(series, "calls", point), _groups(series, "setup", point)
    calls = [call for group in groups for call in group]
    operands = _operands(series, calls + setup, machine)
    held = 2 * sum(operand.size for operand in operands.values())
    cpu.require_memory(held, "this series")
    pristine = {name: _contents(operand) for name, operand in operands.items()}
    work = {name: aligned(array.shape, array.dtype) for name, array in pristine.items()}

    def lookup(word: str, parameter: object) -> Array:
        name, _, offset = word.split()
        return work[name][int(offset) :]

    bound = [[bind(*call, machine.blas, lookup) for call in group] for group in (*groups, setup)]
    steps = [[part.step for part in group] for group in bound[:-1]]
    steps = [[step] for step in steps[0]] if len(steps) == 1 else steps
    timed = sampler.grouped(
        steps if series.get("parallel") else [[s for group in steps for s in group]], machine.threads
    )
    restore = [
        s._replace(keeps=(s.keeps, pristine))
        for name in work
        for s in Region.of(work[name]).steps("restore", pristine[name].ctypes.data)
    ]
    cold, cache = _cold(series, operands), []
    for name, (_, dtype, uses) in operands.items():
        size = dtype.itemsize
        used = [
            Region(work[name].ctypes.data + at * size, size, (n.rows, n.columns), (size, n.leading * size))
            for at, n in uses
        ]
        cache += [
            s
            for region in (used if len(used) == 1 else [Region.of(work[name])])
            for s in region.steps("evict" if name in cold else "read")
        ]
    counts = [call.routine.flops(call.values()) for call in calls]
    flops = (
        float(formulas.evaluate(series["flops"], point))
        if "flops" in series
        else None
        if None in counts
        else sum(filter(None, counts))
    )
    needs = [(call.routine, need) for call in calls for need in call.routine.needs(call.values()).values()]
    volume = sum(
        n.rows * n.columns * r.dtype.itemsize * (1 + n.written) / (1 + (n.content is Content.DEFINITE))
        for r, n in needs
    )
    infos = tuple(part.info for group in bound for part in group if part.info is not None)
    dtype_of_calls = calls[0].routine.dtype if calls else DType.D
    return Trial(
        timed,
        restore + [part.step for part in bound[-1]],
        cache,
        flops,
        None if None in counts else volume,
        held,
        infos,
        dtype_of_calls,
    )
