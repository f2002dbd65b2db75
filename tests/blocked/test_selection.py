"""Which kernel each update becomes, and that it computes what the mathematics says."""

from itertools import product

import numpy as np
import pytest
from helpers import assert_only_stored_part_changed, full, load_source, operands, source_of

from dlalang.sources.sweep import Sweep

DECLARATION = """operation f(inout C: [n, n], inout S: symmetric lower [n, n], inout Z: symmetric upper [n, n],
            inout y: [n], inout s: [1, 1], inout r: [1, n],
            in A: [n, n], in B: [n, n], in L: lower [n, n], in U: unit upper [n, n], in x: [n])
algorithm one for f:
    {}
"""
CASES = [
    ("C := A * B", "dgemm NN", "zgemm NN"),
    ("C := 2 * C - A' * B'", "dgemm TT", "zgemm CC"),
    ("C -= (A * B)' / 4", "dgemm TT", "zgemm CC"),
    ("C += S * B", "dsymm LL", "zhemm LL"),
    ("C := B * Z'", "dsymm RU", "zhemm RU"),
    ("S := S - A * A'", "dsyrk LN", "zherk LN"),
    ("Z := A' * A", "dsyrk UT", "zherk UC"),
    ("S -= 0.5 * (A * B' + B * A')", "dsyr2k LN", "zher2k LN"),
    ("Z += s * A' * B + s' * B' * A", "dsyr2k UT", "zher2k UC"),
    ("C := -L' * C", "dtrmm LLTN", "ztrmm LLCN"),
    ("C := C * U", "dtrmm RUNU", "ztrmm RUNU"),
    ("C := 3 * inv(L) * C", "dtrsm LLNN", "ztrsm LLNN"),
    ("C := C * inv(U')", "dtrsm RUTU", "ztrsm RUCU"),
    ("C := unit_lower(A) * C", "dtrmm LLNU", "ztrmm LLNU"),
    ("C := A", "dlacpy A", "zlacpy A"),
    ("C := A'", "inline_add T", "inline_add C"),
    ("y := r'", "dcopy", "zcopy, inline_conjugate"),
    ("C := S + 2 * C", "inline_merge SLNGE", "inline_merge SLNGE"),
    ("C := C * inv(diag(x))'", "inline_rescale RDVT-1", "inline_rescale RDVC-1"),
    ("C := C - A'", "inline_add T", "inline_add C"),
    ("C := 2 * A", "inline_add N", "inline_add N"),
    ("S := S / 2", "inline_scale L", "inline_scale L"),
    ("C := 0 * C", "inline_scale A", "inline_scale A"),
    ("y += A' * x", "dgemv T", "zgemv C"),
    ("y := A * x", "dgemm NN", "zgemm NN"),
    ("r += x' * A", "dgemv T", "zgemm CN"),
    ("y := y + S * x", "dsymv L", "zhemv L"),
    ("y := inv(L)' * y", "dtrsv LTN", "ztrsv LCN"),
    ("r := r * L", "dtrmv LTN", "ztrmv LTN"),
    ("C -= x * y'", "dger", "zgerc"),
    ("C += x * r", "dger", "zgeru"),
    ("S += x * x'", "dsyr L", "zher L"),
    ("S += x * y' + y * x'", "dsyr2 L", "zher2 L"),
    ("s := s - x' * y", "ddot", "zdotc"),
    ("s := r * x", "ddot", "zdotu"),
    ("y := y / s", "dscal", "zscal"),
    ("y += s * x", "daxpy", "zaxpy"),
    ("y := x", "dcopy", "zcopy"),
    ("s := inv(s) + s' * 2", "inline_set", "inline_set"),
]


class Matrix:
    """Enough of the language's arithmetic for Python to evaluate an update."""

    def __init__(self, values):
        self.values = np.atleast_2d(values.values if isinstance(values, Matrix) else values)

    def __mul__(self, other):
        a, b = self.values, Matrix(other).values
        return Matrix(a * b if 1 in (a.size, b.size) else a @ b)

    __rmul__ = __mul__

    def __add__(self, other):
        return Matrix(self.values + other.values)

    def __sub__(self, other):
        return self + -other

    def __neg__(self):
        return self * -1

    def __truediv__(self, other):
        return Matrix(self.values / Matrix(other).values)

    @property
    def H(self):
        return Matrix(self.values.conj().T)


