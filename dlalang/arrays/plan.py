"""Plans: einsum calls that are tuned fully, up front, and then reused."""

import math
import numbers
import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy._core.einsumfunc import einsum as numpy_einsum

from dlalang.arrays import racing
from dlalang.arrays.door import Problem, Site, door, mode
from dlalang.arrays.expression import Equation, Expression, Settings, expression_for
from dlalang.arrays.functions import in_numpy, operand_places, signature
from dlalang.arrays.specialised import Choice
from dlalang.dtypes import Array, DType
from dlalang.errors import DataTypeError, InputError
from dlalang.native.threads import thread_count
from dlalang.report.tables import Table, duration

_MOST_LAYOUTS = 16
_TINY = 512
"""Multiplications that take less time than a call, whatever the kernel."""
_GROUPS = ("rows", "batch", "sum")


def plan(
    *operands: Any,
    out: Array | None = None,
    dtype: Any = None,
    order: Any = "K",
    optimize: Any = False,
    threads: int | None = None,
) -> "Plan":
    """Takes the arguments of `einsum`. The arrays only lend their shapes, strides and types."""
    if not operands[operand_places(operands)]:
        raise InputError("a plan needs subscripts and operands, as in plan('ai,ibc->abc', A, B)")
    return Plan(
        operands, out, Settings(dtype, order, "safe", optimize), 0 if threads is None else thread_count(threads)
    )


