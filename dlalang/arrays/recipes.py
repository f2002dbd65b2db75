"""How compiled code is applied to arrays of certain shapes and strides. runtime_c/apply follows such a recipe."""

import ctypes
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from dlalang import limits
from dlalang.dtypes import Array, DType
from dlalang.errors import NumericalError
from dlalang.kernels.spec import Cause, Part
from dlalang.native import faults, runtime, threads
from dlalang.native.blas import Blas

_AXES = 64
_FAULT_LENGTH = 4
_NO_SCHUR_FORM = -1
_LINE, _CONFLICT = 64, 1024
"""Bytes. Columns that lie a multiple of the second apart compete for a few sets of the cache."""
_TASK = 100_000
"""Multiplications, roughly, that are worth handing to a thread."""
_ALL = limits.SIZE
BANDS = {
    Part.FULL: (_ALL, _ALL),
    Part.LOWER: (_ALL, 0),
    Part.UPPER: (0, _ALL),
    Part.STRICT_LOWER: (_ALL, -1),
    Part.STRICT_UPPER: (-1, _ALL),
    Part.HESSENBERG: (1, _ALL),
    Part.DIAGONAL: (0, 0),
}
"""The stored diagonals below and above the main one."""


class Formal(NamedTuple):
    """An operand, as compiled code takes it."""

    name: str
    rank: int
    is_written: bool
    stored: Part
    is_pivots: bool
    leading: str
    """The parameter for its leading dimension, if there is one."""


class Code(NamedTuple):
    """A packed entry."""

    address: int
    parameters: tuple[str, ...]
    values: Mapping[str, int]
    """Of the sizes and block sizes."""
    lanes: int = 0
    """If it works on so many problems at once."""


class Native(NamedTuple):
    """An algorithm, compiled for one type."""

    formals: tuple[Formal, ...]
    dtype: DType
    blas: Blas
    alone: Code
    in_lanes: Code | None
    remarks: Sequence[str]
    owner: object
    """Keeps the code alive."""


def _integers(names: str) -> tuple[tuple[str, Any], ...]:
    return tuple((name, ctypes.c_int64) for name in names.split())


class _Seat(ctypes.Structure):
    _fields_ = _integers("slot offset leading")


class _Operand(ctypes.Structure):
    _fields_ = (
        *_integers("rows columns below above itemsize is_complex is_pivots is_schur_form is_given is_written"),
        *_integers("row_step column_step"),
        ("stack_step", ctypes.c_int64 * _AXES),
        ("alone", _Seat),
        ("in_lanes", _Seat),
    )


class _Code(ctypes.Structure):
    _fields_ = (*_integers("function"), ("slots", ctypes.POINTER(ctypes.c_int64)), *_integers("slot_count scratch"))


class _Recipe(ctypes.Structure):
    _fields_ = (
        ("alone", _Code),
        ("in_lanes", _Code),
        *_integers("lanes real_size operand_count"),
        ("operands", ctypes.POINTER(_Operand)),
        *_integers("axes"),
        ("extent", ctypes.c_int64 * _AXES),
        *_integers("problems chunk threads may_be_limited numpy_threads blas integer_size"),
    )


class _Failure(ctypes.Structure):
    _fields_ = _integers("cause address problem operand row column")


class _Origin(ctypes.Structure):
    _fields_ = (
        *_integers("argument type is_fortran is_cleared dimensions"),
        ("shape", ctypes.c_int64 * _AXES),
        *_integers("lowest end"),
    )


class Arrangement(NamedTuple):
    """The arrays of one call. They are aligned, and in the machine's byte order."""

    arrays: Mapping[str, Array]
    """Of all operands, each with the stack axes that it has."""
    stack: tuple[int, ...]
    fresh: Collection[str]
    """Those that were made for this call, and hold zeros."""
    transposed: Collection[str]
    """Those whose transposes the code takes."""


