"""Matrix-vector calls whose matrix moves by a row in each step of a loop.

Its columns then seldom start on a cache line, however well the leading dimension is aligned.
"""

from dlalang.kernels.expr import ONE
from dlalang.models.cases import with_increments
from dlalang.models.layouts import drifting
from dlalang.program.ir import Call, Loop, Program, walk

_DRIFTED = 0.5
"""Found by measurement: a loop's time lies about midway between the models with the best and the worst first row."""


def drifting_calls(program: Program) -> list[Call]:
    found: list[Call] = []
    for procedure in program.procedures:
        for loop in (statement for statement in walk(procedure.body) if isinstance(statement, Loop)):
            if positions := {cursor.position for cursor in loop.cursors if cursor.block == ONE}:
                found += [s for s in walk(loop.body) if isinstance(s, Call) and _starts_at(s, positions)]
    return found


def layout_shares(layout: str, drifts: bool) -> list[tuple[str, float]]:
    """The layouts whose models stand for a call, each with its weight."""
    if not drifts or drifting(layout) == layout:
        return [(layout, 1.0)]
    return [(layout, 1 - _DRIFTED), (drifting(layout), _DRIFTED)]


def _starts_at(call: Call, positions: set[str]) -> bool:
    if not with_increments(call.kernel):
        return False
    return any(len(view.axes) == 2 and view.start[0].symbols() & positions for view in call.operands)
