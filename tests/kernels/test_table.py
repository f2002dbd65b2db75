"""The kernel table against the headers of the library, and integer expressions against Python."""

import random
import re

import numpy as np
import pytest

from dlalang.blocked.facts import Facts
from dlalang.dtypes import DType
from dlalang.kernels.expr import half, maximum, minimum, symbol
from dlalang.kernels.table import KERNELS
from dlalang.native import blas

m, n, k = map(symbol, "mnk")


@pytest.mark.parametrize(
    "kernel", [k for k in KERNELS.values() if k.library and not k.name.startswith("dot")], ids=repr
)
def test_argument_counts(kernel):
    include = blas.load().path.parent.parent / "include"
    headers = (include / "f77blas.h").read_text() + (include / "lapack.h").read_text()
    for dtype in DType:
        name = kernel.routine(dtype)
        found = re.search(rf"(?:BLASFUNC\({name}\)|LAPACK_{name}(?:_base)?)\s*\(\s*(\w[^)]*\*[^)]*)\)", headers)
        assert blas.load().has(name)
        assert found is None or found[1].count("*") == len(kernel.arguments(dtype)), name


def test_canonical_form():
    assert (m + n) * (m - n) == m * m - n * n
    assert minimum(m, minimum(n, m), m + 1) == minimum(n, m)
    assert str(n - k - 2 * m + 1) == "n + 1 - k - 2 * m"
    assert minimum(m, n).substitute({"m": n + 3}) == n


def test_half_always_splits():
    sizes = np.arange(2, 300)
    first = half(n, k).evaluate({"n": sizes, "k": 1})
    assert ((sizes / 2 <= first) & (first < sizes)).all()


def test_proofs_are_sound():
    generator = random.Random(0)
    facts = Facts().assuming(m - k, n - k - 1)
    grid = np.mgrid[:7, :7, :7].reshape(3, -1)
    values = dict(zip("mnk", grid[:, (grid[0] >= grid[2]) & (grid[1] > grid[2])], strict=True))

    def expression():
        terms = [m, n, k, minimum(m, n), maximum(m - k, n), minimum(m - k, n - k)]
        return sum(generator.choice([-1, 1]) * t for t in generator.sample(terms, 2)) + generator.randint(-1, 1)

    proved = [(a, b) for a, b in ((expression(), expression()) for _ in range(600)) if facts.at_most(a, b)]
    assert len(proved) > 50
    assert all(np.all(a.evaluate(values) <= b.evaluate(values)) for a, b in proved)
    assert facts.equal(minimum(m, n) - k, minimum(m - k, n - k))