class Recipe:
    def __init__(self, native: Native, arrangement: Arrangement, thread_count: int | None) -> None:
        self._native, self._stack, self._transposed = native, arrangement.stack, arrangement.transposed
        count, problems, lanes = len(native.formals), math.prod(arrangement.stack), native.in_lanes
        self._operands = (_Operand * count)(*(_operand(formal, arrangement) for formal in native.formals))
        self._origins = (_Origin * count)()
        getter = threads.numpy_threads()
        self._recipe = _Recipe(
            alone=self._seated(native.alone, "alone"),
            in_lanes=self._seated(lanes, "in_lanes") if lanes else _Code(),
            lanes=lanes.lanes if lanes else 0,
            real_size=native.dtype.real.itemsize,
            operand_count=count,
            operands=self._operands,
            axes=len(self._stack),
            extent=self._stack,
            problems=problems,
            chunk=self._chunk(lanes.lanes if lanes else 1),
            threads=thread_count or threads.configured_threads(),
            may_be_limited=thread_count is None,
            numpy_threads=runtime.address_of(getter) if getter else 0,
            blas=ctypes.addressof(native.blas.callers),
            integer_size=native.blas.integer.itemsize,
        )

    def _seated(self, code: Code, kind: str) -> _Code:
        """Gives each operand its slot, and a place in the scratch memory if it must be copied."""
        values, scratch = dict(code.values), 0
        for formal, operand in zip(self._native.formals, self._operands, strict=True):
            size = self._native.blas.integer.itemsize if formal.is_pivots else operand.itemsize
            leading, offset = 0 if code.lanes else _leading_dimension(operand), -1
            if code.lanes:
                size = code.lanes * (self._native.dtype.real if formal.is_pivots else self._native.dtype).itemsize
            if not leading:
                is_conflicting = not code.lanes and operand.rows * size % _CONFLICT == 0
                leading, offset = max(operand.rows + is_conflicting * _LINE // size, 1), scratch
                scratch += -(-leading * operand.columns * size // _LINE) * _LINE
            values |= {"*" + formal.name: 0, formal.leading: leading}
            setattr(operand, kind, _Seat(_FAULT_LENGTH + code.parameters.index("*" + formal.name), offset, leading))
        slots = [0] * _FAULT_LENGTH + [values[name] for name in code.parameters]
        return _Code(code.address, (ctypes.c_int64 * len(slots))(*slots), len(slots), scratch)

    def _chunk(self, lanes: int) -> int:
        work = sum(o.rows * o.columns * (min(o.rows, o.columns) + 4) for o in self._operands) + 100
        return int(-(-_TASK // work) * lanes)

    def apply(self, arrays: Mapping[str, Array]) -> None:
        _, recipe, pointers, failure = self.native_call(arrays)
        runtime.library().dla_apply(*map(ctypes.c_void_p, (recipe, pointers.ctypes.data, failure.ctypes.data)))
        if failure[0]:
            self._fail(failure.tobytes())

    def native_call(self, arrays: Mapping[str, Array]) -> tuple[int, int, Array, Array]:
        """The function that `apply` calls, and its arguments."""
        pointers = np.array([arrays[formal.name].ctypes.data for formal in self._native.formals], np.int64)
        failure = np.zeros(len(_Failure._fields_), np.int64)
        return runtime.address("dla_apply"), ctypes.addressof(self._recipe), pointers, failure

    def for_door(self, arrays: Mapping[str, Array], arguments: Sequence[str], fills: bool = False) -> tuple[Any, ...]:
        """What it needs for later calls, whose arguments are these operands.

        If the code surely `fills` all that its outputs store, full ones need not be cleared.
        """
        for formal, origin in zip(self._native.formals, self._origins, strict=True):
            array = arrays[formal.name]
            origin.argument = arguments.index(formal.name) if formal.name in arguments else -1
            origin.type, origin.is_fortran = array.dtype.num, not array.flags.c_contiguous
            origin.is_cleared = not (fills and formal.stored is Part.FULL)
            origin.dimensions, origin.shape = array.ndim, array.shape
            if array.size:
                spans = [(extent - 1) * stride for extent, stride in zip(array.shape, array.strides, strict=True)]
                origin.lowest = sum(span for span in spans if span < 0)
                origin.end = sum(span for span in spans if span > 0) + array.itemsize
        return ctypes.addressof(self._recipe), ctypes.addressof(self._origins), self._fail

    def _fail(self, record: bytes) -> NoReturn:
        failure, element = _Failure.from_buffer_copy(record), None
        if failure.operand >= 0:
            formal, place = self._native.formals[failure.operand], (failure.row, failure.column)
            element = faults.Element(
                formal.name, *(place[::-1] if formal.name in self._transposed else place), formal.rank
            )
        if element and failure.cause == _NO_SCHUR_FORM:
            error = faults.no_schur_form(element.operand, element.row)
        else:
            error = faults.error_for(Cause(failure.cause), failure.address, self._native.remarks, element)
        if self._stack:
            index = tuple(map(int, np.unravel_index(failure.problem, self._stack)))
            error.args = (f"in problem {list(index)} of the stack, {error}",)
            if isinstance(error, NumericalError):
                error.index = index
        raise error


def _operand(formal: Formal, arrangement: Arrangement) -> _Operand:
    array = arrangement.arrays[formal.name]
    axes = [(extent, stride * (extent > 1)) for extent, stride in zip(array.shape, array.strides, strict=True)]
    stacked = array.ndim - formal.rank
    own = [*axes[stacked:], (1, 0), (1, 0)][:2]
    (rows, row_step), (columns, column_step) = own[::-1] if formal.name in arrangement.transposed else own
    below, above = BANDS[formal.stored]
    return _Operand(
        rows=rows,
        columns=columns,
        below=below,
        above=above,
        itemsize=array.itemsize,
        is_complex=array.dtype.kind == "c",
        is_pivots=formal.is_pivots,
        is_schur_form=formal.stored is Part.HESSENBERG,
        is_given=formal.name not in arrangement.fresh,
        is_written=formal.is_written,
        row_step=row_step,
        column_step=column_step,
        stack_step=(*[0] * (len(arrangement.stack) - stacked), *(step for _, step in axes[:stacked])),
    )


def _leading_dimension(operand: _Operand) -> int:
    """0 unless BLAS can work on it as it lies."""
    least = max(operand.rows, 1)
    if operand.is_pivots or (operand.rows > 1 and operand.row_step != operand.itemsize):
        return 0
    if operand.columns < 2 or not operand.rows:
        return int(least)
    leading, rest = divmod(operand.column_step, operand.itemsize)
    return int(leading) if not rest and least <= leading <= limits.SIZE else 0
