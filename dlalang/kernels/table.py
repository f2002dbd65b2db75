"""Every routine that a program may call: arguments, shapes, flops, reads and writes.

Signatures follow the reference BLAS and LAPACK. Flop counts are the minimal ones for real data.
"""

from dataclasses import replace

from dlalang import limits
from dlalang.kernels.expr import ONE, Expr, expr, maximum, minimum, symbol
from dlalang.kernels.spec import Cause, Content, Kernel, Operand, Part, Shape, When, Workspace

m, n, k = symbol("m"), symbol("n"), symbol("k")
_r = minimum(m, n)


def _transposable(flag: str, rows: Expr, columns: Expr) -> When[Shape]:
    return When(flag, "N", (rows, columns), (columns, rows))


def _triangle(name: str, access: str, shape: Shape | When[Shape] = (n, n)) -> Operand:
    return Operand(name, access, shape, "uplo", Content.DEFINITE)


_SIDE: When[Shape] = When("side", "L", (m, m), (n, n))
_SIDE_FLOPS, _SIDE_GROWTH = When("side", "L", m * m * n, m * n * n), When("side", "L", "mmn", "mnn")
_X, _Y = Operand("x", "r", (n,)), Operand("y", "rw", (n,))
_READ_Y = Operand("y", "r", (n,))
_GENERAL = Operand("A", "rw", (m, n))

# BLAS 1. A dot product accumulates as gemm does: r := alpha x'y + beta r.

_dot = Kernel(
    "dot", "n alpha x incx y incy beta r", (_X, _READ_Y, Operand("r", "rw", ())), 2 * n, "n", complex_name="dotu"
)
_LEVEL_1 = (
    Kernel("copy", "n x incx y incy", (_X, Operand("y", "w", (n,))), growth="n"),
    Kernel("swap", "n x incx y incy", (Operand("x", "rw", (n,)), _Y), growth="n"),
    Kernel("scal", "n alpha x incx", (Operand("x", "rw", (n,)),), n, "n"),
    Kernel("axpy", "n alpha x incx y incy", (_X, _Y), 2 * n, "n"),
    _dot,
    replace(_dot, name="dotc", real_name="dot", complex_name=""),
)

# BLAS 2

_ger = Kernel(
    "ger",
    "m n alpha x incx y incy A ldA",
    (Operand("x", "r", (m,)), _READ_Y, _GENERAL),
    2 * m * n,
    "mn",
    complex_name="geru",
)
_trmv = Kernel("trmv", "uplo trans diag n A ldA x incx", (_triangle("A", "r"), Operand("x", "rw", (n,))), n * n, "nn")
_LEVEL_2 = (
    Kernel(
        "gemv",
        "trans m n alpha A ldA x incx beta y incy",
        (
            Operand("A", "r", (m, n)),
            Operand("x", "r", When("trans", "N", (n,), (m,))),
            Operand("y", "rw", When("trans", "N", (m,), (n,))),
        ),
        2 * m * n,
        "mn",
    ),
    _ger,
    replace(_ger, name="gerc", real_name="ger", complex_name=""),
    Kernel(
        "symv",
        "uplo n alpha A ldA x incx beta y incy",
        (_triangle("A", "r"), _X, _Y),
        2 * n * n,
        "nn",
        complex_name="hemv",
    ),
    Kernel(
        "syr",
        "uplo n alpha x incx A ldA",
        (_X, Operand("A", "rw", (n, n), "uplo")),
        n * (n + 1),
        "nn",
        complex_name="her",
        real_scalars=("alpha",),
    ),
    Kernel(
        "syr2",
        "uplo n alpha x incx y incy A ldA",
        (_X, _READ_Y, Operand("A", "rw", (n, n), "uplo")),
        2 * n * (n + 1),
        "nn",
        complex_name="her2",
    ),
    _trmv,
    replace(_trmv, name="trsv", divides_by="A"),
)

# BLAS 3

