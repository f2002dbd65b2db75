"""An algorithm on a small problem, update by update, with the blocks that each one touches."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from dlalang.editing.watching import Line, Watched
from dlalang.errors import InputError
from dlalang.program import ir
from dlalang.program.conditions import require
from dlalang.program.views import View
from dlalang.syntax.printer import headline

MOST_STEPS, LARGEST = 500, 256
Values = Mapping[str, int]


def steps(watched: Watched, values: Values) -> dict[str, Any]:
    """Sub-problems are not entered. `values` has the sizes and block sizes."""
    if not all(1 <= value <= LARGEST for value in values.values()):
        raise InputError(f"to step through, give sizes and block sizes from 1 to {LARGEST}")
    require(watched.operation.requires, values)
    lines = {id(statement): line for line in watched.simple_lines for statement in ir.walk(tuple(line.made))}
    executed = list(islice(_executed(watched.statements, values, ()), MOST_STEPS + 1))
    operands = [
        {"name": buffer.name, "part": watched.structures[buffer.name].stored.value}
        | {"shape": [int(size.evaluate(values)) for size in buffer.shape]}
        for buffer in (*watched.operation.buffers, *watched.workspace)
    ]
    found = [_step(watched, lines[id(statement)], statement, *state) for statement, *state in executed[:MOST_STEPS]]
    return {"operands": operands, "steps": found, "is_cut_short": len(executed) > MOST_STEPS}


def _executed(body: tuple[ir.Statement, ...], values: Values, turns: tuple[int, ...]) -> Iterator[Any]:
    """Each call with the values that it sees, and the turn of each loop around it."""
    for statement in body:
        if isinstance(statement, ir.Loop):
            for turn, inner in enumerate(_iterations(statement, values), 1):
                yield from _executed(statement.body, inner, (*turns, turn))
        elif isinstance(statement, ir.If):
            is_taken = statement.positive.evaluate(values) > 0
            yield from _executed(statement.then if is_taken else statement.otherwise, values, turns)
        else:
            yield statement, values, turns


def _iterations(loop: ir.Loop, values: Values) -> Iterator[Values]:
    done = dict.fromkeys(loop.cursors, 0)
    while any(done[cursor] < cursor.limit.evaluate(values) for cursor in done):
        inner = dict(values)
        for cursor, position in done.items():
            step = int(min(cursor.block.evaluate(values), cursor.limit.evaluate(values) - position))
            inner |= {cursor.position: position, cursor.step: step}
            done[cursor] += step
        yield inner


def _step(
    watched: Watched, line: Line, statement: ir.Call | ir.Invoke, values: Values, turns: tuple[int, ...]
) -> dict[str, Any]:
    touched = [
        _box(access.view, values) | {"part": access.view.part.value, "is_written": access.writes}
        for access in watched.accesses(statement)
    ]
    whole = [name for name in line.scope.views if not line.scope.blocks_of(name)]
    span = line.node.span
    return {
        "update": headline(line.node),
        "kernel": watched.label(statement),
        "file": span.source.name,
        "line": span.line,
        "turns": turns,
        "blocks": [_box(line.scope.views[name], values) | {"name": name} for name in whole],
        "touched": touched,
    }


def _box(view: View, values: Values) -> dict[str, Any]:
    start, extent = ([int(size.evaluate(values)) for size in sizes] for sizes in (view.start, view.extent))
    return {"operand": view.buffer.name, "start": start, "extent": extent}
