"""Arithmetic on a number in each lane, and the loops around it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Operand, Value
from dlalang.codegen.numbers import limits_of
from dlalang.dtypes import DType


class NoLanesError(Exception):
    """The program needs something that has no such form."""


class Lanes:
    """The function that is being written."""

    def __init__(self, f: FunctionBuilder, dtype: DType, count: int, unrolls: bool) -> None:
        self.f, self.count, self.unrolls = f, count, unrolls
        self.is_complex, self.vector = dtype.is_complex, low.data_type(dtype).real.vector(count)
        self.limits = limits_of(self.vector)
        self._irregular = f.variable("irregular", 0, self.vector)

    def range(self, stop: Operand, start: Operand = 0) -> Iterator[Value]:
        """For a `for` statement that runs to its end: each of the numbers, or the counter of a loop."""
        first, last = low.constant_of(start), low.constant_of(stop)
        if first is not None and last is not None and (self.unrolls or last - first < 2):
            yield from map(low.value, range(int(first), int(last)))
            return
        with self.f.loop("i", stop, start) as counter:
            yield counter

    def backward(self, stop: Operand, start: Operand = 0) -> Iterator[Value]:
        for step in self.range(low.value(stop) - start):
            yield self.f.let("back", low.value(stop) - 1 - step)

    def number(self, real: Operand, imaginary: Value | None = None) -> "Number":
        """An index becomes the same real number in every lane."""
        if isinstance(real, Value) and real.type != self.vector:
            real = vectors.splat(real.cast(self.vector.real), self.count)
        return Number(self, self.f.let("x", low.value(real, self.vector)), imaginary and self.f.let("y", imaginary))

    def variable(self, initial: "Number", is_real: bool = False) -> "Variable":
        parts = initial.parts(self.is_complex and not is_real)
        return Variable(self, [self.f.variable("sum", part) for part in parts])

    def require_less(self, smaller: "Number | float", larger: "Number | float") -> None:
        """NaN is irregular too."""
        a, b = (low.value(side.re if isinstance(side, Number) else side, self.vector) for side in (smaller, larger))
        self.f.assign(self._irregular, vectors.if_less(a, b, self._irregular, low.value(1, self.vector)))

    def require_moderate(self, size: "Number", power: float = 1) -> None:
        """So far from zero and from overflow that a reciprocal is safe, or with a `power` of 1/2 also a square."""
        least = float(self.limits.tiny / self.limits.eps) ** power
        self.require_less(least, size)
        self.require_less(size, 1 / least)

    def is_irregular(self) -> Value:
        """In any lane."""
        return reduce(Value.__add__, (vectors.lane(self._irregular, lane) for lane in range(self.count))).ne(0)


@dataclass(frozen=True, eq=False)
class Number:
    lanes: Lanes
    re: Value
    im: Value | None = None

    @property
    def constant(self) -> float | None:
        return None if self.im else low.constant_of(self.re)

    @property
    def real(self) -> "Number":
        return Number(self.lanes, self.re)

    @property
    def imaginary(self) -> "Number":
        return Number(self.lanes, self.parts(True)[1])

    def parts(self, is_complex: bool) -> list[Value]:
        return [self.re, self.im or low.value(0, self.re.type)] if is_complex else [self.re]

    def conjugate(self) -> "Number":
        return self.lanes.number(self.re, -self.im) if self.im else self

    def __neg__(self) -> "Number":
        return self.lanes.number(-self.re if self.constant is None else -self.constant, self.im and -self.im)

    def __add__(self, other: "Number") -> "Number":
        if 0 in (self.constant, other.constant):
            return other if self.constant == 0 else self
        return self.lanes.number(
            self.re + other.re, self.im + other.im if self.im and other.im else self.im or other.im
        )

    def __sub__(self, other: "Number") -> "Number":
        return self + -other

    def __mul__(self, other: "Number") -> "Number":
        for factor, rest in ((self, other), (other, self)):
            if factor.constant in (1, -1):
                return rest if factor.constant == 1 else -rest
        return self.lanes.number(0).plus_product(self, other)

    def plus_product(self, left: "Number", right: "Number") -> "Number":
        re = _fused(None if self.constant == 0 else self.re, left.re, right.re)
        re = _fused(re, left.im and -left.im, right.im)
        assert re
        return self.lanes.number(re, _fused(_fused(self.im, left.re, right.im), left.im, right.re))

    def __truediv__(self, other: "Number") -> "Number":
        if other.im:
            return self * other.reciprocal()
        if not other.constant:
            self.lanes.require_moderate(other.magnitude())
        return self.lanes.number(self.re / other.re, self.im and self.im / other.re)

    def reciprocal(self) -> "Number":
        if self.im:
            return self.conjugate() * self.square().reciprocal()
        return self.lanes.number(1) / self

    def square(self) -> "Number":
        """Of the modulus."""
        return (self.real * self.real).plus_product(self.imaginary, self.imaginary) if self.im else self * self

    def magnitude(self) -> "Number":
        """|re| + |im|, as LAPACK measures."""
        size = low.unary("fabs", self.re)
        return self.lanes.number(size + low.unary("fabs", self.im) if self.im else size)

    def root(self) -> "Number":
        """Of the real part."""
        return self.lanes.number(low.unary("sqrt", self.re))

    def if_less(self, other: "Number", then: "Number", otherwise: "Number") -> "Number":
        """Compares real parts."""
        pairs = _paired(then, otherwise)
        return Number(self.lanes, *(self.lanes.f.let("x", vectors.if_less(self.re, other.re, *p)) for p in pairs))

    def if_equal(self, other: "Number", then: "Number", otherwise: "Number") -> "Number":
        pairs = _paired(then, otherwise)
        return Number(self.lanes, *(self.lanes.f.let("x", vectors.if_equal(self.re, other.re, *p)) for p in pairs))


def _paired(one: Number, other: Number) -> Iterator[tuple[Value, Value]]:
    is_complex = bool(one.im or other.im)
    return zip(one.parts(is_complex), other.parts(is_complex), strict=True)


def _fused(addend: Value | None, left: Value | None, right: Value | None) -> Value | None:
    """None stands for zero."""
    if not (left and right):
        return addend
    return vectors.fma(left, right, addend) if addend else left * right


class Variable:
    """A number that a loop changes."""

    def __init__(self, lanes: Lanes, parts: list[low.Var]) -> None:
        self._lanes, self._parts = lanes, parts

    def get(self) -> Number:
        return self._lanes.number(*self._parts)

    def set(self, number: Number) -> None:
        for variable, part in zip(self._parts, number.parts(len(self._parts) == 2), strict=True):
            self._lanes.f.assign(variable, part)

    def add_product(self, left: Number, right: Number) -> None:
        self.set(self.get().plus_product(left, right))
