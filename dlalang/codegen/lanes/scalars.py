"""The scalars of a call."""

from collections.abc import Callable

from dlalang.codegen.lanes.numbers import Lanes, NoLanesError, Number
from dlalang.program import scalars

_LARGEST_POWER = 16


def lowered_scalar(
    scalar: scalars.Scalar, lanes: Lanes, leaf: Callable[[scalars.Element | scalars.Size], Number]
) -> Number:
    match scalar:
        case float() | int():
            return lanes.number(scalar)
        case scalars.Element() | scalars.Size():
            return leaf(scalar)
        case scalars.Arithmetic("^", (base, float(exponent))):
            return _power(lowered_scalar(base, lanes, leaf), exponent)
        case scalars.Arithmetic(operator, operands) if operator in _OPERATIONS:
            return _OPERATIONS[operator](*(lowered_scalar(operand, lanes, leaf) for operand in operands))
    raise NoLanesError


def _power(base: Number, exponent: float) -> Number:
    if not exponent.is_integer() or abs(exponent) > _LARGEST_POWER:
        raise NoLanesError
    result = base.lanes.number(1)
    for _ in range(abs(int(exponent))):
        result *= base
    return result.reciprocal() if exponent < 0 else result


def _modulus(number: Number) -> Number:
    if not number.im:
        return number.magnitude()
    zero, size = number.lanes.number(0), number.magnitude()
    number.lanes.require_moderate(size.if_equal(zero, number.lanes.number(1), size), power=0.5)
    return number.square().root()


def _root(number: Number) -> Number:
    """Of a number that is not negative. All others are irregular."""
    least = float(number.lanes.limits.smallest_subnormal)
    number.lanes.require_less(-least, number)
    number.lanes.require_less(number.imaginary.magnitude(), least)
    return number.root()


def _real_root(number: Number) -> Number:
    """An imaginary part may be there by rounding."""
    rounding = number.lanes.number(float(number.lanes.limits.eps) ** 0.75)
    number.lanes.require_less(number.imaginary.magnitude(), rounding * number.real)
    return number.root()


_OPERATIONS: dict[str, Callable[..., Number]] = {
    "+": Number.__add__,
    "*": Number.__mul__,
    "/": Number.__truediv__,
    "conj": Number.conjugate,
    "real": lambda number: number.real,
    "abs": _modulus,
    "sqrt": _root,
    "real_sqrt": _real_root,
}
