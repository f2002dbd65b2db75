"""Seeded random algorithms give the same result in C, in the JIT and in plain NumPy."""

import random

import numpy as np
import pytest
from helpers import load_source

DIRECTIONS = ("southeast", "northwest")
HEAD = """operation f(inout C: [n, n], inout p: pivots [n], in A: [n, n], in B: [n, n], in L: lower [n, n])
algorithm one for f:
    traverse C along {0}, A along {0}, B along {0}, L along {0}{1} by b:
"""


def block(draw, name, i, j):
    """Its text, and how to get its value."""
    if draw.random() < 0.5:
        return f"{name}{i}{j}", lambda at: at(name, i, j)
    return f"{name}{j}{i}'", lambda at: at(name, j, i).conj().T


def assignment(draw):
    i, j, k = (draw.randrange(3) for _ in range(3))
    alpha, beta, target = draw.choice([1, -1, 0.5]), draw.choice([0, 1, -0.5]), f"C{i}{j}"
    (left, a), (right, b), (same, c) = block(draw, "A", i, k), block(draw, "B", k, j), block(draw, "A", i, j)

    def scaled(x):
        return beta * x if beta else np.zeros_like(x)

    text, value = draw.choice(
        [
            (f"{beta} * {target} + {alpha} * {left} * {right}", lambda at, x: scaled(x) + alpha * a(at) @ b(at)),
            (f"{target} + {alpha} * {same}", lambda at, x: x + alpha * c(at)),
            (same, lambda at, x: c(at)),
            (f"{alpha} * L{i}{i} * {target}", lambda at, x: alpha * at("L", i, i) @ x),
            (f"{target} * inv(L{j}{j})'", lambda at, x: x @ np.linalg.inv(at("L", j, j)).conj().T),
        ]
    )

    def apply(at):
        at("C", i, j)[...] = value(at, at("C", i, j))

    return f"{target} := {text}", apply


def on_a_triangle(draw):
    i, k = draw.randrange(3), draw.randrange(3)
    (left, a), lower = block(draw, "A", i, k), f"lower(C{i}{i})"
    text, value = draw.choice(
        [
            (f"{lower} - ({left}) * ({left})'", lambda at, x: x - a(at) @ a(at).conj().T),
            (f"{lower}' * {lower}", lambda at, x: np.tril(x).conj().T @ np.tril(x)),
        ]
    )

    def apply(at):
        x = at("C", i, i)
        np.copyto(x, value(at, x), where=np.tri(len(x), dtype=bool))

    return f"{lower} := {text}", apply


def swap(draw):
    """Some adjacent blocks of the pivots, on all rows from their first on."""
    first, j = draw.randrange(3), draw.randrange(3)
    last = draw.randrange(first, 3)
    rows, pivots = "; ".join(f"C{i}{j}" for i in range(first, 3)), "; ".join(f"p{i}" for i in range(first, last + 1))

    def apply(at):
        columns = at("C", None, j)
        for row in np.concatenate([at("rows", i, None)[:, 0] for i in range(first, last + 1)]):
            other = at("p", None, None)[row, 0]
            columns[[row, other]] = columns[[other, row]]

    return f"laswp([{rows}], [{pivots}])", apply


def evaluate(updates, arrays, direction, n, b):
    arrays = arrays | {"rows": np.arange(n)[:, None], "p": arrays["p"][:, None]}
    for done in range(0, n, b):
        first, last = (done, min(done + b, n)) if direction == "southeast" else (max(n - done - b, 0), n - done)
        parts = {0: slice(0, first), 1: slice(first, last), 2: slice(last, n), None: slice(None)}
        for _, apply in updates:
            apply(lambda name, i, j, parts=parts: arrays[name][parts[i], parts[j]])


def outcomes(seed, kinds, folder, special=None):
    """C from both back ends, and from NumPy. `special` is put into a few elements of A and C."""
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    direction, n, b = draw.choice(DIRECTIONS), draw.randrange(1, 24), draw.randrange(1, 9)
    direction = "southeast" if swap in kinds else direction
    updates = [draw.choice(kinds)(draw) for _ in range(6)]
    arrays = {name: numbers.uniform(-0.2, 0.2, (n, n, 2)) @ [1, 1j if seed % 2 else 0] for name in "CABL"}
    phases = np.exp(2j * np.pi * numbers.random(n)) if seed % 2 else numbers.choice([-1, 1], n)
    arrays |= {"L": np.tril(arrays["L"], -1) + np.diag(phases), "p": numbers.integers(np.arange(n), n)}
    if special is not None:
        for name in "AC":
            arrays[name][draw.randrange(n), draw.randrange(n)] = special
    source = HEAD.format(direction, ", p along south" if swap in kinds else "")
    source += "".join(f"        {text}\n" for text, _ in updates)
    found = []
    for backend in ("c", "jit"):
        written = {name: arrays[name].copy() for name in "Cp"}
        load_source(folder, source, backend=backend).compile(b=b)(**arrays | written)
        assert (written["p"] == arrays["p"]).all()
        found.append(written["C"])
    with np.errstate(invalid="ignore"):
        evaluate(updates, arrays, direction, n, b)
    return found, arrays["C"]


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize(
    "kinds", [(assignment, assignment, on_a_triangle), (assignment, swap)], ids=["triangles", "pivots"]
)
@pytest.mark.slow
def test_all_three_agree(kinds, seed, tmp_path):
    found, expected = outcomes(seed, kinds, tmp_path)
    np.testing.assert_allclose(found, [expected] * 2, atol=1e-9 * max(1, abs(expected).max()))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("special", [np.nan, np.inf])
def test_nan_and_inf_never_turn_into_numbers(special, seed, tmp_path):
    """What depends on such an element is not finite. Anything that is finite has the value that it has without it."""
    kinds = (assignment, swap)
    found, expected = outcomes(seed, kinds, tmp_path, special)
    (ordinary, _), (moved, _) = (outcomes(seed, kinds, tmp_path, value)[0] for value in (0.1, 1e3))
    depends = abs(ordinary - moved) > 1e-6
    for result in found:
        finite = np.isfinite(result)
        assert not finite[depends].any()
        assert finite[np.isfinite(expected)].all()
        np.testing.assert_allclose(result[finite], ordinary[finite], atol=1e-9 * max(1, abs(ordinary).max()))