_trmm = Kernel(
    "trmm",
    "side uplo transA diag m n alpha A ldA B ldB",
    (_triangle("A", "r", _SIDE), Operand("B", "rw", (m, n))),
    _SIDE_FLOPS,
    _SIDE_GROWTH,
)
_LEVEL_3 = (
    Kernel(
        "gemm",
        "transA transB m n k alpha A ldA B ldB beta C ldC",
        (
            Operand("A", "r", _transposable("transA", m, k)),
            Operand("B", "r", _transposable("transB", k, n)),
            Operand("C", "rw", (m, n)),
        ),
        2 * m * n * k,
        "mnk",
    ),
    Kernel(
        "symm",
        "side uplo m n alpha A ldA B ldB beta C ldC",
        (_triangle("A", "r", _SIDE), Operand("B", "r", (m, n)), Operand("C", "rw", (m, n))),
        When("side", "L", 2 * m * m * n, 2 * m * n * n),
        _SIDE_GROWTH,
        complex_name="hemm",
    ),
    Kernel(
        "syrk",
        "uplo trans n k alpha A ldA beta C ldC",
        (Operand("A", "r", _transposable("trans", n, k)), Operand("C", "rw", (n, n), "uplo")),
        n * (n + 1) * k,
        "nnk",
        complex_name="herk",
        real_scalars=("alpha", "beta"),
        hermitian=True,
    ),
    Kernel(
        "syr2k",
        "uplo trans n k alpha A ldA B ldB beta C ldC",
        (
            Operand("A", "r", _transposable("trans", n, k)),
            Operand("B", "r", _transposable("trans", n, k)),
            Operand("C", "rw", (n, n), "uplo"),
        ),
        2 * n * (n + 1) * k,
        "nnk",
        complex_name="her2k",
        real_scalars=("beta",),
        hermitian=True,
    ),
    _trmm,
    replace(_trmm, name="trsm", divides_by="A"),
)

# LAPACK: each unblocked routine, and its blocked twin

_third_of_cube = n * (n + 1) * (2 * n + 1)
_lu_flops = 6 * m * n * _r - 3 * (m + n) * _r * _r + 2 * _r * _r * _r
_potf2 = Kernel(
    "potf2", "uplo n A ldA info", (_triangle("A", "rw"),), _third_of_cube, "nnn", 6, info=Cause.NOT_POSITIVE
)
_lauu2 = replace(_potf2, name="lauu2", info=None, real_diagonal="A")
_trti2 = replace(_potf2, name="trti2", signature="uplo diag n A ldA info", info=None, divides_by="A")
_sygs2 = Kernel(
    "sygs2",
    "itype uplo n A ldA B ldB info",
    (_triangle("A", "rw"), _triangle("B", "r")),
    n * (n + 1) * (n + 1),
    "nnn",
    complex_name="hegs2",
    divides_by="B",
    real_diagonal="B",
)
_getf2 = Kernel(
    "getf2",
    "m n A ldA ipiv info",
    (_GENERAL, Operand("ipiv", "w", (_r,), content=Content.PIVOTS)),
    _lu_flops,
    "mnn",
    flops_divisor=3,
    info=Cause.SINGULAR,
    survives_info=True,
    careful_twin="getrf2",
)
_geqr2 = Kernel(
    "geqr2",
    "m n A ldA tau work info",
    (_GENERAL, Operand("tau", "w", (_r,))),
    2 * _lu_flops,
    "mnn",
    flops_divisor=3,
    workspace=(Workspace("work", n),),
)
_trsyl = Kernel(
    "trsyl",
    "transA transB isgn m n A ldA B ldB C ldC scale info",
    (
        Operand("A", "r", (m, m), Part.UPPER, Content.DEFINITE),
        Operand("B", "r", (n, n), Part.UPPER, Content.DEFINITE),
        Operand("C", "rw", (m, n)),
    ),
    m * n * (m + n + 4),
    "mmnn",
    hermitian=True,
    info=Cause.NEARLY_SINGULAR,
    reads_beyond=("A", "B"),
)
_most_blocks = maximum(m, n) // 8 + 2  # trsyl3 never takes blocks smaller than 8.
_qr_workspace = minimum(minimum(m, expr(128)) * (n + 128), expr(limits.SIZE))
_REFLECTORS = Operand("V", "r", (n, k))
_LAPACK = (
    _lauu2,
    replace(_lauu2, name="lauum"),
    _potf2,
    replace(_potf2, name="potrf"),
    replace(_lauu2, name="potri", flops_divisor=3, info=Cause.SINGULAR, is_cholesky_factor=True),
    _trti2,
    replace(_trti2, name="trtri", divides_by="", info=Cause.SINGULAR),
    _sygs2,
    replace(_sygs2, name="sygst", complex_name="hegst"),
    _getf2,
    replace(_getf2, name="getrf"),
    replace(_getf2, name="getrf2", careful_twin=""),
    _geqr2,
    replace(
        _geqr2,
        name="geqrf",
        signature="m n A ldA tau work lwork info",
        workspace=(Workspace("work", _qr_workspace),),
        derived={"lwork": _qr_workspace},
        least_work=minimum(m, ONE) * n,
    ),
    _trsyl,
    replace(
        _trsyl,
        name="trsyl3",
        stands_for="trsyl",
        signature="transA transB isgn m n A ldA B ldB C ldC scale iwork liwork swork nswork info",
        complex_signature="transA transB isgn m n A ldA B ldB C ldC scale swork nswork info",
        workspace=(
            Workspace("iwork", 2 * _most_blocks, "integer"),
            Workspace("swork", 3 * _most_blocks * _most_blocks, "real"),
        ),
        derived={"liwork": 2 * _most_blocks, "nswork": _most_blocks},
    ),
    Kernel(
        "laswp",
        "n A ldA first k ipiv one",
        (_GENERAL, Operand("ipiv", "r", (k,), content=Content.PIVOTS)),
        growth="mnk",
        derived={"first": ONE, "one": ONE},
        hidden_sizes=("m",),
        needs=(m - k,),
    ),
    Kernel(
        "larft",
        "direct storev n k V ldV tau T ldT",
        (_REFLECTORS, Operand("tau", "r", (k,), content=Content.TAU), Operand("T", "w", (k, k), Part.UPPER)),
        k * k * (3 * n - k),
        "nkk",
        flops_divisor=3,
        needs=(n - k,),
    ),
    Kernel(
        "lacpy",
        "part m n A ldA B ldB",
        (Operand("A", "r", (m, n), "part"), Operand("B", "w", (m, n), "part")),
        growth="mn",
    ),
)

