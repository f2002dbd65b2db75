"""The rows of the kernel table for what BLAS and LAPACK lack. The compiler writes these kernels."""

from dataclasses import replace

from dlalang.kernels.expr import ONE, symbol
from dlalang.kernels.shorthand import GENERAL, SIDE, k, m, n, transposable, triangle
from dlalang.kernels.spec import Cause, Content, Kernel, Operand, When


def _stored(name: str, access: str, flag: str) -> Operand:
    return Operand(name, access, When(flag, "DV", (n,), (n, n)), flag)


_shift = Kernel(  # ipiv := ipiv + k, which inline_unshift undoes
    "inline_shift", "n k ipiv", (Operand("ipiv", "rw", (n,), content=Content.PIVOTS),), growth="n", library=False
)
_INLINE = (
    Kernel(  # B := alpha op(A) + beta B
        "inline_add",
        "trans m n alpha A ldA beta B ldB",
        (Operand("A", "r", transposable("trans", m, n)), Operand("B", "rw", (m, n))),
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
    Kernel("inline_conjugate", "m n A ldA", (GENERAL,), growth="mn", library=False),
    Kernel("inline_set", "alpha r", (Operand("r", "w", ()),), ONE, library=False),
    Kernel(  # B := alpha op(A) + beta B, where either has a structure
        "inline_merge",
        "source trans target n alpha A ldA beta B ldB",
        (_stored("A", "r", "source"), _stored("B", "rw", "target")),
        n * n,
        "nn",
        library=False,
    ),
    Kernel(  # B := alpha I + beta B
        "inline_identity", "target n alpha beta B ldB", (_stored("B", "rw", "target"),), n, "nn", library=False
    ),
    Kernel(  # B := alpha op(D)^power A + beta B for a diagonal D, or the same from the right. A may be B.
        "inline_rescale",
        "side source trans power m n alpha D ldD A ldA beta B ldB",
        (
            Operand("D", "r", When("source", "DV", When("side", "L", (m,), (n,)), SIDE), "source", Content.DEFINITE),
            Operand("A", "r", (m, n)),
            Operand("B", "rw", (m, n)),
        ),
        m * n,
        "mn",
        library=False,
        info=Cause.SINGULAR,
    ),
    Kernel(  # Libraries that have it make it of gemv.
        "gemmt",
        "uplo transA transB n k alpha A ldA B ldB beta C ldC",
        (
            Operand("A", "r", transposable("transA", n, k)),
            Operand("B", "r", transposable("transB", k, n)),
            Operand("C", "rw", (n, n), "uplo"),
        ),
        n * (n + 1) * k,
        "nnk",
        efficient=True,
        library=False,
    ),
    Kernel(  # A := op(P) A or A op(P), where P swaps rows as laswp does
        "lapiv",
        "side trans m n k A ldA ipiv",
        (GENERAL, Operand("ipiv", "r", (k,), content=Content.PIVOTS)),
        growth="mnk",
        needs=(When("side", "L", m - k, n - k),),
        hermitian=True,
        library=False,
    ),
    Kernel(  # Fails if a Cholesky factor is that of a matrix that is singular but for rounding.
        "full_rank", "uplo n A ldA", (triangle("A", "r"),), n * n, "nn", info=Cause.DEPENDENT, library=False
    ),
    Kernel(  # Fails at the first zero on the diagonal.
        "inline_regular", "uplo n A ldA", (triangle("A", "r"),), growth="n", info=Cause.SINGULAR, library=False
    ),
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

OWN = (*_INLINE, *_GENERATED)
