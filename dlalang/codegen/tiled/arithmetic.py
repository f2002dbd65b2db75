"""Vector code for real and complex elements alike. Complex ones stay interleaved."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dlalang.codegen import low, vectors
from dlalang.codegen.builder import FunctionBuilder
from dlalang.codegen.low import Operand, Value
from dlalang.codegen.tiled.layout import Lanes

STREAM_BYTES = 16
"""NumPy aligns arrays to no more, so streaming stores go in pieces of this size."""


@contextmanager
def counting(f: FunctionBuilder, name: str, count: Operand) -> Iterator[Value]:
    """A loop, unless it would run once."""
    if low.constant_of(count) == 1:
        yield low.value(0)
    else:
        with f.loop(name, count) as counter:
            yield counter


def swapped(vector: Value) -> Value:
    """Real and imaginary parts change places."""
    return vectors.shuffle(vector, vector, (lane ^ 1 for lane in range(vector.type.lanes)))


def crossed(f: FunctionBuilder, by_real: Value, by_imaginary: Value) -> Value:
    """x y, from x times the real part of y and x times its imaginary part."""
    turned, lanes = f.let("turned", swapped(by_imaginary)), by_real.type.lanes
    return f.let("x", vectors.shuffle(by_real - turned, by_real + turned, (i + i % 2 * lanes for i in range(lanes))))


def scaled(f: FunctionBuilder, vector: Value, scalar: Value) -> Value:
    def spread(part: Value) -> Value:
        return vectors.splat(part, vector.type.lanes) if vector.type.lanes > 1 else part

    if low.constant_of(scalar) == 1:
        return vector
    vector = f.let("x", vector)
    if scalar.type.kind != "complex" or isinstance(scalar, low.Const):
        return f.let("x", vector * spread(scalar.cast(scalar.type.real)))
    real, imaginary = (f.let("x", vector * spread(low.unary(part, scalar))) for part in ("real", "imag"))
    return crossed(f, real, imaginary)


def mask(f: FunctionBuilder, reals: Value, lanes: Lanes) -> Value:
    return f.let("mask", vectors.mask(reals, lanes.real.vector(lanes.reals)))


def broadcast_parts(pointer: Value, lanes: Lanes) -> list[Value]:
    """The real and the imaginary part of one element, each in all lanes."""
    return [vectors.splat(pointer[part], lanes.reals) for part in range(lanes.parts)]


def vector_parts(f: FunctionBuilder, pointer: Value, lanes: Lanes, count: Operand | None) -> list[Value]:
    """The real and the imaginary parts of a vector's elements, each in both lanes of its element."""
    whole = f.let("y", vectors.load(pointer, lanes.reals, count))
    if lanes.parts == 1:
        return [whole]
    return [vectors.shuffle(whole, whole, (lane - lane % 2 + part for lane in range(lanes.reals))) for part in (0, 1)]


def multiply_add(
    f: FunctionBuilder, rows: Sequence[Value], factors: Sequence[Value], sums: Sequence[Sequence[low.Var]]
) -> None:
    """One term of a tile's column. Complex products are kept as two real ones, until `crossed` joins them."""
    for part, factor in enumerate(factors):
        factor = f.let("y", factor)
        for vector, parts in zip(rows, sums, strict=True):
            f.assign(parts[part], vectors.fma(vector, factor, parts[part]))


def load(pointer: Value, reals: int, count: Operand | None = None) -> Value:
    return pointer[0] if reals == 1 else vectors.load(pointer, reals, count)


def store(f: FunctionBuilder, pointer: Value, value: Value, count: Operand | None = None, stream: bool = False) -> None:
    piece = STREAM_BYTES * 8 // value.type.bits
    if not stream or count is not None or value.type.lanes < piece:
        f.emit(vectors.store(pointer, value, count))
        return
    value = f.let("x", value)
    for first in range(0, value.type.lanes, piece):
        part = vectors.shuffle(value, value, range(first, first + piece))
        f.emit(vectors.store(pointer + first, part)._replace(streaming=True))


def accumulated(
    f: FunctionBuilder, pointer: Value, value: Value, beta: Value | None, count: Operand | None = None
) -> Value:
    """value + beta * what the pointer points to. Without beta that is not read."""
    return value if beta is None else f.let("x", value + scaled(f, load(pointer, value.type.lanes, count), beta))


def total(f: FunctionBuilder, vector: Value, lanes: Lanes) -> Value:
    """The sum of the elements."""
    while (count := vector.type.lanes) > 2:
        halves = (vectors.shuffle(vector, vector, range(first, first + count // 2)) for first in (0, count // 2))
        vector = f.let("x", next(halves) + next(halves))
    return vector if lanes.parts == 2 else f.let("x", vectors.lane(vector, 0) + vectors.lane(vector, 1))


def transposed(f: FunctionBuilder, rows: Sequence[Value | None], wanted: int, lanes: Lanes) -> list[Value]:
    """The first `wanted` columns of a square of elements. Rows that are None are never looked at."""
    current = list(rows)
    distance = lanes.elements // 2
    while distance:
        following: list[Value | None] = [None] * lanes.elements
        for row in range(lanes.elements):
            upper, lower = current[row & ~distance], current[row | distance]
            if upper is not None and row & ~(distance - 1) < wanted:
                elements = (
                    ((e & distance) > 0) * lanes.elements + (e & ~distance | row & distance)
                    for e in range(lanes.elements)
                )
                picks = (element * lanes.parts + part for element in elements for part in range(lanes.parts))
                following[row] = f.let("x", vectors.shuffle(upper, lower or upper, picks))
        current, distance = following, distance // 2
    return [column for column in current[:wanted] if column is not None]
