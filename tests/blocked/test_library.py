"""Every algorithm of the library against its postcondition, and against SciPy."""

from itertools import product

import numpy as np
import pytest
import scipy.linalg
from helpers import LAPACK_SIZES, assert_only_stored_part_changed, full, operands, source_of

import dlalang
from dlalang.engine import attempts, running
from dlalang.native import blas
from dlalang.native.executable import compiled
from dlalang.program.conditions import holds
from dlalang.sources import modules
from dlalang.sources.sweep import Sweep


def all_algorithms(target):
    plain = [
        name
        for name, algorithm in source_of(target).module.algorithms[source_of(target).operation].items()
        if all(slot.operation.base for slot in algorithm.slots)
    ]
    family = target.variants()
    inlined = [
        f"inline({name})"
        for name in (family if len(family) < 20 else family[:2]) + [n for n in plain if "unblocked" in n]
    ]
    return family + inlined + [name for name in plain if not any(member.startswith(name) for member in family)]


def reflected(vectors, tau):
    q = np.eye(len(vectors), dtype=vectors.dtype)
    for v, scale in zip((np.tril(vectors, -1) + np.eye(*vectors.shape)).T, tau, strict=False):
        q -= scale * np.outer(q @ v, v.conj())
    return q


def solved_with_lu(a, p, b):
    return scipy.linalg.lu_solve((a, p), b)


def ldl(a):
    factor = scipy.linalg.cholesky(a, lower=True)
    return np.tril(factor / factor.diagonal(), -1) + np.diag(factor.diagonal() ** 2)


def tridiagonal_form(a):
    name = "hetrd" if a.dtype.kind == "c" else "sytrd"
    reduced, _, _, tau, _ = scipy.linalg.get_lapack_funcs(name, [a])(a, lower=True)
    return reduced, tau


def of_least_squares(a, b):
    factors = scipy.linalg.qr(a, mode="raw")[0]
    solution, rotated = scipy.linalg.lstsq(a, b)[0], reflected(*factors).conj().T @ b
    return factors[0], np.vstack([solution, rotated[len(solution) :]])


FROM_OPERANDS = {
    "chol_solve": lambda factor, b: scipy.linalg.solve(factor @ factor.conj().T, b),
    "lu_solve": solved_with_lu,
    "lu_inverse": lambda a, p: solved_with_lu(a, p, np.eye(len(a))),
    "ldl": ldl,
    "form_q": lambda a, tau: reflected(a, tau)[:, : len(tau)],
    "apply_q": lambda v, tau, c: reflected(v, tau) @ c,
    "apply_qt": lambda v, tau, c: reflected(v, tau).conj().T @ c,
    "qr_t": lambda a: scipy.linalg.get_lapack_funcs("geqrt", [a])(a.shape[1], a)[:2],
    "least_squares": of_least_squares,
    "lyapunov": lambda a, c: scipy.linalg.solve_continuous_lyapunov(a, c),
    "trsqrt": scipy.linalg.sqrtm,
    "tridiag": tridiagonal_form,
    "tridiag_back": lambda a, tau, c: np.vstack([c[:1], reflected(a[1:], tau) @ c[1:]]),
}


def by_scipy(name, given):
    if name in FROM_OPERANDS:
        return FROM_OPERANDS[name](*given.values())
    a = given["A"]
    if name in ("chol", "chol_upper"):
        return scipy.linalg.cholesky(a, lower=name == "chol")
    if name == "lu":
        return scipy.linalg.lu_factor(a)
    if name == "qr":
        return scipy.linalg.qr(a, mode="raw")[0]
    if name.startswith("sylv"):
        return scipy.linalg.solve_sylvester(a, given["B"], given["C"])
    if name == "lq":
        factors, tau = scipy.linalg.qr(a.conj().T, mode="raw")[0]
        return factors.conj().T, tau
    if name == "sygst":
        return scipy.linalg.solve(given["L"], scipy.linalg.solve(given["L"], a).conj().T)
    if name == "lu_nopivot":
        return scipy.linalg.lu_factor(a)[0]  # A dominant matrix needs no row swaps.
    return {"lauum": a.conj().T @ a, "lauum_upper": a @ a.conj().T}[name] if "lauum" in name else scipy.linalg.inv(a)


