"""Checks an algorithm and turns it into a procedure.

Comes in: its syntax tree, with one call in each statement, and the operations in scope. Goes out: a procedure whose
sub-problems are open slots. Whether it meets the postcondition is left to verification.
"""

from collections.abc import Mapping
from dataclasses import replace

from dlalang.blocked.assignments import Assignment, assignments, in_one_call
from dlalang.blocked.checked import RECURSION, Algorithm, Operation, Slot
from dlalang.blocked.dataflow import Subject, check_dataflow
from dlalang.blocked.explicit import CALLABLE, explicit_call
from dlalang.blocked.operands import declared_local, largest, local_buffer
from dlalang.blocked.pivots import with_shifts
from dlalang.blocked.scope import Scope
from dlalang.blocked.shapes import ELSEWHERE, FUNCTIONS, hint_for_function
from dlalang.blocked.sizes import whole_number
from dlalang.blocked.structure import VIEWS
from dlalang.blocked.subproblems import subproblem
from dlalang.blocked.traversal import Halving, partition, step_of, traverse
from dlalang.kernels.expr import ONE, Expr, expr, maximum, minimum, symbol
from dlalang.program.ir import Access, Call, Cursor, If, Invoke, Loop, Procedure, Statement, walk
from dlalang.program.views import Buffer, View
from dlalang.syntax import tree
from dlalang.syntax.diagnostics import Caution, Collector, CompileError, Diagnostic, Span, error
from dlalang.syntax.printer import headline, text

_NEVER_OPERATIONS = ("inv", "sqrt", *VIEWS)


def check_algorithm(node: tree.Algorithm, operation: Operation, visible: Mapping[str, Operation]) -> Algorithm:
    return Checker(node, operation, visible).check()


def _block_names(body: tuple[tree.Statement, ...]) -> list[str]:
    names = []
    for node in body:
        if isinstance(node, tree.Traverse):
            given = [*(stride.block for stride in node.strides), node.crossover]
            names += [name.text for name in given if isinstance(name, tree.Name) and name.text != "half"]
        if isinstance(node, tree.Compound):
            names += _block_names(node.body)
    return list(dict.fromkeys(names))


