"""The scalar factor of a term, in a form in which equal ones compare equal."""

from collections import Counter
from typing import NamedTuple

from dlalang.program.views import View
from dlalang.syntax import tree
from dlalang.syntax.nodes import joined, number, primed


class Quantity(NamedTuple):
    """A scalar whose value is known only at run time."""

    node: tree.Expression
    is_real: bool
    is_nonnegative: bool = False
    reads: tuple[View, ...] = ()


class Power(NamedTuple):
    quantity: int
    """Its place in the table."""
    conjugated: bool = False
    inverted: bool = False


class Coefficient(NamedTuple):
    number: float
    powers: tuple[Power, ...] = ()

    def times(self, other: "Coefficient") -> "Coefficient":
        return Coefficient(self.number * other.number, tuple(sorted(self.powers + other.powers)))

    def reciprocal(self) -> "Coefficient":
        return Coefficient(1 / self.number, tuple(sorted(p._replace(inverted=not p.inverted) for p in self.powers)))

    def unsigned(self) -> "Coefficient":
        return self._replace(number=abs(self.number))


NOTHING, UNITY, MINUS = Coefficient(0.0), Coefficient(1.0), Coefficient(-1.0)


class Quantities:
    """The table to which powers refer."""

    def __init__(self) -> None:
        self.known: list[Quantity] = []

    def coefficient(self, quantity: Quantity) -> Coefficient:
        if quantity not in self.known:
            self.known.append(quantity)
        return Coefficient(1.0, (Power(self.known.index(quantity)),))

    def conjugate(self, coefficient: Coefficient) -> Coefficient:
        if not coefficient.powers:
            return coefficient
        return coefficient._replace(powers=tuple(sorted(map(self._conjugate, coefficient.powers))))

    def _conjugate(self, power: Power) -> Power:
        return power if self.known[power.quantity].is_real else power._replace(conjugated=not power.conjugated)

    def is_real(self, coefficient: Coefficient) -> bool:
        return self.conjugate(coefficient) == coefficient

    def is_nonnegative(self, coefficient: Coefficient) -> bool:
        """Each quantity is so itself, or meets its conjugate."""
        counts = Counter(power for power in coefficient.powers if not self.known[power.quantity].is_nonnegative)
        are_paired = all(count % 2 == 0 for power, count in counts.items() if self._conjugate(power) == power)
        return coefficient.number >= 0 and are_paired and self.is_real(coefficient)

    def sum(self, coefficients: list[Coefficient]) -> Coefficient:
        """Of coefficients whose powers differ."""
        if len(coefficients) < 2:
            return coefficients[0] if coefficients else NOTHING
        node = self.written(coefficients[0])
        for coefficient in coefficients[1:]:
            node = tree.Binary("-" if coefficient.number < 0 else "+", node, self.written(coefficient.unsigned()))
        is_real, is_nonnegative = all(map(self.is_real, coefficients)), all(map(self.is_nonnegative, coefficients))
        return self.coefficient(Quantity(node, is_real, is_nonnegative, self.reads(*coefficients)))

    def reads(self, *coefficients: Coefficient) -> tuple[View, ...]:
        return tuple(view for c in coefficients for power in c.powers for view in self.known[power.quantity].reads)

    def written(self, coefficient: Coefficient, *factors: tree.Expression) -> tree.Expression:
        """The coefficient times the factors, with the sign in front and divisors behind."""
        above: list[tree.Expression] = [] if abs(coefficient.number) == 1 else [number(abs(coefficient.number))]
        below: list[tree.Expression] = []
        for quantity, conjugated, inverted in coefficient.powers:
            node = self.known[quantity].node
            (below if inverted else above).append(primed(node) if conjugated else node)
        first, *others = [*above, *factors] or [number(1.0)]
        if coefficient.number < 0:
            first = tree.Unary("-", first)
        return joined("/", [joined("*", [first, *others]), *below])
