"""Seeded random expressions, in every evaluation that the compiler offers, against NumPy."""

import random
from typing import NamedTuple

import numpy as np
import pytest
from helpers import assert_only_stored_part_changed, full, operands, source_of

import dlalang

SIZES = {"m": 7, "n": 5, "k": 9, "1": 1}
SQUARE = ["dominant", "lower", "upper", "unit lower", "symmetric upper", "spd lower", "spd upper", "diagonal"]


class Value(NamedTuple):
    text: str
    compute: object
    """From the operands as full matrices."""


def adjoint(matrix):
    return matrix.conj().T


class Maker:
    def __init__(self, seed):
        self.random, self.layouts, self.made = random.Random(seed), {}, {}

    def operand(self, structure, rows, columns):
        layout = f"{structure} [{rows}]" if columns == "1" else f"{structure} [{rows}, {columns}]"
        layout = "scalar" if rows == columns == "1" else layout
        known = [name for name, other in self.layouts.items() if other == layout]
        name = self.random.choice(known) if known and self.random.random() < 0.6 else f"X{len(self.layouts)}"
        self.layouts[name] = layout
        return Value(name, lambda given: given[name])

    def leaf(self, rows, columns):
        if rows == columns != "1" and self.random.random() < 0.8:
            if self.random.random() < 0.15:
                vector = self.operand("", rows, "1")
                return Value(f"diag({vector.text})", lambda given: np.diagflat(vector.compute(given)))
            return self.operand(self.random.choice(SQUARE), rows, rows)
        return self.operand("", rows, columns)

    def invertible(self, order, depth):
        kind = self.random.random()
        if kind < 0.5 or depth <= 0:
            return self.operand(self.random.choice([s for s in SQUARE if "symmetric" not in s]), order, order)
        if kind < 0.7:
            return self.product(self.invertible(order, depth - 1), self.transpose(self.invertible(order, depth - 1)))
        inner = self.expression(order, self.random.choice("mnk"), depth - 1)
        shift = (
            self.operand("spd lower", order, order)
            if kind < 0.85
            else Value("2 * I", lambda _: 2 * np.eye(SIZES[order]))
        )
        return self.sum(self.product(inner, self.transpose(inner)), shift, "+")

    def transpose(self, value):
        return Value(f"({value.text})'", lambda given: adjoint(value.compute(given)))

    def product(self, left, right):
        return Value(f"({left.text}) * ({right.text})", lambda given: left.compute(given) @ right.compute(given))

    def sum(self, left, right, sign):
        factor = 1 if sign == "+" else -1
        return Value(f"{left.text} {sign} ({right.text})", lambda g: left.compute(g) + factor * right.compute(g))

    def expression(self, rows, columns, depth):
        earlier = self.made.setdefault((rows, columns), [])
        value = (
            self.random.choice(earlier) if earlier and self.random.random() < 0.2 else self.new(rows, columns, depth)
        )
        earlier.append(value)
        return value

    def new(self, rows, columns, depth):
        kinds = ["product"] * 4 + ["sum", "sum", "transpose", "scaled"]
        if rows == columns != "1":
            kinds += ["inverse", "inverse", "gram", "pair", "shifted", "part"]
        kind = self.random.choice(kinds) if depth > 0 else "leaf"
        inner = self.random.choice([rows, columns, *SIZES])

        def part(rows, columns):
            return self.expression(rows, columns, depth - self.random.choice([1, 1, 2]))

        if kind == "product":
            return self.product(part(rows, inner), part(inner, columns))
        if kind == "sum":
            return self.sum(part(rows, columns), part(rows, columns), self.random.choice("+-"))
        if kind == "transpose":
            return self.transpose(part(columns, rows))
        if kind == "scaled":
            scalar, value = part("1", "1"), part(rows, columns)
            return Value(
                f"-0.5 * ({scalar.text}) * ({value.text})", lambda g: -0.5 * scalar.compute(g) * value.compute(g)
            )
        if kind == "inverse":
            value = self.invertible(rows, depth - 1)
            return Value(f"inv({value.text})", lambda given: np.linalg.inv(value.compute(given)))
        if kind == "gram":
            outer = part(rows, inner)
            middle = self.operand("symmetric lower", inner, inner)
            return self.product(self.product(outer, middle), self.transpose(outer))
        if kind == "pair":
            value = self.product(part(rows, inner), part(inner, rows))
            return self.sum(value, self.transpose(value), "+")
        if kind == "shifted":
            return self.sum(Value("I", lambda _: np.eye(SIZES[rows])), part(rows, rows), "-")
        if kind == "part":
            name, value = self.random.choice(["lower", "upper", "diag"]), self.product(part(rows, "k"), part("k", rows))
            take = {"lower": np.tril, "upper": np.triu, "diag": lambda matrix: np.diag(np.diag(matrix))}[name]
            return Value(f"{name}({value.text})", lambda given: take(value.compute(given)))
        return self.leaf(rows, columns)


def problem(seed):
    """The target may be among the inputs. A triangular or symmetric one takes its part of the value."""
    maker = Maker(seed)
    rows = maker.random.choice("mmnk1")
    columns = maker.random.choice([rows, rows, "n", "1"])
    structure = maker.random.choice(["", "", "symmetric lower", "spd upper", "lower"]) if rows == columns else ""
    target = maker.operand(structure, rows, columns).text
    value = maker.expression(rows, columns, maker.random.choice([2, 3, 3, 4]))
    declared = ", ".join(f"{'inout' if name == target else 'in'} {name}: {how}" for name, how in maker.layouts.items())
    written = f"lower({target})" if structure == "lower" and rows != "1" else target
    return f"operation f({declared})\nalgorithm a for f:\n    {written} := {value.text}\n", target, value


def agrees(seed, dtype, backend):
    source, name, value = problem(seed)
    target = dlalang.loads(source, dtype=dtype, backend=backend)
    for algorithm in target.variants()[: 4 if backend == "jit" else 1]:
        arrays = operands(target, SIZES)
        given = {
            key: full(target, key, array.reshape(len(np.atleast_1d(array)), -1)).copy() for key, array in arrays.items()
        }
        expected = value.compute(given)
        found = np.reshape(target.compile(algorithm)(**arrays), expected.shape)
        assert_only_stored_part_changed(target, arrays)
        stored = ~np.isnan(found)
        assert 2 * stored.sum() >= found.size
        tolerance = 3e4 * source_of(target).options.dtype.eps * max(np.abs(expected).max(), 1)
        assert np.abs(full(target, name, found - expected))[stored].max() < tolerance, (algorithm, source)


@pytest.mark.parametrize("seed", range(160))
@pytest.mark.slow
def test_through_llvm(seed):
    agrees(seed, "dzdzsc"[seed % 6], "jit")


@pytest.mark.parametrize("seed", range(1000, 1024))
def test_through_c(seed):
    agrees(seed, "sdcz"[seed % 4], "c")
