"""Arithmetic on single real or complex numbers that needs more than an operator."""

import numpy as np

from dlalang.codegen import low
from dlalang.codegen.builder import FunctionBuilder, ModuleBuilder
from dlalang.codegen.low import Type, Value


def limits_of(kind: Type) -> "np.finfo[np.floating]":
    return np.finfo(np.dtype(f"f{kind.bits // 8}"))


def cancelled(kind: Type) -> float:
    """A pivot with so small a share of what it was computed from may be 0 in the library's arithmetic.

    Programs rely on the error that follows, so our own factorisations leave such a matrix to the library.
    """
    return 256 * float(limits_of(kind).eps)


def absolute(real: Value) -> Value:
    return low.unary("fabs", real)


def magnitude(number: Value) -> Value:
    """|re| + |im|, as LAPACK measures."""
    size = absolute(low.unary("real", number))
    if number.type.kind == "complex":
        return size + absolute(low.unary("imag", number))
    return size


def is_tiny(number: Value) -> Value:
    """Whether it is so near zero that its reciprocal may overflow."""
    return magnitude(number) < 4 * float(limits_of(number.type).tiny)


def parts_of(pointer: Value) -> Value:
    """A pointer to complex numbers as one to their real and imaginary parts."""
    return pointer.cast(pointer.type.pointee.real.pointer(pointer.type.readonly))


def modulus(number: Value, module: ModuleBuilder) -> Value:
    name = f"dla_modulus{number.type.bits}"
    return (module.known(name) or module.add(_modulus(name, number.type)))(number)


def complex_root(number: Value, module: ModuleBuilder) -> Value:
    name = f"dla_root{number.type.bits}"
    return (module.known(name) or module.add(_complex_root(name, number.type, module)))(number)


def whole_power(f: FunctionBuilder, base: Value, exponent: int) -> Value:
    """By squaring. The exponent is not negative."""
    if exponent < 2:
        return base if exponent else low.Const(base.type, 1)
    base = f.let("base", base)
    even = whole_power(f, base * base, exponent // 2)
    return even * base if exponent % 2 else even


def power(base: Value, exponent: Value, module: ModuleBuilder) -> Value:
    kind = (base * exponent).type
    if kind.kind == "real":
        return _of_libm("pow", base, exponent)
    name = f"dla_power{kind.bits}"
    return (module.known(name) or module.add(_complex_power(name, kind, module)))(base, exponent)


def _of_libm(name: str, *arguments: Value) -> Value:
    real = arguments[0].type
    return low.Signature(name + "f" if real.bits == 32 else name, real, (real,) * len(arguments), "libm")(*arguments)


def complex_of(f: FunctionBuilder, name: str, kind: Type, real: Value, imaginary: Value) -> Value:
    number = f.variable(name, 0, kind)
    f.store(parts_of(number.address()), 0, real)
    f.store(parts_of(number.address()), 1, imaginary)
    return number


def _complex_power(name: str, kind: Type, module: ModuleBuilder) -> low.Function:
    f = FunctionBuilder(name, kind)
    z, w = f.parameter("z", kind), f.parameter("w", kind)
    f.leave_if(w.eq(0), 1)
    f.leave_if(z.eq(0), _of_libm("pow", low.Const(kind.real, 0), low.unary("real", w)))
    angle = _of_libm("atan2", low.unary("imag", z), low.unary("real", z))
    scaled = f.let("scaled", w * complex_of(f, "logarithm", kind, _of_libm("log", modulus(z, module)), angle))
    size, turn = f.let("size", _of_libm("exp", low.unary("real", scaled))), f.let("turn", low.unary("imag", scaled))
    f.leave(complex_of(f, "result", kind, size * _of_libm("cos", turn), size * _of_libm("sin", turn)))
    return f.finish("The principal value of z to the power w.")


def _modulus(name: str, kind: Type) -> low.Function:
    f = FunctionBuilder(name, kind.real)
    z = f.parameter("z", kind)
    x, y = f.let("x", absolute(low.unary("real", z))), f.let("y", absolute(low.unary("imag", z)))
    larger = f.let("larger", low.select(x > y, x, y))
    f.leave_if(larger.eq(0) | (larger > float(limits_of(kind).max)), x + y)
    ratio = f.let("ratio", low.select(x > y, y, x) / larger)
    f.leave(larger * low.unary("sqrt", 1 + ratio * ratio))
    return f.finish("|z|, without squares that could overflow or vanish.")


def _complex_root(name: str, kind: Type, module: ModuleBuilder) -> low.Function:
    f = FunctionBuilder(name, kind)
    z = f.parameter("z", kind)
    x, y = f.let("x", low.unary("real", z)), f.let("y", low.unary("imag", z))
    f.leave_if(y.eq(0) & (x >= 0), low.unary("sqrt", x))
    limits, one = limits_of(kind), low.Const(kind.real, 1)
    lift = low.select(magnitude(z) < float(limits.tiny / limits.eps), one / float(limits.eps), 1)
    scale = f.let("scale", low.select(magnitude(z) > float(limits.max / 4), one / 2, lift))
    scaled = complex_of(f, "scaled", kind, x * scale * scale, y * scale * scale)
    half_sum = 0.5 * modulus(scaled, module) + 0.5 * absolute(low.unary("real", scaled))
    larger = f.let("larger", low.unary("sqrt", half_sum) / scale)
    smaller = f.let("smaller", absolute(y) / (2 * larger))
    is_below = (y < 0) | (one / y < 0)
    imaginary = f.let("upward", low.select(x < 0, larger, smaller))
    f.leave(
        complex_of(f, "root", kind, low.select(x < 0, smaller, larger), low.select(is_below, -imaginary, imaginary))
    )
    return f.finish("The principal square root. On the cut, the sign of the zero picks the side.")
