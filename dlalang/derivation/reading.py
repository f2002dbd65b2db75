"""From the tree of a postcondition to polynomials. It stops at whatever has no blocks to multiply out."""

import math
from fractions import Fraction

from dlalang import limits
from dlalang.blocked.checked import Operand, Operation
from dlalang.blocked.structure import STRUCTURES, VIEWS, Structure
from dlalang.derivation.polynomials import ONE, SINGLE, Atom, Block, Part, Polynomial
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import CompileError, Span, error
from dlalang.syntax.nodes import within
from dlalang.syntax.printer import text

BY_HAND = "write an algorithm for it"
_BEYOND = {
    "swapped": "pivots depend on the data, and no equation says how to choose them",
    "reflectors": "reflectors have no blocks that multiply out",
}


class StoppedError(Exception):
    """In some operation, which need not be the one that the user has asked about."""

    def __init__(self, cause: str, hint: str = BY_HAND) -> None:
        self.cause, self.hint = cause, hint


def stop(operation: Operation, cause: str, hint: str = BY_HAND, span: Span | None = None) -> CompileError:
    place = span or (operation.ensures[0].values[0].span if operation.ensures else operation.source.name.span)
    return error(place, f"no algorithm can be derived for {operation.name}: {cause}", hint)


def view_of(structure: Structure) -> str:
    """What is only known of the values plays no part."""
    return "general" if structure.general else structure.name.replace("spd", "symmetric")


def whole(operand: Operand, operation: Operation) -> Atom:
    """A scalar that is required to be positive is real."""
    is_positive = any(c.positive and c.positive.buffer.name == operand.name for c in operation.requires)
    is_real = not operation.dtype.is_complex or (is_positive and not operand.rank)
    rows, columns = (Part(size.symbol) if size.symbol else SINGLE for size in operand.buffer.shape)
    is_flat = operand.structure.diagonal or rows == columns == SINGLE
    hermitian = operand.structure.symmetric or (is_real and is_flat)
    return Atom(Block(operand.name, rows, columns), view_of(operand.structure), hermitian)


class Reader:
    def __init__(self, operation: Operation) -> None:
        self.operation, self.is_real = operation, not operation.dtype.is_complex
        self.operands = {operand.name: operand for operand in operation.operands}

    def refusal(self, node: tree.Expression, cause: str, hint: str = BY_HAND) -> CompileError:
        return stop(self.operation, cause, hint, node.span)

    def equation(self, clause: tree.Clause) -> Polynomial:
        """The left side minus the right one. A triangle that is taken of a whole side is left to the storage."""
        for node in within(clause):
            if isinstance(node, tree.Apply) and node.function.text in _BEYOND:
                raise self.refusal(node, _BEYOND[node.function.text])
        left, right = clause.values
        return self.value(self.unmasked(left, right)) - self.value(self.unmasked(right, left))

    def unmasked(self, side: tree.Expression, other: tree.Expression) -> tree.Expression:
        output = self.operands.get(text(other))
        if output and isinstance(side, tree.Apply) and isinstance(side.arguments[0], tree.Binary):
            return side.arguments[0] if VIEWS.get(side.function.text) == output.structure else side
        return side

    def value(self, node: tree.Expression) -> Polynomial:
        value = self.unchecked(node)
        if len(value) > limits.EQUATION_TERMS or any(len(w.atoms) > limits.EQUATION_FACTORS for w, _ in value):
            bounds = f"{limits.EQUATION_TERMS} terms of {limits.EQUATION_FACTORS} factors"
            raise self.refusal(node, f"multiplied out, this is beyond the limit of {bounds}")
        return value

    def unchecked(self, node: tree.Expression) -> Polynomial:
        match node:
            case tree.Number(digits) if math.isfinite(float(digits)):
                return Polynomial.number(Fraction(repr(float(digits))))
            case tree.Name(name) if name in self.operands:
                return Polynomial.of(self.operand(node))
            case tree.Name("I"):
                return ONE
            case tree.Unary(sign, operand):
                return -self.value(operand) if sign == "-" else self.value(operand).transpose()
            case tree.Binary("+", left, right):
                return self.value(left) + self.value(right)
            case tree.Binary("-", left, right):
                return self.value(left) - self.value(right)
            case tree.Binary("*", left, right):
                return self.product(node, self.value(left), self.value(right))
            case tree.Binary("/", left, right):
                return self.product(node, self.value(left), self.inverse(right))
            case tree.Binary("^", base, tree.Number("2")):
                return self.product(node, self.value(base), self.value(base))
            case tree.Apply(tree.Name("inv"), (operand,)):
                return self.inverse(operand)
            case tree.Apply(tree.Name("old"), (operand,)):
                is_written = self.operands[text(operand)].intent != "in"
                return Polynomial.of(self.operand(operand)._replace(old=is_written))
            case tree.Apply(tree.Name(name), (operand,)) if name in VIEWS or name == "diag":
                return self.part(node, view_of(VIEWS.get(name, STRUCTURES["diagonal"])), self.value(operand))
        raise self.refusal(node, f"{text(node)} has no partitioned form")

    def operand(self, node: tree.Expression) -> Atom:
        operand = self.operands[text(node)]
        for size in operand.buffer.shape:
            if not size.symbol and size.constant != 1:
                raise self.refusal(node, f"only a size with a name is cut, and {operand.name} has {size}", "name it")
        return whole(operand, self.operation)

    def product(self, node: tree.Expression, left: Polynomial, right: Polynomial) -> Polynomial:
        product = left * right
        for chain in (word.chain for word, _ in product if word.chain):
            if (chain[0].shape[0], chain[-1].shape[1]) == (SINGLE, SINGLE):
                raise self.refusal(node, f"{text(node)} has a scalar product, which is not cut", "make it an operand")
        return product

    def inverse(self, node: tree.Expression) -> Polynomial:
        value = self.value(node)
        if len(value) != 1 or any(atom.shape[0] != atom.shape[1] for atom in value.atoms):
            hint = "multiply the equation by it, or make the inverse an operand"
            raise self.refusal(node, f"the inverse of {text(node)} has no partitioned form", hint)
        return value.inverse()

    def part(self, node: tree.Apply, view: str, value: Polynomial) -> Polynomial:
        """A triangle or the diagonal."""
        atom = value.atoms[0] if len(value.atoms) == 1 else None
        if not atom or value != Polynomial.of(atom) or atom.inverted:
            raise self.refusal(node, f"{text(node)} takes a part of a computed matrix", "take parts of operands only")
        if atom.shape == (SINGLE, SINGLE):
            return ONE if STRUCTURES[view].unit else value
        is_vector = view == "diagonal" and atom.block.columns == SINGLE
        if not (atom.block.is_square or is_vector):
            raise self.refusal(node, f"{text(node.arguments[0])} need not be square", "give it a square shape")
        mine, wanted = atom.structure, STRUCTURES[view]
        is_across = mine.symmetric and wanted.uplo not in ("", mine.uplo)
        if atom.transposed or is_across:
            wanted = STRUCTURES[
                view.replace("lower", "upper") if wanted.uplo == "L" else view.replace("upper", "lower")
            ]
        if not mine.stored.contains(wanted.stored):
            raise self.refusal(node, f"{text(node)} reaches beyond what is stored", "name the stored triangle")
        found = Atom(atom.block, wanted.name, wanted.diagonal and (self.is_real or mine.symmetric), old=atom.old)
        return Polynomial.of(found.transpose() if atom.transposed or is_across else found)
