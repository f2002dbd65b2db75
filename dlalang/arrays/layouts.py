"""Spares the copies of row-major matrices where an operation is given by formulas.

A real row-major matrix is the column-major transpose, so the same formulas in other terms take it as it lies.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from dlalang.blocked.operation import check_operation
from dlalang.blocked.transposing import transposed_operation
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array, DType
from dlalang.kernels.spec import Part
from dlalang.sources.modules import Module
from dlalang.sources.operations import OperationSource
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector

_WORTH_IT = 1 << 14
"""Elements in row-major matrices, from which their copies take longer than the rest of a call's overhead."""


class Views(NamedTuple):
    source: OperationSource
    arrays: dict[str, Array]
    originals: Mapping[str, Array]
    """Of the arrays that are transposed."""

    def results(self, written: Any) -> Any:
        """With the user's own arrays in place of their transposes."""
        names = self.source.writes
        if len(names) == 1:
            return self.originals.get(names[0], written)
        return tuple(self.originals.get(name, result) for name, result in zip(names, written, strict=True))


class Layouts:
    def __init__(self) -> None:
        self._sources: dict[tuple[OperationSource, tuple[str, ...]], OperationSource] = {}

    def column_major(self, source: OperationSource, given: dict[str, Array]) -> Views:
        if not source.is_derived or source.options.dtype.is_complex or source.operation.reference:
            return Views(source, given, {})
        matrices = (
            o.name for o in source.operation.operands if o.rank == 2 and o.structure.stored is not Part.HESSENBERG
        )
        across = {name: given[name] for name in matrices if name in given and _is_row_major(given[name])}
        if sum(array.size for array in across.values()) < _WORTH_IT:
            return Views(source, given, {})
        if (key := (source, tuple(across))) not in self._sources:
            with COMPILER.at_work():
                self._sources[key] = _transposed(source, tuple(across))
        return Views(self._sources[key], given | {name: array.T for name, array in across.items()}, across)


def _is_row_major(matrix: Array) -> bool:
    return min(matrix.shape) > 1 and matrix.strides[1] == matrix.itemsize != matrix.strides[0]


def _transposed(source: OperationSource, matrices: tuple[str, ...]) -> OperationSource:
    node = source.operation.source
    clauses = tuple(c for c in node.clauses if isinstance(c, tree.Clause) and c.keyword != "base")
    turned = transposed_operation(replace(node, clauses=clauses), matrices)

    @cache
    def load(dtype: DType) -> Module:
        operation = check_operation(turned, dtype, Collector())
        operation = replace(operation, sizes=source.sizes)
        return Module(source.module.name, {source.name: operation}, [source.name], {operation: {}}, {operation: []})

    return OperationSource(load, source.name, source.options)