def assert_agrees_with_scipy(target, algorithm, sizes, block):
    arrays = operands(target, sizes)
    expected = by_scipy(target.name, {name: full(target, name, array).copy() for name, array in arrays.items()})
    found = target.compile(algorithm, b=block)(**arrays)
    assert_only_stored_part_changed(target, arrays)
    tolerance = (200_000 if target.name in ("inverse", "tridiag") else 5000) * source_of(target).options.dtype.eps
    for mine, theirs in zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]:
        stored = ~np.isnan(mine)
        assert stored.sum() >= mine.size / 2
        np.testing.assert_allclose(mine[stored], theirs[stored], rtol=0, atol=tolerance * np.abs(theirs).max(initial=0))


@pytest.mark.parametrize("backend", ["c", "jit"])
@pytest.mark.parametrize("dtype", "sdcz")
@pytest.mark.parametrize("name", modules.library_names())
@pytest.mark.slow
def test_every_algorithm(name, dtype, backend):
    target = dlalang.load(name, dtype=dtype, backend=backend)
    algorithms = all_algorithms(target)
    if backend == "c":  # The four types share the compiler's work. Inline code takes it longest.
        shared = [algorithm for algorithm in algorithms if len(algorithms) > 20 or algorithm.startswith("inline")]
        algorithms = [a for a in algorithms if a not in shared] + shared["sdcz".index(dtype) :: 4]
    programs = source_of(target).choosing(algorithms).programs(Sweep({}))
    executables = [compiled(program, blas.load(), backend) for program in programs]
    for values in product(LAPACK_SIZES, repeat=len(target.sizes)):
        sizes = dict(zip(target.sizes, values, strict=True))
        if not holds(source_of(target).operation.requires, sizes):
            continue
        problem = source_of(target).problem(sizes, {})
        for executable in executables:
            blocks = {block: (3, 2, 4)[number % 3] for number, block in enumerate(executable.program.blocks)}
            attempts.run_once(problem, executable, sizes | blocks)
            assert problem.residual() < 30, (executable.program.name, sizes)
    for algorithm in algorithms:
        assert_agrees_with_scipy(target, algorithm, dict(zip(target.sizes, (77, 53, 9), strict=False)), 16)


@pytest.mark.parametrize("algorithm", [*(f"chol{i}" for i in (1, 2, 3)), *(f"trinv{i}" for i in range(1, 9))])
def test_sizes_and_block_sizes(algorithm):
    target = dlalang.load(algorithm[:-1], backend="c")
    for n in (*LAPACK_SIZES, 257):
        for block in {1, 3, 20, max(n, 1), n + 1}:
            assert_agrees_with_scipy(target, algorithm, {"n": n}, block)


@pytest.mark.parametrize("name", ["lu", "qr"])
def test_wide_matrices(name):
    target = dlalang.load(name)
    for algorithm in target.variants():
        assert_agrees_with_scipy(target, algorithm, {"m": 31, "n": 75}, 8)


@pytest.mark.parametrize("dtype", "sdcz")
@pytest.mark.parametrize("name", modules.library_names())
def test_reference_and_base(name, dtype):
    target = dlalang.load(name, dtype=dtype)
    names = ["base"] * bool(source_of(target).operation.base) + ["reference"] * bool(
        source_of(target).operation.reference
    )
    results = running.run(
        source_of(target, algorithms=tuple(names), repetitions=1),
        Sweep.of(dict(zip(target.sizes, (150, 90, 40), strict=False))),
    )
    assert results and all(result.residual < 30 for result in results)


def test_families():
    assert len(dlalang.load("sylv").variants()) == 64
    assert dlalang.load("trinv").variants()[:8] == [f"trinv{i}" for i in range(1, 9)]


def test_schur_forms_from_scipy():
    random = np.random.default_rng(1)
    a = scipy.linalg.schur(random.normal(size=(41, 41)) + 20 * np.eye(41))[0]
    b = scipy.linalg.schur(random.normal(size=(34, 34)))[0]
    c = random.normal(size=(41, 34))
    assert np.count_nonzero(a.diagonal(-1)) > 5
    for name, algorithm in [("sylv", "m1(n2)"), ("sylv", "diag9(base, m1, n2)"), ("sylv_recursive", "rows_first")]:
        for block in (1, 2, 3, 7):
            x = dlalang.load(name).compile(algorithm, b=block)(a, b, c.copy())
            np.testing.assert_allclose(a @ x + x @ b, c, atol=1e-12)
