"""Seeded random algorithms give the same result in C, in the JIT and in plain NumPy."""

import random

import numpy as np
import pytest
from helpers import load_source

DIRECTIONS = ("southeast", "northwest")
HEAD = """operation f(inout C: [n, n], in A: [n, n], in B: [n, n], in L: lower [n, n])
algorithm one for f:
    traverse C along {0}, A along {0}, B along {0}, L along {0} by b:
"""


def block(draw, name, i, j):
    """Its text, and how to get its value."""
    if draw.random() < 0.5:
        return f"{name}{i}{j}", lambda at: at(name, i, j)
    return f"{name}{j}{i}'", lambda at: at(name, j, i).conj().T


def update(draw):
    i, j, k = (draw.randrange(3) for _ in range(3))
    alpha, beta, target = draw.choice([1, -1, 0.5]), draw.choice([0, 1, -0.5]), f"C{i}{j}"
    (left, a), (right, b), (same, c) = block(draw, "A", i, k), block(draw, "B", k, j), block(draw, "A", i, j)
    text, value = draw.choice(
        [
            (f"{beta} * {target} + {alpha} * {left} * {right}", lambda at, x: beta * x + alpha * a(at) @ b(at)),
            (f"{target} + {alpha} * {same}", lambda at, x: x + alpha * c(at)),
            (same, lambda at, x: c(at)),
            (f"{alpha} * L{i}{i} * {target}", lambda at, x: alpha * at("L", i, i) @ x),
            (f"{target} * inv(L{j}{j})'", lambda at, x: x @ np.linalg.inv(at("L", j, j)).conj().T),
        ]
    )
    return f"        {target} := {text}\n", (i, j), value


def evaluate(updates, arrays, direction, n, b):
    for done in range(0, n, b):
        first, last = (done, min(done + b, n)) if direction == "southeast" else (max(n - done - b, 0), n - done)
        parts = (slice(0, first), slice(first, last), slice(last, n))

        def at(name, i, j, parts=parts):
            return arrays[name][parts[i], parts[j]]

        for _, place, value in updates:
            at("C", *place)[...] = value(at, at("C", *place))


@pytest.mark.parametrize("seed", range(16))
def test_all_three_agree(seed, tmp_path):
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    direction, n, b = draw.choice(DIRECTIONS), draw.randrange(1, 24), draw.randrange(1, 9)
    updates = [update(draw) for _ in range(6)]
    arrays = {name: numbers.uniform(-0.3, 0.3, (n, n, 2)) @ [1, 1j if seed % 2 else 0] for name in "CABL"}
    arrays["L"] = np.tril(arrays["L"]) + np.eye(n)
    found = []
    for backend in ("c", "jit"):
        target = load_source(tmp_path, HEAD.format(direction) + "".join(u[0] for u in updates), backend=backend)
        found.append(target.compile(b=b)(**arrays | {"C": arrays["C"].copy()}))
    evaluate(updates, arrays, direction, n, b)
    np.testing.assert_allclose(found, [arrays["C"]] * 2, atol=1e-9 * max(1, abs(arrays["C"]).max()))
