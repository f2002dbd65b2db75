"""Where the elements of a box lie. Generated kernels address memory in real numbers, two for a complex one."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dlalang.codegen import low
from dlalang.codegen.low import Operand, Value
from dlalang.dtypes import DType
from dlalang.errors import InputError
from dlalang.kernels.expr import Expr
from dlalang.kernels.isa import ISAS
from dlalang.program.views import View


class Lanes(NamedTuple):
    """How elements fill a vector."""

    real: low.Type
    parts: int
    """Real numbers in an element."""
    elements: int
    """Elements in a vector."""

    @classmethod
    def of(cls, dtype: DType, isa: str) -> "Lanes":
        return cls(low.data_type(dtype).real, 1 + dtype.is_complex, ISAS[isa].width // dtype.itemsize)

    @property
    def reals(self) -> int:
        return self.parts * self.elements

    @property
    def real_size(self) -> int:
        return self.real.bits // 8


class Layout(NamedTuple):
    strides: tuple[int | None, ...]
    """For each axis; None for one that the operand lacks."""
    padded: int | None = None
    """An axis that is cut into whole vectors. Its stride is that from one vector to the next."""

    @classmethod
    def of(cls, view: View, lanes: Lanes) -> "Layout":
        pairs = zip(view.axes, view.strides, strict=True)
        return cls(tuple(constant(stride) * lanes.parts if axis else None for axis, stride in pairs))

    @property
    def axes(self) -> list[int]:
        return [axis for axis, stride in enumerate(self.strides) if stride is not None]

    def stride(self, axis: int) -> int:
        return self.strides[axis] or 0

    def vector_stride(self, axis: int, lanes: Lanes) -> int:
        return self.stride(axis) * (1 if axis == self.padded else lanes.elements)

    def contiguous_axis(self, lanes: Lanes, extents: Sequence[int]) -> int | None:
        found = (axis for axis in self.axes if self.strides[axis] == lanes.parts and extents[axis] > 1)
        return self.padded if self.padded is not None else next(found, None)

    def offset(self, positions: Iterable[tuple[int, Operand]]) -> Value:
        return sum((low.value(position) * self.stride(axis) for axis, position in positions), low.value(0))

    def allows_streaming(self, lanes: Lanes, alignment: int, extents: Sequence[int]) -> bool:
        """Whether every vector is aligned if the first element is."""
        others = (axis for axis in self.axes if self.strides[axis] != lanes.parts and extents[axis] > 1)
        return all(self.stride(axis) * lanes.real_size % alignment == 0 for axis in others)


class Extent(NamedTuple):
    """Of a box along one axis."""

    value: Value
    most: int
    grain: int
    """The value is always a multiple of it."""

    @classmethod
    def fixed(cls, count: int) -> "Extent":
        return cls(low.value(count), count, count)

    def vectors(self, lanes: Lanes) -> Value:
        return (self.value + (lanes.elements - 1)) // lanes.elements

    def is_ragged(self, lanes: Lanes) -> bool:
        return self.grain % lanes.elements != 0


def constant(expression: Expr) -> int:
    if expression.constant is None:
        names = "=".join(sorted(expression.symbols()))
        raise InputError(f"a generated kernel is made for its sizes: give them, as in {names}=100")
    return expression.constant


def ceiling(count: int, step: int) -> int:
    return -(-count // step)