class Checker:
    def __init__(self, node: tree.Algorithm, operation: Operation, visible: Mapping[str, Operation]) -> None:
        self.node, self.operation, self.visible = node, operation, visible
        self.errors = Collector()
        self.blocks = tuple(name for name in _block_names(node.body) if name not in operation.sizes)
        self.slots: list[Slot] = []
        self.workspace: list[Buffer] = []
        self.cursors: list[Cursor] = []
        self.halvings: list[Halving] = []
        """Of the traversals around the current statement."""
        self.recursion: dict[Halving, None] = {}
        """Of all traversals."""
        self.recursive_calls: list[tuple[Invoke, tuple[Halving, ...], Span]] = []
        self.structures = {operand.name: operand.structure for operand in operation.operands}
        self.spans: dict[int, Span] = {}
        """By the identity of a statement."""
        self.pivot_names: dict[View, str] = {}

    def check(self) -> Algorithm:
        operation = self.operation
        body = self.whole_body()
        procedure = operation.procedure(self.node.name.text, body, tuple(self.workspace))
        warnings = self.check_reads(procedure)
        body = with_shifts(body, self.accesses, self.pivot_names)
        if self.recursion:
            body = self.with_crossover(body)
        procedure = replace(procedure, body=body)
        return Algorithm(self.node, operation, procedure, tuple(self.slots), self.blocks, warnings, self.node)

    def whole_body(self) -> tuple[Statement, ...]:
        scope = Scope.of(self.operation.operands, self.operation.dtype, self.operation.requires)
        scope = replace(scope, symbols=scope.symbols | set(self.blocks), sizes=(*self.operation.sizes, *self.blocks))
        body = self.body(self.node.body, scope, self.node.name.span)
        self.errors.finish()
        return body

    def check_reads(self, procedure: Procedure) -> tuple[Diagnostic, ...]:
        """Raises the errors, and gives the warnings."""
        outputs = [operand.buffer for operand in self.operation.operands if operand.intent == "out"]
        found = check_dataflow(
            Subject(procedure, self.blocks, outputs, self.structures, self.accesses, self.spans, self.node.name.span)
        )
        self.errors.diagnostics += [diagnostic for diagnostic in found if not isinstance(diagnostic, Caution)]
        self.errors.finish()
        return tuple(found)

    def accesses(self, statement: Call | Invoke) -> list[Access]:
        if isinstance(statement, Call):
            return statement.accesses()
        solved = self.operation if statement.procedure == RECURSION else self.slots[int(statement.procedure)].operation
        pairs = zip(solved.operands, statement.operands, strict=True)
        return [Access(view, operand.intent != "out", operand.intent != "in") for operand, view in pairs]

    def body(self, nodes: tuple[tree.Statement, ...], scope: Scope, owner: Span) -> tuple[Statement, ...]:
        if not nodes:
            raise error(owner, "this has no statements", "indent its updates on the lines below")
        statements: list[Statement] = []
        try:
            for written in nodes:
                for node in self.simplified(written, scope):
                    if isinstance(node, tree.Local):
                        scope = self.local(node, scope)
                    else:
                        statements += self.recorded(node, scope)
        except CompileError as fault:  # Without a declaration, later lines would only echo its error.
            self.errors.diagnostics += fault.diagnostics
        return tuple(statements)

    def simplified(self, node: tree.Statement, scope: Scope) -> list[tree.Statement]:
        """A subclass puts declarations and copies before it."""
        return [node]

    def recorded(self, node: tree.Statement, scope: Scope) -> list[Statement]:
        made: list[Statement] = []
        with self.errors.attempt():
            made = self.statement(node, scope)
            made[:1] = [replace(first, source=headline(node)) for first in made[:1]]
        if not isinstance(node, tree.Compound):
            self.spans |= {id(statement): node.span for statement in walk(tuple(made))}
        return made

    def statement(self, node: tree.Statement, scope: Scope) -> list[Statement]:
        match node:
            case tree.Traverse():
                return [self.traverse(node, scope)]
            case tree.Partition(operands, body):
                return [If(ONE, self.body(body, partition(node, scope), operands[0].span))]
            case tree.Guard(tree.Apply(tree.Name("empty" | "nonempty" as test), (block,)), body):
                extent = scope.box(block).extent
                shortest = minimum(*extent)
                if test == "nonempty":
                    scope = replace(scope, facts=scope.facts.assuming(*(size - 1 for size in extent)))
                inner = self.body(body, scope, node.condition.span)
                return [If(1 - shortest if test == "empty" else shortest, inner)]
            case tree.Guard(condition):
                raise error(condition.span, "this is not a condition", "write 'if empty(A12):' or 'if nonempty(A12):'")
            case tree.Apply(function) if function.text in self.visible and function.text not in CALLABLE:
                raise error(node.span, "a sub-problem names what it writes", f"write X := {function.text}(X)")
            case tree.Apply():
                return [explicit_call(node, scope)]
            case tree.Update(schedule=None):
                return self.update(node, scope)
        raise error(
            node.span, "this belongs in the algorithm of a contraction", "move through operands with 'traverse'"
        )

    def traverse(self, node: tree.Traverse, scope: Scope) -> Loop:
        traversal = traverse(node, scope, self.block_size)
        for halving in traversal.halvings:
            if not halving.cursor.limit.symbols() <= set(self.operation.sizes):
                message = "'by half' must split a size of the operation, not that of a block"
                raise error(node.movers[0].operand.span, message, "halve the whole operand")
        self.pivot_names |= {view.along(0): name for name, view in traversal.scope.views.items() if view.buffer.integer}
        outer = self.cursors, self.halvings
        self.cursors, self.halvings = ([*self.cursors, *traversal.cursors], [*self.halvings, *traversal.halvings])
        self.recursion |= dict.fromkeys(traversal.halvings)
        try:
            body = self.body(node.body, traversal.scope, node.movers[0].operand.span)
        finally:
            self.cursors, self.halvings = outer
        return Loop(traversal.cursors, body)

    def block_size(self, node: tree.Name | tree.Number) -> Expr:
        if isinstance(node, tree.Number):
            return expr(whole_number(node, 1))
        if node.text not in self.blocks:
            raise error(node.span, f"'{node.text}' cannot name a block size here", "choose a new name, such as nb")
        return symbol(node.text)

    def local(self, node: tree.Local, scope: Scope) -> Scope:
        structure, rows, columns = declared_local(node, scope)
        name = node.name.text + "_" * sum(buffer.name.rstrip("_") == node.name.text for buffer in self.workspace)
        buffer = local_buffer(name, structure, largest(rows, self.cursors), largest(columns, self.cursors))
        self.workspace.append(buffer)
        self.structures[name] = structure
        return scope.declaring(node.name.text, replace(buffer.whole(), extent=(rows, columns)), structure)

    def callee(self, call: tree.Apply) -> Operation | None:
        return None if call.function.text in _NEVER_OPERATIONS else self.visible.get(call.function.text)

    def solved(self, node: tree.Update) -> Operation | None:
        """The operation, if the update is a sub-problem."""
        if not isinstance(node.value, tree.Apply):
            return None
        if (name := node.value.function).text in self.visible or name.text in FUNCTIONS:
            return self.callee(node.value)
        hint = hint_for_function(name.text, [*self.visible, *FUNCTIONS])
        if name.text in CALLABLE and name.text not in ELSEWHERE:
            hint = f"a kernel is called on a line of its own: {text(node.value)}"
        elif not hint.endswith("?") and name.text not in ELSEWHERE:
            hint = f"declare it, or bring it in with 'use {name.text}'"
        raise error(name.span, f"'{name.text}' is not an operation", hint)

    def update(self, node: tree.Update, scope: Scope) -> list[Statement]:
        if (operation := self.solved(node)) and isinstance(node.value, tree.Apply):
            return [self.subproblem(node, node.value, operation, scope)]
        return self.computed(node, assignments(node, scope), scope)

    def computed(self, node: tree.Update, parts: list[Assignment], scope: Scope) -> list[Statement]:
        if (statements := in_one_call(parts, scope)) is None:
            raise error(node.span, "no kernel computes this in one step", "split it into several updates")
        return statements

    def subproblem(self, node: tree.Update, call: tree.Apply, operation: Operation, scope: Scope) -> Invoke:
        invoke = subproblem(node, call, operation, scope)
        if operation is not self.operation or not self.halvings:
            self.slots.append(Slot(operation, call.span))
            return replace(invoke, procedure=str(len(self.slots) - 1))
        self.recursive_calls.append((invoke, tuple(self.halvings), call.span))
        return replace(invoke, procedure=RECURSION)

    def with_crossover(self, body: tuple[Statement, ...]) -> tuple[Statement, ...]:
        """At or below the crossover the problem is not split: it goes to one more slot."""
        for invoke, around, span in self.recursive_calls:
            if not all(halving in around and self.shrinks(invoke, halving) for halving in self.recursion):
                hint = "recurse only on blocks that every halved size cuts, such as A11"
                raise error(span, "this recursion cannot terminate: the sub-problem need not be smaller", hint)
        self.slots.append(Slot(self.operation, self.node.name.span))
        whole: tuple[View, ...] = tuple(
            replace(operand.buffer.whole(), part=operand.structure.stored) for operand in self.operation.operands
        )
        small = Invoke(str(len(self.slots) - 1), tuple(map(symbol, self.operation.sizes)), whole)
        excess = maximum(*(halving.cursor.limit - halving.crossover for halving in self.recursion))
        return (If(excess, body, (small,)),)

    def shrinks(self, invoke: Invoke, halving: Halving) -> bool:
        values = dict(zip(self.operation.sizes, invoke.sizes, strict=True))
        done, step = symbol(halving.cursor.position), step_of(halving.cursor)
        smaller = (step, done, halving.cursor.limit - done - step) if len(halving.sizes) == 1 else (step,)
        return any(size.substitute(values) in smaller for size in halving.sizes)
