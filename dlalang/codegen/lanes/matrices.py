"""Views of matrices whose elements are vectors. A vector is one column."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dlalang.codegen import low, vectors
from dlalang.codegen.lanes.numbers import Lanes, Number
from dlalang.codegen.low import Operand, Value


@dataclass(frozen=True, eq=False)
class Matrix:
    lanes: Lanes
    memory: Value
    """Points to real numbers."""
    start: Value
    rows: Value
    columns: Value
    down: Value
    across: Value
    """These two and `start` count elements."""
    is_complex: bool
    is_conjugated: bool = False

    @property
    def shorter(self) -> Value:
        return low.minimum(self.rows, self.columns)

    def parts(self, place: tuple[Operand, Operand]) -> list[Value]:
        count, parts = self.lanes.count, 1 + self.is_complex
        offset = (self.start + self.down * place[0] + self.across * place[1]) * (count * parts)
        return [self.memory + (offset + part * count) for part in range(parts)]

    def __getitem__(self, place: tuple[Operand, Operand]) -> Number:
        number = self.lanes.number(*(vectors.load(part, self.lanes.count) for part in self.parts(place)))
        return number.conjugate() if self.is_conjugated else number

    def __setitem__(self, place: tuple[Operand, Operand], number: Number) -> None:
        stored = number.conjugate() if self.is_conjugated else number
        for pointer, part in zip(self.parts(place), stored.parts(self.is_complex), strict=True):
            self.lanes.f.emit(vectors.store(pointer, part))

    def transposed(self) -> "Matrix":
        return replace(self, rows=self.columns, columns=self.rows, down=self.across, across=self.down)

    def conjugated(self) -> "Matrix":
        return replace(self, is_conjugated=not self.is_conjugated)

    def adjoint(self) -> "Matrix":
        return self.transposed().conjugated()

    def op(self, trans: str) -> "Matrix":
        return {"N": self, "T": self.transposed(), "C": self.adjoint()}[trans]

    def upside_down(self) -> "Matrix":
        return replace(self, start=self.start + self.down * (self.rows - 1), down=0 - self.down)

    def reversed(self) -> "Matrix":
        """In both directions, which makes an upper triangle a lower one."""
        return self.upside_down().transposed().upside_down().transposed()

    def block(
        self, row: Operand, column: Operand, rows: Operand | None = None, columns: Operand | None = None
    ) -> "Matrix":
        """By default up to the end."""
        return replace(
            self,
            start=self.start + self.down * row + self.across * column,
            rows=self.rows - row if rows is None else low.value(rows),
            columns=self.columns - column if columns is None else low.value(columns),
        )

    def diagonal(self) -> "Matrix":
        return replace(self, columns=low.value(1), down=self.down + self.across)

    def places(self, part: str = "A", is_strict: bool = False) -> Iterator[tuple[Value, Value]]:
        """Of all elements, or of the triangle `L` or `U`."""
        for j in self.lanes.range(self.columns):
            end = low.minimum(j + int(not is_strict), self.rows) if part == "U" else self.rows
            for i in self.lanes.range(end, j + int(is_strict) if part == "L" else 0):
                yield i, j

    def dot(self, row: Operand, other: "Matrix", column: Operand, stop: Operand, start: Operand = 0) -> Number:
        """Of a row of this and a column of the other, over a range."""
        if (count := low.constant_of(low.value(stop) - start)) is not None and count < 1:
            return self.lanes.number(0)
        total = self.lanes.variable(self.lanes.number(0))
        for k in self.lanes.range(stop, start):
            total.add_product(self[row, k], other[k, column])
        return total.get()
