"""What the body of a kernel is given."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from dlalang.codegen.lanes.matrices import Matrix
from dlalang.codegen.lanes.numbers import Lanes, Number
from dlalang.codegen.low import Value


class Arguments(NamedTuple):
    lanes: Lanes
    operands: list[Matrix]
    flags: Mapping[str, str]
    sizes: Mapping[str, Value]
    alpha: Number
    """1 if the kernel has none."""
    beta: Number
    """The same."""
    keeps_imaginary: bool
    workspace: Callable[[Value], Matrix]
    """Gives a column of so many elements."""

    @property
    def trans(self) -> str:
        return self.flags.get("trans") or self.flags.get("transA", "N")

    def as_lower(self, triangle: Matrix) -> Matrix:
        return triangle if self.flags["uplo"] == "L" else triangle.adjoint()

    def add(self, target: Matrix, place: tuple[Value, Value], term: Number) -> None:
        """Sets an element to the term plus beta times its old value, which does not matter where beta is 0."""
        zero = self.lanes.number(0)
        kept = zero if self.beta.constant == 0 else self.beta * target[place]
        if self.beta.constant is None:
            kept = self.beta.magnitude().if_equal(zero, zero, kept)
        target[place] = term + kept


Body = Callable[[Arguments], None]
