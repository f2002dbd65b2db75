"""Makes every block of pivots count rows from its own start.

Comes in: a body whose statements take that for granted. Goes out: the same with shifts around them. Between the steps
of a traversal, and on entry and exit, a vector of pivots counts from its top.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from dlalang.blocked.facts import Facts
from dlalang.kernels.expr import ZERO
from dlalang.program import ir
from dlalang.program.calls import make_call
from dlalang.program.views import View

Accesses = Callable[[ir.Call | ir.Invoke], list[ir.Access]]


def with_shifts(
    body: tuple[ir.Statement, ...], accesses: Accesses, names: Mapping[View, str]
) -> tuple[ir.Statement, ...]:
    """`names` are those of the blocks, as vectors."""
    return _Shifter(accesses, names).body(body, ())


def _are_apart(first: View, second: View) -> bool:
    pairs = ((first, second), (second, first))
    return first.buffer != second.buffer or any(Facts().at_most(a.start[0] + a.extent[0], b.start[0]) for a, b in pairs)


class _Shifter:
    def __init__(self, accesses: Accesses, names: Mapping[View, str]) -> None:
        self.accesses, self.names = accesses, names

    def body(self, body: tuple[ir.Statement, ...], outside: tuple[View, ...]) -> tuple[ir.Statement, ...]:
        """`outside` are the blocks that count from their own start before the body, and again after it."""
        made: list[ir.Statement] = []
        own = list(outside)
        for statement in body:
            if isinstance(statement, ir.If):
                then, otherwise = (self.body(part, tuple(own)) for part in (statement.then, statement.otherwise))
                made.append(replace(statement, then=then, otherwise=otherwise))
            elif isinstance(statement, ir.Loop):
                touched = {access.view.buffer for inner in ir.walk(statement.body) for access in self.pivots(inner)}
                made += [self.shift(view) for view in own if view.buffer in touched]
                own = [view for view in own if view.buffer not in touched]
                made.append(replace(statement, body=self.body(statement.body, ())))
            else:
                for access in self.pivots(statement):
                    made += self.expose(access, own)
                made.append(statement)
        made += [self.shift(view) for view in own if view not in outside]
        return (*made, *(self.unshift(view) for view in outside if view not in own))

    def pivots(self, statement: ir.Statement) -> list[ir.Access]:
        if not isinstance(statement, ir.Call | ir.Invoke):
            return []
        found = (access for access in self.accesses(statement) if access.view.buffer.integer)
        return [access._replace(view=access.view.along(0)) for access in found]

    def expose(self, access: ir.Access, own: list[View]) -> list[ir.Call]:
        """What must come before the access. `own` is kept up to date."""
        view = access.view
        if view in own:
            return []
        in_the_way = [other for other in own if not _are_apart(view, other)]
        own[:] = [other for other in own if other not in in_the_way]
        calls = [self.shift(other) for other in in_the_way]
        if view.start[0] != ZERO:
            own.append(view)
            if access.reads:
                calls.append(self.unshift(view))
        return calls

    def shift(self, view: View) -> ir.Call:
        return self.call("inline_shift", view, f"the top of {view.buffer.name}")

    def unshift(self, view: View) -> ir.Call:
        return self.call("inline_unshift", view, "its own start")

    def call(self, kernel: str, view: View, origin: str) -> ir.Call:
        call = make_call(kernel, "", [], view, k=view.start[0])
        return replace(call, source=f"count {self.names.get(view, 'the block of pivots')} from {origin}")
