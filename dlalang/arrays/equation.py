"""Einsum subscripts and shapes, brought into an explicit form.

Whatever is irregular gives None. Such a call goes to NumPy, whose verdict and message then stand.
"""

import re
import string
from collections.abc import Sequence
from typing import Any, NamedTuple

_LETTERS = string.ascii_uppercase + string.ascii_lowercase
_TERM = re.compile(r"([A-Za-z]*)(\.\.\.)?([A-Za-z]*)")
_MOST_DIMENSIONS = 64

Labels = tuple[str, ...]


class Equation(NamedTuple):
    inputs: tuple[Labels, ...]
    output: Labels
    extents: dict[str, int]
    """After broadcasting."""

    def shape(self, labels: Labels) -> tuple[int, ...]:
        return tuple(self.extents[label] for label in labels)


def from_interleaved(arguments: Sequence[Any]) -> tuple[str, Sequence[Any]] | None:
    """`einsum(A, [0, 1], B, [1, 2], [0, 2])` as a string and its operands."""

    def term(sublist: Any) -> str:
        if not all(i is Ellipsis or (not isinstance(i, bool) and i >= 0) for i in sublist):
            raise IndexError
        return "".join("..." if index is Ellipsis else _LETTERS[index] for index in sublist)

    pairs = len(arguments) // 2 * 2
    try:
        output = "".join("->" + term(sublist) for sublist in arguments[pairs:])
        return ",".join(map(term, arguments[1:pairs:2])) + output, arguments[0:pairs:2]
    except (TypeError, IndexError, ValueError):
        return None


def parse(subscripts: str, shapes: Sequence[tuple[int, ...]]) -> Equation | None:
    left, arrow, right = subscripts.partition("->")
    terms = [_TERM.fullmatch(_without_spaces(term)) for term in left.split(",")]
    if len(terms) != len(shapes) or not all(terms):
        return None
    inputs, extents, widest = [], dict[str, int](), 0
    for term, shape in zip(filter(None, terms), shapes, strict=True):
        hidden = len(shape) - len(term[1]) - len(term[3])
        if hidden < 0 or (hidden and not term[2]):
            return None
        widest = max(widest, hidden)
        inputs.append((*term[1], *_broadcast_labels(hidden), *term[3]))
        own: dict[str, int] = {}
        for label, extent in zip(inputs[-1], shape, strict=True):
            known = extents.get(label, 1)
            if own.setdefault(label, extent) != extent or (known != extent and 1 not in (known, extent)):
                return None
            extents[label] = known if extent == 1 else extent
    if not arrow:
        letters = [label for labels in inputs for label in labels if len(label) == 1]
        output = (*_broadcast_labels(widest), *sorted(label for label in letters if letters.count(label) == 1))
    elif (result := _TERM.fullmatch(_without_spaces(right))) and (result[2] or not widest):
        output = (*result[1], *_broadcast_labels(widest), *result[3])
    else:
        return None
    regular = len(set(output)) == len(output) and set(output) <= extents.keys() and len(extents) <= _MOST_DIMENSIONS
    return Equation(tuple(inputs), output, extents) if regular else None


def _without_spaces(term: str) -> str:
    return term if "." in term.replace("...", "") else term.replace(" ", "")


def _broadcast_labels(count: int) -> Labels:
    """Counted from the right, as broadcasting goes."""
    return tuple(f"x{place}" for place in range(count, 0, -1))
