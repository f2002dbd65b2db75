"""One problem of an operation: its operands, and how well an algorithm solves it."""

import sys
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dlalang.api.blocked_arrays import as_matrix, shape_of
from dlalang.api.contest import convertible
from dlalang.blocked.checked import Operation
from dlalang.blocked.matrices import Spread, generate, stored_mask
from dlalang.blocked.residual import residual
from dlalang.blocked.structure import PIVOTS
from dlalang.dtypes import Array
from dlalang.errors import InputError, NumericalError
from dlalang.measure import sampler
from dlalang.measure.memory import aligned
from dlalang.measure.timing import SHORT_RUN, Job
from dlalang.native import cpu
from dlalang.native.blas import Blas
from dlalang.native.executable import Executable

_COPIES = 7
"""Of the operands, in double precision, while a result is verified."""


class Verdict(NamedTuple):
    residual: float | None
    seconds: float
    outputs: dict[str, Array]


class Problem:
    """The operands of one problem: as they are on entry, and a copy to work on."""

    def __init__(
        self,
        operation: Operation,
        sizes: Mapping[str, int],
        blas: Blas,
        inputs: Mapping[str, Array],
        spread: Spread = Spread.USUAL,
    ) -> None:
        self.operation = operation
        shapes = {operand.name: shape_of(operand, sizes) for operand in operation.operands}
        elements = sum(rows * columns for rows, columns in shapes.values())
        cpu.require_memory(_COPIES * elements * 8 * (1 + operation.dtype.is_complex), f"running {operation.name}")
        random = np.random.default_rng(0)
        self.pristine: dict[str, Array] = {}
        self.work: dict[str, Array] = {}
        for operand in operation.operands:
            name, is_pivots = operand.name, operand.structure == PIVOTS
            array = self.pristine[name] = aligned(shapes[name], blas.integer if is_pivots else operation.dtype.numpy)
            if name in inputs:
                array[...] = as_matrix(operand, convertible(name, inputs[name], array.dtype), sizes)
                for row, column in np.argwhere(
                    ~np.isfinite(array) & stored_mask(array.shape, operand.structure.stored)
                )[:1]:
                    raise InputError(f"{name}[{row}, {column}] is {array[row, column]}: the input must be finite")
            elif operand.intent == "out":
                array[...] = -1 if is_pivots else np.nan
            else:
                array[...] = generate(operand.structure, shapes[name], operation.dtype, random, spread)
            array += is_pivots
            self.work[name] = aligned(array.shape, array.dtype) if operand.intent != "in" else array
        self.written = [operand for operand in operation.operands if operand.intent != "in"]

    def verify(self, executable: Executable, values: Mapping[str, int]) -> Verdict:
        for operand in self.written:
            self.work[operand.name][...] = self.pristine[operand.name]
        start = time.perf_counter()
        try:
            executable.run(values, self.work)
        except NumericalError as error:
            raise NumericalError(f"{executable.program.name}: {error}", error.info) from None
        seconds = time.perf_counter() - start
        before, after = (
            {o.name: arrays[o.name] - 1 if o.structure == PIVOTS else arrays[o.name] for o in self.operation.operands}
            for arrays in (self.pristine, self.work)
        )
        ratio = residual(self.operation, before, after)
        outputs = {o.name: after[o.name][:, 0] if o.is_vector else after[o.name] for o in self.written}
        return Verdict(None if ratio is None else min(ratio, sys.float_info.max), seconds, outputs)

    def job(self, executable: Executable, values: Mapping[str, int]) -> Job:
        restore = (
            step
            for operand in self.written
            for step in sampler.Region.of(self.work[operand.name]).steps(
                "restore", self.pristine[operand.name].ctypes.data
            )
        )
        timed = sampler.step(executable.address, executable.bind(values, self.work), keeps=(executable, self))
        return Job(timed, tuple(restore), label=executable.program.name, short=SHORT_RUN)
