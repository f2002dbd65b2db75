"""An einsum call with its shapes, strides and types settled: a sequence of contractions of two arrays."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dlalang.arrays.equation import Equation, Labels, parse
from dlalang.arrays.pairs import Pair
from dlalang.dtypes import Array

_FAST_TYPES = (np.float32, np.float64, np.complex64, np.complex128)
_ONE = -1
"""In place of an operand's number: the scalar 1, which turns a sum over one array into a contraction."""


class Settings(NamedTuple):
    dtype: Any = None
    order: Any = "K"
    casting: Any = "safe"
    optimize: Any = False


class Step(NamedTuple):
    """Operands are numbered, and each step's result gets the next number."""

    left: int
    right: int
    labels: tuple[Labels, Labels, Labels]


class Expression:
    def __init__(
        self, equation: Equation, operands: Sequence[Array], dtype: np.dtype[Any], order: Any, path: Any
    ) -> None:
        self.equation, self.dtype, self.order = equation, dtype, order
        self.shape = equation.shape(equation.output)
        self.work = math.prod(equation.extents.values())
        # An axis of length 1 that is broadcast belongs to no other operand.
        inputs = [
            tuple(
                label if extent == equation.extents[label] else f"{label}_{n}"
                for label, extent in zip(labels, array.shape, strict=True)
            )
            for n, (labels, array) in enumerate(zip(equation.inputs, operands, strict=True))
        ]
        self.steps = _steps(inputs, equation, path)
        self.pairs: dict[int, Pair] = {}
        self.converted = [n for n, array in enumerate(operands) if not _is_usable(array, dtype)]
        self.one = np.ones((), dtype)
        self.threads: int | None = None
        self.tunes = False

    def __call__(self, operands: Sequence[Array], out: Array | None, alpha: complex = 1, beta: complex = 0) -> Array:
        """`out` is either None or as usable and laid out as on the first call."""
        for pair, left, right, result, last in self._walk(operands, out):
            pair(left, right, result, *((alpha, beta) if last else ()))
        return result

    def tune(self, operands: Sequence[Array], out: Array | None) -> None:
        """Computes nothing, and so touches none of the memory that it allocates."""
        for _ in self._walk(operands, out):
            pass

    def _walk(self, operands: Sequence[Array], out: Array | None) -> Iterator[tuple[Pair, Array, Array, Array, bool]]:
        values = list(operands)
        for number in self.converted:
            values[number] = np.array(values[number], self.dtype, order="K")
        for number, (left, right, labels) in enumerate(self.steps, 1):
            a, b, last = values[left], self.one if right == _ONE else values[right], number == len(self.steps)
            if last:
                result = np.empty(self.shape, self.dtype, self.order) if out is None else out
            else:
                result = np.empty(self.equation.shape(labels[2]), self.dtype)
            if number not in self.pairs:
                pair = Pair(labels, (a, b, result), self.threads)
                if self.tunes:
                    pair.prepare(tune=True)
                self.pairs[number] = pair
            yield self.pairs[number], a, b, result, last
            values[left] = values[left if right == _ONE else right] = self.one  # Frees what is used up.
            values.append(result)


def _is_usable(array: Array, dtype: np.dtype[Any]) -> bool:
    return array.dtype == dtype and array.flags.aligned and not any(stride % array.itemsize for stride in array.strides)


def is_usable_output(out: Array, dtype: np.dtype[Any]) -> bool:
    """Whether kernels can write to it: no two of its elements may lie in one place."""
    reach = 0
    for stride, extent in sorted((abs(stride), extent) for stride, extent in zip(out.strides, out.shape, strict=True)):
        if extent > 1 and stride <= reach:
            return False
        reach += stride * (extent - 1)
    return _is_usable(out, dtype)


