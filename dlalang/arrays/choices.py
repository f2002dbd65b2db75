"""Which algorithm a call runs: the one that was named, or the one that is predicted to be fastest."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Protocol

from dlalang.arrays.recipes import Native
from dlalang.arrays.routines import Routine, for_lanes
from dlalang.compiler import COMPILER
from dlalang.engine.verifying import Order, order_of
from dlalang.errors import NumericalError
from dlalang.program.conditions import holds
from dlalang.sources.operations import OperationSource
from dlalang.sources.sweep import Sweep
from dlalang.tuning import choosing
from dlalang.tuning.size_classes import close_class, typical_problem


class Choice(Protocol):
    def alone(self, source: OperationSource, sizes: dict[str, int]) -> Native: ...

    def in_lanes(self, source: OperationSource, sizes: dict[str, int]) -> Native | None: ...


class Named:
    def __init__(self, algorithm: str, blocks: Mapping[str, int]) -> None:
        self._routine = cache(COMPILER.at_work()(lambda source: Routine(source, algorithm, blocks)))

    def alone(self, source: OperationSource, sizes: dict[str, int]) -> Native:
        return self._routine(source).native(sizes)

    def in_lanes(self, source: OperationSource, sizes: dict[str, int]) -> Native | None:
        return self._routine(source).in_lanes(sizes)


class Winners:
    """One for each class of sizes."""

    def __init__(self) -> None:
        self._routines: dict[tuple[object, ...], Routine] = {}
        self._are_split: dict[OperationSource, bool] = {}

    def alone(self, source: OperationSource, sizes: dict[str, int]) -> Native:
        """The first problem of a class stands for it where no typical one would do."""
        if source not in self._are_split:
            with COMPILER.at_work():
                self._are_split[source] = source.is_split
        typical, order = typical_problem(sizes), order_of(source, sizes)
        key = (source, order, *(close_class(sizes) if self._are_split[source] else typical.values()))
        if key not in self._routines:
            is_impossible = any(extent.evaluate(typical) < 0 for shape in source.shapes.values() for extent in shape)
            if self._are_split[source] or is_impossible or not holds(source.operation.requires, typical):
                typical = sizes
            with COMPILER.at_work():
                self._routines[key] = _best(source, typical, order)
        return self._routines[key].native(sizes)

    def in_lanes(self, source: OperationSource, sizes: dict[str, int]) -> Native | None:
        with COMPILER.at_work():
            routines = for_lanes(source, sizes)
        for routine in routines:
            with suppress(NumericalError):  # Tuning will warn of it, or stop at it.
                if native := routine.in_lanes(sizes):
                    return native
        return None


def _best(source: OperationSource, sizes: dict[str, int], order: Order) -> Routine:
    """Where there is nothing to choose, nothing is measured."""
    sweep = Sweep.of(sizes)
    candidates = source.shortlist(sweep)
    if source.has_formulas and all(o.structure.general for o in source.operation.operands if o.intent != "in"):
        candidates = [c for c in candidates if not c.program.blocks]  # The library has loops of its own for those.
    first, *others = candidates
    if not others and not first.program.blocks and not source.operation.reference:
        return Routine(source, first.name, {})
    (best,) = choosing.best(source, sweep, [order])
    return Routine(source, best.algorithm, best.sizes)
