"""Proofs about sizes that hold for all values of the symbols."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from dlalang.kernels.expr import Atom, Expr

_LONGEST_PROOF = 10


@dataclass(frozen=True)
class Facts:
    """Expressions known not to be negative. No symbol is negative either."""

    known: tuple[Expr, ...] = ()

    def assuming(self, *more: Expr) -> "Facts":
        return Facts(tuple(dict.fromkeys(self.known + more)))

    def at_most(self, left: Expr, right: Expr) -> bool:
        return _proves(self.known, right - left)

    def equal(self, left: Expr, right: Expr) -> bool:
        return left == right or (self.at_most(left, right) and self.at_most(right, left))

    def same_shape(self, left: tuple[Expr, ...], right: tuple[Expr, ...]) -> bool:
        return len(left) == len(right) and all(map(self.equal, left, right))

    def first_half(self, size: Expr) -> Expr:
        """The larger one, and in the same terms as the second if the size is known to be even."""
        for fact in self.known:
            for dividend, divisor, quotient in _quotients(fact):
                if dividend.symbol and fact == divisor * quotient - dividend:
                    multiple = size.substitute({dividend.symbol: divisor * quotient})
                    if all(factor % 2 == 0 for _, factor in multiple.terms):
                        return multiple // 2
        return (size + 1) // 2


@lru_cache(maxsize=1 << 14)
def _proves(known: tuple[Expr, ...], goal: Expr) -> bool:
    failed: dict[Expr, int] = {}

    def nonnegative(claim: Expr, steps: int) -> bool:
        """Write the claim as a sum of known facts and of terms that are plainly not negative."""
        negative = [monomial for monomial, factor in claim.terms if factor < 0]
        if not negative or claim in known:
            return True
        if steps <= failed.get(claim, 0):
            return False
        if cases := _cases(claim):
            needs_all, claims = cases
            holds = (all if needs_all else any)(nonnegative(case, steps - 1) for case in claims)
        else:
            facts = (*known, *_of_quotients(claim))
            helpful = [[fact for fact in facts if dict(fact.terms).get(term, 0) < 0] for term in negative]
            holds = any(nonnegative(claim - fact, steps - 1) for fact in min(helpful, key=len))
        if not holds:
            failed[claim] = steps
        return holds

    return nonnegative(goal, _LONGEST_PROOF)


def _quotients(size: Expr) -> Iterator[tuple[Expr, Expr, Expr]]:
    for monomial, _ in size.terms:
        match monomial:
            case (Atom("div", (dividend, divisor)),):
                yield dividend, divisor, Expr(((monomial, 1),))


def _of_quotients(claim: Expr) -> Iterator[Expr]:
    """A remainder lies between 0 and the divisor."""
    for dividend, divisor, quotient in _quotients(claim):
        yield dividend - divisor * quotient
        yield divisor - 1 - (dividend - divisor * quotient)


def _cases(claim: Expr) -> tuple[bool, list[Expr]] | None:
    """The claim with a `min` or `max` replaced by each argument, and whether all of these must hold."""
    found = []
    for monomial, factor in claim.terms:
        match monomial:
            case (Atom("min" | "max" as name, arguments),) if arguments:
                rest = claim - Expr(((monomial, factor),))
                found.append(((name == "min") == (factor > 0), [rest + a * factor for a in arguments]))
    return max(found, key=lambda cases: cases[0], default=None)