class Plan:
    """Call it with arrays of the planned shapes. Print it to see what it chose and why.

    A pickled plan has no code. Where it arrives, its first call finds that in the store, or tunes again.
    """

    def __init__(self, arguments: Sequence[Any], out: Array | None, settings: Settings, threads: int) -> None:
        self._places, self._settings, self._threads = operand_places(arguments), settings, threads
        arrays = [in_numpy(np.asarray, operand) for operand in arguments[self._places]]
        self._shapes = [array.shape for array in arrays]
        self._arguments = list(arguments)
        self._arguments[self._places] = [None] * len(arrays)
        self._expressions: dict[object, Expression | None] = {}
        self._description = ""
        if not self._expression_for(arrays, out):  # NumPy says whether anything is wrong.
            self._in_numpy(arrays, None if out is None else np.empty_like(out), 1, 0)

    def __call__(self, *operands: Any, out: Array | None = None, alpha: complex = 1.0, beta: complex = 0.0) -> Any:
        """out := alpha * einsum(operands) + beta * out. Arrays with other strides or types are planned anew."""
        arrays = [operand if type(operand) is np.ndarray else in_numpy(np.asarray, operand) for operand in operands]
        if not isinstance(alpha, numbers.Number) or not isinstance(beta, numbers.Number):
            raise DataTypeError("alpha and beta must be numbers")
        if beta and out is None:
            raise InputError("beta scales 'out', so give one")
        expression = self._expression_for(arrays, out)
        if expression is None:
            return self._in_numpy(arrays, out, alpha, beta)
        if expression.dtype.kind != "c":
            if alpha.imag or beta.imag:
                raise DataTypeError(f"alpha or beta is complex, and the result is {expression.dtype}")
            alpha, beta = alpha.real, beta.real
        result = in_numpy(expression, arrays, None if out is None else np.asarray(out), alpha, beta)
        return result if out is None else out

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_expressions": {}}

    def _with(self, arrays: Sequence[Array]) -> tuple[Any, ...]:
        arguments = self._arguments.copy()
        arguments[self._places] = arrays
        return tuple(arguments)

    def _expression_for(self, arrays: Sequence[Array], out: Array | None) -> Expression | None:
        if out is not None and not isinstance(out, np.ndarray):
            raise DataTypeError(f"out must be a NumPy array, not {type(out).__name__}")
        key = tuple(signature((*arrays, out)))
        if key in self._expressions:
            return self._expressions[key]
        if (shapes := [array.shape for array in arrays]) != self._shapes:
            raise InputError(f"this plan is for the shapes {self._shapes}, not {shapes}")
        parsed = door.parse(self._with(arrays), self._settings.order)
        expression = expression_for(Equation(*parsed), arrays, out, self._settings) if parsed else None
        sites: list[Site] = []
        if expression:
            expression.threads = self._threads
            sites = in_numpy(expression.sites, arrays, out)
        description = "\n\n".join(_described(site, _tuned(site)) for site in sites)
        if expression and expression.chunks:
            description = f"The call works in slices, to keep its temporaries small. The first is:\n\n{description}"
        self._description = self._description or description
        self._expressions = dict(list(self._expressions.items())[-_MOST_LAYOUTS:]) | {key: expression}
        return expression

    def _in_numpy(self, arrays: Sequence[Array], out: Array | None, alpha: complex, beta: complex) -> Any:
        if alpha == 1 and beta == 0:
            return in_numpy(numpy_einsum, *self._with(arrays), out=out, **self._settings._asdict())
        alpha, beta = (int(x.real) if x == x.real // 1 else x for x in (alpha, beta))  # Integers stay integers.
        result = alpha * self._in_numpy(arrays, None if out is None else np.empty_like(out), 1, 0)
        if out is not None:
            in_numpy(np.copyto, out, result + beta * out if beta else result)
        return result if out is None else out

    def __str__(self) -> str:
        subscripts = ", ".join(str(argument) for argument in self._arguments if argument is not None)
        heading = f"plan for {subscripts} on {', '.join(map(str, self._shapes))}"
        if not self._description:
            return f"{heading}: left to NumPy, as are views, empty arrays and types without a fast path"
        return f"{heading}\n\n{self._description}"

    __repr__ = __str__


def _work(problem: Problem) -> int:
    return math.prod(axis[0] for axis in problem.axes)


def _tuned(site: Site) -> Choice | None:
    return racing.tune(site) if _work(Problem(*site.problem)) > _TINY or mode() == "tiled" else None


def _described(site: Site, choice: Choice | None) -> str:
    problem = Problem(*site.problem)
    dtype, labels = DType(problem.dtype), string.ascii_letters
    sizes = " ".join(f"{label}={axis[0]}" for label, axis in zip(labels, problem.axes, strict=False))
    first, second, output = (
        f"{name}[{', '.join(labels[n] for n in _fastest_first(problem, place))}]" for place, name in enumerate("ABC", 1)
    )
    product = first if problem.is_sum else f"{first} * {second}"
    heading = f"# Axes are joined and renamed, and the fastest comes first. {problem.threads} thread(s), {sizes}\n"
    heading += f"{output} := {product}"
    if choice is None:
        shipped = door.describe(site.plan)
        names = "BAC" if shipped["swapped"] else "ABC"
        packed = " and ".join(sorted(name for name, chosen in zip(names, shipped["packed"], strict=True) if chosen))
        tile = f"tiles of {shipped['rows']} x {shipped['columns']} with vectors along the {_GROUPS[shipped['along']]}"
        if shipped["streams"]:
            tile = "long streams"
        return f"{heading}\nchose the shipped kernels: {tile}, packing {packed or 'nothing'}"
    flops = 2 * _work(problem) * dtype.flop_factor
    rows = [
        [name, duration(modelled), duration(measured or 0), f"{flops / (measured or np.inf) / 1e9:.1f}"]
        for name, modelled, measured in choice.considered
    ]
    title = f"chose {rows[0][0]}, the fastest in micro-benchmarks of those that the cost model left"
    table = Table(["algorithm", ">cost model", ">predicted", ">GFLOP/s"], rows, title)
    return f"{heading}\n{table.text()}\n\n{choice.source.strip()}"


def _fastest_first(problem: Problem, place: int) -> list[int]:
    present = (n for n, axis in enumerate(problem.axes) if axis[place])
    return sorted(present, key=lambda n: abs(problem.axes[n][place]))
