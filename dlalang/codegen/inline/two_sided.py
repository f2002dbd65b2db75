"""sygs2 as two triangular operations on a full copy. That is twice the flops, at several times the rate."""

from dlalang.codegen import low
from dlalang.codegen.inline.context import Context
from dlalang.codegen.inline.padded import LARGEST, by_library
from dlalang.codegen.library_calls import check_divisors


def _reduce(c: Context) -> None:
    f, (n, a, lda, b, ldb, fault) = c.f, c.given.values()
    uplo, solves = c.flags["uplo"], c.flags["itype"] == "1"
    f.leave_if(n > LARGEST, by_library(c, "sygs2"))
    check_divisors(f, c.module, c.given, "B", n, solves=False)
    full = f.array("full", low.data_type(c.dtype), LARGEST**2)

    def stored(j: low.Value) -> tuple[low.Operand, low.Operand]:
        """The end and the start of a column, off the diagonal."""
        return (n, j + 1) if uplo == "L" else (j, 0)

    with f.loop("j", n) as j:
        f.store(full, j + j * n, low.unary("real", a[j + j * lda]))
        with f.loop("i", *stored(j)) as i:
            f.store(full, i + j * n, a[i + j * lda])
            f.store(full, j + i * n, low.unary("conj", a[i + j * lda]))
    transposes = ["N", "C" if c.dtype.is_complex else "T"][:: 1 if solves == (uplo == "L") else -1]
    for side, trans in zip("LR", transposes, strict=True):
        kernel = c.inline("trsm" if solves else "trmm", (side, uplo, trans, "N"))
        f.do(kernel(n, n, 1, b, ldb, full, n, *[fault] * solves))
    with f.loop("j", n) as j:
        f.store(a, j + j * lda, low.unary("real", full[j + j * n]))
        with f.loop("i", *stored(j)) as i:
            f.store(a, i + j * lda, full[i + j * n])
    f.leave(0)


BODIES = {"sygs2": _reduce}
