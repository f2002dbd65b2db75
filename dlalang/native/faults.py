"""The error for a fault that compiled code has recorded."""

from collections.abc import Sequence
from typing import NamedTuple

from dlalang.errors import Error, InputError, NumericalError, ResourceError
from dlalang.kernels.spec import Cause

_MESSAGES = {
    Cause.NOT_POSITIVE: "{name} is not positive definite: its pivot {order} is not positive ({at})",
    Cause.SINGULAR: "{name} is singular: its diagonal element {order} is zero ({at})",
    Cause.NEARLY_SINGULAR: "the equation is singular or nearly so: two eigenvalues cancel in the block at {at}",
    Cause.OVERFLOW: "the solution would overflow in the block at {at}: scale {name} down",
    Cause.BAD_PIVOT: "a pivot names a row that the matrix does not have ({at})",
    Cause.BAD_ARGUMENT: "a library routine refused its arguments",
    Cause.NEGATIVE_ROOT: "a power or a square root is not real, since its argument is negative or NaN ({at})",
    Cause.CANCELLED: "the problem is singular: a divisor is zero, and one of its terms is {at}",
    Cause.STOPPED: "the run was stopped",
    Cause.DEPENDENT: "{name} is the factor of a matrix that is singular but for rounding",
}
_UNNAMED = "a local matrix, or the working copy of an input,"
_OF_EXPRESSION = {
    Cause.NOT_POSITIVE: "is not positive definite: a matrix in it lacks full rank, or is not as it is declared",
    Cause.DEPENDENT: "is singular but for rounding: a matrix in it lacks full rank",
    Cause.SINGULAR: "is singular, and has no inverse",
    Cause.CANCELLED: "has a divisor that is zero",
    Cause.BAD_ARGUMENT: "was refused by a library routine",
}


class Element(NamedTuple):
    operand: str
    row: int
    column: int
    rank: int = 2


def error_for(cause: Cause, address: int, remarks: Sequence[str], element: Element | None) -> Error:
    """A negative address counts the program's remarks from -1. `element` is the one at the address."""
    if cause is Cause.NO_MEMORY:
        return ResourceError("there is not enough memory for the workspace")
    if address < 0:
        text = remarks[-1 - address]
        return InputError(text) if cause is Cause.UNMET else NumericalError(f"{text} {_OF_EXPRESSION[cause]}")
    if element is None and cause is Cause.CANCELLED:
        return NumericalError("the problem is singular: a divisor is zero")
    if element is None and cause is Cause.SINGULAR:
        return NumericalError(f"a divisor is zero, or {_UNNAMED} is singular")
    if element is None:
        return NumericalError(_MESSAGES[cause].partition(": its")[0].format(name=_UNNAMED, at="a local"))
    name, row, column, rank = element
    order = 1 + (row if rank == 1 and cause is not Cause.BAD_PIVOT else column)
    at = f"{name}{[row, column][:rank]}, counted from 0" if rank else name
    if cause is Cause.SINGULAR and rank < 2:
        return NumericalError(f"a divisor is zero ({at})", order)
    return NumericalError(_MESSAGES[cause].format(name=name, order=order, at=at), order)


def no_schur_form(name: str, row: int) -> Error:
    """`row` is that of the first of two neighbours below the diagonal."""
    return InputError(
        f"{name} is not a Schur form: [{row}, {row - 1}] and [{row + 1}, {row}] are both nonzero; "
        "if it is meant to be triangular, pass numpy.triu of it"
    )
