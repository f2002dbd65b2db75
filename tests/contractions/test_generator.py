"""The families of algorithms for a contraction, with the worked values of Peise's dissertation."""

import random
from collections import Counter

import llvmlite.binding as llvm
import numpy as np
import pytest
from helpers import load_source, source_of

import dlalang
from dlalang.native import blas
from dlalang.native.executable import compiled
from dlalang.sources.sweep import Sweep

GEMMS = ["cj'", "jc'", "ci'", "i'c", "bj'", "jb'", "bi'", "i'b"]


@pytest.mark.parametrize(
    ("subscripts", "counts", "some"),
    [
        ("ai,ibc->abc", [6, 18, 6, 4, 2], ["cab-dot", "bci-axpy", "ca-gemv", "bi-ger", "b-gemm", "c-gemm"]),
        ("iaj,ji->a", [4, 2, 2, 0, 0], ["j-gemv", "i'-gemv"]),
        ("ija,jbic->abc", [48, 72, 36, 12, 8], [f"{loops}-gemm" for loops in GEMMS]),
    ],
)
def test_counts_and_names(subscripts, counts, some, dlac):
    listing = dlac.json(f"variants {subscripts} --order F --family loops")
    names = [record["algorithm"] for record in listing["results"]]
    found = Counter(name.rpartition("-")[2] for name in names)
    assert [found[kernel] for kernel in ("dot", "axpy", "gemv", "ger", "gemm")] == counts
    assert set(some) <= set(names) and listing["layout"] == "F"


def test_copies_are_hoisted(dlac):
    source = dlac('variants ija,jbic->abc --order F --alg "i\'c-gemm"').out
    assert (
        "    for i:\n        At[:,:] := A[i,:,:]\n        for c:\n            C[:,:,c] += At[:,:] * B[:,:,i,c]\n"
        in source
    )


def test_a_strided_copy_takes_no_gathers(dlac):
    module = llvm.parse_assembly(dlac('emit ija,jbic->abc --order F --alg "abj\'-gemv" --llvm').out)
    llvm.initialize_native_target()
    machine = llvm.Target.from_triple("x86_64-linux-gnu").create_target_machine(cpu="icelake-server")
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
    assert "dgemv" in str(module) and "masked.gather" not in str(module)


@pytest.mark.parametrize("line", ["ija,jbic->abc --order F", "bij,bjk->bik b=9 i=1 j=k=30"])
def test_printed_source_parses_back(line, dlac, tmp_path):
    (tmp_path / "all.dla").write_text(dlac(f"variants {line}").out)
    assert dlac.json("variants all.dla --family file")["results"] == dlac.json(f"variants {line}")["results"]


def test_twelve_indices_are_not_enumerated(dlac):
    outcome = dlac("variants abcdijkl,ijklefgh->abcdefgh")
    assert outcome.status == 2 and "algorithms here" in outcome.err and "--kernel gemm" in outcome.err
    assert len(dlac.json("variants abcdijkl,ijklefgh->abcdefgh --alg bcdjklfgh-gemm")["results"]) == 1


def assert_all_match_numpy(subscripts, sizes, dtype, order, backend="jit", most=None):
    target = dlalang.load(subscripts, dtype=dtype, order=order, backend=backend)
    generator, kind = np.random.default_rng(0), source_of(target).options.dtype.numpy
    shapes = [[sizes[index] for index in term] for term in subscripts.replace("->", ",").split(",")]
    a, b, c = (
        np.array(generator.normal(size=s) + (kind.kind == "c" and 1j) * generator.normal(size=s), kind, order=order)
        for s in shapes
    )
    expected = np.einsum(subscripts, a, b)
    candidates = source_of(target).candidates(Sweep.of(sizes))
    assert candidates
    for name, program, *_ in random.Random(0).sample(candidates, min(most or 999, len(candidates))):
        c[...] = np.nan
        compiled(program, blas.load(), backend).run(sizes, {"A": a, "B": b, "C": c})
        np.testing.assert_allclose(c, expected, atol=2000 * np.finfo(kind).eps, err_msg=f"{subscripts} {sizes} {name}")


@pytest.mark.parametrize(
    ("subscripts", "dtype"), [("ai,ibc->abc", "d"), ("iaj,ji->a", "c"), ("ija,jbic->abc", "s"), ("ai,ibc->cab", "z")]
)
@pytest.mark.slow
def test_every_algorithm_matches_numpy(subscripts, dtype):
    sizes = {index: size for index, size in zip("abcij", (5, 11, 3, 4, 9), strict=True) if index in subscripts}
    assert_all_match_numpy(subscripts, sizes, dtype, "F")


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.slow
def test_random_contractions(seed):
    generator = random.Random(seed)
    holders = {
        index: generator.choice(["AC", "BC", "AB", "AC", "BC", "AB", "ABC", "A"])
        for index in "abcde"[: generator.randint(1, 5)]
    }
    terms = [[index for index in holders if tensor in holders[index]] for tensor in "ABC"]
    subscripts = "{},{}->{}".format(*("".join(generator.sample(term, len(term))) for term in terms))
    sizes = {index: generator.choice([0, 1, 1, 2, 3, 5, 9, 17][seed % 3 :]) for index in holders}
    backend = "c" if seed % 6 == 0 else "jit"
    assert_all_match_numpy(
        subscripts, sizes, "sdcz"[seed % 4], generator.choice("CF"), backend, most=6 if backend == "c" else 20
    )


def test_a_users_nest(tmp_path):
    source = """contraction step: Z[row,col] += X[k,row] * Y[col,k]

algorithm mine for step:
    local T: [col]
    for row:
        T[:] := Z[row,:]
        for k:
            T[:] += Y[:,k] * X[k,row]
        Z[row,:] := T[:]
"""
    target = load_source(tmp_path, source)
    assert target.variants()[0] == "mine" and "row.k-axpy" in target.variants()
    x, y, z = np.random.default_rng(0).normal(size=(3, 6, 6))
    np.testing.assert_allclose(target.compile("mine")(x, y, z.copy()), z + x.T @ y.T)
    assert target.run("mine", row=30, col=20, k=10)[0].residual < 30
    assert target.predict("mine", row=30, col=20, k=10)[0].seconds.median > 0


def test_transposed_copies_respect_the_memory_limit(monkeypatch):
    monkeypatch.setenv("DLALANG_MEMORY_LIMIT", "9000")
    sizes = dict.fromkeys("abcij", 12)
    candidates = source_of(dlalang.load("ija,jbic->cab"), families=("ttgt",)).candidates(Sweep.of(sizes))
    assert candidates and all(
        sum(8 * b.size.evaluate(sizes) for b in c.program.entry.workspace) <= 9000 for c in candidates
    )
    assert_all_match_numpy("ija,jbic->cab", sizes, "d", "C", most=20)
