"""Plans: einsum calls that are tuned fully, up front, and then reused."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from dlalang.arrays.equation import from_interleaved
from dlalang.arrays.expression import Settings, expression_for
from dlalang.arrays.functions import Call, in_numpy, signature
from dlalang.arrays.pairs import Pair
from dlalang.dtypes import Array
from dlalang.errors import DataTypeError, InputError
from dlalang.native.setup import thread_count
from dlalang.report.tables import Table, duration
from dlalang.syntax.printer import file_text

_MOST_LAYOUTS = 16


def plan(
    *operands: Any,
    out: Array | None = None,
    dtype: Any = None,
    order: Any = "K",
    optimize: Any = False,
    threads: int | None = None,
) -> "Plan":
    """Takes the arguments of `einsum`. The arrays only lend their shapes, strides and types."""
    explicit = (operands[0], operands[1:]) if operands and isinstance(operands[0], str) else from_interleaved(operands)
    if not explicit or not explicit[1]:
        raise InputError("a plan needs subscripts and operands, as in plan('ai,ibc->abc', A, B)")
    return Plan(explicit[0], explicit[1], out, Settings(dtype, order, "safe", optimize), thread_count(threads))


class Plan:
    """Call it with arrays of the planned shapes. Print it to see what it chose and why."""

    def __init__(
        self, subscripts: str, operands: Sequence[Any], out: Array | None, settings: Settings, threads: int
    ) -> None:
        arrays = [in_numpy(np.asarray, operand) for operand in operands]
        self._subscripts, self._settings, self._threads = subscripts, settings, threads
        self._shapes = [array.shape for array in arrays]
        self._calls: dict[object, Call | None] = {}
        self._first = self._call_for(arrays, out)
        if self._first:
            self._first.expression.tune(arrays, out if self._first.in_place else None)
        else:  # NumPy says whether anything is wrong.
            self._in_numpy(arrays, None if out is None else np.empty_like(out), 1, 0)

    def __call__(self, *operands: Any, out: Array | None = None, alpha: complex = 1.0, beta: complex = 0.0) -> Any:
        """out := alpha * einsum(operands) + beta * out. Arrays with other strides or types are planned anew."""
        arrays = [operand if type(operand) is np.ndarray else in_numpy(np.asarray, operand) for operand in operands]
        if not isinstance(alpha, numbers.Number) or not isinstance(beta, numbers.Number):
            raise DataTypeError("alpha and beta must be numbers")
        if beta and out is None:
            raise InputError("beta scales 'out', so give one")
        call = self._call_for(arrays, out)
        if call is None:
            return self._in_numpy(arrays, out, alpha, beta)
        if call.expression.dtype.kind != "c":
            if alpha.imag or beta.imag:
                raise DataTypeError(f"alpha or beta is complex, and the result is {call.expression.dtype}")
            alpha, beta = alpha.real, beta.real
        return call(arrays, out, alpha, beta)

    def _call_for(self, arrays: Sequence[Array], out: Array | None) -> Call | None:
        if out is not None and not isinstance(out, np.ndarray):
            raise DataTypeError(f"out must be a NumPy array, not {type(out).__name__}")
        key = tuple(signature((*arrays, out)))
        if key in self._calls:
            return self._calls[key]
        if (shapes := [array.shape for array in arrays]) != self._shapes:
            raise InputError(f"this plan is for the shapes {self._shapes}, not {shapes}")
        expression = expression_for(self._subscripts, arrays, out, self._settings)
        call = Call(expression, out) if expression else None
        if call:
            call.expression.threads, call.expression.tunes = self._threads, True
        self._calls = dict(list(self._calls.items())[-_MOST_LAYOUTS:]) | {key: call}
        return call

    def _in_numpy(self, arrays: Sequence[Array], out: Array | None, alpha: complex, beta: complex) -> Any:
        if alpha == 1 and beta == 0:
            return in_numpy(np.einsum, self._subscripts, *arrays, out=out, **self._settings._asdict())
        alpha, beta = (int(x.real) if x == x.real // 1 else x for x in (alpha, beta))  # Integers stay integers.
        result = alpha * self._in_numpy(arrays, None if out is None else np.empty_like(out), 1, 0)
        if out is not None:
            in_numpy(np.copyto, out, result + beta * out if beta else result)
        return result if out is None else out

    def __str__(self) -> str:
        heading = f"plan for {self._subscripts} on {', '.join(map(str, self._shapes))}"
        if not self._first:
            return f"{heading}: left to NumPy, as are views, empty arrays and types without a fast path"
        return "\n\n".join([heading, *map(_described, self._first.expression.pairs.values())])

    __repr__ = __str__


def _described(pair: Pair) -> str:
    contraction = pair.contraction()
    declaration = file_text([contraction.declaration()]).strip()
    if pair.choice is None:
        return f"{declaration}\nleft to NumPy: its {pair.work:,} multiplications take less time than a call"
    rows = [
        [name, duration(modelled), duration(measured or 0), f"{contraction.flops({}) / (measured or np.inf) / 1e9:.1f}"]
        for name, modelled, measured in pair.choice.considered
    ]
    title = (
        f"chose {rows[0][0]}, the fastest in micro-benchmarks of those that the cost model left ({pair.machine.setup})"
    )
    table = Table(["algorithm", ">cost model", ">predicted", ">GFLOP/s"], rows, title)
    source = file_text([pair.choice.source]).strip()
    return f"{table.text()}\n\n# Each tensor lists its fastest index first.\n{declaration}\n{source}"
