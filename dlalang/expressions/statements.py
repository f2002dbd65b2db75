"""Collects the statements of one evaluation, with temporaries that have no names yet.

It also watches that nothing is read from an operand after the evaluation has begun to overwrite it.
"""

from collections.abc import Iterable
from typing import NamedTuple

from dlalang.blocked.scope import Block, Scope
from dlalang.blocked.shapes import SCALAR
from dlalang.blocked.structure import GENERAL, OF_VECTOR, STRUCTURES, Structure
from dlalang.expressions.algebra import Shape
from dlalang.expressions.coefficients import NOTHING, UNITY, Coefficient, Quantities
from dlalang.expressions.reading import placeholder
from dlalang.kernels.expr import ONE
from dlalang.program.views import View
from dlalang.syntax import tree
from dlalang.syntax.nodes import applied, joined, number, primed


class Place(NamedTuple):
    node: tree.Expression
    structure: Structure
    shape: Shape
    view: View | None = None
    """Only in an operand or in a local of the source."""

    @classmethod
    def of(cls, block: Block) -> "Place":
        return cls(block.node, block.structure, block.shape, block.view)

    def triangle(self, uplo: str, unit: bool = False) -> "Place":
        structure = STRUCTURES["unit " * unit + ("lower" if uplo == "L" else "upper")]
        if structure == self.structure:
            return self
        whole = self.node.arguments[0] if isinstance(self.node, tree.Apply) else self.node
        return self._replace(node=applied(structure.name.replace(" ", "_"), whole), structure=structure)

    def vector(self) -> "Place":
        """Of a diagonal that a vector holds."""
        assert isinstance(self.node, tree.Apply)
        return self._replace(node=self.node.arguments[0], structure=GENERAL, shape=(self.shape[0], ONE))


class Held(NamedTuple):
    """A value that lies in a place."""

    place: Place
    transposed: bool = False
    inverted: bool = False
    pivots: Place | None = None
    """If the place has LU factors."""

    @property
    def node(self) -> tree.Expression:
        node = applied("inv", self.place.node) if self.inverted else self.place.node
        return primed(node) if self.transposed and not self.place.structure.symmetric else node

    @property
    def is_straight(self) -> bool:
        return self.place.structure.general and not self.transposed

    def transpose(self, really: bool = True) -> "Held":
        return self._replace(transposed=self.transposed != really)


class Temporary(NamedTuple):
    structure: Structure
    shape: Shape


class Draft(NamedTuple):
    statements: list[tree.Statement]
    temporaries: list[Temporary]


class OverwrittenError(Exception):
    def __init__(self, target: View) -> None:
        self.target = target


