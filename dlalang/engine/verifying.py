"""Tries an algorithm on small problems that take several steps, before it is tuned, built or called.

The problems keep the order of the sizes that were asked for, since an algorithm may be meant for tall matrices alone.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from dlalang.blocked.matrices import Spread
from dlalang.blocked.residual import THRESHOLD
from dlalang.engine import attempts
from dlalang.errors import NumericalError
from dlalang.native import code_cache
from dlalang.native.blas import Blas
from dlalang.native.executable import Executable, compiled
from dlalang.notices import warn_once
from dlalang.program import ir
from dlalang.program.conditions import nearby
from dlalang.sources.source import Claim, Source
from dlalang.version import __version__

Order = tuple[int, ...]
"""The rank of each size among the distinct ones: (1, 0) for a tall matrix, and (0, 0) for a square one."""

SWITCH = "to use it all the same, give --no-verify, or verify=False in Python"
_PRIMES = (29, 37, 41, 43, 47, 53, 59, 61, 67, 71)
_BLOCKS = ((11, 5, 2), (4, 9, 3), (1000,))
"""For the first block size, the second, and all further ones."""
_LONGEST_STEP = 1024
_MOST_ELEMENTS = 50_000_000


class Failure(NamedTuple):
    algorithm: str
    values: dict[str, int]
    residual: float
    breakdown: str = ""

    def __str__(self) -> str:
        problem = " ".join(f"{name}={value}" for name, value in self.values.items())
        size = "not finite" if self.residual == sys.float_info.max else f"{self.residual:.3g}"
        cause = self.breakdown or f"its residual is {size}, and must stay below {THRESHOLD:g}"
        return f"{self.algorithm} fails verification on a small problem ({problem}): {cause}"


def order_of(source: Source, values: Mapping[str, int]) -> Order:
    return _ranks([values[size] for size in source.sizes])


def every_order(sizes: int) -> list[Order]:
    """With more than three sizes, only those in which one stands out."""
    choices = product(range(sizes), repeat=sizes) if sizes <= 3 else _with_one_apart(sizes)
    return sorted({_ranks(list(choice)) for choice in choices})


def _with_one_apart(sizes: int) -> Iterator[tuple[int, ...]]:
    for apart, sign in product(range(sizes), (-1, 0, 1)):
        yield tuple(sign if size == apart else 0 for size in range(sizes))


def _ranks(values: list[int]) -> Order:
    return tuple(map(sorted(set(values)).index, values))


def first_failure(source: Source, algorithm: str, orders: Sequence[Order]) -> Failure | None:
    options = source.options
    for claim in source.claims(algorithm) if options.verify else ():
        for order in [(0,) * len(claim.program.entry.sizes)] if claim.is_part else orders:
            if failure := _verdict(claim, order, options.machine.blas, options.backend):
                return failure
    return None


@lru_cache(maxsize=4096)
def _verdict(claim: Claim, order: Order, blas: Blas, backend: str) -> Failure | None:
    """A pass is remembered on disk. It holds for both back ends, which print the same low-level code."""
    program = claim.program
    key = repr((__version__, claim.text, program, order, blas.key))
    if code_cache.find(".verified", key) is not None:
        return None
    problems = list(_problems(program, order))
    if not problems:
        warn_once(f"{program.name} is not verified, since no small problem fits the shapes of its operands")
        return None
    executable = compiled(program, blas, backend)
    with blas.threads(1):
        for values in problems:
            if failure := _tried(claim, executable, values):
                return failure
    code_cache.store(".verified", key, b"")
    return None


def _problems(program: ir.Program, order: Order) -> Iterator[dict[str, int]]:
    step = _longest_fixed_step(program)
    if step > _LONGEST_STEP:
        warn_once(f"{program.name} is verified in one step only, since its steps of {step} are too long for more")
    extra = 2 * step if _BLOCKS[0][0] < step <= _LONGEST_STEP else 0
    for number, blocks in enumerate(_BLOCKS if program.blocks else _BLOCKS[:2]):
        steps = {name: blocks[min(place, len(blocks) - 1)] for place, name in enumerate(program.blocks)}
        for ratio in (1, 4):  # A shape such as m - 2 * n needs sizes that lie further apart.
            primes = (_PRIMES[(number + rank) % len(_PRIMES)] * ratio**rank for rank in order)
            sizes = {name: prime + extra for name, prime in zip(program.entry.sizes, primes, strict=True)}
            if (found := nearby(program.entry.requires, sizes)) is None:
                continue
            sizes = found
            shapes = [[int(size.evaluate(sizes)) for size in buffer.shape] for buffer in program.entry.operands]
            if all(min(rows, columns) >= 0 and rows * columns <= _MOST_ELEMENTS for rows, columns in shapes):
                yield sizes | steps
                break


def _longest_fixed_step(program: ir.Program) -> int:
    """Of strides and crossovers that are written as numbers."""
    loops = (s for procedure in program.procedures for s in ir.walk(procedure.body) if isinstance(s, ir.Loop))
    steps = [1]
    for block in (cursor.block for loop in loops for cursor in loop.cursors):
        crossovers = (atom.arguments[1] for monomial, _ in block.terms for atom in monomial if atom.arguments)
        steps += [size.constant or 0 for size in (block, *crossovers)]
    return max(steps)


def _tried(claim: Claim, executable: Executable, values: dict[str, int]) -> Failure | None:
    """The most general input may be one that the operation has no answer for, as a root has none of a negative number.

    So after a breakdown, or an error that instability can explain, tame input decides.
    """
    failure = _on_input(claim, executable, values, Spread.FULL)
    if failure is None:
        return None
    order = max((values[size] for size in claim.program.entry.sizes), default=1)
    is_slight = failure.residual * order * claim.program.dtype.eps < claim.program.dtype.eps**0.4
    return _on_input(claim, executable, values, Spread.TAME) if failure.breakdown or is_slight else failure


def _on_input(claim: Claim, executable: Executable, values: dict[str, int], spread: Spread) -> Failure | None:
    name, problem = executable.program.name, claim.problem(values, spread)
    try:
        attempts.run_once(problem, executable, values)
    except NumericalError as error:
        return Failure(name, values, sys.float_info.max, str(error).removeprefix(f"{name}: "))
    ratio = attempts.residual_of(problem)
    return Failure(name, values, ratio) if ratio is not None and ratio >= THRESHOLD else None