@pytest.mark.parametrize(("dtype", "backend"), [("d", "jit"), ("z", "jit"), ("c", "c")])
@pytest.mark.parametrize(("update", "real", "complex_"), CASES)
def test_update(update, real, complex_, dtype, backend, tmp_path):
    target = load_source(tmp_path, DECLARATION.format(update), dtype=dtype, backend=backend)
    (program,) = source_of(target).programs(Sweep({}))
    kernels = ", ".join(call.label(program.dtype) for call in program.calls())
    assert kernels == (real if dtype == "d" else complex_.replace("z", dtype))
    arrays = operands(target, {"n": 7})
    names = {name: Matrix(full(target, name, array.reshape(len(array), -1)).copy()) for name, array in arrays.items()}
    names["inv"] = lambda m: Matrix(np.linalg.inv(m.values))
    names["diag"] = lambda m: Matrix(np.diagflat(m.values))
    names["unit_lower"] = lambda m: Matrix(np.tril(m.values, -1) + np.eye(7))
    exec(update.replace(":=", "=").replace("'", ".H"), names)
    target.compile()(**arrays)
    found = arrays[update[0]]
    np.testing.assert_allclose(
        full(target, update[0], found.reshape(len(found), -1)), names[update[0]].values, atol=1e-5
    )


@pytest.mark.parametrize(
    "direction", ["southeast", "northwest", "northeast", "southwest", "south", "north", "east", "west"]
)
def test_directions(direction, tmp_path):
    """Each step scales block 1 by a factor that doubles, which records the order and the extents of the steps."""
    block = "A11" if len(direction) > 5 else "A1"
    source = f"""operation f(inout A: [m, n], inout s: [1, 1])
algorithm mark for f:
    traverse A along {direction} by b:
        s := 2 * s
        {block} := s * {block}
"""
    found, _ = load_source(tmp_path, source).compile(b=3)(np.ones((7, 8)), np.ones((1, 1)))
    rows, columns = np.indices((7, 8))
    row_step, column_step = (
        (rows[::-1] if "north" in direction else rows),
        (columns[:, ::-1] if "west" in direction else columns),
    )
    if len(direction) > 5:
        expected = np.where((row_step // 3 == column_step // 3) & (column_step < 7), 2 << row_step // 3, 1)
    else:
        expected = 2 << (row_step if direction in ("south", "north") else column_step) // 3
    assert (found == expected).all()


def test_nested_traversals_and_own_block_sizes(tmp_path):
    source = """operation product(in A: [m, k], in B: [k, n], inout C: [m, n]):
    ensures C == old(C) + A * B
algorithm tiles for product:
    traverse B along east, C along east by nb:
        traverse A along east, B1 along south by kb:
            C1 += A1 * B11
"""
    (result,) = load_source(tmp_path, source).run(m=9, n=20, k=13, nb=6, kb=5)
    assert result.residual < 30 and result.sizes == {"m": 9, "k": 13, "n": 20, "nb": 6, "kb": 5}
    assert result.gflops * result.seconds.median * 1e9 == pytest.approx(2 * 9 * 20 * 13)


def test_triangular_blocks_may_go_to_a_schur_solver(tmp_path):
    source = """use sylv
operation f(in T: upper [n, n], inout C: [n, n]):
    ensures T * C + C * T == old(C)
algorithm whole for f:
    C := sylv(T, T, C)
"""
    target = load_source(tmp_path, source)
    t, c = np.triu(np.ones((9, 9))) + np.eye(9), np.ones((9, 9))
    x = target.compile("whole(m1(n1))", b=2)(t + np.tril(np.ones((9, 9)), -1), c.copy())
    np.testing.assert_allclose(t @ x + x @ t, c)


def test_names_that_c_reserves(tmp_path):
    source = """operation main(in int: lower [double, double], inout I: [double, fault]):
    ensures int * I == old(I)
algorithm "free */ ??/" for main:
    traverse int along southeast, I along south by NULL:
        I1 := inv(int11) * I1
        I2 -= int21 * I1
"""
    for backend in ("c", "jit"):
        assert load_source(tmp_path, source, backend=backend).run(double=9, fault=4, NULL=2)[0].residual < 30


@pytest.mark.parametrize(
    ("dtype", "isa", "backend"),
    [("d", "avx512", "jit"), ("s", "avx512", "c"), ("z", "avx2", "jit"), ("c", "neon", "jit")],
)
@pytest.mark.parametrize("kernel", ["trsm", "trmm"])
@pytest.mark.slow
def test_inline_kernels_for_all_flags(kernel, dtype, isa, backend, tmp_path, monkeypatch):
    monkeypatch.setenv("DLALANG_ISA", isa)
    forms = list(product("LR", "LU", "NTC" if dtype in "cz" else "NT", "NU"))
    source = "operation f(in A: dominant [n, n], inout L: [n, m], inout R: [m, n])\nalgorithm all for f:\n"
    source += "".join(f"    {kernel}({', '.join(form)}, -1.25, A, {form[0]})\n" for form in forms)
    target = load_source(tmp_path, source, dtype=dtype, backend=backend)
    for n, m in ((1, 1), (7, 35), (33, 5), (201, 19)):
        ours, theirs = (operands(target, {"n": n, "m": m}) for _ in range(2))
        for found, expected in zip(target.compile("inline(all)")(**ours), target.compile("all")(**theirs), strict=True):
            np.testing.assert_allclose(
                found, expected, atol=500 * source_of(target).options.dtype.eps * np.abs(expected).max()
            )
        assert_only_stored_part_changed(target, ours)
