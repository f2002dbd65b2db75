"""Einsum strings as targets of the command line."""

import re
from string import ascii_uppercase

from dlalang import files, limits
from dlalang.contractions.contraction import written_product
from dlalang.errors import InputError
from dlalang.syntax import tree

_FORM = re.compile(r"([A-Za-z]*(?:,[A-Za-z]*)+)(?:->([A-Za-z]*))?")


def looks_like_einsum(text: str) -> bool:
    return "->" in files.plain(text) or bool(re.fullmatch(r"[A-Za-z. ]*,[A-Za-z., ]*", text))


def declaration(subscripts: str, order: str) -> tree.Contraction:
    """A row-major tensor is the column-major one with its indices reversed."""
    if order not in ("C", "F"):
        raise InputError(f"the order is {order!r}: use 'C' (row-major) or 'F' (column-major)")
    form = _FORM.fullmatch(files.plain(subscripts).replace(" ", ""))
    if not form:
        raise InputError(
            f"'{subscripts[:80]}' is not a contraction of two or more tensors: write letters, as in 'ai,ibc->abc'; "
            "dlalang.einsum also takes an ellipsis and a single operand"
        )
    inputs, output, letters = form[1].split(","), form[2], form[1].replace(",", "")
    if output is None:
        output = "".join(sorted(index for index in letters if letters.count(index) == 1))
    for term in (*inputs, output):
        if twice := [index for index in term if term.count(index) > 1]:
            raise InputError(f"'{term}' has the index {twice[0]} twice: only dlalang.einsum takes diagonals")
    if unknown := [index for index in output if index not in letters]:
        raise InputError(f"the output has the index {unknown[0]}, which no input has")
    if len(set(letters)) > limits.INDICES:
        raise InputError(f"{len(set(letters))} indices are more than the limit of {limits.INDICES}")
    if len(inputs) >= len(ascii_uppercase):
        raise InputError(f"{len(inputs)} operands are more than there are letters for their names")
    *factors, result = (
        tree.Subscript(tree.Name(name), tuple(map(tree.Name, term[::-1] if order == "C" else term)))
        for name, term in zip(ascii_uppercase, (*inputs, output), strict=False)
    )
    return tree.Contraction(tree.Name("_".join(inputs)), result, ":=", written_product(1.0, factors))
