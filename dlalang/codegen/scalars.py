"""Lowers the scalars of a call, with the checks that their arithmetic needs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from dlalang.codegen import low, numbers
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import Value
from dlalang.codegen.support import fail
from dlalang.dtypes import DType
from dlalang.kernels.spec import Cause
from dlalang.program import scalars
from dlalang.program.views import View

_LARGEST_WHOLE_POWER = 1024


def _cause_of_zero(divisor: scalars.Scalar) -> Cause:
    """A sum can vanish although none of its elements does."""
    if not isinstance(divisor, scalars.Arithmetic):
        return Cause.SINGULAR
    has_sum = divisor.operator in ("+", "real") or Cause.CANCELLED in map(_cause_of_zero, divisor.operands)
    return Cause.CANCELLED if has_sum else Cause.SINGULAR


class ScalarLowering(NamedTuple):
    f: FunctionBuilder
    module: ModuleBuilder
    dtype: DType
    names: Mapping[str, Value]
    pointer: Callable[[View], Value]
    fault: Value

    def scalar(self, scalar: scalars.Scalar) -> Value:
        match scalar:
            case scalars.Element(view):
                return self.pointer(view)[0]
            case scalars.Parameter(name):
                return self.names[name]
            case scalars.Size(name):
                return self.names[name].cast(low.data_type(self.dtype).real)
            case scalars.Arithmetic("sqrt", (operand,)) if self.dtype.is_complex and not scalars.is_real(operand):
                return numbers.complex_root(self.scalar(operand), self.module)
            case scalars.Arithmetic("sqrt", (operand,)):
                radicand = self.scalar(operand)
                self.fail_if(low.negation(radicand >= 0), Cause.NEGATIVE_ROOT, operand)
                return low.unary("sqrt", radicand)
            case scalars.Arithmetic("real_sqrt", (operand,)):
                return self.real_root(operand)
            case scalars.Arithmetic("abs", (operand,)):
                number = self.scalar(operand)
                return (
                    numbers.modulus(number, self.module) if number.type.kind == "complex" else numbers.absolute(number)
                )
            case scalars.Arithmetic("^", (base, exponent)):
                return self.power(base, exponent)
            case scalars.Arithmetic(name, (operand,)):
                return low.unary(name, self.scalar(operand))
            case scalars.Arithmetic(sign, operands):
                left, right = map(self.scalar, operands)
                if sign == "/" and not isinstance(right, low.Const):
                    self.fail_if(right.eq(0), _cause_of_zero(operands[1]), operands[1])
                return low.binary(sign, left, right)
        return low.Const(low.data_type(self.dtype).real, scalar)

    def power(self, base: scalars.Scalar, exponent: scalars.Scalar) -> Value:
        number = self.scalar(base)
        if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= _LARGEST_WHOLE_POWER:
            if exponent < 0:
                self.fail_if(number.eq(0), _cause_of_zero(base), base)
                number = low.binary("/", 1, number)
            return numbers.whole_power(self.f, number, abs(int(exponent)))
        result = self.f.let("power", numbers.power(number, self.scalar(exponent), self.module))
        self.fail_if(low.negation(numbers.magnitude(result) >= 0), Cause.NEGATIVE_ROOT, base)
        return result

    def real_root(self, operand: scalars.Scalar) -> Value:
        number = self.scalar(operand)
        radicand = low.unary("real", number)
        is_positive = radicand > 0
        if number.type.kind == "complex":
            rounding = float(numbers.limits_of(number.type).eps) ** 0.75
            is_positive &= numbers.absolute(low.unary("imag", number)) <= rounding * radicand
        self.fail_if(low.negation(is_positive), Cause.NOT_POSITIVE, operand)
        return low.unary("sqrt", radicand)

    def fail_if(self, condition: Value, cause: Cause, culprit: scalars.Scalar) -> None:
        element = next(map(self.pointer, scalars.elements(culprit)), 0)
        self.f.leave_if(condition, fail(self.module, self.fault, cause, element))
