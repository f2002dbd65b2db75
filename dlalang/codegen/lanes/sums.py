"""The kernels that work element by element."""

from dlalang.codegen.lanes.arguments import Arguments, Body
from dlalang.codegen.lanes.matrices import Matrix
from dlalang.codegen.lanes.numbers import NoLanesError, Number
from dlalang.codegen.low import Value


def _add(a: Arguments) -> None:
    source, target = a.operands
    for place in target.places():
        a.add(target, place, a.alpha * source.op("N" if a.trans == "N" else "C")[place])


def _copy(a: Arguments) -> None:
    source, target = a.operands
    for place in target.places(a.flags.get("part", "A")):
        target[place] = source[place]


def _swap(a: Arguments) -> None:
    x, y = a.operands
    for place in x.places():
        x[place], y[place] = y[place], x[place]


def _scale(a: Arguments) -> None:
    (target,) = a.operands
    for place in target.places(a.flags.get("part", "A")):
        a.add(target, place, a.lanes.number(0))


def _conjugate(a: Arguments) -> None:
    (target,) = a.operands
    for place in target.places():
        target[place] = target[place].conjugate()


def _set(a: Arguments) -> None:
    a.operands[0][0, 0] = a.alpha


def _laset(a: Arguments) -> None:
    (target,) = a.operands
    for place in target.places(a.flags["part"]):
        target[place] = a.alpha
    for i in a.lanes.range(target.shorter):
        target[i, i] = a.beta


def _shift(a: Arguments, sign: int) -> None:
    (pivots,) = a.operands
    for place in pivots.places():
        pivots[place] = pivots[place] + a.lanes.number(a.sizes["k"] * sign)


def _has_side(storage: str, side: str) -> bool:
    return storage == "GE" or (storage[0] != "D" and storage[1] == side)


def _diagonal_of(matrix: Matrix, storage: str) -> Matrix:
    return matrix if storage == "DV" else matrix.diagonal()


def _diagonal_element(a: Arguments, i: Value) -> Number:
    """Of op(source)."""
    storage = a.flags.get("source", "UL")
    if storage[0] == "U":
        return a.lanes.number(1)
    element = _diagonal_of(a.operands[0], storage)[i, 0]
    return element.real if storage in ("SL", "SU", "DR") else element if a.trans == "N" else element.conjugate()


def _merge(a: Arguments) -> None:
    """Without a source, it adds a multiple of the identity."""
    source, target = a.flags.get("source", "DI"), a.flags["target"]
    if "QU" in (source, target):
        raise NoLanesError
    for side, opposite in (("L", "U"), ("U", "L")):
        is_across = not _has_side(source, side) if source[0] == "S" else a.trans != "N"
        has_term, matrix = _has_side(source, opposite if is_across else side), a.operands[0].op("NC"[is_across])
        if _has_side(target, side) and (has_term or a.beta.constant != 1):
            for place in a.operands[-1].places(side, is_strict=True):
                a.add(a.operands[-1], place, a.alpha * matrix[place] if has_term else a.lanes.number(0))
    if target[0] != "U":
        diagonal = _diagonal_of(a.operands[-1], target)
        for place in diagonal.places():
            a.add(diagonal, place, a.alpha * _diagonal_element(a, place[0]))


def _rescale(a: Arguments) -> None:
    source, target = (matrix if a.flags["side"] == "L" else matrix.transposed() for matrix in a.operands[1:])
    for i in a.lanes.range(target.rows):
        element = _diagonal_element(a, i)
        factor = a.alpha / element if a.flags["power"] == "-1" else a.alpha * element
        for j in a.lanes.range(target.columns):
            a.add(target, (i, j), factor * source[i, j])


BODIES: dict[str, Body] = {
    "add": _add,
    "axpy": _add,
    "copy": _copy,
    "lacpy": _copy,
    "swap": _swap,
    "scale": _scale,
    "scal": lambda a: _scale(a._replace(beta=a.alpha)),
    "conjugate": _conjugate,
    "set": _set,
    "laset": _laset,
    "shift": lambda a: _shift(a, 1),
    "unshift": lambda a: _shift(a, -1),
    "merge": _merge,
    "identity": _merge,
    "rescale": _rescale,
}
