"""Proofs about sizes that hold for all values of the symbols."""

from dataclasses import dataclass

from dlalang.kernels.expr import Atom, Expr

_LONGEST_PROOF = 10


@dataclass(frozen=True)
class Facts:
    """Expressions known not to be negative. No symbol is negative either."""

    known: tuple[Expr, ...] = ()

    def assuming(self, *more: Expr) -> "Facts":
        return Facts(tuple(dict.fromkeys(self.known + more)))

    def at_most(self, left: Expr, right: Expr) -> bool:
        return self._nonnegative(right - left, _LONGEST_PROOF)

    def equal(self, left: Expr, right: Expr) -> bool:
        return left == right or (self.at_most(left, right) and self.at_most(right, left))

    def same_shape(self, left: tuple[Expr, ...], right: tuple[Expr, ...]) -> bool:
        return len(left) == len(right) and all(map(self.equal, left, right))

    def _nonnegative(self, claim: Expr, steps: int) -> bool:
        """Write the claim as a sum of known facts and of terms that are plainly not negative."""
        negative = [monomial for monomial, factor in claim.terms if factor < 0]
        if not negative or not steps:
            return not negative
        if cases := _cases(claim):
            needs_all, claims = cases
            return (all if needs_all else any)(self._nonnegative(case, steps - 1) for case in claims)
        helpful = [[fact for fact in self.known if dict(fact.terms).get(term, 0) < 0] for term in negative]
        return any(self._nonnegative(claim - fact, steps - 1) for fact in min(helpful, key=len))


def _cases(claim: Expr) -> tuple[bool, list[Expr]] | None:
    """The claim with a `min` or `max` replaced by each argument, and whether all of these must hold."""
    found = []
    for monomial, factor in claim.terms:
        match monomial:
            case (Atom("min" | "max" as name, arguments),) if arguments:
                rest = claim - Expr(((monomial, factor),))
                found.append(((name == "min") == (factor > 0), [rest + a * factor for a in arguments]))
    return max(found, key=lambda cases: cases[0], default=None)
