"""The same operation and algorithms for matrices that are stored transposed.

Comes in: syntax trees that have been checked. Goes out: others, in which each block X is the transpose of its mirror
image. Locals, vectors and scalars stay as they are.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple, TypeVar

from dlalang.blocked.explicit import CALLABLE
from dlalang.blocked.shapes import FUNCTIONS
from dlalang.blocked.structure import VIEWS
from dlalang.blocked.traversal import DIRECTIONS
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import error
from dlalang.syntax.nodes import as_slice, primed, rewritten
from dlalang.syntax.printer import text

T = TypeVar("T")
_TURNED = {name: other for name in DIRECTIONS for other in DIRECTIONS if DIRECTIONS[name][::-1] == DIRECTIONS[other]}
_OTHER = {"lower": "upper", "upper": "lower", "unit_lower": "unit_upper", "unit_upper": "unit_lower"}
_OTHER |= {"rows": "cols", "cols": "rows"}
_FLIPPED = {
    "uplo": {"L": "U", "U": "L"},
    "part": {"L": "U", "U": "L", "A": "A"},
    "side": {"L": "R", "R": "L"},
    "storev": {"C": "R", "R": "C"},
    "trans": {"N": "C", "T": "N", "C": "N"},
}


class _Twin(NamedTuple):
    kernel: str
    transposed: str
    """The operands."""
    flipped: str = ""
    """The flags."""


_TWINS = {name: _Twin(name, "A", "uplo") for name in ("potf2", "potrf", "potri", "trti2", "trtri", "lauu2", "lauum")}
_TWINS |= {name: _Twin(name, "A B", "uplo") for name in ("sygs2", "sygst")}
_TWINS |= {
    "lacpy": _Twin("lacpy", "A B", "part"),
    "larft": _Twin("larft", "V", "storev"),
    "larfb": _Twin("larfb", "V C", "side trans storev"),
    "geqr2": _Twin("gelq2", "A"),
    "geqrf": _Twin("gelqf", "A"),
    "org2r": _Twin("orgl2", "A"),
    "orgqr": _Twin("orglq", "A"),
    "ormqr": _Twin("ormlq", "A C", "side"),
}
_TWINS |= {twin.kernel: twin._replace(kernel=name) for name, twin in _TWINS.items()}


def transposed_operation(node: tree.Operation, matrices: Collection[str]) -> tree.Operation:
    """A reference that has no transposed form is left out."""
    mirror = Mirror({name: name for name in matrices}, {})
    clauses: list[tree.Clause | tree.Local] = []
    for clause in node.clauses:
        if isinstance(clause, tree.Local) or clause.keyword not in ("ensures", "base", "reference"):
            clauses.append(clause)
        elif clause.keyword == "ensures":
            clauses.append(replace(clause, values=mirror.equation(*clause.values)))
        elif clause.keyword == "base":
            (base,) = clause.values
            clauses.append(replace(clause, values=(mirror.call(base) if isinstance(base, tree.Apply) else base,)))
    references = [c for c in node.clauses if isinstance(c, tree.Clause) and c.keyword == "reference"]
    twins = [mirror.twin(call) for clause in references for call in clause.values if isinstance(call, tree.Apply)]
    if all(twins):
        clauses += [replace(clause, values=(twin,)) for clause, twin in zip(references, twins, strict=True) if twin]
    operands = tuple(o._replace(layout=_turned(o)) if o.name.text in matrices else o for o in node.operands)
    return replace(node, operands=operands, clauses=tuple(clauses))


def _turned(operand: tree.Operand) -> tree.Layout:
    layout = operand.layout
    if any(word.text == "quasi" for word in layout.structure):
        raise error(layout.span, "a Schur form has no transposed structure", "declare the operation in full")
    words = tuple(replace(word, text=_OTHER.get(word.text, word.text)) for word in layout.structure)
    return replace(layout, structure=words, shape=layout.shape[::-1])


def _transpose(node: tree.Expression) -> tree.Expression:
    """With the prime moved inward."""
    match node:
        case tree.Number() | tree.Name("I") | tree.Apply(tree.Name("abs")):
            return node
        case tree.Unary("-", operand):
            return replace(node, operand=_transpose(operand))
        case tree.Binary("*", tree.Unary("-", left), right):
            return replace(node, left=tree.Unary("-", _transpose(right)), right=_transpose(left))
        case tree.Binary("*", left, right) if not isinstance(left, tree.Number):
            return replace(node, left=_transpose(right), right=_transpose(left))
        case tree.Binary(_, left, right):
            return replace(node, left=_transpose(left), right=_transpose(right))
        case tree.Apply(tree.Name("inv" | "sqrt"), (operand,)):
            return replace(node, arguments=(_transpose(operand),))
        case tree.Apply(tree.Name(name), (tree.Binary() as operand,)) if name in VIEWS:
            return replace(node, function=tree.Name(_OTHER[name]), arguments=(_transpose(operand),))
    return primed(node)


class Mirror(NamedTuple):
    images: Mapping[str, str]
    """Of the names that are transposed."""
    operations: Mapping[str, tree.Operation]
    """The transposed forms of those that have one."""

    def block(self, node: tree.Expression) -> tree.Expression | None:
        """The image, if it is a block of a transposed operand."""
        match node:
            case tree.Name(name) if name in self.images:
                return replace(node, text=self.images[name])
            case tree.Apply(tree.Name(name), (inner,)) if name in (*VIEWS, "diag", "old"):
                image = self.block(inner)
                return image and replace(node, function=tree.Name(_OTHER.get(name, name)), arguments=(image,))
            case tree.Subscript() | tree.Slice():
                image = self.block(as_slice(node).whole)
                return image and tree.Slice(image, self.inside(as_slice(node).indices[::-1]), span=node.span)
            case tree.Stack(rows) if self.block(rows[0][0]):
                columns = [[self.block(block) or block for block in row] for row in rows]
                if len(set(map(len, columns))) > 1:
                    return replace(node, rows=(tuple(tree.Stack(tuple((b,) for b in column)) for column in columns),))
                return replace(node, rows=tuple(zip(*columns, strict=True)))
        return None

    def inside(self, part: T) -> T:
        """With the same value as before."""

        def change(node: tree.Node) -> tree.Node | None:
            match node:
                case tree.Apply(tree.Name("rows" | "cols" as name), (inner,)) if image := self.block(inner):
                    return replace(node, function=tree.Name(_OTHER[name]), arguments=(image,))
                case tree.Apply(_, arguments) if not self.block(node):
                    return replace(node, arguments=self.inside(arguments))
                case tree.Unary("'", operand):
                    return primed(self.inside(operand))
            image = self.block(node) if isinstance(node, tree.Expression) else None
            return image and primed(image)

        return rewritten(part, change)

    def equation(self, left: tree.Expression, right: tree.Expression) -> tuple[tree.Expression, ...]:
        """Transposed, if that leaves an operand alone on one side."""
        sides = self.inside((left, right))
        return tuple(map(_transpose, sides)) if self.block(left) or self.block(right) else sides

    def body(self, nodes: tuple[tree.Statement, ...]) -> tuple[tree.Statement, ...]:
        return tuple(map(self.statement, nodes))

    def statement(self, node: tree.Statement) -> tree.Statement:
        match node:
            case tree.Traverse(movers, _, _, body):
                inner = self.cutting([mover.operand.text for mover in movers])
                return replace(node, movers=tuple(map(self.mover, movers)), body=inner.body(body))
            case tree.Partition(operands, body):
                names = tuple(replace(name, text=self.images.get(name.text, name.text)) for name in operands)
                return replace(node, operands=names, body=self.cutting([name.text for name in operands]).body(body))
            case tree.Guard(condition, body):
                blocks = tuple(self.block(block) or block for block in condition.arguments)
                return replace(node, condition=replace(condition, arguments=blocks), body=self.body(body))
            case tree.Local(_, layout):
                return replace(node, layout=replace(layout, shape=self.inside(layout.shape)))
            case tree.Apply():
                return self.call(node)
            case tree.Update():
                return self.update(node)
        return node

    def mover(self, mover: tree.Mover) -> tree.Mover:
        name, direction = mover
        if name.text not in self.images:
            return mover
        return tree.Mover(replace(name, text=self.images[name.text]), replace(direction, text=_TURNED[direction.text]))

    def cutting(self, names: list[str]) -> "Mirror":
        numbers = [*"012", *map("".join, product("012", repeat=2))]
        blocks = {n + number: self.images[n] + number[::-1] for n in names if n in self.images for number in numbers}
        return self._replace(images={**self.images, **blocks})

    def update(self, node: tree.Update) -> tree.Update:
        value, images = node.value, [self.block(target) for target in node.targets]
        targets = tuple(image or self.inside(target) for image, target in zip(images, node.targets, strict=True))
        if isinstance(value, tree.Apply) and value.function.text not in FUNCTIONS:
            return replace(node, targets=targets, value=self.subproblem(value, any(images)))
        values = self.inside(value.values if isinstance(value, tree.Several) else (value,))
        values = tuple(_transpose(new) if image else new for image, new in zip(images, values, strict=True))
        return replace(node, targets=targets, value=tree.Several(values) if len(values) > 1 else values[0])

    def subproblem(self, call: tree.Apply, writes_image: bool) -> tree.Apply:
        name = call.function
        if not writes_image:
            return replace(call, arguments=self.inside(call.arguments))
        if name.text not in self.operations:
            hint = f"declare one, as in: operation {name.text}_transposed = {name.text}'"
            raise error(name.span, f"{name.text} has no transposed form", hint)
        twin = self.operations[name.text]
        read = (operand for operand in twin.operands if operand.intent != "out")
        arguments = tuple(
            _transpose(argument) if len(operand.layout.shape) == 2 else argument
            for operand, argument in zip(read, self.inside(call.arguments), strict=True)
        )
        return replace(call, function=replace(name, text=twin.name.text), arguments=arguments)

    def twin(self, call: tree.Apply) -> tree.Apply | None:
        kernel = CALLABLE[call.function.text]
        given = dict(zip(kernel.spelled, call.arguments, strict=True))
        images = {o.name: image for o in kernel.operands if (image := self.block(given[o.name]))}
        arguments = {word: node if word in kernel.flags else self.inside(node) for word, node in given.items()} | images
        twin = _TWINS.get(kernel.name) if images else _Twin(kernel.name, "")
        if not twin or set(twin.transposed.split()) != images.keys():
            return None
        arguments |= {flag: tree.Name(_FLIPPED[flag][text(given[flag])]) for flag in twin.flipped.split()}
        return replace(call, function=replace(call.function, text=twin.kernel), arguments=tuple(arguments.values()))

    def call(self, call: tree.Apply) -> tree.Apply:
        if (twin := self.twin(call)) is None:
            hint = "write it as an update, or declare the transposed operation in full"
            raise error(call.span, f"this call of {call.function.text} has no transposed form", hint)
        return twin
