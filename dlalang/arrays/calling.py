"""Calls of an operation. The first of each signature is checked here, and the door repeats the later ones."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from dlalang.arrays import operands
from dlalang.arrays.choices import Choice
from dlalang.arrays.door import door
from dlalang.arrays.layouts import Form, Layouts
from dlalang.arrays.operands import Arguments
from dlalang.arrays.recipes import Arrangement, Native, Recipe
from dlalang.arrays.routines import MANY
from dlalang.compiler import COMPILER
from dlalang.dtypes import Array, DType
from dlalang.errors import ResourceError
from dlalang.native.threads import thread_count
from dlalang.sources.operation_problem import shape_of
from dlalang.sources.operations import OperationSource

_MOST_SIGNATURES = 1024


class Types:
    """An operation in each type that calls have asked for."""

    def __init__(self, source: OperationSource, is_open: bool) -> None:
        """Unless it `is_open`, the source's own type is the only one."""
        self.source, self._is_open = source, is_open
        self._sources: dict[DType, OperationSource] = {source.options.dtype: source}

    def source_for(self, given: Mapping[str, Any]) -> OperationSource:
        dtype = operands.type_of(self.source, given) if self._is_open else self.source.options.dtype
        if dtype not in self._sources:
            with COMPILER.at_work():
                self._sources[dtype] = self.source.in_type(dtype)
        return self._sources[dtype]


class Caller:
    def __init__(self, types: Types, choice: Choice, layouts: Layouts) -> None:
        self._types, self._choice, self._layouts = types, choice, layouts
        self._memory: dict[bytes, Any] = {}

    def call(self, positional: tuple[Any, ...], named: dict[str, Any]) -> Any:
        """In place. Returns the written operands: one array, or a tuple."""
        try:
            result = door.recall(self._memory, positional, named)
            return self._first_call(positional, named) if result is NotImplemented else result
        except MemoryError as error:
            raise ResourceError(str(error)) from None

    def _first_call(self, positional: tuple[Any, ...], named: dict[str, Any]) -> Any:
        given = operands.by_name(self._types.source, positional, named)
        source = self._types.source_for(given)
        arguments = operands.checked(source, given)
        form, native = self._code_for(source, arguments)
        fresh = _outputs(source, arguments, form, native.blas.integer)
        arrays = {name: _readable(array) for name, array in arguments.arrays.items()} | fresh
        recipe = Recipe(native, Arrangement(arrays, arguments.stack, fresh, form.transposed), source.options.threads)
        signature = door.signature(positional, named)
        if signature and all(_is_taken_as_it_is(value, arrays[name]) for name, value in given.items()):
            if len(self._memory) >= _MOST_SIGNATURES:
                self._memory.clear()
            self._memory[signature] = recipe.for_door(arrays, list(given))
        with native.blas.threads(thread_count(source.options.threads)):  # This learns of the library's workers.
            recipe.apply(arrays)
        for name in source.writes:
            if name in given and arrays[name] is not arguments.arrays[name]:
                arguments.arrays[name][...] = arrays[name]
        results = [given.get(name, arrays[name]) if arrays[name].ndim else arrays[name][()] for name in source.writes]
        return results[0] if len(results) == 1 else tuple(results)

    def _code_for(self, source: OperationSource, arguments: Arguments) -> tuple[Form, Native]:
        if math.prod(arguments.stack) >= MANY and (native := self._choice.in_lanes(source, arguments.sizes)):
            return Form(source), native
        form = self._layouts.form_for(source, arguments.arrays)
        return form, self._choice.alone(form.source, _sizes_in(form, source, arguments.sizes))


def _sizes_in(form: Form, source: OperationSource, sizes: dict[str, int]) -> dict[str, int]:
    """A twin may call them by each other's names."""
    if not form.source.operation.transposes or form.source is source:
        return sizes
    shapes = {o.name: shape_of(o, sizes)[: o.rank][::-1] for o in source.operation.operands}
    return form.source.sizes_of(shapes)


def _outputs(source: OperationSource, arguments: Arguments, form: Form, integer: np.dtype[Any]) -> dict[str, Array]:
    found = {}
    for operand in (operand for operand in source.operation.operands if operand.name not in arguments.arrays):
        shape = (*arguments.stack, *shape_of(operand, arguments.sizes)[: operand.rank])
        is_row_major = arguments.stack or operand.name in form.transposed
        kind = integer if operand.buffer.integer else source.options.dtype.numpy
        found[operand.name] = np.zeros(shape, kind, "C" if is_row_major else "F")
    return found


def _readable(array: Array) -> Array:
    if array.flags.aligned and array.dtype.isnative:
        return array
    return np.array(array, array.dtype.newbyteorder("="), order="K")


def _is_taken_as_it_is(value: Any, array: Array) -> bool:
    """Or is a number that the door converts as Python does, whatever its value."""
    is_number = isinstance(value, Real | complex | np.complex64 if array.dtype.kind == "c" else Real)
    return value is array or is_number
