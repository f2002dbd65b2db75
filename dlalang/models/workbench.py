"""Turns a case and its sizes into a job: the compiled call, operands for it, and the state of the caches."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from dlalang.codegen.interfaces import Hooks
from dlalang.dtypes import Array, DType
from dlalang.kernels.expr import ONE, symbol
from dlalang.kernels.schur import make_schur_form
from dlalang.kernels.spec import Content, Operand, Part, choose
from dlalang.measure import gate, sampler
from dlalang.measure.memory import filled
from dlalang.measure.patience import Patience
from dlalang.measure.sampler import Region, Step
from dlalang.measure.timing import Job, time_jobs
from dlalang.models import pace
from dlalang.models.cases import SCALAR_VALUES, Case, with_increments
from dlalang.models.effort import guess_seconds
from dlalang.models.layouts import first_row, leading_dimension
from dlalang.models.refine import Measured, Point
from dlalang.models.store import Store
from dlalang.native import cpu
from dlalang.native.executable import compiled
from dlalang.native.setup import Machine
from dlalang.notices import progress
from dlalang.program.calls import make_call
from dlalang.program.ir import Procedure, Program
from dlalang.program.views import Buffer

_OFF_DIAGONAL = 0.002
"""Small enough that a unit diagonal keeps matrices of any measured size definite."""
_EACH = 2e-3
"""Seconds that count as a repetition: a longer call averages its noise by itself."""
_AGEING = 7e9
"""Bytes in a second: twice the pace at which a level-3 update goes through its operands."""
_OLDEST = 3.5e-3
_EARLIER_USES = 2
"""A last cache favours what is used often. After one pass much of an operand is still in memory."""
_SCHUR_ORDER = 512
"""Blocks are cut from a large Schur form, which has a smaller share of real eigenvalues than a small one."""
_FEW = 6
_STRIPS = 4


@cache
def kernel_program(case: Case) -> Program:
    """One call, made exactly as a compiled algorithm makes it."""
    kernel = case.spec
    strided = {name for name, kind in zip(with_increments(kernel), case.increments, strict=True) if kind == "large"}
    buffers, views = [], []
    for operand in kernel.operands:
        shape = choose(operand.shape, kernel.named_flags(case.flags))
        axes = (1,) if len(shape) == 1 and operand.name in strided else tuple(range(len(shape)))
        full = (ONE, *shape) if axes == (1,) else (*shape, ONE, ONE)[:2]
        leading = f"ld {operand.name}"
        integer = operand.content is Content.PIVOTS
        buffers.append(Buffer(operand.name, full, (ONE, symbol(leading)), operand.is_written, integer, leading))
        view = buffers[-1].whole().along(*axes)
        views.append(replace(view, part=Part.HESSENBERG) if operand.name in case.schur else view)
    sizes = {size: symbol(size) for size in kernel.sizes}
    call = make_call(kernel.name, case.flags, [SCALAR_VALUES[kind] for kind in case.scalars], *views, **sizes)
    return Program(
        str(case),
        DType(case.dtype),
        (Procedure(kernel.name, kernel.sizes, tuple(buffers), (call,)),),
        isa=cpu.vector_isa().name,
    )


class Workbench:
    def __init__(self, machine: Machine, store: Store, waits: bool = True, fewest: int = 2) -> None:
        """`fewest` samples do for a long call."""
        self.machine, self.store = machine, store
        self._patience, self._fewest = Patience(waits), fewest
        self._pools: dict[tuple[object, ...], Array] = {}

    def measure(self, points: Sequence[Point], repetitions: int) -> Measured:
        """Times are in yardsticks, and without interrupts."""
        profile = pace.current_profile(self.store, self.machine)
        with progress(f"measuring {len(points):,} kernel calls", 1.0) as advance:
            largest_first = sorted(range(len(points)), key=lambda number: -max(points[number][1], default=0))
            jobs = {number: self.job(*points[number]) for number in largest_first}
            in_order = [jobs[n]._replace(enough=_EACH * repetitions, fewest=self._fewest) for n in range(len(points))]
            timings = time_jobs(in_order, repetitions, self.machine, advance, patience=self._patience)
        pace.record(self.store, timings)
        cost = 1.25 * np.nansum(timings.seconds, axis=1) + 1e-4 * repetitions
        yardsticks = timings.cycles / profile.cycles / profile.interrupted(timings.seconds)
        return Measured(yardsticks, cost, timings.doubt, gate.calm_load())

    def bytes_held(self) -> int:
        return sum(pool.nbytes for pool in self._pools.values())

    def job(self, case: Case, point: tuple[int, ...], distances: Sequence[float] | None = None) -> Job:
        """With `distances`, in bytes, each operand is put that far back, whatever the case's state."""
        kernel = case.spec
        program = kernel_program(case._replace(layout="aligned", cache="warm"))
        sizes = dict(zip(kernel.sizes, point, strict=True))
        arrays: dict[str, Array] = {}
        pristine: list[Array] = []
        restore: list[Step] = []
        regions: list[list[Region]] = []
        # A sum grows too slowly to leave the range of ordinary numbers. Anything else is restored.
        accumulates = dict(zip(kernel.scalars, case.scalars, strict=True)).get("beta") in ("0", "1")
        for slot, (operand, buffer) in enumerate(zip(kernel.operands, program.entry.operands, strict=True)):
            rows, columns = (int(size.evaluate(sizes)) for size in buffer.shape)
            array = arrays[operand.name] = self.operand(case, operand, slot, rows, columns, sizes)
            parts = _parts(array, operand.part_for(kernel.named_flags(case.flags)))
            regions.append(list(map(Region.of, parts)))
            if operand.access == "rw" and not accumulates and not buffer.integer:
                pristine.append(self.operand(case, operand, "pristine", rows, columns, sizes))
                distance = pristine[-1].ctypes.data - array.ctypes.data
                restore += [s for p in parts for s in Region.of(p).steps("restore", p.ctypes.data + distance)]
        executable = compiled(program, self.machine.blas, "jit", Hooks())
        timed = sampler.step(
            executable.address, executable.bind(sizes, arrays), keeps=(executable, arrays, pristine, self)
        )
        guess = float(guess_seconds(case, np.array(point, np.int64).reshape(-1, 1))[0])
        if case.cache == "repeated":
            return Job(timed, (*restore, timed, *restore), guess, f"{case} {sizes}")
        warming = timed
        if case.schur:  # Its branches follow the data, and must not be learned from the very same.
            few = {size: min(value, _FEW) for size, value in sizes.items()}
            warming = sampler.step(executable.address, executable.bind(few, arrays))
        prepare = (*restore, *_earlier_uses(case, regions), *self.cache_setup(case, regions, distances))
        if case.cache == "outer":
            prepare += (self.ageing(case, sizes, regions),)
        if case.cache == "shared":
            prepare += _sharing(case, regions)
        return Job(timed, prepare, guess, f"{case} {sizes}", (*restore, warming))

    def cache_setup(self, case: Case, regions: list[list[Region]], distances: Sequence[float] | None) -> list[Step]:
        *_, inner, last = cpu.host().caches
        far = distances or [{"warm": 0, "shared": 0, "outer": 1.5 * inner, "cold": math.inf}[case.cache]] * len(regions)
        steps: list[Step] = []
        covered = 0.0
        # From the last access before the call backward. The output comes last among equals.
        for distance, operand, parts in sorted(
            zip(far, case.spec.operands, regions, strict=False), key=lambda o: (o[0], not o[1].is_written)
        ):
            if covered < distance <= 1.25 * last:
                remote = self.pool(("remote",), 5 * last // 32 + 8, 1, np.dtype("f8"), Content.ANY)
                steps += Region.of(remote[int(covered) // 8 : int(distance) // 8]).steps("read")
                covered = distance
            action = "evict" if distance > 1.25 * last else "dirty" if operand.is_written else "read"
            steps += [step for part in parts for step in part.steps(action)]
        return steps[::-1]

    def ageing(self, case: Case, sizes: dict[str, int], regions: list[list[Region]]) -> Step:
        """In an algorithm, operands wait for one step, and a cache that is shared with others loses them meanwhile.
        Half of that time passes within the call. A step of matrix-vector products is short."""
        seconds = min(_bytes(regions) / _AGEING, _OLDEST)
        profile, flops = self.store.profile(), case.spec.count_flops(case.flags, sizes, DType(case.dtype))
        if profile and flops > 0:
            seconds = min(seconds, float(flops) / (2e9 * profile.peak))
        return sampler.idle(seconds)

    def operand(
        self, case: Case, operand: Operand, slot: object, rows: int, columns: int, sizes: dict[str, int]
    ) -> Array:
        if operand.content is Content.PIVOTS:  # Anywhere further down, as partial pivoting has them.
            first = np.arange(rows) + 1
            pivots = np.random.default_rng(0).integers(first, np.maximum(sizes.get("m", rows), first) + 1)
            return pivots.astype(self.machine.blas.integer)[:, None]
        dtype = DType(case.dtype).numpy
        top = first_row(case.layout)
        height = leading_dimension(case.layout, top + rows, DType(case.dtype))
        is_schur = operand.name in case.schur
        key = (slot, "beta" in case.spec.scalars, operand.access, operand.content, is_schur, dtype, height)
        width = max(columns, _SCHUR_ORDER) if is_schur else columns
        matrix = self.pool(key, height, top + width, dtype, operand.content, is_schur)
        return matrix[top : top + rows, top : top + columns]

    def pool(
        self,
        key: tuple[object, ...],
        height: int,
        columns: int,
        dtype: np.dtype[np.generic],
        content: Content,
        is_schur: bool = False,
    ) -> Array:
        """A matrix that all jobs with this key share."""
        if key not in self._pools or self._pools[key].shape[1] < columns:
            width = 1 << max(columns - 1, 0).bit_length() if columns <= 512 else -(-columns // 512) * 512
            cpu.require_memory(height * width * dtype.itemsize, "measuring this kernel")
            scale = _OFF_DIAGONAL if content is Content.DEFINITE else 1.0
            matrix = self._pools[key] = filled(height * width, dtype, scale).reshape(width, height).T
            if content is Content.DEFINITE:
                np.fill_diagonal(matrix, 1 + 0.5j if dtype.kind == "c" else 1)
            if is_schur:
                make_schur_form(matrix, np.random.default_rng(0))
        return self._pools[key]


def _bytes(regions: list[list[Region]]) -> int:
    return sum(math.prod(part.shape) * part.itemsize for parts in regions for part in parts)


def _earlier_uses(case: Case, regions: list[list[Region]]) -> list[Step]:
    *_, inner, last = cpu.host().caches
    if case.cache == "cold" or not inner / 2 < _bytes(regions) < last:
        return []
    return [step for parts in regions for part in parts for step in part.steps("read")] * _EARLIER_USES


def _sharing(case: Case, regions: list[list[Region]]) -> tuple[Step, ...]:
    outputs = [parts for operand, parts in zip(case.spec.operands, regions, strict=True) if operand.is_written]
    return tuple(step for parts in outputs for part in parts for step in part.steps("share"))


def _parts(matrix: Array, part: Part) -> list[Array]:
    """Rectangles that cover the part with little to spare."""
    if part is Part.FULL or len(matrix) < 256:
        return [matrix]
    edges = np.linspace(0, matrix.shape[1], _STRIPS + 1).astype(int).tolist()
    lower = part.value.endswith("lower")
    return [matrix[left:, left:right] if lower else matrix[:right, left:right] for left, right in pairwise(edges)]
