"""A diagram of an algorithm in HTML and SVG: its operands in the middle of a step, beside its text."""

from collections.abc import Iterator
from html import escape
from itertools import product

from dlalang.blocked.checked import Algorithm, Operand
from dlalang.blocked.traversal import DIRECTIONS
from dlalang.program import ir
from dlalang.syntax import tree
from dlalang.syntax.printer import file_text, headline

_SIDE = 132
_CUTS = {1: (0, 42, 74, _SIDE), -1: (0, 58, 90, _SIDE), 0: (0, _SIDE)}
_ARROWS = dict(zip(DIRECTIONS, "↘↖↗↙↓↑→←", strict=True))


def diagram(algorithm: Algorithm) -> str:
    traversal = next((node for node in algorithm.source.body if isinstance(node, tree.Traverse)), None)
    directions = {operand.text: direction.text for operand, direction in traversal.movers} if traversal else {}
    pictures = "".join(
        _operand(algorithm, operand, directions.get(operand.name, "")) for operand in algorithm.operation.operands
    )
    return f"<figure><div>{pictures}</div><pre>{escape(file_text([algorithm.source]))}</pre></figure>"


def _names(node: object) -> Iterator[str]:
    if isinstance(node, tree.Name):
        yield node.text
    elif isinstance(node, tree.Node | tuple):
        parts = (
            node
            if isinstance(node, tuple)
            else (value for key, value in vars(node).items() if key not in ("span", "movers", "layout"))
        )
        for part in parts:
            yield from _names(part)


def _roles(algorithm: Algorithm) -> dict[str, str]:
    roles = dict.fromkeys(_names(algorithm.source.body), "read")
    calls = {s.source: s for s in ir.walk(algorithm.procedure.body) if isinstance(s, ir.Call)}
    waiting = list(algorithm.source.body)
    for node in waiting:
        waiting += getattr(node, "body", ())
        if isinstance(node, tree.Update):
            roles |= dict.fromkeys(_names(node.targets), "written")
        elif isinstance(node, tree.Apply) and (call := calls.get(headline(node))):
            pairs = zip(call.kernel.operands, _operand_arguments(call, node), strict=True)
            roles |= dict.fromkeys(
                _names(tuple(argument for operand, argument in pairs if operand.is_written)), "written"
            )
    return roles


def _operand_arguments(call: ir.Call, node: tree.Apply) -> list[tree.Expression]:
    given = dict(zip(call.kernel.spelled, node.arguments, strict=True))
    return [given[operand.name] for operand in call.kernel.operands]


def _operand(algorithm: Algorithm, operand: Operand, direction: str) -> str:
    roles, uplo = _roles(algorithm), operand.structure.uplo
    rows, columns = (_CUTS[sign] for sign in DIRECTIONS.get(direction, (0, 0)))
    columns = (0, 34) if operand.rank < 2 else columns
    shapes = []
    for (i, top), (j, left) in product(enumerate(rows[:-1]), enumerate(columns[:-1])):
        bottom, right, name = (
            rows[i + 1],
            columns[j + 1],
            operand.name + str(i) * (len(rows) > 2) + str(j) * (len(columns) > 2),
        )
        corners = [(left, top), (right, top), (right, bottom), (left, bottom)]
        if uplo and rows == columns and (j > i if uplo == "L" else j < i):
            continue
        if uplo and rows == columns and i == j:
            del corners[1 if uplo == "L" else 3]
        x, y = (sum(part) / len(corners) for part in zip(*corners, strict=True))
        points = " ".join(f"{a},{b}" for a, b in corners)
        shapes.append(
            f'<polygon class="{roles.get(name, "idle")}" points="{points}"/>'
            f'<text x="{x:.0f}" y="{y + 3:.0f}">{escape(name)}</text>'
        )
    caption = f'<text x="{columns[-1] / 2}" y="{_SIDE + 16}">{escape(operand.name)} {_ARROWS.get(direction, "")}</text>'
    width, height, inside = columns[-1] + 2, _SIDE + 22, "".join(shapes) + caption
    return f'<svg class="blocks" width="{width}" height="{height}" viewBox="-1 -1 {width} {height}">{inside}</svg>'