# Loops that BLAS lacks

_shift = Kernel(  # ipiv := ipiv + k, which inline_unshift undoes
    "inline_shift", "n k ipiv", (Operand("ipiv", "rw", (n,), content=Content.PIVOTS),), growth="n", library=False
)
_INLINE = (
    Kernel(  # B := alpha op(A) + beta B
        "inline_add",
        "trans m n alpha A ldA beta B ldB",
        (Operand("A", "r", _transposable("trans", m, n)), Operand("B", "rw", (m, n))),
        m * n,
        "mn",
        library=False,
    ),
    Kernel(  # A := beta A, and zero for beta = 0 whatever A held
        "inline_scale", "part m n beta A ldA", (Operand("A", "rw", (m, n), "part"),), m * n, "mn", library=False
    ),
    Kernel(  # B := A + beta B, for slices of tensors that have no unit stride
        "inline_copy",
        "m n A incA ldA beta B incB ldB",
        (Operand("A", "r", (m, n)), Operand("B", "rw", (m, n))),
        growth="mn",
        library=False,
    ),
    Kernel("inline_conjugate", "m n A ldA", (_GENERAL,), growth="mn", library=False),
    Kernel("inline_set", "alpha r", (Operand("r", "w", ()),), ONE, library=False),
    _shift,
    replace(_shift, name="inline_unshift"),
)

# Kernels that are generated for the extents and strides of their operands, which have any number of axes

_ANY_READ, _ANY_WRITTEN = Operand("A", "r", ()), Operand("C", "rw", ())
_GENERATED = (
    Kernel(  # C := alpha A B + beta C, for a batch of l products
        "tiled_product",
        "l m n k alpha A B beta C",
        (_ANY_READ, Operand("B", "r", ()), _ANY_WRITTEN),
        2 * symbol("l") * m * n * k,
        library=False,
    ),
    Kernel("tiled_copy", "n A beta C", (_ANY_READ, _ANY_WRITTEN), library=False),  # C := A + beta C
)

RANK_UPDATES = ("syr", "syr2", "syrk", "syr2k")
_BLOCKED = ("lauum", "potrf", "potri", "trtri", "sygst", "getrf", "geqrf")
KERNELS = {
    kernel.name: replace(kernel, efficient=True) if kernel in _LEVEL_3 or kernel.name in _BLOCKED else kernel
    for kernel in (*_LEVEL_1, *_LEVEL_2, *_LEVEL_3, *_LAPACK, *_INLINE, *_GENERATED)
}
KERNELS |= {  # Twins of library routines, in vector code of our own
    f"inline_{name}": replace(KERNELS[name], name=f"inline_{name}", library=False)
    for name in ("scal", "axpy", "gemv", "ger", "gerc", "syr", "trmv", "trmm", "trsm", "trsyl")
}
