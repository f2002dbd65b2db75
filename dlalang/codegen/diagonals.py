"""Complex diagonals, for routines that take them to be real.

LAPACK expects a Cholesky factor in lauum, potri and sygst. Any triangle is such a factor times a diagonal matrix of
phases, which either cancels or can be moved to the other operand.
"""

from typing import NamedTuple

from dlalang.codegen import low, numbers
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import Value


class Triangle(NamedTuple):
    """Addressed as a lower one, whichever it is."""

    start: Value
    leading: Value
    is_lower: Value

    def at(self, row: Value, column: Value) -> Value:
        return self.start + low.select(self.is_lower, row + column * self.leading, column + row * self.leading)

    def diagonal(self, i: Value) -> Value:
        return self.start[i + i * self.leading]


def is_complex(number: Value) -> Value:
    return low.unary("imag", number).ne(0)


def _phase(number: Value, module: ModuleBuilder) -> Value:
    name = f"dla_phase{number.type.bits}"
    function = module.known(name)
    if not function:
        f = FunctionBuilder(name, number.type)
        z = f.parameter("z", number.type)
        f.leave_if(low.negation(is_complex(z)), 1)
        f.leave(z / numbers.modulus(z, module))
        function = module.add(f.finish("z over this is real."))
    return function(number)


def remove_phases(f: FunctionBuilder, module: ModuleBuilder, triangle: Triangle, n: Value, from_rows: bool) -> None:
    """Scaling the rows keeps L' L, and scaling the columns L L'."""
    f.comment("The routine reads only the real part of the diagonal.")
    with f.loop("i", n) as i, f.when(is_complex(triangle.diagonal(i))):
        turn = f.let("turn", low.unary("conj", _phase(triangle.diagonal(i), module)))
        with f.loop("j", i + 1) if from_rows else f.loop("j", n, start=i) as j:
            element = f.let("element", triangle.at(i, j) if from_rows else triangle.at(j, i))
            f.store(element, 0, turn * element[0])


def transfer_phases(f: FunctionBuilder, module: ModuleBuilder, factor: Triangle, hermitian: Triangle, n: Value) -> None:
    """A := D' A D, where D has the phases of the factor's diagonal."""
    with f.loop("i", n) as i, f.when(is_complex(factor.diagonal(i))):
        phase = f.let("phase", _phase(factor.diagonal(i), module))
        with f.loop("j", n) as j, f.when(j.ne(i)):
            element = f.let("element", hermitian.at(low.maximum(i, j), low.minimum(i, j)))
            f.store(element, 0, low.select(j < i, low.unary("conj", phase), phase) * element[0])


def save_imaginary(
    f: FunctionBuilder, matrix: Value, leading: Value, n: Value, beta: Value | None, saved: Value
) -> None:
    """What a rank update should leave in the imaginary parts of the diagonal, where BLAS puts zeros."""
    with f.loop("i", n) as i:
        imaginary = low.unary("imag", matrix[i + i * leading])
        f.store(saved, i, imaginary if beta is None else low.select(beta.eq(0), 0, beta * imaginary))


def restore_imaginary(f: FunctionBuilder, matrix: Value, leading: Value, n: Value, saved: Value) -> None:
    with f.loop("i", n) as i:
        f.store(numbers.parts_of(matrix), 2 * (i + i * leading) + 1, saved[i])
