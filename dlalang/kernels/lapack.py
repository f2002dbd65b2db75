"""The rows of the kernel table for LAPACK, without reflectors: each unblocked routine, and its blocked twin."""

from dataclasses import replace
from typing import Any

from dlalang.kernels.expr import ONE, maximum
from dlalang.kernels.shorthand import GENERAL, LU_FLOPS, SHORTER, k, m, n, triangle
from dlalang.kernels.spec import Cause, Content, Kernel, Operand, Part, Workspace


def _blocked(twin: Kernel, **changes: Any) -> Kernel:
    return replace(twin, efficient=True, replaceable=True, **changes)


_third_of_cube = n * (n + 1) * (2 * n + 1)
_potf2 = Kernel("potf2", "uplo n A ldA info", (triangle("A", "rw"),), _third_of_cube, "nnn", 6, info=Cause.NOT_POSITIVE)
_lauu2 = replace(_potf2, name="lauu2", info=None, real_diagonal="A")
_trti2 = replace(_potf2, name="trti2", signature="uplo diag n A ldA info", info=None, divides_by="A")
_sygs2 = Kernel(
    "sygs2",
    "itype uplo n A ldA B ldB info",
    (triangle("A", "rw"), triangle("B", "r")),
    n * (n + 1) * (n + 1),
    "nnn",
    complex_name="hegs2",
    divides_by="B",
    real_diagonal="B",
)
_getf2 = Kernel(
    "getf2",
    "m n A ldA ipiv info",
    (GENERAL, Operand("ipiv", "w", (SHORTER,), content=Content.PIVOTS)),
    LU_FLOPS,
    "mnn",
    flops_divisor=3,
    info=Cause.SINGULAR,
    survives_info=True,
    careful_twin="getrf2",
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
    replaceable=True,
)
_most_blocks = maximum(m, n) // 8 + 2  # trsyl3 never takes blocks smaller than 8.
_PIVOTS = Operand("ipiv", "r", (n,), content=Content.PIVOTS)
LAPACK = (
    _lauu2,
    _blocked(_lauu2, name="lauum"),
    _potf2,
    _blocked(_potf2, name="potrf"),
    _blocked(_lauu2, name="potri", flops_divisor=3, info=Cause.SINGULAR, is_cholesky_factor=True),
    _trti2,
    _blocked(_trti2, name="trtri", divides_by="", info=Cause.SINGULAR),
    _sygs2,
    _blocked(_sygs2, name="sygst", complex_name="hegst"),
    _getf2,
    _blocked(_getf2, name="getrf"),
    replace(_getf2, name="getrf2", careful_twin=""),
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
        (GENERAL, Operand("ipiv", "r", (k,), content=Content.PIVOTS)),
        growth="mnk",
        derived={"first": ONE, "one": ONE},
        hidden_sizes=("m",),
        needs=(m - k,),
    ),
    Kernel(
        "lacpy",
        "part m n A ldA B ldB",
        (Operand("A", "r", (m, n), "part"), Operand("B", "w", (m, n), "part")),
        growth="mn",
    ),
    Kernel("laset", "part m n alpha beta A ldA", (Operand("A", "w", (m, n), "part"),), growth="mn"),
    Kernel(
        "potrs",
        "uplo n k A ldA B ldB info",
        (triangle("A", "r"), Operand("B", "rw", (n, k))),
        2 * n * n * k,
        "nnk",
        divides_by="A",
        efficient=True,
        replaceable=True,
    ),
    Kernel(
        "getrs",
        "trans n k A ldA ipiv B ldB info",
        (Operand("A", "r", (n, n), content=Content.DEFINITE), _PIVOTS, Operand("B", "rw", (n, k))),
        2 * n * n * k,
        "nnk",
        divides_by="A",
        efficient=True,
        replaceable=True,
    ),
    Kernel(
        "getri",
        "n A ldA ipiv work lwork info",
        (Operand("A", "rw", (n, n), content=Content.DEFINITE), _PIVOTS),
        4 * n * n * n,
        "nnn",
        flops_divisor=3,
        workspace=(Workspace("work", 64 * n),),
        derived={"lwork": 64 * n},
        info=Cause.SINGULAR,
        least_work=n,
        efficient=True,
        replaceable=True,
    ),
)
