"""Test data for an operation, which its postcondition checks."""

from collections.abc import Mapping

import numpy as np

from dlalang import limits
from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.inputs import make_admissible
from dlalang.blocked.matrices import Spread, generate, stored_mask
from dlalang.blocked.residual import residual
from dlalang.blocked.structure import PIVOTS
from dlalang.derivation.conditioning import separate_spectra
from dlalang.dtypes import Array
from dlalang.errors import InputError
from dlalang.kernels.spec import Part
from dlalang.measure.memory import aligned
from dlalang.native import cpu
from dlalang.native.blas import Blas
from dlalang.native.faults import no_schur_form
from dlalang.sources.source import Problem, convertible

_COPIES = 7
"""Of the operands, in double precision, while a result is verified."""


def shape_of(operand: Operand, sizes: Mapping[str, int]) -> tuple[int, int]:
    rows, columns = (int(size.evaluate(sizes)) for size in operand.buffer.shape)
    if min(rows, columns) < 0 or max(rows, columns) > limits.SIZE:
        raise InputError(f"with these sizes {operand.name} would be {rows} x {columns}, which BLAS cannot take")
    return rows, columns


def as_matrix(operand: Operand, array: Array, sizes: Mapping[str, int]) -> Array:
    """Checks what the sizes alone do not guarantee. A vector becomes a column."""
    matrix = operand.as_matrix(array)
    if matrix.shape != (wanted := shape_of(operand, sizes)):
        raise InputError(f"{operand.name} has shape {array.shape} and must have {wanted[: array.ndim]}")
    if operand.structure.stored is Part.HESSENBERG:
        below = np.nan_to_num(matrix.diagonal(-1)) != 0
        if (twice := below[:-1] & below[1:]).any():
            raise no_schur_form(operand.name, int(twice.argmax()) + 1)
    return matrix


class OperationProblem(Problem):
    def __init__(
        self,
        operation: Operation,
        sizes: Mapping[str, int],
        blas: Blas,
        inputs: Mapping[str, Array],
        spread: Spread = Spread.USUAL,
        seed: int = 0,
    ) -> None:
        self.operation, self.arrays, self.originals = operation, {}, {}
        shapes = {operand.name: shape_of(operand, sizes) for operand in operation.operands}
        elements = sum(rows * columns for rows, columns in shapes.values())
        cpu.require_memory(_COPIES * elements * 8 * (1 + operation.dtype.is_complex), f"running {operation.name}")
        random = np.random.default_rng(seed)
        for operand in operation.operands:
            name, is_pivots = operand.name, operand.structure == PIVOTS
            array = self.arrays[name] = aligned(shapes[name], blas.integer if is_pivots else operation.dtype.numpy)
            if name in inputs:
                array[...] = as_matrix(operand, convertible(name, inputs[name], array.dtype), sizes)
                _require_finite(operand, array)
            elif operand.intent == "out":
                array[...] = -1 if is_pivots else np.nan
            else:
                array[...] = generate(operand.structure, shapes[name], operation.dtype, random, spread)
            if is_pivots:
                array += 1
        generated = [o.name for o in operation.operands if o.intent != "out" and o.name not in inputs]
        make_admissible(operation, self.arrays, generated, random)
        if spread is not Spread.FULL:
            separate_spectra(operation, self.arrays, generated)
        for name in (operand.name for operand in operation.operands if operand.intent != "in"):
            self.originals[name], self.arrays[name] = self.arrays[name], aligned(shapes[name], self.arrays[name].dtype)

    def reset(self) -> None:
        for name, original in self.originals.items():
            self.arrays[name][...] = original

    def residual(self) -> float | None:
        return residual(self.operation, self._from_zero(self.arrays | self.originals), self._from_zero(self.arrays))

    def outputs(self) -> dict[str, Array]:
        after, written = self._from_zero(self.arrays), (o for o in self.operation.operands if o.intent != "in")
        return {o.name: o.as_declared(after[o.name]) for o in written}

    def inputs(self) -> dict[str, Array]:
        """All operands before a run, as a call from Python takes them."""
        before = self._from_zero(self.arrays | self.originals)
        return {o.name: o.as_declared(before[o.name]) for o in self.operation.operands}

    def take_outputs(self, arrays: Mapping[str, Array]) -> None:
        """As such a call leaves them."""
        for operand in (o for o in self.operation.operands if o.intent != "in"):
            matrix = operand.as_matrix(np.asarray(arrays[operand.name]))
            self.arrays[operand.name][...] = matrix + 1 if operand.structure == PIVOTS else matrix

    def _from_zero(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        return {
            o.name: arrays[o.name] - 1 if o.structure == PIVOTS else arrays[o.name] for o in self.operation.operands
        }


def _require_finite(operand: Operand, array: Array) -> None:
    if len(places := np.argwhere(~np.isfinite(array) & stored_mask(array.shape, operand.structure.stored))):
        row, column = places[0]
        raise InputError(f"{operand.name}[{row}, {column}] is {array[row, column]}: the input must be finite")
