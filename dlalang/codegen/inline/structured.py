"""Sums with triangular, symmetric and diagonal matrices, and products with diagonal ones."""

from collections.abc import Callable

from dlalang.codegen import low
from dlalang.codegen.inline.context import Context
from dlalang.codegen.inline.loops import STRIP, by_beta
from dlalang.codegen.library_calls import is_nonzero_number
from dlalang.codegen.low import Value
from dlalang.codegen.support import fail
from dlalang.kernels.spec import Cause

_Element = Callable[[Value, Value], Value]


def _has_side(storage: str, side: str) -> bool:
    """Whether it stores the elements below (`L`) or above (`U`) the diagonal."""
    return storage == "GE" or (storage[0] != "D" and storage[1] == side)


def _along_diagonal(c: Context, name: str, storage: str, i: Value) -> Value:
    leading = c.given[f"ld{name}"]
    return c.given[name] + i * (leading if storage == "DV" else leading + 1)


def _diagonal_element(c: Context, name: str, i: Value) -> Value:
    """Of op(source)."""
    storage = c.flags["source"]
    if storage[0] == "U":
        return low.Const(low.data_type(c.dtype), 1)
    element = _along_diagonal(c, name, storage, i)[0]
    if storage in ("SL", "SU", "DR"):
        return low.unary("real", element)
    return element if c.flags["trans"] == "N" else low.unary("conj", element)


def _put(c: Context, place: Value, term: Value | None, keep: bool) -> None:
    if keep:
        kept = c.given["beta"] * place[0]
        c.f.store(place, 0, kept if term is None else term + kept)
    else:
        c.f.store(place, 0, 0 if term is None else term)


def _fill_side(c: Context, side: str, element: _Element | None, across: bool, keep: bool) -> None:
    """`across` if the source is read along its rows."""
    f, n, b, ldb = c.f, c.given["n"], c.given["B"], c.given["ldB"]

    def update(i: Value, j: Value) -> None:
        _put(c, b + (i + j * ldb), c.given["alpha"] * element(i, j) if element else None, keep)

    if not across:
        with f.loop("j", n) as j, f.loop("i", n, start=j + 1) if side == "L" else f.loop("i", j) as i:
            update(i, j)
        return
    with f.loop("strip", n, step=STRIP) as strip:
        end = f.let("end", low.minimum(strip + STRIP, n))
        with f.loop("i", n, start=strip) if side == "L" else f.loop("i", end) as i:
            first, stop = (strip, low.minimum(i, end)) if side == "L" else (low.maximum(strip, i + 1), end)
            with f.loop("j", stop, start=first) as j:
                update(i, j)


def _side(c: Context, side: str, keep: bool) -> None:
    source, transposed = c.flags.get("source", "DI"), c.flags.get("trans", "N") != "N"
    opposite = "U" if side == "L" else "L"
    if source[0] == "S":
        transposed = not _has_side(source, side)
    if _has_side(source, opposite if transposed else side):
        a, lda = c.given["A"], c.given["ldA"]
        if transposed:
            _fill_side(c, side, lambda i, j: low.unary("conj", a[j + i * lda]), True, keep)
        else:
            _fill_side(c, side, lambda i, j: a[i + j * lda], False, keep)
        return
    with c.f.when(c.given["beta"].ne(1)):
        _fill_side(c, side, None, False, keep)
    if source == "QU":
        _subdiagonal(c, transposed)


def _subdiagonal(c: Context, transposed: bool) -> None:
    f, given = c.f, c.given
    with f.loop("j", given["n"] - 1) as j:
        below = f.let("below", given["A"][j + 1 + j * given["ldA"]])
        at = j + (j + 1) * given["ldB"] if transposed else j + 1 + j * given["ldB"]
        with f.when(is_nonzero_number(below)):
            f.store(given["B"], at, given["B"][at] + given["alpha"] * below)


def _merge(c: Context) -> None:
    """Without a source, it adds a multiple of the identity."""
    target, alpha = c.flags["target"], c.given["alpha"]

    def sweep(keep: bool) -> None:
        for side in "LU":
            if _has_side(target, side):
                _side(c, side, keep)
        if target[0] != "U":
            with c.f.loop("i", c.given["n"]) as i:
                term = alpha * _diagonal_element(c, "A", i) if "A" in c.given else alpha
                _put(c, _along_diagonal(c, "B", target, i), term, keep)

    by_beta(c.f, c.given["beta"], sweep)


def _rescale(c: Context) -> None:
    f, given = c.f, c.given
    is_left, divides = c.flags["side"] == "L", c.flags["power"] == "-1"
    if divides:
        with f.loop("i", given["m" if is_left else "n"]) as i:
            culprit = _along_diagonal(c, "D", c.flags["source"], i)
            f.leave_if(_diagonal_element(c, "D", i).eq(0), fail(c.module, given["fault"], Cause.SINGULAR, culprit))

    def sweep(keep: bool) -> None:
        with f.loop("j", given["n"]) as j:
            of_column = None if is_left else f.let("factor", _diagonal_element(c, "D", j))
            with f.loop("i", given["m"]) as i:
                element, factor = given["A"][i + j * given["ldA"]], of_column or _diagonal_element(c, "D", i)
                term = given["alpha"] * (element / factor if divides else element * factor)
                _put(c, given["B"] + (i + j * given["ldB"]), term, keep)

    by_beta(f, given["beta"], sweep)
    f.leave(0)


BODIES = {"merge": _merge, "identity": _merge, "rescale": _rescale}