def expression_for(
    subscripts: str, operands: Sequence[Array], out: Array | None, settings: Settings
) -> Expression | None:
    """None for what is left to NumPy: other types, empty arrays, plain views, and anything that is wrong."""
    equation = parse(subscripts, [array.shape for array in operands])
    dtype = _common_type([*operands, *[out] * (out is not None)], out, settings)  # type: ignore[list-item]
    order, path = str(settings.order or "K").upper(), settings.optimize
    explicit = isinstance(path, list | tuple) and len(path) > 1 and path[0] == "einsum_path"
    if equation is None or dtype is None or order not in "CFAK" or len(order) > 1 or not all(equation.extents.values()):
        return None
    if not (explicit or path in (True, False, "greedy", "optimal")) or (
        explicit and not _is_path(path[1:], len(operands))
    ):
        return None
    if out is None and len(operands) == 1 and set(equation.inputs[0]) == set(equation.output):
        return None
    if out is not None and (out.shape != equation.shape(equation.output) or not out.flags.writeable):
        return None
    if order in "AK":
        all_fortran = all(array.flags.f_contiguous for array in operands)
        order = (
            "F" if all_fortran and (order == "A" or not all(array.flags.c_contiguous for array in operands)) else "C"
        )
    return Expression(
        equation, operands, dtype, order, path[1:] if explicit else "optimal" if path == "optimal" else "auto"
    )


def _common_type(arrays: Sequence[Array], out: Array | None, settings: Settings) -> np.dtype[Any] | None:
    try:
        dtype = (
            np.dtype(settings.dtype)
            if settings.dtype is not None
            else np.result_type(*(array.dtype for array in arrays))
        )
        castable = all(np.can_cast(array.dtype, dtype, settings.casting) for array in arrays)
        castable &= out is None or np.can_cast(dtype, out.dtype, settings.casting)
    except (TypeError, ValueError):
        return None
    return dtype if castable and dtype.type in _FAST_TYPES and dtype.isnative else None


def _is_path(path: Sequence[Any], count: int) -> bool:
    for group in path:
        if not isinstance(group, tuple) or not group or len(set(group) & set(range(count))) != len(group):
            return False
        count -= len(group) - 1
    return count == 1


def _steps(inputs: list[Labels], equation: Equation, path: Any) -> list[Step]:
    extents = equation.extents
    labels, waiting, steps = list(inputs), list(range(len(inputs))), list[Step]()

    def contract(left: int, right: int, last: bool) -> int:
        needed = {
            *equation.output,
            *(label for other in waiting if other not in (left, right) for label in labels[other]),
        }
        second = () if right == _ONE else labels[right]
        larger_last = sorted(
            (labels[left], second), key=lambda some: math.prod(extents.get(label, 1) for label in some)
        )
        kept = tuple(dict.fromkeys(label for some in larger_last[::-1] for label in some[::-1] if label in needed))[
            ::-1
        ]
        labels.append(equation.output if last else kept)
        steps.append(Step(left, right, (labels[left], second, labels[-1])))
        waiting[:] = [other for other in waiting if other not in (left, right)] + [len(labels) - 1]
        return len(labels) - 1

    if len(inputs) == 1:
        contract(0, _ONE, last=True)
        return steps
    order = list(waiting)
    for place, number in enumerate(order):  # What only one operand has is summed first.
        elsewhere = {*equation.output, *(label for other in waiting if other != number for label in labels[other])}
        if any(extents.get(label, 1) > 1 and label not in elsewhere for label in labels[number]):
            order[place] = contract(number, _ONE, last=False)
    for group in _path([labels[number] for number in order], equation, path):
        current, *others = (order.pop(place) for place in sorted(group, reverse=True))
        for count, other in enumerate(others, 1):
            current = contract(other, current, last=not order and count == len(others))
        order.append(current)
    return steps


def _path(inputs: list[Labels], equation: Equation, path: Any) -> Sequence[Sequence[int]]:
    if len(inputs) == 2 or not isinstance(path, str):
        return [(0, 1)] if len(inputs) == 2 else path
    import opt_einsum

    symbols = {
        label: opt_einsum.get_symbol(n) for n, label in enumerate(dict.fromkeys(i for some in inputs for i in some))
    }
    terms = ["".join(map(symbols.__getitem__, some)) for some in (*inputs, equation.output)]
    shapes = [tuple(equation.extents.get(label, 1) for label in some) for some in inputs]
    found: Sequence[Sequence[int]] = opt_einsum.contract_path(
        ",".join(terms[:-1]) + "->" + terms[-1], *shapes, shapes=True, optimize=path
    )[0]
    return found
