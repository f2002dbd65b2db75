"""The rows of the kernel table for Householder reflectors: making them, applying them, and forming their product."""

from dataclasses import replace
from typing import Any

from dlalang import limits
from dlalang.kernels.expr import ONE, ZERO, Expr, expr, maximum, minimum
from dlalang.kernels.shorthand import GENERAL, LU_FLOPS, SHORTER, SIDE, k, m, n, triangle
from dlalang.kernels.spec import Cause, Content, Kernel, Operand, Part, Shape, When, Workspace

_WIDEST = 64
"""The block size up to which LAPACK is given workspace."""
_LONGER = maximum(m, n)
_TAU = Operand("tau", "r", (k,), content=Content.TAU)
_CHANGED = Operand("C", "rw", (m, n))
_APPLYING = When("side", "L", 4 * m * n * k - 2 * n * k * k, 4 * m * n * k - 2 * m * k * k)
_FITS = When("side", "L", m - k, n - k)
_BY_COLUMNS: When[Shape] = When("side", "L", (m, k), (n, k))
_BY_ROWS: When[Shape] = When("side", "L", (k, m), (k, n))


def _vectors(name: str, shape: Shape | When[Shape], access: str = "r") -> Operand:
    return Operand(name, access, shape, content=Content.DEFINITE)


def _with_work(kernel: Kernel, length: Expr, **changes: Any) -> Kernel:
    """A blocked routine, which is told the length of its workspace."""
    most = minimum(length, expr(limits.SIZE))
    signature = kernel.signature.replace(" work info", " work lwork info")
    workspace = (*kernel.workspace[:-1], Workspace("work", most))
    blocked = replace(kernel, signature=signature, workspace=workspace, derived={"lwork": most}, efficient=True)
    return replace(blocked, **changes)


_geqr2 = Kernel(
    "geqr2",
    "m n A ldA tau work info",
    (GENERAL, Operand("tau", "w", (SHORTER,))),
    2 * LU_FLOPS,
    "mnn",
    flops_divisor=3,
    workspace=(Workspace("work", n),),
)
_gelq2 = replace(_geqr2, name="gelq2", growth="mmn", workspace=(Workspace("work", m),))
_org2r = Kernel(
    "org2r",
    "m n k A ldA tau work info",
    (_vectors("A", (m, n), "rw"), _TAU),
    12 * m * n * k - 6 * (m + n) * k * k + 4 * k * k * k,
    "mnkk",
    flops_divisor=3,
    complex_name="ung2r",
    workspace=(Workspace("work", _LONGER),),
    needs=(n - k, m - n),
    idle_without=("m", "n"),
)
_ormqr = Kernel(
    "ormqr",
    "side trans m n k A ldA tau C ldC work info",
    (_vectors("A", _BY_COLUMNS), _TAU, _CHANGED),
    _APPLYING,
    "mnkk",
    complex_name="unmqr",
    hermitian=True,
    needs=(_FITS,),
    borrows="A",
)
_APPLYING_WORK = _WIDEST * (_LONGER + _WIDEST + 1)
_sytd2 = Kernel(
    "sytd2",
    "uplo n A ldA d e tau info",
    (triangle("A", "rw"), Operand("tau", "w", (maximum(n - 1, ZERO),))),
    4 * n * n * n,
    "nnn",
    flops_divisor=3,
    complex_name="hetd2",
    workspace=(Workspace("d", n, "real"), Workspace("e", n, "real")),
)

REFLECTORS = (
    Kernel(
        "larfg",
        "order head x incx tau",
        (Operand("head", "rw", ()), Operand("x", "rw", (n,)), Operand("tau", "w", ())),
        3 * n,
        "n",
        derived={"order": n + 1},
        hidden_sizes=("n",),
        idle_without=(),
    ),
    Kernel(
        "larft",
        "direct storev n k V ldV tau T ldT",
        (Operand("V", "r", When("storev", "C", (n, k), (k, n))), _TAU, Operand("T", "w", (k, k), Part.UPPER)),
        k * k * (3 * n - k),
        "nkk",
        flops_divisor=3,
        needs=(n - k,),
    ),
    Kernel(
        "larfb",
        "side trans direct storev m n k V ldV T ldT C ldC work ldwork",
        (
            _vectors("V", When("storev", "C", _BY_COLUMNS, _BY_ROWS)),
            Operand("T", "r", (k, k), Part.UPPER, Content.DEFINITE),
            _CHANGED,
        ),
        When("side", "L", 4 * m * n * k - n * k * k, 4 * m * n * k - m * k * k),
        "mnkk",
        hermitian=True,
        workspace=(Workspace("work", _LONGER * k),),
        derived={"ldwork": _LONGER},
        needs=(_FITS,),
        efficient=True,
    ),
    _geqr2,
    _with_work(
        _geqr2, minimum(m, expr(128)) * (n + 128), name="geqrf", least_work=minimum(m, ONE) * n, replaceable=True
    ),
    Kernel(
        "geqrt3",
        "m n A ldA T ldT info",
        (GENERAL, Operand("T", "w", (n, n), Part.UPPER)),
        3 * m * n * n - n * n * n,
        "mnn",
        needs=(m - n,),
        efficient=True,
    ),
    _gelq2,
    _with_work(_gelq2, _WIDEST * m, name="gelqf"),
    _org2r,
    replace(_org2r, name="orgl2", complex_name="ungl2", needs=(m - k, n - m)),
    _with_work(_org2r, _WIDEST * n, name="orgqr", complex_name="ungqr", least_work=n, replaceable=True),
    _with_work(_org2r, _WIDEST * m, name="orglq", complex_name="unglq", needs=(m - k, n - m)),
    _with_work(_ormqr, _APPLYING_WORK),
    _with_work(
        _ormqr, _APPLYING_WORK, name="ormlq", complex_name="unmlq", operands=(_vectors("A", _BY_ROWS), _TAU, _CHANGED)
    ),
    _with_work(
        Kernel(
            "gels",
            "trans m n k A ldA B ldB work info",
            (_vectors("A", (m, n), "rw"), Operand("B", "rw", (m, k))),
            6 * m * n * n - 2 * n * n * n + 12 * m * n * k - 3 * n * n * k,
            "mnnk",
            flops_divisor=3,
            hermitian=True,
            needs=(m - n,),
            info=Cause.SINGULAR,
        ),
        n + _WIDEST * (maximum(n, k) + _WIDEST + 1),
    ),
    _sytd2,
    _with_work(
        replace(
            _sytd2, signature="uplo n A ldA d e tau work info", workspace=(*_sytd2.workspace, Workspace("work", n))
        ),
        _WIDEST * n,
        name="sytrd",
        complex_name="hetrd",
        efficient=False,
    ),
    _with_work(
        Kernel(
            "ormtr",
            "side uplo trans m n A ldA tau C ldC work info",
            (
                _vectors("A", SIDE),
                _TAU._replace(shape=When("side", "L", (maximum(m - 1, ZERO),), (maximum(n - 1, ZERO),))),
                _CHANGED,
            ),
            When("side", "L", 2 * m * m * n, 2 * m * n * n),
            When("side", "L", "mmn", "mnn"),
            complex_name="unmtr",
            hermitian=True,
            borrows="A",
        ),
        _APPLYING_WORK,
    ),
)
