"""`operation lq = qr'`: the declaration, algorithms and family of an operation's transposed twin, with their names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from dlalang.blocked.checked import Operation
from dlalang.blocked.transposing import Mirror, transposed_operation
from dlalang.syntax import tree
from dlalang.syntax.nodes import names_in, rewritten, substituted

T = TypeVar("T")


class Twins:
    def __init__(
        self, name: tree.Name, original: Operation, visible: Mapping[str, Operation], renames: bool = True
    ) -> None:
        """Unless it `renames`, the algorithms keep their names."""
        self.name, self.original = name, original
        self.matrices = [operand.name for operand in original.operands if operand.rank == 2]
        self.sources = {twin.transposes.name: twin.source for twin in visible.values() if twin.transposes}
        names = {original: source.name.text for original, source in self.sources.items()}
        self.names = names | {original.name: name.text} if renames else {}
        layouts = [(o.layout.shape, o.layout.shape[::-1]) for o in original.source.operands]
        before, after = ([n for n in names_in(shapes) if n in original.sizes] for shapes in zip(*layouts, strict=True))
        self.sizes = dict(zip(after, map(tree.Name, before), strict=True))
        """They keep the order in which they appear, so that the twin of an m x n matrix is m x n too."""

    def declaration(self) -> tree.Operation:
        node = substituted(transposed_operation(self.original.source, self.matrices), self.sizes)
        clauses = tuple(self._with_base(clause) for clause in node.clauses)
        return replace(node, name=self.name, clauses=clauses)

    def _with_base(self, clause: tree.Clause | tree.Local) -> tree.Clause | tree.Local:
        if isinstance(clause, tree.Clause) and clause.keyword == "base" and isinstance(clause.values[0], tree.Name):
            return self._renamed(clause)
        return clause

    def algorithm(self, node: tree.Algorithm) -> tree.Algorithm:
        body = Mirror({name: name for name in self.matrices}, self.sources).body(node.body)
        return replace(node, name=self._renamed(node.name), operation=self.name, body=substituted(body, self.sizes))

    def choices(self, choices: tuple[tree.Choice, ...]) -> tuple[tree.Choice, ...]:
        return self._renamed(choices)

    def _renamed(self, part: T) -> T:
        """An algorithm whose name begins with that of its operation gets the twin's there."""

        def change(node: tree.Node) -> tree.Node | None:
            if not isinstance(node, tree.Name):
                return None
            stem = max((name for name in self.names if node.text.startswith(name)), key=len, default="")
            return replace(node, text=self.names.get(stem, "") + node.text.removeprefix(stem))

        return rewritten(part, change)
