"""The structure that a right side has, and whether a target can hold it."""

from dlalang.blocked.scope import Block
from dlalang.blocked.structure import DIAGONAL, GENERAL, STRUCTURES, Structure
from dlalang.expressions.algebra import Algebra, Kind, Term
from dlalang.kernels.spec import Part
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.printer import text


def structures_for(algebra: Algebra, term: Term) -> list[Structure]:
    """That a new local can have for this value, the most telling first."""
    traits, found = algebra.term_traits(term), []
    if not term.chain:
        return [GENERAL]
    if traits.diagonal:
        found.append(DIAGONAL)
    elif traits.triangular:
        found.append(STRUCTURES["lower" if traits.below else "upper"])
    elif traits.symmetric:
        first = algebra.base(term.chain).block if algebra.is_plain(term.chain, Kind.BLOCK) else None
        sides = ("upper", "lower") if first and first.structure.uplo == "U" else ("lower", "upper")
        kinds = ("spd", "symmetric") if traits.definite else ("symmetric",)
        found += [STRUCTURES[f"{kind} {side}"] for kind in kinds for side in sides]
    return [*found, GENERAL]


def require_fit(algebra: Algebra, target: Block, term: Term, value: tree.Expression, is_inferred: bool) -> None:
    """A declared symmetric matrix is taken at its author's word, and a view takes the part that it names."""
    structure, traits = target.structure, algebra.term_traits(term)
    if structure.stored is Part.HESSENBERG or (target.is_element and structure.unit):
        message = f"this would write elements that {target} does not store ({structure})"
        raise error(target.node.span, message, "update the blocks beside the diagonal, or declare a plain triangle")
    if structure.general or target.is_element or isinstance(target.node, tree.Apply):
        return
    if structure.symmetric:
        fits = not is_inferred or (traits.definite if structure.name.startswith("spd") else traits.symmetric)
    else:
        terms = algebra.addends(term)
        fits = all(
            _lies_within(algebra, addend, structure)
            or (not is_inferred and _is_half(algebra, addend, terms, structure))
            for addend in terms
        )
    if not fits or (structure.unit and not traits.unit):
        view = "diag" if structure.diagonal else structure.name.replace(" ", "_")
        hint = f"to keep only that part of it, write {view}({target}) on the left"
        if is_inferred:
            hint = f"declare {target} with 'local' and the structure that it needs"
        raise error(value.span, f"{target} is {structure}, and {text(value)} need not be", hint)


def _lies_within(algebra: Algebra, term: Term, structure: Structure) -> bool:
    traits = algebra.traits(term.chain)
    return not (traits.below and structure.uplo != "L") and not (traits.above and structure.uplo != "U")


def _is_half(algebra: Algebra, term: Term, terms: list[Term], structure: Structure) -> bool:
    """A triangle may hold one half of a symmetric matrix, as in LAPACK."""
    return structure.triangular and (algebra.traits(term.chain).symmetric or algebra.transposed_term(term) in terms)
