"""Tasks in emitted C and in built libraries."""

import os
import subprocess

import pytest
from helpers import SANITIZERS, WARNINGS, cc, finish, link_flags

from dlalang.library.threads import source as threads_source
from dlalang.native.setup import Machine

MAIN = """
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
static int threads(void)
{
    int count = -2;
    DIR *const folder = opendir("/proc/self/task");
    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}
int main(void)
{
    enum { N = 900 };
    double *const A = malloc(sizeof *A * N * N);
    const int before = threads();
    for (int i = 0; i < N * N; i++)
        A[i] = 1 + (i %% N < i / N ? i %% N : i / N);
    int wrong = %s;
    for (int i = 0; i < N * N; i++)
        wrong += i %% N >= i / N && A[i] != 1;
    printf("%%d %%d", wrong, threads() - before);
    free(A);
    return 0;
}
"""
"""The factor of min(i, j) is all ones. It prints how many are not, and how many threads were started."""
CONTROLS = ("-DDLA_GET_THREADS=scipy_openblas_get_num_threads", "-DDLA_SET_THREADS=scipy_openblas_set_num_threads")
needs_cores = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")


def output(folder, threads, **variables):
    counts = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    finished = subprocess.run(folder / "a.out", env=os.environ | counts | variables, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return finished


@needs_cores
@pytest.mark.parametrize(("flags", "started"), [(("-fopenmp", *SANITIZERS), 1), ((), 0)])
def test_emitted(flags, started, dlac, tmp_path):
    source = dlac("emit chol --alg tasks(inline(chol3))").out
    (tmp_path / "main.c").write_text(source + MAIN % "dla_d_tasks_inline_chol3(N, 50, 100, A, N)")
    cc(tmp_path, *WARNINGS, *flags, *CONTROLS, "main.c", *link_flags())
    assert output(tmp_path, 2).stdout == f"0 {started}"
    assert output(tmp_path, 1).stdout == "0 0"


def test_any_tile_may_be_given(dlac, tmp_path):
    call = "dla_d_tasks_chol3(N, 50, PTRDIFF_MAX, A, N)"
    (tmp_path / "main.c").write_text(dlac("emit chol --alg tasks(chol3)").out + "#include <stdint.h>" + MAIN % call)
    cc(tmp_path, *WARNINGS, *SANITIZERS, "main.c", *link_flags())
    assert output(tmp_path, 1).stdout == "0 0"


@needs_cores
def test_the_blas_keeps_to_what_openmp_allows(tmp_path):
    built = finish("build", "chol", "n=900", "b=256", "--alg", "chol3", "--threads", 1, "--output", tmp_path)
    assert built.returncode == 0, built.stderr
    region = "static int inside(double *A) { int info;\n#pragma omp parallel num_threads(2)\n#pragma omp single\n"
    region += "info = dla_dchol(900, A, 900);\nreturn info; }"
    (tmp_path / "main.c").write_text(f'#include "dlalang.h"\n{region}' + MAIN % "inside(A)")
    cc(tmp_path, "-fopenmp", "main.c", "-Iinclude", "-Llib", "-ldlalang", f"-Wl,-rpath,{tmp_path}/lib")
    finished = output(tmp_path, 2)
    assert (finished.stdout, finished.stderr) == ("0 1", "")


@needs_cores
@pytest.mark.parametrize("lapack", [(), ("--lapack",)])
@pytest.mark.slow
def test_a_library_follows_the_threads(lapack, tmp_path):
    line = ("build", "chol", "n=900", "b=64", "tile=128", "--alg", "tasks(chol3)", "--threads", 2, "--output", tmp_path)
    built = finish(*line, *lapack)
    assert built.returncode == 0, built.stderr
    (tmp_path / "main.c").write_text('#include "dlalang.h"\n' + MAIN % "dla_dchol(N, A, N)")
    cc(tmp_path, "main.c", "-Iinclude", "-Llib", "-ldlalang", f"-Wl,-rpath,{tmp_path}/lib")
    assert output(tmp_path, 2).stdout == "0 1"
    assert output(tmp_path, 1).stdout == "0 0"


SPINNERS = """
static int is_done;
static void *spin(void *nothing)
{
    while (!__atomic_load_n(&is_done, __ATOMIC_RELAXED))
        %s;
    return nothing;
}
int main(void)
{
    int own = 0, foreign = 0;
    for (int look = 0; look < 100; look++) {
#pragma omp parallel
        __atomic_load_n(&is_done, __ATOMIC_RELAXED);
        own += dla_has_spinners();
    }
    pthread_t other;
    pthread_create(&other, NULL, spin, NULL);
    for (const time_t end = time(NULL) + 30; !foreign && time(NULL) < end;)
        foreign = dla_has_spinners();
    __atomic_store_n(&is_done, 1, __ATOMIC_RELAXED);
    pthread_join(other, NULL);
    return 10 * (own > 0) + !foreign;
}
"""


@needs_cores
@pytest.mark.parametrize("waiting", ["sched_yield()", "(void)0"])
def test_a_library_tells_a_foreign_spinner_from_its_own_team(waiting, tmp_path):
    (tmp_path / "main.c").write_text(threads_source(Machine.of(None, 1).blas, False) + SPINNERS % waiting)
    cc(tmp_path, "-fopenmp", "-pthread", "main.c")
    assert output(tmp_path, 2).returncode == 0
