"""Integer expressions in a canonical form, so that equal sizes compare equal.

An expression is a polynomial over atoms. An atom is a symbol or one of the functions
`min`, `max`, `div` (floor division), `mod` and `half` (where a recursion splits).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Atom(NamedTuple):
    name: str
    arguments: tuple["Expr", ...] = ()

    def __str__(self) -> str:
        return f"{self.name}({', '.join(map(str, self.arguments))})" if self.arguments else self.name


Monomial = tuple[Atom, ...]


@dataclass(frozen=True, order=True, slots=True)
class Expr:
    terms: tuple[tuple[Monomial, int], ...]

    def __reduce__(self) -> tuple[type["Expr"], tuple[object]]:
        return Expr, (self.terms,)  # Several times as fast as what a dataclass with slots gets.

    def __add__(self, other: "Expr | int") -> "Expr":
        return _collect((*self.terms, *expr(other).terms))

    def __sub__(self, other: "Expr | int") -> "Expr":
        return self + -expr(other)

    def __rsub__(self, other: int) -> "Expr":
        return -self + other

    def __neg__(self) -> "Expr":
        return Expr(tuple((monomial, -factor) for monomial, factor in self.terms))

    def __mul__(self, other: "Expr | int") -> "Expr":
        pairs = ((left, right) for left in self.terms for right in expr(other).terms)
        return _collect((tuple(sorted(a + b)), x * y) for (a, x), (b, y) in pairs)

    __radd__ = __add__
    __rmul__ = __mul__

    def __floordiv__(self, divisor: int) -> "Expr":
        if all(factor % divisor == 0 for _, factor in self.terms):
            return Expr(tuple((monomial, factor // divisor) for monomial, factor in self.terms))
        return _apply("div", self, expr(divisor))

    @property
    def constant(self) -> int | None:
        if not self.terms:
            return 0
        return None if self.terms[-1][0] else self.terms[-1][1]

    @property
    def symbol(self) -> str | None:
        """The name, if this is nothing but a symbol."""
        match self.terms:
            case (((Atom(name, ()),), 1),):
                return name
        return None

    def symbols(self) -> set[str]:
        found: set[str] = set()
        for monomial, _ in self.terms:
            for atom in monomial:
                found |= set().union(*(a.symbols() for a in atom.arguments)) if atom.arguments else {atom.name}
        return found

    def substitute(self, values: Mapping[str, "Expr"]) -> "Expr":
        def replaced(atom: Atom) -> Expr:
            if atom.arguments:
                return function_of(atom.name, *(argument.substitute(values) for argument in atom.arguments))
            return values.get(atom.name, symbol(atom.name))

        return sum((product(map(replaced, monomial)) * factor for monomial, factor in self.terms), ZERO)

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The value, for integers or elementwise for arrays of them."""
        total: Any = None
        for monomial, factor in self.terms:
            term: Any = None if factor == 1 and monomial else factor
            for name, arguments in monomial:
                value = _NUMERIC[name](*(a.evaluate(values) for a in arguments)) if arguments else values[name]
                term = value if term is None else term * value
            total = term if total is None else total + term
        return 0 if total is None else total

    def ordered_terms(self) -> list[tuple[Monomial, int]]:
        """As people write them: what is added first, the number last."""
        return sorted(self.terms, key=lambda term: (term[1] < 0, not term[0], len(term[0])))

    def __str__(self) -> str:
        text = ""
        for monomial, factor in self.ordered_terms():
            factors = [str(abs(factor))] * (abs(factor) != 1 or not monomial) + list(map(str, monomial))
            text += (" - " if factor < 0 else " + ") + " * ".join(factors)
        return (text[3:] if text.startswith(" +") else "-" + text[3:]) if text else "0"

    __repr__ = __str__


def expr(value: Expr | int) -> Expr:
    return value if isinstance(value, Expr) else Expr((((), value),) if value else ())


ZERO, ONE = expr(0), expr(1)


def symbol(name: str) -> Expr:
    return Expr((((Atom(name),), 1),))


def product(factors: Iterable[Expr]) -> Expr:
    return reduce(Expr.__mul__, factors, ONE)


def minimum(*values: Expr) -> Expr:
    return _extreme("min", min, values)


def maximum(*values: Expr) -> Expr:
    return _extreme("max", max, values)


def half(size: Expr, crossover: Expr) -> Expr:
    """The first part of a size that a recursion splits: all of it up to the crossover, else about half.

    From 16 on the half is rounded up to a multiple of 8, which keeps blocks aligned and kernels on their
    fast paths.
    """
    return _apply("half", size, crossover)


def function_of(name: str, *arguments: Expr) -> Expr:
    return _BUILDERS[name](*arguments)


def _collect(terms: Iterable[tuple[Monomial, int]]) -> Expr:
    sums: dict[Monomial, int] = {}
    for monomial, factor in terms:
        sums[monomial] = sums.get(monomial, 0) + factor
    return Expr(tuple(sorted(term for term in sums.items() if term[1])))


def _apply(name: str, *arguments: Expr) -> Expr:
    constants = [argument.constant for argument in arguments]
    if None not in constants:
        return expr(int(_NUMERIC[name](*constants)))
    return Expr((((Atom(name, arguments),), 1),))


def _extreme(name: str, pick: Callable[[int, int], int], values: tuple[Expr, ...]) -> Expr:
    def flattened(value: Expr) -> list[Expr]:
        match value.terms:
            case (((Atom(function, (left, right)),), 1),) if function == name:
                return flattened(left) + flattened(right)
        return [value]

    kept: list[Expr] = []
    for value in (part for whole in values for part in flattened(whole)):
        for place, other in enumerate(kept):
            if (difference := (value - other).constant) is not None:
                kept[place] = other + pick(difference, 0)
                break
        else:
            kept.append(value)
    return reduce(lambda left, right: _apply(name, left, right), sorted(kept))


_NUMERIC: dict[str, Callable[..., Any]] = {
    "min": np.minimum,
    "max": np.maximum,
    "div": np.floor_divide,
    "mod": np.mod,
    "half": lambda n, crossover: np.where(n <= crossover, n, np.where(n < 16, (n + 1) // 2, (n + 15) // 16 * 8)),
}
_BUILDERS: dict[str, Callable[..., Expr]] = {
    "min": minimum,
    "max": maximum,
    "div": lambda value, divisor: _apply("div", value, divisor),
    "mod": lambda value, divisor: _apply("mod", value, divisor),
    "half": half,
}
