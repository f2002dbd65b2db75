"""Memory as a program sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from dlalang.kernels.expr import ONE, ZERO, Expr, product
from dlalang.kernels.spec import Part


@dataclass(frozen=True)
class Buffer:
    """An operand or a piece of workspace."""

    name: str
    shape: tuple[Expr, ...]
    strides: tuple[Expr, ...]
    """In elements."""
    writable: bool = True
    integer: bool = False
    leading: str = ""
    """The symbol for the leading dimension, if the caller supplies one."""
    scalar: bool = False
    """Whether users know it as a number."""
    triangle: bool = field(default=False, compare=False)
    """Whether only half of it is used."""

    @property
    def size(self) -> Expr:
        return product(self.shape)

    def whole(self) -> "View":
        rank = len(self.shape)
        return View(self, (ZERO,) * rank, self.shape, tuple((axis,) for axis in range(rank)))

    def substitute(self, values: Mapping[str, Expr]) -> "Buffer":
        return replace(self, shape=_substitute(self.shape, values), strides=_substitute(self.strides, values))


@dataclass(frozen=True)
class View:
    """A box in a buffer, and how a kernel walks it."""

    buffer: Buffer
    start: tuple[Expr, ...]
    extent: tuple[Expr, ...]
    axes: tuple[tuple[int, ...], ...]
    """For each axis of the kernel's operand, the dimensions of the buffer that it runs over, fastest first."""
    part: Part = Part.FULL

    @property
    def shape(self) -> tuple[Expr, ...]:
        return tuple(product(self.extent[dimension] for dimension in axis) for axis in self.axes)

    @property
    def strides(self) -> tuple[Expr, ...]:
        return tuple(self.buffer.strides[axis[0]] if axis else ONE for axis in self.axes)

    @property
    def offset(self) -> Expr:
        return sum((start * stride for start, stride in zip(self.start, self.buffer.strides, strict=True)), ZERO)

    def along(self, *dimensions: int) -> "View":
        """The same box, walked along the given dimensions."""
        return replace(self, axes=tuple((dimension,) for dimension in dimensions))

    def substitute(self, values: Mapping[str, Expr]) -> "View":
        start, extent = _substitute(self.start, values), _substitute(self.extent, values)
        return replace(self, buffer=self.buffer.substitute(values), start=start, extent=extent)


def dense_strides(shape: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """Column-major, without gaps."""
    return tuple(product(shape[:dimension]) for dimension in range(len(shape)))


def _substitute(expressions: tuple[Expr, ...], values: Mapping[str, Expr]) -> tuple[Expr, ...]:
    return tuple(e.substitute(values) if e.symbols() & values.keys() else e for e in expressions)
