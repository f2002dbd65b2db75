"""Operations on vectors of real numbers."""

from collections.abc import Iterable

from dlalang.codegen import low
from dlalang.codegen.low import Op, Operand, Value


def splat(element: Value, lanes: int) -> Value:
    kind = element.type.vector(lanes)
    return low.Const(kind, element.number) if isinstance(element, low.Const) else Op(kind, "splat", (element,))


def fma(left: Value, right: Value, addend: Value) -> Value:
    return Op(left.type, "fma", (left, right, addend))


def if_less(left: Value, right: Value, then: Value, otherwise: Value) -> Value:
    return Op(then.type, "if_less", (left, right, then, otherwise))


def if_equal(left: Value, right: Value, then: Value, otherwise: Value) -> Value:
    return Op(then.type, "if_equal", (left, right, then, otherwise))


def shuffle(left: Value, right: Value, lanes: Iterable[int]) -> Value:
    """The lanes of `right` are numbered after those of `left`. The result is no wider than they are."""
    picked = tuple(lanes)
    return Op(left.type.vector(len(picked)), "shuffle", (left, right), picked)


def lane(vector: Value, number: int) -> Value:
    return Op(vector.type.real, "lane", (vector,), (number,))


def mask(count: Value, vector: low.Type) -> Value:
    """Stands for a count of lanes, from 0 to all, in loads and stores. It is worked out once, not for each of them."""
    return Op(low.Type("mask", target=vector), "mask", (count,))


def load(pointer: Value, lanes: int, count: Operand | None = None) -> Value:
    """With a count, the lanes from there on are zero and their memory is not touched."""
    operands = (pointer,) if count is None or low.constant_of(count) == lanes else (pointer, low.value(count))
    return Op(pointer.type.pointee.vector(lanes), "load_vector", operands)


def store(pointer: Value, vector: Value, count: Operand | None = None) -> low.Store:
    whole = count is None or low.constant_of(count) == vector.type.lanes
    return low.Store(pointer, low.value(0), vector, None if whole or count is None else low.value(count))
