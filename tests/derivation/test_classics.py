"""The published algorithms, found from the postcondition alone and compared by their updates."""

from collections import Counter
from dataclasses import replace

import pytest
from helpers import source_of

import dlalang
from dlalang.program import ir
from dlalang.syntax import tree
from dlalang.syntax.printer import file_text

LU = """
operation lu(inout A: dominant [n, n]):
    ensures unit_lower(A) * upper(A) == old(A)
"""
LU_STEPS = {
    "solve 01": "A01 := inv(unit_lower(A00)) * A01",
    "solve 10": "A10 := A10 * inv(upper(A00))",
    "solve 12": "A12 := inv(unit_lower(A11)) * A12",
    "solve 21": "A21 := A21 * inv(upper(A11))",
    "11": "A11 -= A10 * A01",
    "12": "A12 -= A10 * A02",
    "21": "A21 -= A20 * A01",
    "22": "A22 -= A21 * A12",
    "lu": "A11 := lu(A11)",
}
LU_ALGORITHMS = [
    ["solve 01", "solve 10", "11", "lu"],
    ["solve 10", "11", "lu", "12", "solve 12"],
    ["solve 01", "11", "lu", "21", "solve 21"],
    ["11", "lu", "12", "solve 12", "21", "solve 21"],
    ["lu", "solve 12", "solve 21", "22"],
]

LYAPUNOV = """
operation lyapunov(in A: upper [n, n], inout C: symmetric upper [n, n]):
    ensures A * C + C * A' == old(C)

operation corner(in A: upper [m, m], in B: upper [n, n], inout C: [m, n]):
    ensures A * C + C * B' == old(C)
"""
LYAPUNOV_STEPS = {
    "12 by 22": "C12 -= A12 * C22",
    "solve 12": "C12 := corner(A11, A22, C12)",
    "11": "C11 -= A12 * C12' + C12 * A12'",
    "solve 11": "C11 := lyapunov(A11, C11)",
    "01 by 11": "C01 -= A01 * C11",
    "01 by 12": "C01 -= A02 * C12'",
    "01 by 02": "C01 -= C02 * A12'",
    "02": "C02 -= A01 * C12",
    "solve 01": "C01 := corner(A00, A11, C01)",
    "00": "C00 -= A01 * C01' + C01 * A01'",
}
LYAPUNOV_ALGORITHMS = [
    ["12 by 22", "solve 12", "11", "solve 11"],
    ["solve 12", "11", "solve 11", "01 by 11", "01 by 12", "02"],
    ["11", "solve 11", "01 by 11", "01 by 12", "01 by 02", "solve 01"],
    ["solve 11", "01 by 11", "solve 01", "00"],
]


def updates(algorithm):
    """The calls of its loop with their blocks and scalars, in any order."""
    (loop,) = algorithm.procedure.body
    found = []
    for statement in loop.body:
        if isinstance(statement, ir.Invoke):
            statement = replace(statement, procedure=algorithm.slots[int(statement.procedure)].operation.name)
        found.append(replace(statement, source=""))
    return frozenset(Counter(found).items())


def blocked(target, is_derived):
    source = source_of(target)
    source.module.derived(source.operation)
    algorithms = (a for a in source.module.algorithms[source.operation].values() if a.is_derived == is_derived)
    return {a.name: updates(a) for a in algorithms if a.blocks and not a.is_recursive}


@pytest.mark.parametrize("dtype", "dz")
@pytest.mark.parametrize(("name", "count"), [("chol", 3), ("trinv", 8), ("lauum", 3), ("sylv", 18)])
def test_it_finds_the_librarys_algorithms(name, count, dtype):
    library = dlalang.load(name, dtype=dtype)
    node = source_of(library).operation.source
    ensures = tuple(c for c in node.clauses if isinstance(c, tree.Clause) and c.keyword == "ensures")
    derived = blocked(dlalang.loads(file_text([replace(node, clauses=ensures)]), dtype=dtype), is_derived=True)
    assert len(derived) == len(set(derived.values())) == count
    assert set(derived.values()) == set(blocked(library, is_derived=False).values())


@pytest.mark.parametrize(
    ("text", "name", "traversal", "steps", "algorithms"),
    [
        (LU, "lu", "A along southeast", LU_STEPS, LU_ALGORITHMS),
        (LYAPUNOV, "lyapunov", "A along northwest, C along northwest", LYAPUNOV_STEPS, LYAPUNOV_ALGORITHMS),
    ],
)
def test_it_finds_those_of_the_literature(text, name, traversal, steps, algorithms):
    derived = blocked(dlalang.loads(text, name), is_derived=True)
    for number, algorithm in enumerate(algorithms):
        text += f"algorithm v{number} for {name}:\n    traverse {traversal} by b:\n"
        text += "".join(f"        {steps[step]}\n" for step in algorithm)
    assert len(derived) == len(algorithms)
    assert set(derived.values()) == set(blocked(dlalang.loads(text, name), is_derived=False).values())


def test_names_are_stable_and_count_from_the_laziest():
    library = dlalang.load("chol")
    derived, written = blocked(library, is_derived=True), blocked(library, is_derived=False)
    assert derived == {f"derived_southeast{number}": written[f"chol{number}"] for number in (1, 2, 3)}
