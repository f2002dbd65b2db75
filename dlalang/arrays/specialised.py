"""Kernels that were compiled for one problem, as the store keeps them. Loading one needs no compiler."""

import json
from typing import NamedTuple

from dlalang.arrays.door import Problem
from dlalang.native import code_cache, cpu, runtime

ENTRY = "dla_entry"
RUNTIME_CALLS = ("dla_parallel", "dla_borrow", "dla_return")
_LONGEST_SUM = 1 << 16
"""Longer ones stay with the shipped kernels, which add them up in a tree."""
_loaded: dict[str, tuple[int, object]] = {}
"""By name: the address, and what keeps the code in memory."""


class Considered(NamedTuple):
    name: str
    modelled: float
    measured: float | None
    """Seconds by micro-benchmarks."""


class Choice(NamedTuple):
    kernel: str
    """The name of its code in the store."""
    source: str
    considered: tuple[Considered, ...]
    """The winner first."""

    @property
    def is_tuned(self) -> bool:
        return self.considered[0].measured is not None


def is_possible(problem: Problem) -> bool:
    terms = 1
    for extent, first, second, output in problem.axes:
        terms *= 1 if output else extent
        if not first and not second:
            return False
    return bool(problem.axes) and not problem.is_sum and not problem.is_scaled and terms <= _LONGEST_SUM


def key(problem: Problem, isa: str) -> str:
    return f"{tuple(problem)} {isa} {runtime.identity()}"


def stored_choice(problem: Problem) -> Choice | None:
    stored = code_cache.find(".choice", key(problem, cpu.vector_isa().name))
    if stored is None:
        return None
    kernel, source, considered = json.loads(stored)
    return Choice(kernel, source, tuple(Considered(*entry) for entry in considered))


def is_stored(problem: Problem) -> bool:
    choice = stored_choice(problem)
    return choice is not None and any(code_cache.find(suffix, choice.kernel) for suffix in (".so", ".o"))


def load(kernel: str, may_be_slow: bool) -> int:
    """The kernel's address, or 0. Where there was no linker, loading takes LLVM, and is slow the first time."""
    if kernel not in _loaded:
        if content := code_cache.find(".so", kernel):
            library = code_cache.library(kernel, content)
            _loaded[kernel] = runtime.address_of(library[ENTRY]), library
        elif may_be_slow and (content := code_cache.find(".o", kernel)):
            adopt(kernel, content)
    return _loaded[kernel][0] if kernel in _loaded else 0


def adopt(kernel: str, code: bytes) -> None:
    """Loads object code."""
    from dlalang.native import jit

    _loaded.setdefault(kernel, jit.load_object(code, ENTRY, {name: runtime.address(name) for name in RUNTIME_CALLS}))
