"""Specialised kernels against NumPy."""

import random

import numpy as np
import pytest
from tensors import assert_close, guarded, strided

import dlalang
from dlalang.arrays import specialised
from dlalang.arrays.door import Problem, door
from dlalang.codegen.interfaces import Hooks
from dlalang.contractions import subscripts
from dlalang.contractions.nest_checker import check_nest
from dlalang.contractions.network import check_contraction
from dlalang.contractions.schedules import clause, fused_axes
from dlalang.contractions.slices import Slice
from dlalang.contractions.writing import write_nest
from dlalang.dtypes import DType
from dlalang.kernels.isa import ISAS
from dlalang.native import blas
from dlalang.native.executable import Executable
from dlalang.program.tiling import Tiling


def random_terms(generator, kinds):
    holders = {index: generator.choice(kinds) for index in "abcde"[: generator.randint(1, 5)]}
    sizes = {index: generator.choice([2, 3, 4, 7, 8, 16, 19, 35][: 8 if len(holders) < 4 else 7]) for index in holders}
    terms = [[index for index in holders if tensor in holders[index]] for tensor in "ABC"]
    return [generator.sample(term, len(term)) for term in terms], sizes


@pytest.mark.parametrize("seed", range(160))
def test_any_tiling_is_correct(seed):
    """Not only those that the search would choose, and for every instruction set."""
    generator = random.Random(seed)
    terms, sizes = random_terms(generator, ["AC", "BC", "AB", "AC", "BC", "AB", "ABC", "B"])
    text, dtype, adds = (
        "{},{}->{}".format(*map("".join, terms)),
        generator.choice(list(DType)),
        generator.random() < 0.3,
    )
    node = subscripts.declaration(text, "F")
    contraction = check_contraction(
        type(node)(node.name, node.output, "+=" if adds else ":=", node.value), dtype
    ).with_sizes(sizes)
    axes = [axis[0] for axis in fused_axes([Slice(t, t.indices) for t in contraction.tensors])]
    vector = generator.randrange(len(axes))
    packed = [generator.random() < 0.3 or axes[vector] in term[1:] for term in terms]
    tiling = Tiling(
        generator.choice(list(ISAS)),
        generator.choice([1, 2, 3]),
        vector,
        generator.randint(1, 4),
        generator.randint(1, 5),
        tuple(generator.sample(range(len(axes)), len(axes))),
        tuple(generator.choice([1, 2, 5, 8, 16, 999]) for _ in axes),
        tuple(packed),
        tuple(generator.random() < 0.3 for _ in range(3)),
        generator.random() < 0.5,
        generator.random() < 0.5,
    )
    program = check_nest(
        write_nest("any", contraction, product_schedule=clause(tiling, axes, "ABC")), contraction
    ).program
    a, b, c = (guarded([sizes[index] for index in term], dtype.numpy, generator) for term in terms)
    expected = np.einsum(text, a, b) + (c if adds else 0)
    if not adds:
        c[...] = np.nan
    Executable(program, blas.load(), "c" if seed % 8 == 0 else "jit", Hooks()).run({}, {"A": a, "B": b, "C": c})
    assert_close(c, expected, f"{text} {sizes} {tiling}")


@pytest.mark.parametrize("seed", range(120))
def test_einsum_with_any_layout(seed, monkeypatch):
    generator = random.Random(seed)
    monkeypatch.setenv("DLALANG_EINSUM", "tiled")
    monkeypatch.setenv("DLALANG_ISA", generator.choice(list(ISAS)))
    monkeypatch.setenv("DLALANG_THREADS", generator.choice("12"))
    door.sites.clear()
    terms, sizes = random_terms(generator, ["AC", "BC", "AB", "ABC", "A", "AC", "AB"])
    if terms[0] and generator.random() < 0.2:
        terms[0].append(terms[0][0])
    text, dtype = "{},{}->{}".format(*map("".join, terms)), generator.choice(list(DType)).numpy
    a, b, c = (strided([sizes[index] for index in term], dtype, generator, term is not terms[2]) for term in terms)
    c[...] = np.nan
    found = dlalang.einsum(text, a, b, out=c if seed % 2 else None)
    assert_close(np.asarray(found), np.einsum(text, a, b), f"{text} {sizes}")
    assert all(bool(site.kernel) == specialised.is_possible(Problem(*site.problem)) for site in door.sites.values())
