"""Emitted code as its users meet it: read, compiled with all warnings, linked and run."""

import subprocess

import llvmlite.binding
import pytest
from helpers import SANITIZERS, WARNINGS, cc, link_flags

from dlalang.sources import modules

FACTORISE = """
#include <stdio.h>
int main(void)
{
    double A[] = {4, 2, 2, -1, 0, 5, 3, -1, 0, 0, 6, -1};
    if (dla_d_chol3(3, 0, A, 4) != -2 || dla_d_chol3(3, 2, A, 2) != -4 || dla_d_chol3(3, 2, A, 4) != 0)
        return 1;
    printf("%g %g %g %g %g %g\\n", A[0], A[1], A[2], A[5], A[6], A[10]);
    A[10] = -1;
    printf("%d\\n", dla_d_chol3(3, 2, A, 4));
    return 0;
}
"""
EVERY_SIZE = """
int main(void)
{
    for (ptrdiff_t m = 0; m < 12; m++)
        for (ptrdiff_t n = 0; n < 12; n++) {
            const ptrdiff_t ld = m ? m : 1, ldB = n ? n : 1, r = m < n ? m : n;
            double *A = malloc(8 * m * n + 1), *tau = malloc(8 * r + 1);
            double *S = calloc(m * m + 1, 8), *B = calloc(n * n + 1, 8);
            int *p = malloc(4 * r + 1);
            for (ptrdiff_t i = 0; i < m * n; i++)
                A[i] = rand() % 1000 + 1;
            for (ptrdiff_t i = 0; i < m; i++)
                S[i + i * m] = 1;
            if (%s)
                return 1;
            free(A), free(tau), free(S), free(B), free(p);
            (void)ldB;
        }
    return 0;
}
"""


def test_golden_c_runs(dlac, golden, tmp_path):
    source = dlac("emit chol --alg chol3").out
    golden("chol3.c", source)
    (tmp_path / "main.c").write_text(source + FACTORISE)
    cc(tmp_path, *WARNINGS, "main.c", *link_flags())
    assert subprocess.run(tmp_path / "a.out", capture_output=True, text=True).stdout == "2 1 1 2 1 2\n3\n"


@pytest.mark.parametrize("dtype", "dc")
@pytest.mark.parametrize("name", modules.library_names())
@pytest.mark.slow
def test_no_warnings(name, dtype, dlac, tmp_path):
    assert dlac(f"emit {name} --dtype {dtype} --output all.c").status == 0
    cc(tmp_path, *WARNINGS[:-1], "-O0" if name == "sylv" else "-O2", "-c", "all.c")


@pytest.mark.parametrize("name", ["lu", "qr"])
@pytest.mark.slow
def test_inline_panels_without_warnings(name, dlac, tmp_path):
    assert dlac(f"emit {name} --alg inline(base) --output all.c").status == 0
    cc(tmp_path, *WARNINGS[:-1], "-c", "all.c")


@pytest.mark.parametrize("dtype", "sz")
@pytest.mark.slow
def test_contractions_without_warnings(dtype, dlac, tmp_path):
    dlac(f"emit iaj,jbi->ab --dtype {dtype} --family loops --output loops.c")
    dlac(f"emit iaj,jbi->ab a=21 b=90 i=j=37 --dtype {dtype} --threads 2 --family ttgt,tiled --output tiled.c")
    cc(tmp_path, *WARNINGS[:-1], "-c", "loops.c", "tiled.c")


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("qr --alg qr1", "dla_d_qr1(m, n, 3, A, ld, tau)"),
        ("lu --alg 'lu1(lu_recursive)'", "dla_d_lu1_lu_recursive(m, n, 5, 2, A, ld, p)"),
        ("sylv --alg 'diag1(n1, m2)'", "dla_d_diag1_n1_m2(m, n, 3, 4, 2, S, ld, B, ldB, A, ld)"),
    ],
)
def test_under_sanitizers(line, call, dlac, tmp_path):
    (tmp_path / "main.c").write_text(dlac(f"emit {line}").out + EVERY_SIZE.replace("%s", call))
    cc(tmp_path, *SANITIZERS, "main.c", *link_flags())
    assert subprocess.run(tmp_path / "a.out").returncode == 0


def test_llvm_text(dlac):
    text = dlac("emit lu --dtype z --backend jit").out
    llvmlite.binding.parse_assembly(text).verify()
    assert "declare void @zgemm_(" in text and "; A22 := A22 - A21 * A12" in text
    assert dlac("emit lu --dtype z --llvm").out == text
