"""Spares the copies of row-major matrices.

Such a matrix is the column-major transpose, so the transposed form of an operation takes it as it lies.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from dlalang.blocked.operation import check_operation
from dlalang.blocked.transposing import transposed_operation
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array, DType
from dlalang.errors import InputError
from dlalang.kernels.spec import Part
from dlalang.sources.contents import Module
from dlalang.sources.modules import with_twin
from dlalang.sources.operations import OperationSource
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Collector, CompileError

_WORTH_IT = 256
"""Elements of one problem, below which their copies cost next to nothing."""


class Form(NamedTuple):
    source: OperationSource
    transposed: tuple[str, ...] = ()
    """The operands."""


class Layouts:
    def __init__(self, algorithm: str | None = None) -> None:
        """The name of an `algorithm` must stand for the same steps in the transposed form."""
        self._algorithm = algorithm
        self._forms: dict[Form, Form] = {}

    def form_for(self, source: OperationSource, given: Mapping[str, Array]) -> Form:
        matrices = tuple(operand.name for operand in source.operation.operands if operand.rank == 2)
        leanings = {name: _leaning(given[name]) for name in matrices if name in given}
        if self._takes_any(source):
            matrices = tuple(name for name, leaning in leanings.items() if leaning > 0)
        if sum(leanings.get(name, 0) for name in matrices) < _WORTH_IT or not _has_transposed_form(source):
            return Form(source)
        if (key := Form(source, matrices)) not in self._forms:
            with COMPILER.at_work():
                self._forms[key] = self._transposed(source, matrices)
        return self._forms[key]

    def _takes_any(self, source: OperationSource) -> bool:
        """Whether some matrices may be transposed, and others not. Formulas for real data can be put so."""
        is_real = not source.options.dtype.is_complex
        return source.has_formulas and is_real and not source.operation.reference and not self._algorithm

    def _transposed(self, source: OperationSource, matrices: tuple[str, ...]) -> Form:
        if source.is_derived and not source.has_formulas:  # A copy costs less than a second derivation.
            return Form(source)
        if self._algorithm and (source.is_derived or source.choosing([self._algorithm]).is_split):
            return Form(source)
        try:
            if self._takes_any(source):
                return Form(_with_formulas_turned(source, matrices), matrices)
            module, name = with_twin(source.module, source.operation)
            twin = OperationSource(lambda _: module, name, source.options)
            twin.choosing([self._algorithm] if self._algorithm else []).variants()
        except (CompileError, InputError):  # Some kernel has no such form.
            return Form(source)
        return Form(twin, matrices)


def _has_transposed_form(source: OperationSource) -> bool:
    """It is used only where it can be verified. On complex data it conjugates, which only matrices undo."""
    operands = source.operation.operands
    if not source.operation.ensures or any(operand.structure.stored is Part.HESSENBERG for operand in operands):
        return False
    return not source.options.dtype.is_complex or all(o.rank == 2 or o.buffer.integer for o in operands)


def _leaning(array: Array) -> int:
    """The elements of one matrix if it is row-major, and their negative if it is column-major."""
    (rows, columns), (down, across) = array.shape[-2:], array.strides[-2:]
    if min(rows, columns) < 2:
        return 0
    return int(rows * columns * ((across == array.itemsize) - (down == array.itemsize)))


def _with_formulas_turned(source: OperationSource, matrices: tuple[str, ...]) -> OperationSource:
    node = source.operation.source
    clauses = tuple(c for c in node.clauses if isinstance(c, tree.Clause) and c.keyword != "base")
    turned = transposed_operation(replace(node, clauses=clauses), matrices)

    @cache
    def load(dtype: DType) -> Module:
        operation = check_operation(turned, dtype, Collector())
        operation = replace(operation, sizes=source.sizes)
        return Module(source.module.name, {source.name: operation}, [source.name], {operation: {}}, {operation: []})

    return OperationSource(load, source.name, source.options)