class Statements:
    def __init__(self, scope: Scope, quantities: Quantities) -> None:
        self.scope, self.quantities = scope, quantities
        self.draft = Draft([], [])
        self.overwritten: dict[View, None] = {}

    def temporary(self, structure: Structure, shape: Shape) -> Place:
        name = placeholder(len(self.draft.temporaries))
        if structure.diagonal:
            self.draft.temporaries.append(Temporary(GENERAL, (shape[0], ONE)))
            return Place(applied("diag", name), OF_VECTOR, shape)
        self.draft.temporaries.append(Temporary(structure, shape))
        return Place(name, structure, shape)

    def update(self, target: Place, beta: Coefficient, alpha: Coefficient, *factors: Held) -> None:
        """target := beta target + alpha times the factors, or times the identity."""
        if len(factors) == 2 and not any(factor.place.structure.diagonal for factor in factors):
            beta = self._scaled_first(target, beta)
        nodes = [factor.node for factor in factors] or [tree.Name("I")] * (target.shape != SCALAR)
        self._assign(target, beta, alpha, [self.quantities.written(self._signed(alpha, beta), *nodes)], factors)

    def update_twice(self, target: Place, beta: Coefficient, alpha: Coefficient, left: Held, right: Held) -> None:
        """With a product and its transpose. That is one call only for X * Y' and X' * Y."""
        if left.transposed == right.transposed:
            self.update(target, beta, alpha, left, right)
            self.update(target, UNITY, self.quantities.conjugate(alpha), right.transpose(), left.transpose())
            return
        beta, terms = self._scaled_first(target, beta), []
        scale = self.quantities.written(self._signed(alpha, beta))
        for front, factors in ((scale, (left, right)), (primed(scale), (right.transpose(), left.transpose()))):
            nodes = [factor.node for factor in factors]
            if alpha.powers:
                terms.append(joined("*", [front, *nodes]))
            else:
                terms.append(self.quantities.written(self._signed(alpha, beta), *nodes))
        self._assign(target, beta, alpha, terms, (left, right))

    def scale(self, target: Place, beta: Coefficient) -> None:
        if beta != UNITY:
            self._write(target, [beta], [])
            value = self.quantities.written(beta, target.node) if beta.number else number(0.0)
            self.draft.statements.append(tree.Update((target.node,), ":=", value))

    def apply(self, target: Place, side: str, matrix: Held) -> None:
        """Multiplies in place, from the left or the right."""
        self._write(target, [], [matrix])
        nodes = [matrix.node, target.node] if side == "L" else [target.node, matrix.node]
        self.draft.statements.append(tree.Update((target.node,), ":=", joined("*", nodes)))

    def call(self, kernel: str, flags: str, target: Place, *others: Place, note: str = "") -> None:
        self._write(target, [], [])
        arguments = (*map(tree.Name, flags), target.node, *(other.node for other in others))
        self.draft.statements.append(tree.Apply(tree.Name(kernel), arguments, note=note))

    def _scaled_first(self, target: Place, beta: Coefficient) -> Coefficient:
        """gemv only adds, and neither dot nor a rank update takes every factor for its target."""
        is_general = target.structure.general
        is_vector = is_general and ONE in target.shape and target.shape != SCALAR
        if is_vector or (beta != NOTHING and (target.shape == SCALAR or not is_general)):
            self.scale(target, beta)
            return UNITY
        return beta

    def _signed(self, alpha: Coefficient, beta: Coefficient) -> Coefficient:
        """If the target is kept, the sign goes into the operator."""
        return alpha if beta == NOTHING else alpha.unsigned()

    def _assign(
        self, target: Place, beta: Coefficient, alpha: Coefficient, terms: list[tree.Expression], read: Iterable[Held]
    ) -> None:
        self._write(target, [beta, alpha], read)
        node, sign = target.node, "-" if alpha.number < 0 else "+"
        if not target.structure.general and not target.structure.symmetric and not isinstance(node, tree.Apply):
            node = _named_part(target, list(read))
        if beta in (NOTHING, UNITY):
            operator, value = ":=" if beta == NOTHING else f"{sign}=", joined("+", terms)
        else:
            operator, value = ":=", joined(sign, [self.quantities.written(beta, node), *terms])
        self.draft.statements.append(tree.Update((node,), operator, value))

    def _write(self, target: Place, coefficients: list[Coefficient], read: Iterable[Held]) -> None:
        """A call takes its scalars before it writes, and its matrices meanwhile."""
        self._require_intact(self.quantities.reads(*coefficients))
        if target.view:
            self.overwritten[target.view] = None
        self._require_intact(held.place.view for held in read if held.place.view)

    def _require_intact(self, views: Iterable[View]) -> None:
        for view in views:
            for target in self.overwritten:
                if self.scope.may_overlap(view, target):
                    raise OverwrittenError(target)


def _named_part(target: Place, read: list[Held]) -> tree.Expression:
    """A triangular or diagonal matrix takes a part of a fuller one only through a view."""
    mine = target.structure

    def fits(held: Held) -> bool:
        theirs = held.place.structure
        return theirs.diagonal or (
            theirs.triangular and mine.triangular and (theirs.uplo == mine.uplo) != held.transposed
        )

    return target.node if all(map(fits, read)) else applied("diag" if mine.diagonal else mine.name, target.node)
