"""Cuts a kernel call into calls on tiles.

Comes in: any call. Goes out: loops of calls that compute the same when they run in order. Cuts fall at multiples of
the tile size in the operand, so that one step of an algorithm meets the tiles of the step before.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from dlalang.dtypes import DType
from dlalang.kernels.expr import ONE, ZERO, Expr, function_of, maximum, minimum, symbol
from dlalang.kernels.spec import Part, choose
from dlalang.kernels.table import KERNELS
from dlalang.program import scalars
from dlalang.program.calls import make_call, typed_flags
from dlalang.program.ir import TILE, Call, Cursor, If, Loop, Statement
from dlalang.program.scalars import Arithmetic, Scalar
from dlalang.program.views import View

TALLEST = 8
"""In tiles, for the rows and the inner size of a product. Each call packs its factors, which few large ones do less."""
_TILE = symbol(TILE)
_ELEMENTWISE = ("lacpy", "inline_add", "inline_scale", "inline_conjugate", "inline_rescale", "ger", "gerc")
_BY_COLUMNS = {"laswp": "n", "potrs": "k", "getrs": "k"}
_FROM_ONE_SIDE = ("lapiv", "larfb", "ormqr", "ormlq", "ormtr")

Body = tuple[Statement, ...]


class _Piece(NamedTuple):
    begin: Expr
    length: Expr

    @property
    def end(self) -> Expr:
        return self.begin + self.length


def cut(call: Call, dtype: DType) -> Body:
    """A call stays whole if there is no rule for it, or if it overwrites what its scalars are computed from."""
    written = {access.view.buffer for access in call.accesses() if access.writes}
    if any(view.buffer in written for scalar in call.scalars for view in scalars.elements(scalar)):
        return (call,)
    name, flags = call.kernel.name, call.kernel.named_flags(call.flags)
    if name == "gemm":
        return _product(call)
    if name in ("syrk", "syr2k", "gemmt"):
        return _triangular_target(call, dtype)
    if name in ("trsm", "trmm", "symm"):
        return _structured_factor(call, dtype)
    if name in _ELEMENTWISE and flags.get("part", "A") == "A":
        return _elementwise(call)
    if name in _BY_COLUMNS or name in _FROM_ONE_SIDE:
        return _along(call, _BY_COLUMNS.get(name) or _free_size(call))
    if name == "gemv":
        return _along(call, "m" if flags["trans"] == "N" else "n")
    return (call,)


def joined(statement: Statement, dtype: DType) -> Statement:
    """A transposition that copies row by row becomes one call. Each row would be a task that meets every tile."""
    match statement:
        case Loop((Cursor(at, count, step=""),), (Call(kernel, operands=(row, column)),)) if kernel.name == "copy":
            source, target = (view.substitute({at: ZERO}).along(0, 1) for view in (row, column))
            moved = (source.start[0] + symbol(at), source.start[1]), (target.start[0], target.start[1] + symbol(at))
            is_thin = (row.extent, column.extent) == ((ONE, target.extent[0]), (source.extent[1], ONE))
            if is_thin and moved == (row.start, column.start) and source.buffer != target.buffer:
                source, target = (
                    replace(source, extent=(count, row.extent[1])),
                    replace(target, extent=(row.extent[1], count)),
                )
                calls = [
                    make_call("inline_add", typed_flags(KERNELS["inline_add"], "C", dtype), [1.0, 0.0], source, target)
                ]
                if dtype.is_complex:
                    calls.append(make_call("inline_conjugate", "", [], target))
                return If(ONE, tuple(replace(call, source=statement.source) for call in calls))
    return statement


def _whole(call: Call) -> Body:
    return (call,)


def _size(call: Call, name: str) -> Expr:
    return call.sizes[call.kernel.sizes.index(name)]


def _free_size(call: Call) -> str:
    return "n" if call.flags[0] == "L" else "m"


def _dimensions(call: Call, size: str) -> list[list[int]]:
    """For each operand, the dimensions of its buffer that have this size."""
    flags = call.kernel.named_flags(call.flags)
    return [
        [axis[0] for axis, extent in zip(view.axes, choose(spec.shape, flags), strict=True) if extent.symbol == size]
        for spec, view in zip(call.kernel.operands, call.operands, strict=True)
    ]


def _within(view: View, dimension: int, piece: _Piece) -> View:
    start, extent = list(view.start), list(view.extent)
    start[dimension], extent[dimension] = start[dimension] + piece.begin, piece.length
    return replace(view, start=tuple(start), extent=tuple(extent))


def _sliced(call: Call, size: str, piece: _Piece) -> Call:
    operands = []
    for view, dimensions in zip(call.operands, _dimensions(call, size), strict=True):
        for dimension in dimensions:
            view = _within(view, dimension, piece)
        operands.append(view)
    sizes = (piece.length if name == size else old for name, old in zip(call.kernel.sizes, call.sizes, strict=True))
    return replace(call, sizes=tuple(sizes), operands=tuple(operands))


def _origin(call: Call, size: str) -> Expr:
    """Where the size starts in an operand: in the written one, unless that is workspace which starts with it."""
    starts = (view.start[d] for view, some in zip(call.operands, _dimensions(call, size), strict=True) for d in some)
    return next((start for start in reversed(list(starts)) if start != ZERO), ZERO)


def _pieces(
    call: Call, size: str, body: Callable[[_Piece], Body], step: Expr = _TILE, backward: bool = False, name: str = ""
) -> Body:
    """The inner size of a product has a piece even if it is 0, since the target may have to be scaled."""
    length, origin = _size(call, size), _origin(call, size)
    if length == ONE:
        return body(_Piece(ZERO, ONE))
    shift = _modulo(origin, step) if not backward else step - 1 - _modulo(origin + length + step - 1, step)
    at, width = f"tile {name or size}", f"tile d{name or size}"
    begin, end = maximum(symbol(at) - shift, ZERO) if shift != ZERO else symbol(at), symbol(at) + symbol(width) - shift
    limit = length + shift
    if size == "k":
        limit, end = maximum(limit, ONE), minimum(end, length)
    piece = _Piece(length - end if backward else begin, end - begin)
    return (Loop((Cursor(at, limit, step, width),), body(piece)),)


def _modulo(value: Expr, step: Expr) -> Expr:
    return ZERO if value == ZERO else function_of("mod", value, step)


def _along(call: Call, size: str, then: Callable[[Call], Body] = _whole, step: Expr = _TILE) -> Body:
    return _pieces(call, size, lambda piece: then(_sliced(call, size, piece)), step)


def _height(width: Expr) -> Expr:
    """A call that is one tile wide has only its rows to share out."""
    return _TILE * minimum(maximum(function_of("div", width, _TILE), ONE), ONE * TALLEST)


def _elementwise(call: Call) -> Body:
    return _along(call, "n", lambda columns: _along(columns, "m", step=_height(_size(call, "n"))))


def _product(call: Call) -> Body:
    return _along(call, "n", lambda columns: _along(columns, "m", _accumulated, _height(_size(call, "n"))))


def _accumulated(call: Call) -> Body:
    """Only the first piece of the inner size scales the target."""

    def body(piece: _Piece) -> Body:
        first = _sliced(call, "k", piece)
        if call.scalars[1] == 1:
            return (first,)
        return (If(piece.begin, (replace(first, scalars=(call.scalars[0], 1.0)),), (first,)),)

    return _pieces(call, "k", body, TALLEST * _TILE)


def _gemm(of: Call, flags: Sequence[str], factors: Sequence[Scalar], operands: Sequence[View], dtype: DType) -> Call:
    general = (replace(view, part=Part.FULL) for view in operands)
    return replace(make_call("gemm", typed_flags(KERNELS["gemm"], flags, dtype), factors, *general), source=of.source)


def _block(view: View, rows: _Piece | None, columns: _Piece | None, flag: str = "N") -> View:
    """Of the matrix as the flag transposes it. None leaves a size whole."""
    for (dimension,), piece in zip(view.axes, (rows, columns) if flag == "N" else (columns, rows), strict=True):
        view = _within(view, dimension, piece) if piece else view
    return view


def _triangular_target(call: Call, dtype: DType) -> Body:
    """A rank update on each tile of the diagonal, and products beside it."""
    order, (*factors, target), (uplo, *flags) = _size(call, "n"), call.operands, call.flags
    alpha, beta = (
        Arithmetic("real", (value,)) if name in call.kernel.real_scalars and not scalars.is_real(value) else value
        for name, value in zip(call.kernel.scalars, call.scalars, strict=True)
    )
    if len(flags) == 1:
        flags = ["N", "C"] if flags == ["N"] else ["C", "N"]
    terms = [(factors[0], factors[-1], alpha, beta)]
    if call.kernel.name == "syr2k":
        terms.append((factors[1], factors[0], scalars.conjugate(alpha), 1.0))

    def body(piece: _Piece) -> Body:
        rows = _Piece(piece.end, order - piece.end) if uplo == "L" else _Piece(ZERO, piece.begin)
        made = _accumulated(_sliced(call, "n", piece))
        for left, right, *numbers in terms:
            blocks = _block(left, rows, None, flags[0]), _block(right, None, piece, flags[1])
            beside = _gemm(call, flags, numbers, (*blocks, _block(target, rows, piece)), dtype)
            made += _along(beside, "m", _accumulated, _height(order))
        return made

    return _pieces(call, "n", body)


def _structured_factor(call: Call, dtype: DType) -> Body:
    """A factor of one tile is applied to each tile of the other operand. A larger one is cut too."""
    free = _free_size(call)
    order = _size(call, "m" if free == "n" else "n")
    cut_up = _symmetric if call.kernel.name == "symm" else _triangular
    return (If(order - _TILE, cut_up(call, dtype), _along(call, free)),)


def _beside(call: Call, flag: str, numbers: Sequence[Scalar], read: _Piece, written: _Piece, dtype: DType) -> Body:
    """The product with a block of the factor that lies off its diagonal."""
    factor, source, target = call.operands[0], call.operands[1], call.operands[-1]
    if call.flags[0] == "L":
        blocks = _block(factor, written, read, flag), _block(source, read, None), _block(target, written, None)
        return _product(_gemm(call, (flag, "N"), numbers, blocks, dtype))
    blocks = _block(source, None, read), _block(factor, read, written, flag), _block(target, None, written)
    return _product(_gemm(call, ("N", flag), numbers, blocks, dtype))


def _symmetric(call: Call, dtype: DType) -> Body:
    side, uplo = call.flags
    size = "m" if side == "L" else "n"
    earlier, later = ("N", "C") if (side == "L") == (uplo == "L") else ("C", "N")

    def body(piece: _Piece) -> Body:
        numbers, rest = (call.scalars[0], 1.0), _size(call, size) - piece.end
        return (
            *_along(_sliced(call, size, piece), _free_size(call)),
            *_beside(call, earlier, numbers, _Piece(ZERO, piece.begin), piece, dtype),
            *_beside(call, later, numbers, _Piece(piece.end, rest), piece, dtype),
        )

    return _pieces(call, size, body, name="d")


def _triangular(call: Call, dtype: DType) -> Body:
    """A solve passes each piece on to those that depend on it. A product does the same in the opposite order."""
    (side, uplo, flag, diag), (alpha,), (factor, target) = call.flags, call.scalars, call.operands
    size, solves = "m" if side == "L" else "n", call.kernel.name == "trsm"
    flows_down = (side == "L") == ((uplo == "L") == (flag == "N"))

    def body(piece: _Piece) -> Body:
        rest = _Piece(piece.end, _size(call, size) - piece.end) if flows_down else _Piece(ZERO, piece.begin)
        own = _along(replace(_sliced(call, size, piece), scalars=(1.0 if solves else alpha,)), _free_size(call))
        passed = _beside(call, flag, (-1.0 if solves else alpha, 1.0), piece, rest, dtype)
        return own + passed if solves else passed + own

    before: Body = ()
    if solves and diag == "N" and not flows_down:  # It would meet the last zero first.
        check = replace(make_call("inline_regular", uplo, [], factor), source=call.source, subject=call.subject)
        before += (If(_size(call, _free_size(call)), (check,)),)
    if solves and alpha != 1:
        before += _elementwise(replace(make_call("inline_scale", "A", [alpha], target), source=call.source))
    return before + _pieces(call, size, body, backward=flows_down != solves, name="d")
