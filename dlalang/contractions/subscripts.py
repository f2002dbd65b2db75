"""Einsum strings as targets of the command line."""

import re

from dlalang import files, limits
from dlalang.errors import InputError
from dlalang.syntax import tree

_FORM = re.compile(r"([A-Za-z]*),([A-Za-z]*)(?:->([A-Za-z]*))?")


def looks_like_einsum(text: str) -> bool:
    return "->" in files.plain(text) or bool(re.fullmatch(r"[A-Za-z. ]*,[A-Za-z., ]*", text))


def declaration(subscripts: str, order: str) -> tree.Contraction:
    """A row-major tensor is the column-major one with its indices reversed."""
    if order not in ("C", "F"):
        raise InputError(f"the order is {order!r}: use 'C' (row-major) or 'F' (column-major)")
    form = _FORM.fullmatch(files.plain(subscripts).replace(" ", ""))
    if not form:
        raise InputError(
            f"'{subscripts[:80]}' is not a contraction of two tensors: write letters, as in 'ai,ibc->abc'; "
            "dlalang.einsum also takes an ellipsis and any number of operands"
        )
    left, right, output = form.groups()
    if output is None:
        output = "".join(sorted(set(left) ^ set(right)))
    for term in (left, right, output):
        for index in (index for index in term if term.count(index) > 1):
            raise InputError(f"'{term}' has the index {index} twice: only dlalang.einsum takes diagonals")
    for index in (index for index in output if index not in left + right):
        raise InputError(f"the output has the index {index}, which no input has")
    if len(set(left + right)) > limits.INDICES:
        raise InputError(f"{len(set(left + right))} indices are more than the limit of {limits.INDICES}")
    a, b, c = (
        tree.Subscript(tree.Name(name), tuple(map(tree.Name, term[::-1] if order == "C" else term)))
        for name, term in zip("ABC", (left, right, output), strict=True)
    )
    return tree.Contraction(tree.Name(f"{left}_{right}"), c, ":=", (a, b))
