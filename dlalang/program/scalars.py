"""The scalars that a call is given: numbers, elements of operands, and arithmetic on them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dlalang.program.views import View


@dataclass(frozen=True)
class Element:
    view: View


@dataclass(frozen=True)
class Parameter:
    name: str


@dataclass(frozen=True)
class Size:
    """One of the procedure's, as a real number."""

    name: str


@dataclass(frozen=True)
class Arithmetic:
    operator: str
    """`+`, `*`, `/`, `^`, or with one operand `conj`, `real`, `abs`, `sqrt`, and `real_sqrt`, which needs a positive
    number."""
    operands: tuple["Scalar", ...]


Scalar = float | Element | Parameter | Size | Arithmetic


def add(left: Scalar, right: Scalar) -> Scalar:
    if isinstance(left, float) and isinstance(right, float):
        return left + right
    return right if left == 0 else left if right == 0 else Arithmetic("+", (left, right))


def multiply(left: Scalar, right: Scalar) -> Scalar:
    if isinstance(left, float) and isinstance(right, float):
        return left * right
    if isinstance(right, float):
        left, right = right, left
    return right if left == 1 else Arithmetic("*", (left, right))


def divide(left: Scalar, right: Scalar) -> Scalar:
    if isinstance(left, float) and isinstance(right, float):
        return left / right
    return left if right == 1 else Arithmetic("/", (left, right))


def conjugate(value: Scalar) -> Scalar:
    if isinstance(value, Arithmetic) and value.operator == "conj":
        return value.operands[0]
    if isinstance(value, Arithmetic) and value.operator in "+*/":
        return Arithmetic(value.operator, tuple(map(conjugate, value.operands)))
    return value if is_real(value) else Arithmetic("conj", (value,))


def square_root(value: Scalar) -> Scalar:
    return math.sqrt(value) if isinstance(value, float) else Arithmetic("sqrt", (value,))


def absolute(value: Scalar) -> Scalar:
    return abs(value) if isinstance(value, float) else Arithmetic("abs", (value,))


def power(base: Scalar, exponent: Scalar) -> Scalar:
    """Of two numbers, NaN where there is no real result."""
    if isinstance(base, float) and isinstance(exponent, float):
        with np.errstate(all="ignore"):
            return float(np.power(base, exponent))
    return square_root(base) if exponent == 0.5 else Arithmetic("^", (base, exponent))


def is_real(value: Scalar) -> bool:
    """Whether it is real even for complex data."""
    if isinstance(value, Arithmetic):
        return value.operator in ("real", "abs", "real_sqrt") or all(map(is_real, value.operands))
    return isinstance(value, float | Size)


def with_real_roots(value: Scalar) -> Scalar:
    """For a place where only a real number will do."""
    if not isinstance(value, Arithmetic) or is_real(value):
        return value
    if value.operator == "sqrt":
        return Arithmetic("real_sqrt", value.operands)
    return Arithmetic(value.operator, tuple(map(with_real_roots, value.operands)))


def elements(value: Scalar) -> Iterator[View]:
    if isinstance(value, Element):
        yield value.view
    elif isinstance(value, Arithmetic):
        for operand in value.operands:
            yield from elements(operand)


def with_views(value: Scalar, change: Callable[[View], View]) -> Scalar:
    if isinstance(value, Arithmetic):
        return Arithmetic(value.operator, tuple(with_views(operand, change) for operand in value.operands))
    return Element(change(value.view)) if isinstance(value, Element) else value
