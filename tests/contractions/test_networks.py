"""Contractions with a coefficient, and with any number of factors."""

from pathlib import Path

import numpy as np
import pytest

import dlalang

SIZES = {"a": 5, "b": 7, "c": 3, "d": 6, "e": 4}
CASES = [
    ("D[a,d] := 2 * A[a,b] * B[b,c] * C[c,d]", "ab,bc,cd->ad", 2),
    ("D[e,a] += -A[a,b,e] * B[b,c] * C[c,d,e] * x[d] / 4", "abe,bc,cde,d->ea", -0.25),
    ("s[] := x[a] * A[a,b] * y[b]", "a,ab,b->", 1),
    ("C[a,c] := A[a,b] * 0.5 * B[b,c]", "ab,bc->ac", 0.5),
    ("B[c,a] := 3 * A[a,b,c]", "abc->ca", 3),
]


@pytest.mark.parametrize(("dtype", "backend"), [("d", "jit"), ("z", "c")])
@pytest.mark.parametrize(("formula", "subscripts", "alpha"), CASES)
def test_every_order_agrees_with_numpy(formula, subscripts, alpha, dtype, backend):
    target = dlalang.loads(f"contraction f: {formula}", dtype=dtype, backend=backend)
    random, (terms, output) = np.random.default_rng(0), subscripts.split("->")
    unit = 1 + 0.5j if dtype == "z" else 1.0
    inputs = [random.normal(size=[SIZES[index] for index in term]) * unit for term in terms.split(",")]
    start = np.full([SIZES[index] for index in output], unit)
    expected = alpha * np.einsum(subscripts, *inputs) + (start if "+=" in formula else 0)
    sizes = {size: SIZES[size] for size in target.sizes}
    for name in target.variants(**sizes)[-4:]:
        np.testing.assert_allclose(target.compile(name)(*inputs, out=start.copy()), expected, atol=1e-12)


def test_the_order_follows_the_sizes(dlac):
    for sizes, winner in [("a=c=2 b=d=200", "(A*B)*C"), ("a=c=200 b=d=2", "A*(B*C)")]:
        assert dlac.json(f"tune ab,bc,cd->ad {sizes} --reps 1")["results"][0]["algorithm"] == winner
    results = dlac.json("run ab,bc,cd->ad a=b=c=d=20 --alg (A*C)*B --alg A*(B*C) --reps 1")["results"]
    assert len(results) == 2 and all(result["residual"] < 30 for result in results)
    for command in ("explain", "calls", "emit"):
        assert dlac(f"{command} ab,bc,cd->ad a=b=c=d=20 --reps 1").status == 0


@pytest.mark.parametrize("formula", [formula for formula, _, _ in CASES])
def test_variants_parse_back(formula, dlac):
    Path("f.dla").write_text(f"contraction f: {formula}\n")
    Path("g.dla").write_text(dlac("variants f.dla").out)
    assert dlac("variants g.dla").out == dlac("variants f.dla").out
